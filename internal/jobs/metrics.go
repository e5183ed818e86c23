package jobs

import (
	"context"
	"encoding/json"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"lmmd/internal/fault"
	"lmmd/internal/store"
)

// metrics holds the counts of one process. No label takes a value from a user.
type metrics struct {
	submitted, ended, requeues, fits, warnings *prometheus.CounterVec
	duration, wait                             *prometheus.HistogramVec
	workers, busy, reserved                    prometheus.Gauge
	iterations, steps                          prometheus.Counter
}

func newMetrics(registry prometheus.Registerer, db *store.Store, budget int64) *metrics {
	with := promauto.With(registry)
	counters := func(name, help string, labels ...string) *prometheus.CounterVec {
		return with.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	seconds := func(name, help string) *prometheus.HistogramVec {
		return with.NewHistogramVec(prometheus.HistogramOpts{Name: name, Help: help, Buckets: prometheus.ExponentialBuckets(0.001, 3, 15)}, []string{"kind"})
	}
	gauge := func(name, help string) prometheus.Gauge {
		return with.NewGauge(prometheus.GaugeOpts{Name: name, Help: help})
	}
	m := &metrics{
		submitted:  counters("lmmd_jobs_submitted_total", "Jobs accepted.", "kind"),
		ended:      counters("lmmd_jobs_total", "Jobs ended.", "kind", "outcome"),
		requeues:   counters("lmmd_job_requeues_total", "Attempts given up and queued again.", "reason"),
		fits:       counters("lmmd_fits_total", "Fits that succeeded.", "family", "converged"),
		warnings:   counters("lmmd_fit_warnings_total", "Fits that carry a warning.", "code"),
		duration:   seconds("lmmd_job_duration_seconds", "Time from the start of a job's last attempt to its stored outcome."),
		wait:       seconds("lmmd_job_wait_seconds", "Time in the queue before an attempt."),
		workers:    gauge("lmmd_workers", "Long jobs that may run at once. As many small ones may run beside them."),
		busy:       gauge("lmmd_workers_busy", "Jobs running."),
		reserved:   gauge("lmmd_memory_reserved_bytes", "Estimated memory of the large computations that are running."),
		iterations: counters("lmmd_iterations_total", "Iterations of the optimiser.").WithLabelValues(),
		steps:      counters("lmmd_recursion_steps_total", "Steps of the recursion taken by the optimiser.").WithLabelValues(),
	}
	gauge("lmmd_memory_budget_bytes", "Memory that large computations share.").Set(float64(budget))
	// A series that starts at zero shows its first increase.
	for _, kind := range Kinds {
		m.submitted.WithLabelValues(kind)
		for _, status := range []store.Status{store.Succeeded, store.Failed, store.Cancelled} {
			m.ended.WithLabelValues(kind, string(status))
		}
	}
	m.duration.WithLabelValues(KindFit)
	m.wait.WithLabelValues(KindFit)
	for _, reason := range []string{"crash", "drain", "long"} {
		m.requeues.WithLabelValues(reason)
	}
	for _, code := range []string{"inexact", "not_converged", "not_identified", "boundary"} {
		m.warnings.WithLabelValues(code)
	}
	registry.MustRegister(queueCollector{db})
	return m
}

// finished counts an outcome that has been stored.
func (m *metrics) finished(job *store.Job, outcome *store.Outcome, took time.Duration) {
	status := store.Succeeded
	if outcome.Error != nil {
		status = store.Failed
	}
	m.ended.WithLabelValues(job.Kind, string(status)).Inc()
	if job.Members > 0 {
		took = time.Since(job.Started) // since its first member started
	}
	m.duration.WithLabelValues(job.Kind).Observe(took.Seconds())
	if outcome.Fit == nil {
		return
	}
	m.fits.WithLabelValues(outcome.Fit.Family, strconv.FormatBool(outcome.Fit.Converged)).Inc()
	var result struct{ Warnings []fault.Warning }
	if json.Unmarshal(outcome.Result, &result) != nil {
		return
	}
	counted := map[string]bool{}
	for _, warning := range result.Warnings {
		if !counted[warning.Code] {
			counted[warning.Code] = true
			m.warnings.WithLabelValues(warning.Code).Inc()
		}
	}
}

// queueCollector reads the state of the shared queue at each scrape.
type queueCollector struct{ store *store.Store }

var (
	databaseUp  = prometheus.NewDesc("lmmd_database_up", "Whether the database answered this scrape.", nil, nil)
	queueDepth  = prometheus.NewDesc("lmmd_queue_depth", "Jobs waiting, over all processes.", []string{"lane"}, nil)
	queueOldest = prometheus.NewDesc("lmmd_queue_oldest_seconds", "How long the oldest waiting job has waited.", []string{"lane"}, nil)
)

func (queueCollector) Describe(out chan<- *prometheus.Desc) {
	out <- databaseUp
	out <- queueDepth
	out <- queueOldest
}

func (c queueCollector) Collect(out chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	backlogs, err := c.store.Backlogs(ctx)
	if err != nil {
		out <- prometheus.MustNewConstMetric(databaseUp, prometheus.GaugeValue, 0)
		return
	}
	out <- prometheus.MustNewConstMetric(databaseUp, prometheus.GaugeValue, 1)
	for lane, backlog := range backlogs {
		out <- prometheus.MustNewConstMetric(queueDepth, prometheus.GaugeValue, float64(backlog.Depth), string(lane))
		out <- prometheus.MustNewConstMetric(queueOldest, prometheus.GaugeValue, backlog.Oldest.Seconds(), string(lane))
	}
}

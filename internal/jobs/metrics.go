package jobs

import (
	"encoding/json"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"lmmd/internal/budget"
	"lmmd/internal/estimate"
	"lmmd/internal/fault"
	"lmmd/internal/store"
)

// metrics holds the counts of one process. No label takes a value from a user.
type metrics struct {
	submitted, ended, requeues, fits, engines, warnings *prometheus.CounterVec
	duration, wait, laneWait, stages                    *prometheus.HistogramVec
	workers, busy, computing                            prometheus.Gauge
	iterations, steps                                   prometheus.Counter
}

func newMetrics(registry prometheus.Registerer, db *store.Store, memory *budget.Memory) *metrics {
	with := promauto.With(registry)
	counters := func(name, help string, labels ...string) *prometheus.CounterVec {
		return with.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	seconds := func(name, help, label string) *prometheus.HistogramVec {
		return with.NewHistogramVec(prometheus.HistogramOpts{Name: name, Help: help, Buckets: prometheus.ExponentialBuckets(0.001, 3, 15)}, []string{label})
	}
	gauge := func(name, help string) prometheus.Gauge {
		return with.NewGauge(prometheus.GaugeOpts{Name: name, Help: help})
	}
	m := &metrics{
		submitted:  counters("lmmd_jobs_submitted_total", "Jobs accepted.", "kind"),
		ended:      counters("lmmd_jobs_total", "Jobs ended.", "kind", "outcome"),
		requeues:   counters("lmmd_job_requeues_total", "Attempts given up and queued again.", "reason"),
		fits:       counters("lmmd_fits_total", "Fits that succeeded.", "family", "converged"),
		engines:    counters("lmmd_engine_fits_total", "Fits that succeeded, by the engine that computed them.", "engine"),
		warnings:   counters("lmmd_fit_warnings_total", "Fits that carry a warning.", "code"),
		duration:   seconds("lmmd_job_duration_seconds", "Time from the start of a job's last attempt to its stored outcome.", "kind"),
		wait:       seconds("lmmd_job_wait_seconds", "Time in the queue before an attempt.", "kind"),
		laneWait:   seconds("lmmd_lane_wait_seconds", "Time in the queue before an attempt.", "lane"),
		stages:     seconds("lmmd_fit_stage_seconds", "The timings of fits, and the time to store each.", "stage"),
		workers:    gauge("lmmd_workers", "Long jobs that may run at once. As many small ones may run beside them."),
		busy:       gauge("lmmd_workers_busy", "Jobs running."),
		computing:  gauge("lmmd_calls_computing", "Calls that are computing their answers."),
		iterations: counters("lmmd_iterations_total", "Iterations of the optimiser.").WithLabelValues(),
		steps:      counters("lmmd_recursion_steps_total", "Steps of the recursion taken by the optimiser.").WithLabelValues(),
	}
	gauge("lmmd_memory_budget_bytes", "Memory that calls and jobs share.").Set(float64(memory.Budget()))
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "lmmd_memory_reserved_bytes", Help: "Estimated memory of the calls and jobs in progress."},
		func() float64 { return float64(memory.Reserved()) })
	// A series that starts at zero shows its first increase.
	for _, kind := range Kinds {
		m.submitted.WithLabelValues(kind)
		for _, status := range []store.Status{store.Succeeded, store.Failed, store.Cancelled} {
			m.ended.WithLabelValues(kind, string(status))
		}
	}
	m.duration.WithLabelValues(KindFit)
	m.wait.WithLabelValues(KindFit)
	for _, lane := range store.Lanes {
		m.laneWait.WithLabelValues(string(lane))
	}
	for _, reason := range []string{reasonCrash, reasonDrain, reasonLong, reasonMemory, reasonStall} {
		m.requeues.WithLabelValues(reason)
	}
	for _, code := range []string{"inexact", "not_converged", "not_identified", "boundary"} {
		m.warnings.WithLabelValues(code)
	}
	registry.MustRegister(&databaseGauges{store: db})
	return m
}

// started counts the wait of a job that has been claimed.
func (m *metrics) started(job *store.Job) {
	if job.Members > 0 { // it started with its first member
		return
	}
	waited := job.Started.Sub(job.Queued).Seconds()
	m.wait.WithLabelValues(job.Kind).Observe(waited)
	m.laneWait.WithLabelValues(string(job.Lane)).Observe(waited)
}

// stageStore follows the stages in a fit's timings, which are fixed before they are stored.
const stageStore = "store"

// finished counts an outcome that has been stored. storing is the last part of the time that it took.
func (m *metrics) finished(job *store.Job, outcome *store.Outcome, took, storing time.Duration) {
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
	var result struct {
		Timings  estimate.Timings
		Numerics struct{ Engine string }
		Warnings []fault.Warning
	}
	if err := json.Unmarshal(outcome.Result, &result); err != nil {
		return
	}
	m.engines.WithLabelValues(result.Numerics.Engine).Inc()
	m.stages.WithLabelValues(stageStore).Observe(storing.Seconds())
	for stage, seconds := range result.Timings {
		m.stages.WithLabelValues(stage).Observe(seconds)
	}
	counted := map[string]bool{}
	for _, warning := range result.Warnings {
		if !counted[warning.Code] {
			counted[warning.Code] = true
			m.warnings.WithLabelValues(warning.Code).Inc()
		}
	}
}

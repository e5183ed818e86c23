package jobs

import (
	"context"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"lmmd/internal/store"
)

// scrapeTimeout bounds each of a scrape's questions, so that an outage shows in its answer.
const scrapeTimeout = 2 * time.Second

var (
	databaseUp       = prometheus.NewDesc("lmmd_database_up", "Whether the database answered this scrape.", nil, nil)
	databaseWritable = prometheus.NewDesc("lmmd_database_writable", "Whether the database took a write for this scrape.", nil, nil)
	queueDepth       = prometheus.NewDesc("lmmd_queue_depth", "Jobs waiting, over all processes.", []string{"lane"}, nil)
	queueOldest      = prometheus.NewDesc("lmmd_queue_oldest_seconds", "How long the oldest waiting job has waited.", []string{"lane"}, nil)
	storedBytes      = prometheus.NewDesc("lmmd_stored_bytes", "Bytes that all keys store.", nil, nil)
	storedMost       = prometheus.NewDesc("lmmd_key_stored_bytes", "Bytes stored by the key that stores most.", nil, nil)
	storedLimit      = prometheus.NewDesc("lmmd_key_stored_limit_bytes", "Bytes that one key may store, or 0 for no limit.", nil, nil)
)

// databaseGauges reads the state that all processes share at each scrape.
type databaseGauges struct {
	store *store.Store

	// mu guards the last sums of storage, which stand until the given time.
	mu          sync.Mutex
	total, most int64
	until       time.Time
}

func (*databaseGauges) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{databaseUp, databaseWritable, queueDepth, queueOldest, storedBytes, storedMost, storedLimit} {
		out <- desc
	}
}

func (g *databaseGauges) Collect(out chan<- prometheus.Metric) {
	set := func(desc *prometheus.Desc, value float64, labels ...string) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, labels...)
	}
	passed := func(err error) float64 {
		if err != nil {
			return 0
		}
		return 1
	}
	ctx, cancel := context.WithTimeout(context.Background(), scrapeTimeout)
	defer cancel()
	set(storedLimit, float64(g.store.Options().MaxStored))
	var questions sync.WaitGroup
	questions.Go(func() { set(databaseWritable, passed(g.store.Writable(ctx))) })
	questions.Go(func() {
		backlogs, err := g.store.Backlogs(ctx)
		set(databaseUp, passed(err))
		if err != nil {
			return
		}
		for lane, backlog := range backlogs {
			set(queueDepth, float64(backlog.Depth), string(lane))
			set(queueOldest, backlog.Oldest.Seconds(), string(lane))
		}
	})
	questions.Go(func() {
		total, most, err := g.storage(ctx)
		if err == nil {
			set(storedBytes, float64(total))
			set(storedMost, float64(most))
		}
	})
	questions.Wait()
}

// storage sums over every stored job, so it spends at most a hundredth of the time doing so.
func (g *databaseGauges) storage(ctx context.Context) (total, most int64, err error) {
	const restPerWork = 100
	g.mu.Lock()
	defer g.mu.Unlock()
	began := time.Now()
	if began.Before(g.until) {
		return g.total, g.most, nil
	}
	g.total, g.most, err = g.store.Storage(ctx)
	if err == nil {
		g.until = began.Add(restPerWork * time.Since(began))
	}
	return g.total, g.most, err
}

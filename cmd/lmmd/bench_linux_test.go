package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"lmmd/internal/api/apitest"
	"lmmd/internal/store/storetest"
)

// onEach runs a benchmark on SQLite, and on a Postgres of its own, whose work it can measure.
func onEach(b *testing.B, run func(b *testing.B, database string, postgres *cluster)) {
	b.Run("sqlite", func(b *testing.B) { run(b, storetest.SQLite(b), nil) })
	b.Run("postgres", func(b *testing.B) {
		postgres := newCluster(b)
		run(b, postgres.url(), postgres)
	})
}

// measured returns a client whose own work stays small: it does not check replies.
func (s server) measured() apitest.Client {
	c := s.Client
	c.Unchecked = true
	return c
}

func encoded(request object) []byte {
	text, _ := json.Marshal(request)
	return text
}

// cpu returns the processor time of a process and its children, living or dead.
func cpu(pid int) time.Duration {
	const tick = 10 * time.Millisecond
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	var total time.Duration
	if fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:])); len(fields) > 15 {
		for _, field := range fields[11:15] {
			ticks, _ := strconv.Atoi(field)
			total += time.Duration(ticks) * tick
		}
	}
	children, _ := os.ReadFile(fmt.Sprintf("/proc/%d/task/%[1]d/children", pid))
	for child := range strings.FieldsSeq(string(children)) {
		pid, _ := strconv.Atoi(child)
		total += cpu(pid)
	}
	return total
}

// work returns the totals of a server so far: processor milliseconds, writing transactions, and
// kilobytes of write-ahead log and of data.
func (c *cluster) work() (totals [4]float64) {
	conn, err := pgx.Connect(c.t.Context(), c.url())
	if err == nil {
		defer conn.Close(c.t.Context())
		err = conn.QueryRow(c.t.Context(), `SELECT txid_current(), pg_wal_lsn_diff(pg_current_wal_lsn(), '0/0') / 1e3,
			pg_database_size(current_database()) / 1e3`).Scan(&totals[1], &totals[2], &totals[3])
	}
	if err != nil {
		c.t.Fatal(err)
	}
	totals[0] = cpu(c.Process.Pid).Seconds() * 1e3
	return totals
}

// BenchmarkThroughput keeps eight volatility fits in flight, each stored with its paths.
func BenchmarkThroughput(b *testing.B) {
	for _, rows := range []int{200, 1000, 5000} {
		for _, workers := range []int{1, 2} {
			b.Run(fmt.Sprintf("rows=%d/workers=%d", rows, workers), func(b *testing.B) {
				onEach(b, func(b *testing.B, database string, postgres *cluster) {
					throughput(b, serve(b, database, fmt.Sprint("--workers=", workers)), postgres, rows)
				})
			})
		}
	}
}

func throughput(b *testing.B, s server, postgres *cluster, rows int) {
	c, requests := s.measured(), make([][]byte, 16)
	for i := range requests {
		requests[i] = encoded(apitest.Fit(uint64(i), rows))
		c.Run("/fits", requests[i])
	}
	var before [4]float64
	if postgres != nil {
		before = postgres.work()
	}
	spent := cpu(s.Process.Pid)
	var next atomic.Int64
	var clients sync.WaitGroup
	b.ResetTimer()
	for range 8 {
		clients.Go(func() {
			for i := int(next.Add(1)); i <= b.N; i = int(next.Add(1)) {
				if reply, err := c.Try("POST /fits?wait=60", requests[i%len(requests)]); err != nil || !bytes.Contains(reply.Body, []byte(`"succeeded"`)) {
					b.Errorf("a fit failed: %v", err)
				}
			}
		})
	}
	clients.Wait()
	b.StopTimer()
	n := float64(b.N)
	b.ReportMetric(n/b.Elapsed().Seconds(), "fits/s")
	b.ReportMetric((cpu(s.Process.Pid)-spent).Seconds()*1e3/n, "lmmd-cpu-ms")
	if postgres != nil {
		for i, total := range postgres.work() {
			b.ReportMetric((total-before[i])/n, [...]string{"pg-cpu-ms", "pg-commits", "pg-wal-kB", "pg-stored-kB"}[i])
		}
	}
}

// BenchmarkWait reports how much longer a request with ?wait takes than its result's seconds.
func BenchmarkWait(b *testing.B) {
	for _, rows := range []int{200, 1000} {
		b.Run(fmt.Sprint("rows=", rows), func(b *testing.B) {
			onEach(b, func(b *testing.B, database string, _ *cluster) {
				c, request := serve(b, database).measured(), encoded(apitest.Fit(1, rows))
				var extra []float64
				for b.Loop() {
					began := time.Now()
					fit := c.Do(200, "POST /fits?wait=60", request)
					extra = append(extra, 1e3*(time.Since(began).Seconds()-fit.Number("result.seconds")))
				}
				slices.Sort(extra)
				b.ReportMetric(extra[len(extra)/2], "median-extra-ms")
				b.ReportMetric(extra[len(extra)*95/100], "p95-extra-ms")
			})
		})
	}
}

// BenchmarkAppend appends one row at a time to a short history and to a long one.
func BenchmarkAppend(b *testing.B) {
	for _, rows := range []int{1000, 100_000} {
		b.Run(fmt.Sprint("rows=", rows), func(b *testing.B) {
			onEach(b, func(b *testing.B, database string, _ *cluster) {
				c := serve(b, database).measured()
				call := "POST /fits/" + c.Run("/fits", apitest.Fit(1, rows)).ID() + "/observations"
				for b.Loop() {
					c.Do(200, call, `{"columns": {"y": [0.7]}}`)
				}
			})
		})
	}
}

// BenchmarkLongSeries reports the server's peak memory over a fit, with its paths stored and read back.
func BenchmarkLongSeries(b *testing.B) {
	for _, rows := range []int{10_000, 100_000, 1_000_000} {
		b.Run(fmt.Sprint("rows=", rows), func(b *testing.B) {
			onEach(b, func(b *testing.B, database string, _ *cluster) {
				s, request := serve(b, database), encoded(apitest.Fit(1, rows))
				c := s.measured()
				for b.Loop() {
					c.Get("/fits/" + c.Do(200, "POST /fits?wait=3600", request).ID() + "/filter?columns=time,x_smoothed_mean")
				}
				b.ReportMetric(s.peakBytes(b)/1e6, "peak-MB")
				b.ReportMetric(cpu(s.Process.Pid).Seconds()/float64(b.N), "cpu-s")
			})
		})
	}
}

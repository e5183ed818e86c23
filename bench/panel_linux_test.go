package bench

import (
	"encoding/json"
	"fmt"
	"syscall"
	"testing"
	"time"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/estimate/latent"
)

// BenchmarkPanel fits count series of 10 rows on one core, from the table to the confirmed estimates. Its
// memory is the peak of the whole process, so run one size at a time to read it.
func BenchmarkPanel(b *testing.B) {
	req := estimate.Request{Model: json.RawMessage(`{"family": "poisson", "y": "y"}`), Data: dataset.Options{Series: "series"}}
	for _, series := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint(series, " series"), func(b *testing.B) {
			simulation := latent.SimulationRequest{Model: req.Model, Parameters: map[string]float64{"mu": 1, "phi": 0.7, "sigma": 0.5}, N: 10, NSeries: series}
			drawn := must(latent.Simulate(b.Context(), simulation, estimate.Limits{}))
			table := dataset.NewTable(dataset.Cells("series", drawn.Series), dataset.Cells("time", drawn.Time), dataset.Floats("y", drawn.Column("y")))
			var res *estimate.Result
			before, _ := usage()
			for b.Loop() {
				res = must(must(estimate.Prepare(req, table, estimate.Limits{})).Fit(b.Context(), estimate.Run{}))
			}
			if !res.Converged || len(res.Warnings) > 0 {
				b.Fatalf("the fit has warnings: %v", res.Warnings)
			}
			after, peak := usage()
			b.ReportMetric((after-before).Seconds()/float64(b.N), "cpu-s/op")
			b.ReportMetric(float64(peak)/1e6, "peak-MB")
			b.ReportMetric(float64(res.Iterations), "iterations")
		})
	}
}

// usage returns the processor time of the process so far, and the most bytes that it has held.
func usage() (cpu time.Duration, peak int64) {
	var u syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &u); err != nil {
		panic(err)
	}
	return time.Duration(u.Utime.Nano() + u.Stime.Nano()), int64(u.Maxrss) * 1024
}

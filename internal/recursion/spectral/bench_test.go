package spectral

import (
	"maps"
	"runtime"
	"slices"
	"testing"
	"time"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
)

// BenchmarkLikelihood times each layout, and sets Cost's estimates against the fastest run and the
// memory that a Hessian keeps.
func BenchmarkLikelihood(b *testing.B) {
	all := maps.Clone(models)
	maps.Copy(all, small)
	for _, name := range slices.Sorted(maps.Keys(all)) {
		b.Run(name, func(b *testing.B) {
			m := all[name]
			sys, opts := m.build(b, 50), m.options(true)
			bytes, seconds := m.cost(sys, opts)
			before, process := heap(), must(processOf(sys, opts))
			must(recursion.Evaluate(b.Context(), must(process.Chain(b.Context(), m.theta, recursion.Want{Order: engine.Hessian})), len(m.theta), engine.Hessian))
			kept, fastest := heap()-before, time.Hour
			for b.Loop() {
				start := time.Now()
				must(process.Chain(b.Context(), m.theta, recursion.Want{}))
				fastest = min(fastest, time.Since(start))
			}
			b.ReportMetric(seconds/fastest.Seconds(), "estimate/time")
			b.ReportMetric(float64(bytes)/kept, "estimate/memory")
		})
	}
}

func heap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

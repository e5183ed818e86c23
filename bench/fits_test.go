// Package bench holds the benchmarks of whole fits. docs/performance.md has their figures.
package bench

import (
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"testing"

	"gonum.org/v1/gonum/stat"

	"lmmd/bench/workload"
	"lmmd/internal/dataset"
	"lmmd/internal/engine"
	"lmmd/internal/estimate"
	"lmmd/internal/simd"
)

const data = "../examples/data"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func timeFit(b *testing.B, f workload.Fit) {
	b.Run(f.Name, func(b *testing.B) {
		var res *estimate.Result
		for b.Loop() {
			res = must(f.Run(b.Context()))
		}
		if !res.Converged {
			b.Fatalf("the fit did not converge: %v", res.Warnings)
		}
		b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*res.NObs), "ns/row")
	})
}

func BenchmarkCompared(b *testing.B) {
	for _, f := range must(workload.Compared(data)) {
		timeFit(b, f)
	}
}

// BenchmarkVariants sets the volatility model beside the same model as formulas, and its extensions.
func BenchmarkVariants(b *testing.B) {
	table := must(workload.Read(data, "eu_stock_markets.csv"))
	for _, c := range [][2]string{
		{"built-in", `{"family": "sv", "y": "DAX"}`},
		{"formulas", `{"family": "custom",
			"parameters": {"mu": {"start": 0}, "phi": {"start": 0.5, "min": -1, "max": 1}, "sigma": {"start": 0.5, "min": 0}},
			"states": {"x": {"transition": "normal(mu + phi*(lag(x) - mu), sigma)"}}, "observations": {"DAX": "normal(0, exp(x/2))"}}`},
		{"t", `{"family": "sv", "y": "DAX", "errors": "t"}`},
		{"leverage", `{"family": "sv", "y": "DAX", "leverage": true}`},
	} {
		timeFit(b, must(workload.New(c[0], `{"model": `+c[1]+`, `+workload.DAX+`}`, table)))
	}
}

// BenchmarkRows shows how a volatility fit grows with the rows, and what a second core gives it.
func BenchmarkRows(b *testing.B) {
	for _, rows := range []int{10_000, 100_000, 1_000_000} {
		f := must(workload.New("", `{"model": {"family": "sv", "y": "y"}}`, workload.Returns(rows)))
		for cores := 1; cores <= min(runtime.GOMAXPROCS(0), 2); cores++ {
			b.Run(fmt.Sprintf("rows=%d/cores=%d", rows, cores), func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					must(must(estimate.Prepare(f.Request, f.Table, estimate.Limits{})).Fit(b.Context(), estimate.Run{Cores: func() int { return cores }}))
				}
				b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*rows), "ns/row")
			})
		}
	}
}

// BenchmarkErrorAgainstTime takes one volatility likelihood of 1,000 rows by the recursion at
// several tolerances, and by a bootstrap particle filter with several numbers of particles.
func BenchmarkErrorAgainstTime(b *testing.B) {
	table, theta := workload.Returns(1000), []float64{-0.5, 0.98, 0.17}
	f := must(workload.New("", `{"model": {"family": "sv", "y": "y"}}`, table))
	likelihood := func(tolerance float64) float64 {
		p := must(estimate.Prepare(f.Request, table, estimate.Limits{}))
		want := engine.Want{Accuracy: engine.Accuracy{Tolerance: tolerance}}
		return must(must(p.Engine.Likelihood(p.Options(estimate.Run{}))).Evaluate(b.Context(), theta, want)).Value
	}
	exact := likelihood(1e-13)
	report := func(name string, value func() float64) {
		b.Run(name, func(b *testing.B) {
			var squares []float64
			for b.Loop() {
				squares = append(squares, math.Pow(value()-exact, 2))
			}
			b.ReportMetric(math.Log10(stat.Mean(squares, nil))/2, "log10-rms-error")
		})
	}
	for _, tolerance := range []float64{1e-2, 1e-6, 1e-10} {
		report(fmt.Sprintf("tolerance=%g", tolerance), func() float64 { return likelihood(tolerance) })
	}
	rng := rand.New(rand.NewPCG(2, 2))
	for _, particles := range []int{100, 1000, 10000} {
		report(fmt.Sprintf("particles=%d", particles), func() float64 { return particleFilter(rng, table, theta, particles) })
	}
}

// particleFilter resamples systematically at every row, and has the same vector exp as lmmd.
func particleFilter(rng *rand.Rand, table *dataset.Table, theta []float64, n int) (total float64) {
	mu, phi, sigma := theta[0], theta[1], theta[2]
	x, next, weights := make([]float64, n), make([]float64, n), make([]float64, n)
	for i := range x {
		x[i] = mu + sigma/math.Sqrt(1-phi*phi)*rng.NormFloat64()
	}
	for _, y := range table.Column("y").Numbers {
		simd.Scale(next, -1, x)
		simd.Exp(weights, next, 0)
		simd.Axpy(next, -y*y, weights)
		simd.Scale(next, 0.5, next)
		simd.Exp(weights, next, 0)
		mean := simd.Sum(weights) / float64(n)
		total += math.Log(mean / math.Sqrt(2*math.Pi))
		from, ahead := 0, rng.Float64()*mean
		for i := range next {
			for ; ahead > weights[from] && from < n-1; from++ {
				ahead -= weights[from]
			}
			next[i], ahead = mu+phi*(x[from]-mu)+sigma*rng.NormFloat64(), ahead+mean
		}
		x, next = next, x
	}
	return total
}

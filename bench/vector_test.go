package bench

import (
	"fmt"
	"runtime"
	"testing"

	"lmmd/bench/workload"
	"lmmd/internal/estimate"
)

// threeStates observes three states whose transitions are filled in.
const threeStates = `{"model": {"family": "custom",
	"parameters": {"phi": {"start": 0.6, "min": -1, "max": 1}, "sigma": {"start": 0.5, "min": 0}, "tau": {"start": 0.8, "min": 0}},
	"states": {"x1": {"transition": "normal(0.8*lag(x1)%s, sigma)"}, "x2": {"transition": "normal(phi*lag(x2)%s, sigma)"}, "x3": {"transition": "normal(0.3*lag(x3)%s, 0.6)"}},
	"observations": {"y1": "normal(x1 + x2, tau)", "y2": "normal(x1 - x2 + 0.5*x3, tau)", "y3": "normal(0.5*x2 + x3, tau)"}},
	"fixed": {"phi": 0.6, "sigma": 0.5, "tau": 0.8}}`

// BenchmarkVector times fits with two and three states, on one core and on two.
func BenchmarkVector(b *testing.B) {
	stocks, linear := must(workload.Read(data, "eu_stock_markets.csv")), must(workload.Read(data, "sim_linear_3d.csv"))
	for _, f := range []workload.Fit{
		must(workload.New("two-factor sv", `{"model": {"family": "sv", "y": "DAX", "components": 2}, `+workload.DAX+`}`, stocks)),
		must(workload.New("rough 2", `{"model": {"family": "rough_volatility", "y": "DAX"}, `+workload.DAX+`}`, stocks)),
		must(workload.New("rough 3", `{"model": {"family": "rough_volatility", "y": "DAX", "factors": 3}, `+workload.DAX+`}`, stocks)),
		must(workload.New("three separable", fmt.Sprintf(threeStates, "", "", ""), linear)),
		must(workload.New("three coupled", fmt.Sprintf(threeStates, " + 0.1*(lag(x2) - lag(x3))", " + 0.1*(lag(x3) - lag(x1))", " + 0.1*(lag(x1) + lag(x2))"), linear)),
	} {
		for cores := 1; cores <= min(runtime.GOMAXPROCS(0), 2); cores++ {
			b.Run(fmt.Sprintf("%s/cores=%d", f.Name, cores), func(b *testing.B) {
				b.ReportAllocs()
				var res *estimate.Result
				for b.Loop() {
					res = must(must(estimate.Prepare(f.Request, f.Table, estimate.Limits{})).Fit(b.Context(), estimate.Run{Cores: func() int { return cores }}))
				}
				b.ReportMetric(float64(res.Numerics.Coefficients), "nodes")
			})
		}
	}
}

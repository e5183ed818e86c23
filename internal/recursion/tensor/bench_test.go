package tensor

import (
	"testing"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
)

// BenchmarkChain finds the boxes and evaluates the chain, on 200 rows.
func BenchmarkChain(b *testing.B) {
	for _, name := range []string{"separable", "capital", "var", "three", "cascade", "three dense"} {
		for order, what := range map[engine.Order]string{engine.Value: "value", engine.Hessian: "hessian"} {
			b.Run(name+"/"+what, func(b *testing.B) {
				sys, theta := linearModels[name].system(b, 200)
				for b.Loop() {
					evaluate(b, sys, theta, recursion.Want{Tolerance: 1e-3, Order: order})
				}
			})
		}
	}
}

package optimize

import (
	"math"
	"testing"

	"lmmd/internal/engine"
)

// The objective is that of a normal sample for each scale, whose maximum is at that scale's number.
func TestRunsOfBFGSSpareHessians(t *testing.T) {
	const p, rows = 40, 50
	var space Space
	var start []float64
	for range p {
		space, start = append(space, Range{Max: math.Inf(1)}), append(start, 100)
	}
	hessians := map[bool]int{}
	for _, cheap := range []bool{false, true} {
		objective := func(x []float64, _ float64, order engine.Order, _ float64) (engine.Derivatives, error) {
			d := engine.Derivatives{Gradient: make([]float64, p), Hessian: make([]float64, p*p)}
			for i, scale := range x {
				ratio := math.Pow(float64(i+1)/scale, 2)
				d.Value -= rows * (math.Log(scale) + ratio/2)
				d.Gradient[i], d.Hessian[i*p+i] = rows*(ratio-1)/scale, rows*(1-3*ratio)/(scale*scale)
			}
			if order == engine.Hessian {
				hessians[cheap]++
			}
			return d, nil
		}
		o, err := Newton(space, objective, start, Settings{Tolerance: 1e-6, Tight: 1e-13, Null: 1e-10, CheapGradient: cheap, Progress: func(float64) {}})
		if err != nil || o.Status != Converged {
			t.Fatalf("got %+v, %v", o, err)
		}
		for i, scale := range o.Final {
			if math.Abs(scale/float64(i+1)-1) > 1e-5 {
				t.Errorf("scale %d is %v", i+1, scale)
			}
		}
	}
	if 2*hessians[true] > hessians[false] {
		t.Errorf("the search took %d Hessians with runs, and %d without", hessians[true], hessians[false])
	}
}

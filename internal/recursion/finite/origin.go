package finite

import (
	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// origin is the factor of the first step, which turns the vector [1] into the initial law: 1 at each
// history that is possible. It carries the derivatives of the stationary law π.
type origin struct {
	recursion.Start
	*shape
	transition *formulaMatrix
	// law is π. It is nil when no free parameter moves it, as when the chain resumes from a snapshot.
	law []float64
	// fundamental is Z, and change has dπ = π dP Z for each free parameter.
	fundamental []float64
	change      simd.Matrix
}

func (o *origin) prepare(logs, stationary []float64, order engine.Order) {
	for h, log := range logs {
		o.Vector[h] = 1
		if log == impossible {
			o.Vector[h] = 0
		}
	}
	o.law = stationary
	if order == engine.Value || o.law == nil {
		return
	}
	n := o.regimes
	o.transition.seek(0, order)
	if len(o.transition.first) == 0 {
		o.law = nil
		return
	}
	o.fundamental = system.FundamentalMatrix(o.transition.p, o.law)
	o.change.Reshape(len(o.transition.free), n)
	clear(o.change.Data)
	for _, d := range o.transition.first {
		simd.Axpy(o.change.Row(d.a), o.law[d.from]*o.absolute(d), o.fundamental[d.to*n:][:n])
	}
}

func (o *origin) absolute(d derivative) float64 {
	return d.value * o.transition.p[d.from*o.regimes+d.to]
}

func (o *origin) Tangent(dst *simd.Matrix, f []float64) {
	for j, mass := range o.law {
		for a := 0; mass > 0 && a < dst.Rows; a++ {
			dst.Row(a)[j*o.run] += f[0] * o.change.Row(a)[j] / mass
		}
	}
}

// Accumulate uses d²π = (π d²P + dπ dP + dπ dP) Z. Nothing comes before the origin, so df is 0.
func (o *origin) Accumulate(sums *recursion.Sums, b, f []float64, df *simd.Matrix) {
	if o.law == nil {
		return
	}
	smoothed := make([]float64, o.regimes)
	for j := range smoothed {
		smoothed[j] = f[0] * b[j*o.run]
	}
	score := system.StationaryScore(o.law, o.fundamental, smoothed)
	for _, d := range o.transition.first {
		sums.Gradient[d.a] += o.law[d.from] * o.absolute(d) * score[d.to]
	}
	if df == nil {
		return
	}
	free := len(sums.Gradient)
	for _, d := range o.transition.first {
		for other := range free {
			sums.Half[d.a*free+other] += o.change.Row(other)[d.from] * o.absolute(d) * score[d.to]
		}
	}
	for _, d := range o.transition.second {
		d.addSecond(sums, o.law[d.from]*o.absolute(d)*score[d.to])
	}
}

package latent

import (
	"math"

	"gonum.org/v1/gonum/integrate/quad"

	"lmmd/internal/dataset"
	"lmmd/internal/engine"
)

// measure is what a forecast describes of one observed column: the model's y or the table's own value, at
// a row or summed up to it.
type measure struct {
	dataset.Units
	cumulative, discrete bool
	// first is the first row whose y enters. It is before the rows ahead if the last values of a
	// differenced column are missing.
	first int
}

// sums reports whether the measure of a row depends on the y of earlier rows.
func (m *measure) sums() bool { return m.cumulative || m.Differenced }

// ofOneSum reports whether the measure is a monotone function of one row's y, or of one sum of them.
func (m *measure) ofOneSum() bool { return !m.cumulative || !m.Logged && !m.Differenced }

// whole reports whether the measure is a whole number.
func (m *measure) whole() bool { return m.discrete && !m.Logged && m.Scale == 1 && m.Centre == 0 }

// inner undoes the scale and the centre of a sum of so many y.
func (m *measure) inner(sum float64, terms int) float64 { return sum/m.Scale + float64(terms)*m.Centre }

// outer undoes the transform of what inner returns.
func (m *measure) outer(v float64) float64 {
	switch {
	case m.Logged && m.Differenced:
		return m.Last * math.Exp(v)
	case m.Logged:
		return math.Exp(v)
	case m.Differenced:
		return m.Last + v
	}
	return v
}

// follower follows the measure along some futures.
type follower struct {
	*measure
	changes, totals, values []float64
}

func (m *measure) follow(futures int) *follower {
	return &follower{m, make([]float64, futures), make([]float64, futures), make([]float64, futures)}
}

// next takes the y of each row from first on, and returns the measure there. ahead is false for a row
// before those of the forecast.
func (f *follower) next(y []float64, ahead bool) []float64 {
	for i, v := range y {
		v = f.inner(v, 1)
		if f.Differenced {
			v += f.changes[i]
			f.changes[i] = v
		}
		v = f.outer(v)
		if f.cumulative && ahead {
			v += f.totals[i]
			f.totals[i] = v
		}
		f.values[i] = v
	}
	return f.values
}

// exactLaw is the law of a measure that is ofOneSum, where the engine gives the law of that sum.
type exactLaw struct {
	*measure
	sum   engine.Predictive
	terms int
}

func (l exactLaw) of(sum float64) float64 { return l.outer(l.inner(sum, l.terms)) }

// moments are those of a lognormal law if the column is Logged, which needs a sum that is normal.
func (l exactLaw) moments() (mean, sd float64) {
	mean, sd = l.sum.Moments()
	mean, sd = l.inner(mean, l.terms), sd/math.Abs(l.Scale)
	if !l.Logged {
		return l.outer(mean), sd
	}
	mean = l.outer(mean + sd*sd/2)
	return mean, mean * math.Sqrt(math.Expm1(sd*sd))
}

func (l exactLaw) quantile(p float64) float64 {
	if l.Scale < 0 {
		return -quantile(negated{l.sum}, p, l.discrete)
	}
	return quantile(l.sum, p, l.discrete)
}

// negated is the law of −Y.
type negated struct{ engine.Predictive }

func (n negated) Moments() (mean, sd float64) {
	mean, sd = n.Predictive.Moments()
	return -mean, sd
}

// Tails is exact for a law that has no atoms.
func (n negated) Tails(y float64) (below, above float64) {
	above, below = n.Predictive.Tails(-y)
	return below, above
}

// shortfall is the mean of the measure's quantiles below p.
func (l exactLaw) shortfall(p float64) float64 {
	if l.discrete {
		return l.countShortfall(p)
	}
	// With the probability p·t³, the integrand is bounded at t = 0 even for a Student t of 1.5 degrees of freedom.
	const nodes = 32
	return quad.Fixed(func(t float64) float64 { return 3 * t * t * l.of(l.quantile(p*t*t*t)) }, 0, 1, nodes, quad.Legendre{}, 0)
}

// countShortfall takes from the quantile each step below it, with the share of p that lies under the step.
func (l exactLaw) countShortfall(p float64) float64 {
	const negligible = 1e-12
	q := l.quantile(p)
	mean := l.of(q)
	// Over a wide law, the middle of a stride of counts stands for them all.
	const mostSteps = 4096
	stride := 2*math.Floor((q-l.quantile(p*negligible))/(2*mostSteps)) + 1
	if math.IsNaN(stride) {
		stride = 1
	}
	for top, below := q, p; below > negligible*p && top > 0; top -= stride {
		bottom := max(top-stride, 0)
		below, _ = l.sum.Tails(math.Floor((top + bottom - 1) / 2))
		mean -= below / p * (l.of(top) - l.of(bottom))
	}
	return mean
}

package kalman

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mathext"

	"lmmd/internal/engine"
	"lmmd/internal/jet"
	"lmmd/internal/simd"
)

// belief is a normal law of the state. It implements engine.Belief.
type belief struct {
	*filter
	mean       []float64
	covariance jet.Matrix
	// open numbers the flat states of which the data say nothing yet. Their priors are still in the law.
	open []int
	// n, when it has rows, is the smoother's N. The covariance is then P − P N P.
	n jet.Matrix
	// logLikelihood is what the removal of priors in condition added.
	logLikelihood float64
	marginal      normal
	column, pull  jet.Vector
}

// condition makes b the law with the given moments, less each pending prior that can be divided out.
func (b *belief) condition(mean []float64, covariance jet.Matrix, pending []int) {
	b.mean, b.covariance, b.open, b.logLikelihood = mean, covariance, pending, 0
	for {
		at := b.bestExplained(b.covariance, b.open, leastShare)
		if at < 0 {
			return
		}
		if len(b.open) == len(pending) {
			b.mean, b.covariance = slices.Clone(mean), covariance.Clone()
		}
		b.removePrior(b.open[at])
		b.open = slices.Concat(b.open[:at], b.open[at+1:])
	}
}

// removePrior is the update of flat.go, on the belief's own values.
func (b *belief) removePrior(d int) {
	prior, column := b.priors[d], b.covariance.Row(b.size+d).Clone()
	variance, innovation := column.Value[b.size+d]-prior.variance, prior.mean-b.mean[b.size+d]
	simd.Axpy(b.mean, innovation/variance, column.Value)
	gain := column.Clone()
	gain.Scale(-1 / variance)
	b.covariance.AddOuter(gain, column)
	b.logLikelihood += math.Log(2*math.Pi*prior.variance) - (math.Log(-2*math.Pi*variance)+innovation*innovation/variance)/2
}

// combination returns the law of offset + z·x, with NaN moments if it is improper.
func (b *belief) combination(offset, z *coefficients) normal {
	spread := variance(b.covariance, z)
	// The law is improper if an open prior accounts for more of its variance than rounding could.
	for _, d := range b.open {
		shared := z.dot(b.covariance.Row(b.size + d).Value)
		// An exact observation leaves both at 0, but for rounding.
		if shared*shared > leastShare*max(spread, determined*magnitude(b.covariance, z))*b.priors[d].variance {
			return normal{math.NaN(), math.NaN()}
		}
	}
	if b.n.Rows > 0 {
		b.column.Zeros(b.n.Rows, 0)
		b.column.AddRows(&z.Sparse, b.covariance)
		b.pull.Zeros(b.n.Rows, 0)
		b.pull.AddSymmetricProduct(b.n, b.column)
		spread -= simd.Dot(b.column.Value, b.pull.Value)
	}
	return normal{offset.scalar() + z.dot(b.mean), math.Sqrt(max(spread, 0))}
}

func (b *belief) reported(state int) normal {
	return b.combination(&b.of[reportedOffsets][state], &b.of[reportedLoadings][state])
}

// orNil returns the belief, or nil if no reported state has a proper law.
func (b *belief) orNil() engine.Belief {
	for state := range b.linear.Reported {
		if len(b.open) == 0 || !math.IsNaN(b.reported(state).sd) {
			return b
		}
	}
	return nil
}

func (b *belief) Marginal(state int) engine.Marginal {
	b.marginal = b.reported(state)
	return &b.marginal
}

func (b *belief) Means(dst []float64) {
	for j := range b.observations {
		o := &b.observations[j]
		dst[j] = o.offset.scalar() + o.loadings.dot(b.mean)
		if len(b.open) > 0 {
			dst[j] = b.combination(o.offset, o.loadings).mean
		}
	}
}

// normal implements engine.Marginal and engine.Predictive. With an sd of 0 it is a point.
type normal struct{ mean, sd float64 }

// rangeSDs leaves out a mass of about 10⁻¹², as the grids do.
const rangeSDs = 7

func (n *normal) Moments() (mean, sd float64) { return n.mean, n.sd }

func (n *normal) Quantile(p float64) float64 { return n.mean + n.sd*mathext.NormalQuantile(p) }

func (n *normal) Mode() float64 { return n.mean }

func (n *normal) Range() (lo, hi float64) { return n.mean - rangeSDs*n.sd, n.mean + rangeSDs*n.sd }

func (n *normal) Density(x float64) float64 {
	z := (x - n.mean) / n.sd
	return math.Exp(-z*z/2) / (n.sd * math.Sqrt(2*math.Pi))
}

func (n *normal) Tails(y float64) (below, above float64) {
	if n.sd == 0 && y == n.mean {
		return 1, 0
	}
	z := (y - n.mean) / (n.sd * math.Sqrt2)
	return math.Erfc(-z) / 2, math.Erfc(z) / 2
}

// coverage finds the range of each reported state's filtered laws, which results give as the box.
type coverage struct {
	*filter
	box [][2]float64
	// reach is half the range of each state's law under the gains last seen.
	reach []float64
	seen  *gains
}

func newCoverage(f *filter) *coverage {
	states := len(f.linear.Reported)
	return &coverage{filter: f, box: slices.Repeat([][2]float64{{math.Inf(1), math.Inf(-1)}}, states), reach: make([]float64, states)}
}

func (c *coverage) add(_ int, r *record) error {
	if len(c.pending) > 0 {
		return nil
	}
	for state := range c.box {
		z := &c.of[reportedLoadings][state]
		if r.gains != c.seen {
			c.reach[state] = rangeSDs * math.Sqrt(max(variance(c.covariance, z), 0))
		}
		mean, box := c.of[reportedOffsets][state].scalar()+z.dot(c.mean.Value), &c.box[state]
		if mean-c.reach[state] < box[0] {
			box[0] = mean - c.reach[state]
		}
		if mean+c.reach[state] > box[1] {
			box[1] = mean + c.reach[state]
		}
	}
	c.seen = r.gains
	return nil
}

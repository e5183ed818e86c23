package finite

import (
	"context"
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/recursion/mixture"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// reader is the recursion.Reader of a chain. Its methods ignore the filtered vectors that they are
// given, which are all ones, and read the filter's own. It is also the engine.Belief that they return.
type reader struct {
	*chain
	// law is a law over the paths at row, and edges is the same over the edges.
	law      term.Cloud
	edgeMass []float64
	row      int
	forecast forecast
}

func newReader(ctx context.Context, c *chain) *reader {
	if c.formulas == nil {
		c.formulas = mixture.Compile(c.data, func(e *formula.Expr) *formula.Expr { return e }, 0)
	}
	return &reader{
		chain:    c,
		law:      term.Cloud{States: c.data.Indicators(), Mass: make([]float64, c.paths)},
		edgeMass: make([]float64, c.edges),
		forecast: newForecast(ctx, c.filter),
	}
}

// believe makes edgeMass the law at row k.
func (r *reader) believe(k int) engine.Belief {
	r.row = k
	sumGroups(r.law.Mass, r.edgeMass, r.edges/r.paths)
	simd.Scale(r.law.Mass, 1/simd.Sum(r.law.Mass), r.law.Mass)
	return r
}

func (r *reader) Predicted(k int, _ []float64) (engine.Belief, error) {
	return r.predict(k, r.transition.beforeEvents(k)), nil
}

// predict returns the law at row k after a move by a matrix.
func (r *reader) predict(k int, moves *matrix) engine.Belief {
	r.logMoved(r.edgeMass, r.logs(k-1), moves.logs)
	simd.Exp(r.edgeMass, r.edgeMass, -simd.Max(r.edgeMass))
	return r.believe(k)
}

func (r *reader) Posterior(k int, _, _, b []float64) (engine.Belief, error) {
	kernel := r.kernel(k)
	if b == nil {
		b = r.probabilities(k)
	}
	r.merging.Transpose(r.edgeMass, b)
	simd.Mul(r.edgeMass, r.edgeMass, kernel)
	return r.believe(k), nil
}

// Marginal is nil: no state is continuous.
func (*reader) Marginal(int) engine.Marginal { return nil }

// Points implements engine.Pointwise.
func (r *reader) Points() (states [][]float64, mass []float64) { return r.law.States, r.law.Mass }

func (r *reader) Means(dst []float64) {
	r.formulas.Means(dst, r.theta, r.row, &r.law)
	capProbabilities(r.data, dst)
}

// capProbabilities mends those of a Belief's means that are probabilities, which rounding can carry past 1.
func capProbabilities(sys *system.System, means []float64) {
	extras := means[len(sys.Observations):]
	for i, extra := range sys.Extras {
		if extra.Probability {
			extras[i] = min(extras[i], 1)
		}
	}
}

// Predictive is nil at a row whose law reads a missing column, unless the row is one of a forecast. It is
// given the row's events, since an observation is made only of those who are there to be observed.
func (r *reader) Predictive(k, column int, _ []float64) (engine.Predictive, error) {
	if r.forecast.covers(k) {
		return r.forecast.lawAt(k)
	}
	r.transition.seek(k, engine.Value)
	r.predict(k, r.transition.matrix)
	law := r.formulas.Observations[column]
	law.Mix(r.theta, k, &r.law)
	for _, arg := range law.Args {
		if math.IsNaN(arg[0]) {
			return nil, nil
		}
	}
	return &law.Mixture, nil
}

func (r *reader) Snapshot(k int, _ []float64) []float64 { return r.snapshotAt(k).encode() }

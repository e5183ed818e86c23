package finite

import (
	"context"
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/fault"
	"lmmd/internal/law"
	"lmmd/internal/recursion/mixture"
	"lmmd/internal/simd"
)

// mostComponents bounds the memory of a forecast: the components of its mixtures over all its rows.
const mostComponents = 1 << 22

// forecast gives the laws of the rows after the last observation, for a model whose one observation
// reads its own lags. Those lags are unknown too, so the filter's prediction is not enough: their law
// is carried forward together with the regime's, for all the rows at once.
type forecast struct {
	*filter
	ctx context.Context
	// method is nil when the model needs none. unseen is the row after the last observation.
	method func(*forecast) ([]*mixture.Mixture, error)
	unseen int
	// A method sets out at row start, from the law of the histories before it, and conditions on any
	// observations that it passes. It returns the laws of the rows from from on.
	start, from int
	initial     []float64
	laws        []*mixture.Mixture
}

func newForecast(ctx context.Context, f *filter) forecast {
	fc := forecast{filter: f, ctx: ctx, unseen: f.end}
	for fc.unseen > 0 && !f.data.Present(0, fc.unseen-1) {
		fc.unseen--
	}
	switch given := f.data.Observations[0].Law; {
	case f.data.Regimes.Autoregression != nil:
		fc.method = (*forecast).normalLaws
	case len(f.data.Observations) == 1 && given.Law.Support == law.Count && !f.hasMemory() && f.data.Regimes.Rates == nil && f.data.ReadsLags(given):
		fc.method = (*forecast).countLaws
	}
	return fc
}

func (f *forecast) covers(k int) bool { return f.method != nil && k >= f.unseen }

func (f *forecast) lawAt(k int) (engine.Predictive, error) {
	if f.laws != nil && k >= f.from {
		return f.laws[k-f.from], nil
	}
	before := f.snapshotAt(k - 1)
	f.laws = nil
	f.start, f.from = k-before.age, k
	if f.start < 0 || slices.ContainsFunc(f.data.LagsAt(0, f.start), math.IsNaN) {
		return nil, fault.At("/horizon", "the last %d rows are missing or lack a lag, too many for a forecast of an autoregression to bridge; append observations, or fit the rows before the gap", before.age)
	}
	f.initial = make([]float64, f.histories)
	simd.Exp(f.initial, before.anchor, 0)
	laws, err := f.method(f)
	if err != nil {
		return nil, err
	}
	f.laws = laws
	return laws[0], nil
}

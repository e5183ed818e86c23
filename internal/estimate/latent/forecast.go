package latent

import (
	"context"
	"math"

	"lmmd/internal/dataset"
	"lmmd/internal/engine"
	"lmmd/internal/estimate"
	"lmmd/internal/fault"
)

// ForecastRequest asks for the laws of the rows ahead.
type ForecastRequest struct {
	Horizon int `json:"horizon"`
	// Level is that of the bands, 0.95 when zero.
	Level float64 `json:"level,omitempty"`
	// Columns holds the future covariates, and may hold the future times.
	Columns *dataset.Table `json:"-"`
}

// MaxHorizon bounds the size of an answer.
const MaxHorizon = 10_000

// Forecast predicts the states and observations after the last row. Its limits are quantiles of the
// predictive laws: for a count, the least value whose distribution function reaches the level.
func Forecast(ctx context.Context, req estimate.Request, res *estimate.Result, state []byte, r ForecastRequest, limits estimate.Limits) (*Table, error) {
	level, err := estimate.Level(r.Level)
	if err != nil {
		return nil, err
	}
	if r.Horizon < 1 || r.Horizon > MaxHorizon {
		return nil, fault.At("/horizon", "horizon must be from 1 to %d", MaxHorizon)
	}
	f, err := resume(req, res, state, limits)
	if err != nil {
		return nil, err
	}
	past := f.Problem
	if most := past.Model.Horizon; most > 0 && r.Horizon > most {
		return nil, fault.At("/horizon", "this model takes earlier observations as inputs, so it has exact forecasts only up to horizon %d; lower the horizon", most)
	}
	frame, err := past.Frame.Extend(r.Horizon, r.Columns, past.Model.FutureInputs(r.Horizon))
	if err != nil {
		return nil, err
	}
	f.Problem, err = estimate.Bind(past.Request, past.Table, frame, limits)
	if err != nil {
		return nil, err
	}
	table, err := f.forecast(ctx, past.Model.Rows, level)
	return table, f.Problem.Explain(err)
}

// forecast tabulates the predictions of the rows from that one on, whose observations are missing.
func (f *Fit) forecast(ctx context.Context, from int, level float64) (*Table, error) {
	states, _, err := f.states(ctx)
	if err != nil {
		return nil, err
	}
	defer states.Release()
	w := f.newTableWriter(from, level)
	var predicted beliefColumns
	for _, state := range w.model.StateNames() {
		predicted.states = append(predicted.states, w.addSummary(state))
	}
	observed := make([]summary, len(w.model.Observed))
	for i := range observed {
		observed[i] = w.addSummary(observedName(w.model, i))
	}
	for _, extra := range w.model.Extras {
		predicted.extras = append(predicted.extras, w.addExtra(extra, extra.Name))
	}
	_, err = states.Filter(ctx, func(at engine.Row) error {
		if at.Index() < from {
			return nil
		}
		belief, err := at.Predicted()
		if err != nil {
			return err
		}
		w.record(&predicted, at.Index(), belief)
		row := at.Index() - from
		for column, c := range observed {
			law, err := at.Predictive(column)
			if err != nil {
				return err
			}
			if law != nil {
				discrete := w.model.Observed[column].Discrete
				c.mean[row], c.sd[row] = law.Moments()
				c.lower[row], c.upper[row] = quantile(law, w.tail, discrete), quantile(law, 1-w.tail, discrete)
			}
		}
		return ctx.Err()
	})
	if err != nil {
		return nil, err
	}
	w.bandExtras(&predicted)
	w.explainNulls()
	return &w.Table, nil
}

// quantile returns the least y with P(Y <= y) >= p, or NaN when the law does not give one. It brackets
// y by strides that double from the law's sd, and then bisects.
func quantile(law engine.Predictive, p float64, discrete bool) float64 {
	const (
		// Enough halvings to find a quantile that is far smaller than the law's sd.
		maxHalvings = 200
		// A bracket of this relative width is within the rounding of the tails.
		resolution = 1e-13
	)
	// side is −1 below the quantile, 1 from it on, and NaN where the law does not say.
	side := func(y float64) float64 {
		below, above := law.Tails(y)
		switch {
		case math.IsNaN(below+above) || math.IsInf(y, 0):
			return math.NaN()
		case p > 0.5 && above <= 1-p, p <= 0.5 && below >= p:
			return 1
		}
		return -1
	}
	centre, stride := law.Moments()
	if notFinite(centre) {
		centre = 0
	}
	if notFinite(stride) || stride <= 0 {
		stride = max(math.Abs(centre), 1)
	}
	whole := func(y float64) float64 { return y }
	if discrete {
		whole = math.Floor
		stride = math.Ceil(stride)
	}
	// Walk from the centre toward the quantile until far is past it.
	near, far := whole(centre), whole(centre)
	first := side(near)
	last := first
	for last == first {
		near, far = far, far-first*stride
		last = side(far)
		stride *= 2
	}
	if math.IsNaN(last) {
		return math.NaN()
	}
	lo, hi := min(near, far), max(near, far)
	for range maxHalvings {
		middle := whole(lo + (hi-lo)/2)
		if middle <= lo || !discrete && hi-lo <= resolution*math.Abs(middle) {
			break
		}
		switch side(middle) {
		case 1:
			hi = middle
		case -1:
			lo = middle
		default:
			return math.NaN()
		}
	}
	return hi
}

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

const longestHorizon = 10_000

// Forecast predicts the states and observations after the last row. Its limits are quantiles of the
// predictive laws: for a count, the least value whose distribution function reaches the level.
func Forecast(ctx context.Context, req estimate.Request, res *estimate.Result, state []byte, r ForecastRequest, limits estimate.Limits) (*Table, error) {
	level, err := estimate.Level(r.Level)
	if err != nil {
		return nil, err
	}
	if r.Horizon < 1 || r.Horizon > longestHorizon {
		return nil, fault.At("/horizon", "horizon must be from 1 to %d", longestHorizon)
	}
	f, err := resume(req, res, state, limits)
	if err != nil {
		return nil, err
	}
	past := f.Problem
	if most := past.Model.Horizon; most > 0 && r.Horizon > most {
		return nil, fault.At("/horizon", "this model takes earlier observations as inputs, so it has exact forecasts only up to horizon %d; lower the horizon", most)
	}
	frame, err := past.Frame.Extend(r.Horizon, r.Columns, past.Model.Inputs)
	if err != nil {
		return nil, err
	}
	if f.Problem, err = estimate.Bind(past.Request, past.Table, frame, limits); err != nil {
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
	s := f.newSheet(from, level)
	var predicted view
	for _, state := range s.model.StateNames() {
		predicted.states = append(predicted.states, s.addSummary(state))
	}
	observed := make([]summary, len(s.model.Observed))
	for i := range observed {
		observed[i] = s.addSummary(s.observedName(i))
	}
	for _, extra := range s.model.Extras {
		predicted.extras = append(predicted.extras, s.addExtra(extra, extra.Name))
	}
	_, err = states.Filter(ctx, func(at engine.Row) error {
		if at.Index() < from {
			return nil
		}
		belief, err := at.Predicted()
		if err != nil {
			return err
		}
		s.record(&predicted, at.Index(), belief)
		row := at.Index() - from
		for column, c := range observed {
			law, err := at.Predictive(column)
			if err != nil {
				return err
			}
			if law != nil {
				discrete := s.model.Observed[column].Discrete
				c.mean[row], c.sd[row] = law.Moments()
				c.lower[row], c.upper[row] = quantile(law, s.tail, discrete), quantile(law, 1-s.tail, discrete)
			}
		}
		return ctx.Err()
	})
	if err != nil {
		return nil, err
	}
	s.bandExtras(&predicted)
	s.explainNulls()
	return &s.Table, nil
}

// quantile returns the least y with P(Y <= y) >= p, or NaN when the law does not give one.
func quantile(law engine.Predictive, p float64, discrete bool) float64 {
	failed := false
	reached := func(y float64) bool {
		below, above := law.Tails(y)
		failed = failed || math.IsNaN(below+above) || math.IsInf(y, 0)
		if p > 0.5 {
			return above <= 1-p
		}
		return below >= p
	}
	centre, stride := law.Moments()
	if centre-centre != 0 {
		centre = 0
	}
	if !(stride > 0) || math.IsInf(stride, 0) {
		stride = max(math.Abs(centre), 1)
	}
	whole := func(y float64) float64 { return y }
	if discrete {
		whole, stride = math.Floor, math.Ceil(stride)
	}
	lo, hi := whole(centre), whole(centre)
	for ; reached(lo) && !failed; stride *= 2 {
		lo, hi = lo-stride, lo
	}
	for ; !reached(hi) && !failed; stride *= 2 {
		lo, hi = hi, hi+stride
	}
	// Enough halvings to find a quantile that is far smaller than the law's sd.
	for range 200 {
		middle := whole(lo + (hi-lo)/2)
		if failed || middle <= lo || !discrete && hi-lo <= 1e-13*math.Abs(middle) {
			break
		}
		if reached(middle) {
			hi = middle
		} else {
			lo = middle
		}
	}
	if failed {
		return math.NaN()
	}
	return hi
}

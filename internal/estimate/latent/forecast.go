package latent

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"lmmd/internal/dataset"
	"lmmd/internal/engine"
	"lmmd/internal/estimate"
	"lmmd/internal/fault"
	"lmmd/internal/law"
)

// ForecastRequest asks for the laws of the rows ahead.
type ForecastRequest struct {
	Horizon int `json:"horizon"`
	// Level is that of the bands, 0.95 when zero.
	Level float64 `json:"level,omitempty"`
	// Columns holds the future covariates, and may hold the future times.
	Columns *dataset.Table `json:"-"`
	// Series lists those of a panel to forecast. The default is those that Columns names, or else all.
	Series []string `json:"series,omitempty"`
	// Units is model, the default, or original, which undoes the data's scale, demean and transform.
	Units string `json:"units,omitempty"`
	// Cumulative asks for each observed column's sum from the first row ahead up to each row.
	Cumulative bool `json:"cumulative,omitempty"`
	// Quantiles and Shortfall hold probabilities. A shortfall is the mean below that quantile.
	Quantiles []float64 `json:"quantiles,omitempty"`
	Shortfall []float64 `json:"shortfall,omitempty"`
	// Paths is the number of futures to show. Seed sets them, and the figures that are simulated.
	Paths int    `json:"paths,omitempty"`
	Seed  uint64 `json:"seed,omitempty"`
	// Reserve, when not nil, is asked for the memory of the table and of its simulation.
	Reserve func(bytes int64) error `json:"-"`
}

// The values of ForecastRequest.Units.
const (
	ModelUnits    = "model"
	OriginalUnits = "original"
)

// check refuses what no fit could answer, and fills in the level.
func (r *ForecastRequest) check() (err error) {
	r.Level, err = estimate.Level(r.Level)
	switch {
	case err != nil:
		return err
	case r.Horizon < 1 || r.Horizon > MaxHorizon:
		return fault.At("/horizon", "horizon must be from 1 to %d", MaxHorizon)
	case r.Paths < 0 || r.Paths > maxDraws:
		return fault.At("/paths", "paths must be from 0 to %d; for more, ask again with another seed", maxDraws)
	}
	return cmp.Or(CheckUnits(r.Units), checkProbabilities(r.Quantiles, "quantiles"), checkProbabilities(r.Shortfall, "shortfall"))
}

// CheckUnits refuses a value that ForecastRequest.Units cannot have.
func CheckUnits(units string) error {
	if units != "" && units != ModelUnits && units != OriginalUnits {
		return fault.At("/units", "units must be %s or %s, not %.40q", ModelUnits, OriginalUnits, units)
	}
	return nil
}

func checkProbabilities(list []float64, key string) error {
	// The thinnest tail is that of the highest level.
	const most, thinnest = 100, 5e-9
	if len(list) > most {
		return fault.At("/"+key, "%s has %d probabilities, past the limit of %d", key, len(list), most)
	}
	for i, p := range list {
		switch pointer := fmt.Sprintf("/%s/%d", key, i); {
		case !(p >= thinnest && p <= 1-thinnest):
			return fault.At(pointer, "%s holds probabilities between 0 and 1 and at least %g from either, such as 0.01, and not %g", key, thinnest, p)
		case slices.Contains(list[:i], p):
			return fault.At(pointer, "%s has %g twice; keep one", key, p)
		}
	}
	return nil
}

// reserve asks for memory, or refuses what is past the limit of a job.
func (r *ForecastRequest) reserve(p *estimate.Problem, bytes int64, what string) error {
	err := p.Afford(bytes, "/horizon", what, "lower the horizon")
	if err == nil && r.Reserve != nil {
		err = r.Reserve(bytes)
	}
	return err
}

// MaxHorizon bounds the size of an answer.
const MaxHorizon = 10_000

// Forecast predicts the states and observations after the last row. Its limits are quantiles of the
// predictive laws: for a count, the least value whose distribution function reaches the level.
func Forecast(ctx context.Context, req estimate.Request, res *estimate.Result, state []byte, r ForecastRequest, limits estimate.Limits) (*Table, error) {
	f, err := resume(req, res, state, limits)
	if err != nil {
		return nil, err
	}
	return f.Forecast(ctx, r)
}

// Forecast is the function of that name, for a fit that is open.
func (f *Fit) Forecast(ctx context.Context, r ForecastRequest) (*Table, error) {
	if err := r.check(); err != nil {
		return nil, err
	}
	if most := f.Problem.Model.Horizon; most > 0 && r.Horizon > most {
		return nil, fault.At("/horizon", "this model takes earlier observations as inputs, so it has exact forecasts only up to horizon %d; lower the horizon", most)
	}
	if f.Problem.Model.Panel() {
		return f.forecastPanel(ctx, r)
	}
	if _, err := f.only(r.Series); err != nil {
		return nil, err
	}
	return f.ahead(ctx, r)
}

// ahead extends the fit's one series by the rows of a forecast, and predicts them.
func (f *Fit) ahead(ctx context.Context, r ForecastRequest) (*Table, error) {
	past := f.Problem
	frame, err := past.Frame.Extend(r.Horizon, r.Columns, past.Model.FutureInputs(r.Horizon))
	if err != nil {
		return nil, err
	}
	longer := *f
	longer.Problem, err = estimate.Bind(past.Request, past.Table, frame, past.Limits)
	if err != nil {
		return nil, err
	}
	table, err := longer.forecast(ctx, past.Model.Rows, r)
	return table, longer.Problem.Explain(err)
}

// forecaster is a forecast table being computed.
type forecaster struct {
	*tableWriter
	fit       *Fit
	request   ForecastRequest
	states    engine.States
	predicted beliefColumns
	outlooks  []*outlook
	origin    *origin
}

// forecast tabulates the predictions of the rows from that one on, whose observations are missing.
func (f *Fit) forecast(ctx context.Context, from int, r ForecastRequest) (*Table, error) {
	states, _, err := f.states(ctx)
	if err != nil {
		return nil, err
	}
	defer states.Release()
	c := &forecaster{tableWriter: f.newTableWriter(from, r.Level), fit: f, request: r, states: states, origin: f.newOrigin(from)}
	for _, stage := range []func(context.Context) error{c.layOut, c.predict, c.addUp, c.simulate} {
		if err := stage(ctx); err != nil {
			return nil, err
		}
	}
	c.bandExtras(&c.predicted)
	f.widenRegression(c.tableWriter, c.predicted)
	var explained []string
	for _, o := range c.outlooks {
		explained = append(explained, o.explainNulls(&c.Table)...)
	}
	c.explainNulls(explained...)
	return &c.Table, nil
}

// layOut adds the columns, but for those of simulations.
func (c *forecaster) layOut(context.Context) error {
	const summaryColumns, withError = 5, 2
	r, m := &c.request, c.model
	if most := maxDrawnValues / (len(c.Time) * len(m.Observed)); r.Paths > most {
		return fault.At("/paths", "paths must be at most %d at this horizon; for more, ask again with another seed", most)
	}
	perObserved := withError*(summaryColumns+len(r.Quantiles)+len(r.Shortfall)) + r.Paths
	columns := summaryColumns*(len(m.StateNames())+len(m.Extras)) + perObserved*len(m.Observed)
	if err := r.reserve(c.fit.Problem, 8*int64(columns)*int64(len(c.Time)), "the forecast table"); err != nil {
		return err
	}
	for _, state := range m.StateNames() {
		c.predicted.states = append(c.predicted.states, c.addSummary(state))
	}
	for column := range m.Observed {
		o, err := c.newOutlook(column)
		if err != nil {
			return err
		}
		c.outlooks = append(c.outlooks, o)
	}
	for _, extra := range m.Extras {
		c.predicted.extras = append(c.predicted.extras, c.addExtra(extra, extra.Name))
	}
	return nil
}

// predict fills what follows from the predicted laws of single rows, and keeps the origin of futures.
func (c *forecaster) predict(ctx context.Context) error {
	mayDraw := c.request.Paths > 0 || slices.ContainsFunc(c.outlooks, func(o *outlook) bool { return o.sums() || o.Logged || o.Scale < 0 })
	_, err := c.states.Filter(ctx, func(at engine.Row) error {
		k := at.Index()
		if k == c.origin.row-1 && mayDraw {
			filtered, err := at.Filtered()
			if err != nil {
				return err
			}
			c.origin.keep(filtered, c.model.System)
		}
		if k >= c.from {
			belief, err := at.Predicted()
			if err != nil {
				return err
			}
			c.record(&c.predicted, k, belief)
		}
		for _, o := range c.outlooks {
			if k < o.first || o.ragged {
				continue
			}
			law, err := at.Predictive(o.column)
			if err != nil {
				return err
			}
			o.record(k, law)
		}
		return ctx.Err()
	})
	return err
}

// addUp fills the figures of sums that are normal.
func (c *forecaster) addUp(ctx context.Context) error {
	normal, ok := c.states.(engine.JointlyNormal)
	for _, o := range c.outlooks {
		if !ok || !o.sums() || !o.ofOneSum() {
			continue
		}
		if err := normal.Sums(ctx, o.column, o.first, o.recordSum); err != nil {
			return err
		}
	}
	return nil
}

// quantile returns the least y with P(Y <= y) >= p, or NaN when the law does not give one. It brackets
// y by strides that double from the law's sd, and then bisects, which lands exactly on an atom.
func quantile(of engine.Predictive, p float64, discrete bool) float64 {
	// side is −1 below the quantile, 1 from it on, and NaN where the law does not say.
	side := func(y float64) float64 {
		below, above := of.Tails(y)
		switch {
		case math.IsNaN(below+above) || math.IsInf(y, 0):
			return math.NaN()
		case p > 0.5 && above <= 1-p, p <= 0.5 && below >= p:
			return 1
		}
		return -1
	}
	centre, stride := of.Moments()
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
	defined := true
	reached := func(y float64) bool {
		at := side(y)
		defined = defined && !math.IsNaN(at)
		return at > 0
	}
	if !discrete {
		hi = law.Least(lo, hi, reached)
	}
	for discrete && defined {
		middle := whole(lo + (hi-lo)/2)
		if middle <= lo || middle >= hi {
			break
		}
		if reached(middle) {
			hi = middle
		} else {
			lo = middle
		}
	}
	if !defined {
		return math.NaN()
	}
	return hi
}

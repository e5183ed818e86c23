package latent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/cmplx"
	"slices"

	"gonum.org/v1/gonum/dsp/fourier"

	"lmmd/internal/engine"
	"lmmd/internal/estimate"
	"lmmd/internal/fault"
)

// DensityRequest chooses densities of the state.
type DensityRequest struct {
	// Rows count from 0 in the filter table, or back from its end when negative. Empty is the last.
	Rows []int `json:"rows,omitempty"`
	// Series, when not empty, cuts the filter table of a panel to those series before Rows are counted.
	Series []string `json:"series,omitempty"`
	// Kind is predicted, filtered or, when empty, smoothed.
	Kind string `json:"kind,omitempty"`
	// State is one state's name, or empty for all.
	State string `json:"state,omitempty"`
	// Points is the number of values, 201 when zero.
	Points int `json:"points,omitempty"`
	// Order is the highest frequency L. When zero it is the fit's, for a fixed truncation, and
	// otherwise the last whose coefficient matters.
	Order int `json:"order,omitempty"`
}

// Densities answers a DensityRequest, in the order of its rows.
type Densities struct {
	Kind      string          `json:"kind"`
	Densities []Density       `json:"densities"`
	Warnings  []fault.Warning `json:"warnings,omitempty"`
}

// Density is the law of one state at one row. For regimes X numbers them, Density has their
// probabilities, and the coefficients are their discrete transform, with x counted from 0.
type Density struct {
	Row          int               `json:"row"`
	Series       string            `json:"series,omitempty"`
	Time         string            `json:"time"`
	State        string            `json:"state"`
	Box          [2]float64        `json:"box"`
	X            []float64         `json:"x"`
	Density      []estimate.Number `json:"density"`
	Coefficients Coefficients      `json:"coefficients"`
}

// Coefficients holds c_0 … c_L of p(x) = Σ c_l exp(2πi·l·x / (b_1 − b_0)) on the box [b_0, b_1].
// c_{−l} is the conjugate of c_l.
type Coefficients struct {
	Order int               `json:"order"`
	Real  []estimate.Number `json:"real"`
	Imag  []estimate.Number `json:"imag"`
}

// The limits bound the size of an answer.
const (
	defaultPoints  = 201
	maxDensityRows = 1000
	maxPoints      = 2001
	maxOrder       = 1024
	// transformPoints is how many values of a density its coefficients are computed from: four to a
	// period of the highest frequency.
	transformPoints = 4 * maxOrder
)

// stateNames names the states: any regime, and then the continuous ones.
func (f *Fit) stateNames() []string {
	if regimes := f.Problem.Model.Regimes; regimes != nil {
		return append([]string{regimes.Name}, f.Problem.Model.StateNames()...)
	}
	return f.Problem.Model.StateNames()
}

// resolve validates a request and fills in its defaults.
func (f *Fit) resolve(r DensityRequest) (DensityRequest, error) {
	r.Kind = cmp.Or(r.Kind, kinds[smoothed])
	r.Points = cmp.Or(r.Points, defaultPoints)
	r.Rows = slices.Clone(r.Rows)
	switch {
	case !slices.Contains(kinds[:], r.Kind):
		return r, fault.At("/kind", "%q is no kind of density%s", r.Kind, fault.Suggest(r.Kind, kinds[:]))
	case r.State != "" && !slices.Contains(f.stateNames(), r.State):
		return r, fault.At("/state", "the model has no state %q%s", r.State, fault.Suggest(r.State, f.stateNames()))
	case r.Points < 2 || r.Points > maxPoints:
		return r, fault.At("/points", "points must be from 2 to %d", maxPoints)
	case r.Order < 0 || r.Order > maxOrder:
		return r, fault.At("/order", "order must be from 1 to %d", maxOrder)
	case len(r.Rows) > maxDensityRows:
		return r, fault.At("/rows", "%d rows are past the limit of %d; ask for them in parts", len(r.Rows), maxDensityRows)
	case len(r.Rows) == 0:
		r.Rows = []int{-1}
	}
	n := f.Problem.Model.Rows
	for i, row := range r.Rows {
		if row < -n || row >= n {
			return r, fault.At(fmt.Sprintf("/rows/%d", i), "there is no row %d; rows run from 0 to %d, or back from -1", row, n-1)
		}
		r.Rows[i] = (row + n) % n
	}
	return r, nil
}

// errDone ends a pass of the filter early.
var errDone = errors.New("every row wanted has been visited")

// Densities returns marginal densities of the state, as values and as Fourier coefficients.
func (f *Fit) Densities(ctx context.Context, r DensityRequest) (*Densities, error) {
	f, err := f.only(r.Series)
	if err != nil {
		return nil, err
	}
	r, err = f.resolve(r)
	if err != nil {
		return nil, err
	}
	states, warnings, err := f.states(ctx)
	if err != nil {
		return nil, err
	}
	defer states.Release()
	found := map[int][]Density{}
	fft := fourier.NewFFT(transformPoints)
	for _, row := range r.Rows {
		found[row] = nil
	}
	keep := func(k int, belief engine.Belief) error {
		if _, wanted := found[k]; wanted && belief != nil {
			found[k] = f.describe(belief, r, fft)
		}
		return nil
	}
	if last := slices.Max(r.Rows); r.Kind == kinds[smoothed] {
		err = states.Smooth(ctx, slices.Min(r.Rows), keep)
	} else {
		_, err = states.Filter(ctx, func(row engine.Row) error {
			if row.Index() > last {
				return errDone
			}
			if _, wanted := found[row.Index()]; !wanted {
				return nil
			}
			read := row.Filtered
			if r.Kind == kinds[predicted] {
				read = row.Predicted
			}
			belief, err := read()
			if err != nil {
				return err
			}
			return keep(row.Index(), belief)
		})
	}
	if err != nil && !errors.Is(err, errDone) {
		return nil, f.Problem.Explain(err)
	}
	out := &Densities{Kind: r.Kind, Densities: []Density{}, Warnings: warnings}
	for _, row := range r.Rows {
		time := label(f.Problem, row)
		if found[row] == nil {
			out.Warnings = append(out.Warnings, fault.Warn("undefined", "row %d (%s) has no %s density: %s", row, time, r.Kind, whyUndefined(f.Problem.Truncated())))
		}
		for _, d := range found[row] {
			d.Row, d.Time = row, time
			d.Series = f.Problem.Frame.SeriesName(f.Problem.Model.FrameRow(row))
			out.Densities = append(out.Densities, d)
		}
	}
	return out, nil
}

// describe returns the densities of the requested states.
func (f *Fit) describe(belief engine.Belief, r DensityRequest, fft *fourier.FFT) (out []Density) {
	if regimes := f.Problem.Model.Regimes; regimes != nil && (r.State == "" || r.State == regimes.Name) {
		out = append(out, f.describeFinite(belief))
	}
	for i, state := range f.Problem.Model.StateNames() {
		if r.State != "" && r.State != state {
			continue
		}
		law := belief.Marginal(i)
		d, order := Density{State: state}, r.Order
		d.Box[0], d.Box[1] = law.Range()
		if !(d.Box[0] < d.Box[1]) && !f.Problem.Truncated() {
			continue // the state is known exactly, or not at all
		}
		if used := f.Result.Numerics; f.Problem.Truncated() {
			d.Box = used.Box[state]
			order = cmp.Or(order, min(used.Order, maxOrder))
		}
		for j := range r.Points {
			x := d.Box[0] + (d.Box[1]-d.Box[0])*float64(j)/float64(r.Points-1)
			d.X, d.Density = append(d.X, x), append(d.Density, estimate.Number(law.Density(x)))
		}
		d.Coefficients = transform(law, d.Box, order, fft)
		out = append(out, d)
	}
	return out
}

func (f *Fit) describeFinite(belief engine.Belief) Density {
	m := f.Problem.Model
	d := Density{State: m.Regimes.Name}
	means := make([]float64, len(m.Observed)+len(m.Extras))
	belief.Means(means)
	var values []complex128
	for i, extra := range m.Extras {
		if p := means[len(m.Observed)+i]; extra.Probability {
			values = append(values, complex(p, 0))
			d.X, d.Density = append(d.X, float64(len(values))), append(d.Density, estimate.Number(p))
		}
	}
	d.Box[1] = float64(len(values))
	for _, c := range fourier.NewCmplxFFT(len(values)).Coefficients(nil, values) {
		d.Coefficients.add(c / complex(d.Box[1], 0))
	}
	return d
}

func (c *Coefficients) add(value complex128) {
	c.Order = len(c.Real)
	c.Real, c.Imag = append(c.Real, estimate.Number(real(value))), append(c.Imag, estimate.Number(imag(value)))
}

// transform integrates by the midpoint rule, which for a density that vanishes at the ends of the
// box is accurate to many digits. An order of 0 is chosen.
func transform(law engine.Marginal, box [2]float64, order int, fft *fourier.FFT) (out Coefficients) {
	// A coefficient under this share of c_0 cannot be seen in a plot. A density with a corner never
	// gets there, so the chosen order has a cap.
	const negligible, maxChosen = 1e-7, 256
	width := box[1] - box[0]
	first := box[0] + width/transformPoints/2
	values := make([]float64, transformPoints)
	for j := range values {
		values[j] = law.Density(first+width*float64(j)/transformPoints) / transformPoints
	}
	c := fft.Coefficients(nil, values)
	if order == 0 {
		order = maxChosen
		for order > 1 && cmplx.Abs(c[order]) < negligible*real(c[0]) {
			order--
		}
	}
	for l, value := range c[:order+1] {
		out.add(value * cmplx.Rect(1, -2*math.Pi*float64(l)*first/width))
	}
	return out
}

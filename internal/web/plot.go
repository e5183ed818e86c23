package web

import (
	"cmp"
	"context"
	"net/url"
	"path"
	"slices"
	"strconv"
	"strings"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/fault"
	"lmmd/internal/models"
	"lmmd/internal/request"
	"lmmd/internal/web/chart"
)

// Source is what the plots of a fit are drawn from.
type Source struct {
	// Problem is the fit's model on all its rows, appended ones included.
	Problem *estimate.Problem
	// Paths returns a part of the filter table, with 95% bands.
	Paths     func(context.Context, request.Window) (*dataset.Table, error)
	Densities func(context.Context, latent.DensityRequest) (*latent.Densities, error)
	Forecast  func(context.Context, latent.ForecastRequest) (*latent.Table, error)
	// Impulses fails for a model that has no impulse responses.
	Impulses func() (*latent.Impulses, error)
	// Series returns the fit on one series of its panel.
	Series func(name string) (*latent.Fit, error)
}

// PlotInfo describes a plot that a fit has.
type PlotInfo struct {
	Name        string `json:"name"`
	Description string `json:"description"`
	// Columns, States and Shocks list the values of the parameters that choose the plot's subject.
	Columns []string `json:"columns,omitempty"`
	States  []string `json:"states,omitempty"`
	Shocks  []string `json:"shocks,omitempty"`
	// Series lists the longest of a panel's series, for a plot that draws some of them.
	Series []string `json:"series,omitempty"`
}

// subject is what one picture of a plot is about.
type subject int

const (
	wholeFit subject = iota
	oneColumn
	oneState
	oneShock
)

// plot is one kind of picture.
type plot struct {
	name, description string
	subject           subject
	// applies is nil for a plot that every fit with such a subject has.
	applies func(Source) bool
	draw    func(*drawing) error
}

var plots = []plot{
	{"data", "The observations, and what the model makes of them given all the data.", oneColumn, nil, (*drawing).data},
	{"volatility", "The volatility given the data so far (filtered) and given all of it (smoothed).", wholeFit, hasVolatility, (*drawing).volatility},
	{"regimes", "The probability of each regime given all the data, and thinly given the data so far.", wholeFit, hasRegimes, (*drawing).regimes},
	{"parts", "Each part of the series given all the data, with 95% bands. The regression's band includes the uncertainty of its coefficients, and the others take the estimates as known.", wholeFit, hasParts, (*drawing).parts},
	{"state", "The hidden state given the data so far (filtered) and given all of it (smoothed), with 95% bands.", oneState, nil, (*drawing).state},
	{"forecast", "The law of the next observations at the estimated parameters.", oneColumn, nil, (*drawing).forecast},
	{"responses", "The effect of a shock of one standard deviation, by the rows since its impact. The bands show the uncertainty of the estimates.", oneShock, hasResponses, (*drawing).responses},
	{"density", "The whole filtered density of the state at each time. Each is shaded against its own peak.", oneState, nil, (*drawing).density},
	{"news", "How far each observation moved the mean of the state from its prediction.", oneState, nil, (*drawing).news},
	{"residuals", "Each observation as a normal quantile of its one-step prediction. About 1 in 20 should pass the dashed lines.", oneColumn, nil, (*drawing).residuals},
	{"qq", "Residuals follow the line when the predictive laws have the right shape.", oneColumn, nil, (*drawing).qq},
	{"acf", "Bars beyond the dashed lines show dependence that the model has left over.", oneColumn, nil, (*drawing).acf},
}

// pooled reports whether a plot takes all the series of a panel together.
func (p *plot) pooled() bool { return p.name == "qq" || p.name == "acf" || p.subject == oneShock }

// PlotParameters lists the query parameters that Plot reads.
const PlotParameters = "column state series shock units from to horizon width height"

// Plots lists the plots that a fit has.
func Plots(src Source) []PlotInfo {
	m := src.Problem.Model
	var all []PlotInfo
	series := longestFirst(src.Problem)
	for _, p := range plots {
		info := PlotInfo{Name: p.name, Description: p.description}
		if !p.pooled() {
			info.Series = series[:min(len(series), listedSeries)]
		}
		switch p.subject {
		case oneColumn:
			info.Columns = observedNames(m)
		case oneState:
			info.States = m.StateNames()
		case oneShock:
			info.describeShocks(src)
		}
		if (p.subject != oneState || len(m.StateNames()) > 0) && (p.applies == nil || p.applies(src)) {
			all = append(all, info)
		}
	}
	return all
}

// describeShocks lists the shocks and, if not all fit in one picture, the variables from which it may start.
func (info *PlotInfo) describeShocks(src Source) {
	all, err := src.Impulses()
	if err != nil {
		return
	}
	info.Shocks = all.Shocks
	if m := src.Problem.Model; len(all.Variables) > mostResponses {
		info.Columns, info.States = observedNames(m), m.StateNames()
	}
}

func observedNames(m *models.Model) (names []string) {
	for _, o := range m.Observed {
		names = append(names, o.Name)
	}
	return names
}

// The heights of a picture, in pixels. One with panels is as high as they need.
const usualHeight, mostHeight = 320, 1600

// Plot draws the plot that a file name such as state.svg or residuals.png asks for.
func Plot(ctx context.Context, src Source, file string, query url.Values) (image []byte, contentType string, err error) {
	format := path.Ext(file)
	name := strings.TrimSuffix(file, format)
	var names []string
	for _, info := range Plots(src) {
		names = append(names, info.Name)
	}
	switch {
	case !slices.Contains(names, name):
		return nil, "", fault.New(fault.NotFound, "", "this fit has no plot %.80q%s", name, fault.Suggest(name, names))
	case format != ".svg" && format != ".png":
		return nil, "", fault.New(fault.NotFound, "", "ask for %[1]s.svg or %[1]s.png", name)
	}
	width, widthErr := integer(query, "width", 900, 240, 2400)
	height, heightErr := integer(query, "height", 0, 160, mostHeight)
	if err := cmp.Or(widthErr, heightErr); err != nil {
		return nil, "", err
	}
	p := &plots[slices.IndexFunc(plots, func(p plot) bool { return p.name == name })]
	draw := p.drawOne
	if query.Has("series") || src.Problem.Model.Panel() {
		draw = p.drawOfPanel
	}
	d, err := draw(ctx, src, query, width)
	if err != nil {
		return nil, "", err
	}
	const headingHeight = 60
	usual := min(max(usualHeight, headingHeight+panelHeight*d.PanelRows()), mostHeight)
	image, err = d.Render(format == ".png", width, cmp.Or(height, usual))
	return image, contentTypes[format], err
}

// drawOne draws a plot of all the rows of a source, or of those that the query chooses.
func (p *plot) drawOne(ctx context.Context, src Source, query url.Values, width int) (*drawing, error) {
	d, err := newDrawing(ctx, src, query)
	if err != nil {
		return nil, err
	}
	d.width = width
	return d, p.draw(d)
}

func integer(query url.Values, key string, usual, least, most int) (int, error) {
	if query.Get(key) == "" {
		return usual, nil
	}
	n, err := strconv.Atoi(query.Get(key))
	if err != nil || n < least || n > most {
		return 0, fault.At("/"+key, "%s must be a whole number from %d to %d", key, least, most)
	}
	return n, nil
}

// drawing is a plot being drawn, of the model's rows from to to-1.
type drawing struct {
	chart.Chart
	Source
	ctx   context.Context
	model *models.Model
	// observed is the model's column of that number.
	observed models.Observed
	column   int
	// shock is empty when the request leaves it open.
	shock string
	// original is true for a forecast in the table's own units.
	original bool
	// stem begins the names of its series in the filter and forecast tables.
	stem string
	// stateName is empty for a finite state.
	stateName string
	from, to  int
	// x is the position of each of those rows.
	x []float64
	// horizon is 0 when the request leaves it open.
	horizon, width int
}

func newDrawing(ctx context.Context, src Source, query url.Values) (d *drawing, err error) {
	m, frame := src.Problem.Model, src.Problem.Frame
	d = &drawing{Source: src, ctx: ctx, model: m}
	column := 0
	if name := query.Get("column"); name != "" {
		own, _ := frame.Resolve(name)
		column = slices.IndexFunc(m.Observed, func(o models.Observed) bool { return o.Name == name || o.Name == own })
		if column < 0 {
			return nil, fault.At("/column", "the model does not observe %.80q%s", name, fault.Suggest(name, observedNames(m)))
		}
	}
	d.observed, d.column, d.shock = m.Observed[column], column, query.Get("shock")
	if d.stem, err = stemOf(ctx, src, column); err != nil {
		return nil, err
	}
	if d.stateName = query.Get("state"); d.stateName == "" && len(m.StateNames()) > 0 {
		d.stateName = m.StateNames()[0]
	} else if d.stateName != "" && !slices.Contains(m.StateNames(), d.stateName) {
		return nil, fault.At("/state", "the model has no state %.80q%s", d.stateName, fault.Suggest(d.stateName, m.StateNames()))
	}
	if err := latent.CheckUnits(query.Get("units")); err != nil {
		return nil, err
	}
	d.original = query.Get("units") == latent.OriginalUnits
	if d.horizon, err = integer(query, "horizon", 0, 1, 1000); err != nil {
		return nil, err
	}
	window := request.Window{From: query.Get("from"), To: query.Get("to")}
	if d.from, d.to, err = window.Rows(m.Rows, frame.Times(m.First, frame.Rows).Locate); err != nil {
		return nil, err
	}
	if d.from >= d.to {
		return nil, fault.At("/from", "no row lies between from and to; the fit runs from %s to %s", frame.Time(m.First), frame.Time(frame.Rows-1))
	}
	d.x = d.positions(frame, d.from, d.to)
	return d, nil
}

// stemOf finds how the filter table names an observed column, which is renamed if a state has its name.
func stemOf(ctx context.Context, src Source, column int) (string, error) {
	table, err := src.Paths(ctx, request.Window{To: "1"})
	if err != nil {
		return "", err
	}
	residuals := slices.DeleteFunc(table.Names(), func(name string) bool { return !strings.HasSuffix(name, "_residual") })
	return strings.TrimSuffix(residuals[column], "_residual"), nil
}

// positions places the model's rows by their times, or by their numbers when the labels are text.
func (d *drawing) positions(frame *dataset.Frame, from, to int) (x []float64) {
	if x, d.Dated = frame.Times(d.model.First+from, d.model.First+to).Axis(); x == nil {
		for row := from; row < to; row++ {
			x = append(x, float64(d.model.First+row+1))
		}
	}
	return x
}

// paths returns the drawn rows of the filter table's columns whose names are stem and each ending.
func (d *drawing) paths(stem string, endings ...string) ([][]float64, error) {
	names := make([]string, len(endings))
	for i, ending := range endings {
		names[i] = stem + ending
	}
	table, err := d.Paths(d.ctx, request.Window{Columns: names})
	if err != nil {
		return nil, err
	}
	columns := make([][]float64, len(names))
	for i, name := range names {
		// Rows may have been appended since the problem was opened, but never removed.
		columns[i] = table.Column(name).Numbers[d.from:d.to]
	}
	return columns, nil
}

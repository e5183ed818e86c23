package web

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"sort"
	"strings"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/system"
	"lmmd/internal/web/chart"
)

// observedTitle names the observed column with its transform.
func (d *drawing) observedTitle() string {
	options := d.Problem.Frame.Options
	title := map[string]string{"log_returns": "Log returns of ", "diff": "Changes in ", "log": "Log of "}[options.Transform] + d.observed.Name
	if options.Scale != nil {
		title += fmt.Sprintf(" × %g", *options.Scale)
	}
	return title
}

// points draws values as dots while there is room for them, and otherwise as a thin line.
func (d *drawing) points(name string, x, y []float64) {
	if len(x) <= d.width/2 {
		d.Dots(name, x, y, chart.Tint(chart.Grey, 0.85))
	} else {
		d.Line(name, x, y, chart.Tint(chart.Grey, 0.75), 0.7)
	}
}

func (d *drawing) data() error {
	d.Title = d.observedTitle()
	c, err := d.paths(d.stem, "_smoothed_mean")
	if err != nil {
		return err
	}
	mean := c[0]
	// Only in this family is the volatility the observation's sd for one row, and not for a year.
	if d.Problem.Spec.Family == "sv" {
		if c, err = d.paths("volatility", "_smoothed_mean"); err != nil {
			return err
		}
		low, high := make([]float64, len(mean)), make([]float64, len(mean))
		for i, v := range c[0] {
			low[i], high[i] = mean[i]-2*v, mean[i]+2*v
		}
		d.Band("± 2 smoothed volatilities", d.x, low, high, chart.Tint(chart.Blue, 0.25))
		d.points("observed", d.x, d.observed.Values[d.from:d.to])
		return nil
	}
	d.points("observed", d.x, d.observed.Values[d.from:d.to])
	d.Line("fitted (smoothed mean)", d.x, mean, chart.Blue, 1.6)
	return nil
}

// filteredAndSmoothed draws both means of a state or an extra, with their bands if it has any.
func (d *drawing) filteredAndSmoothed(stem string, banded bool) error {
	endings := []string{"_filtered_mean", "_smoothed_mean"}
	if banded {
		endings = append(endings, "_filtered_lower", "_filtered_upper", "_smoothed_lower", "_smoothed_upper")
	}
	c, err := d.paths(stem, endings...)
	if err != nil {
		return err
	}
	if banded {
		d.Band("", d.x, c[2], c[3], chart.Tint(chart.Orange, 0.2))
		d.Band("", d.x, c[4], c[5], chart.Tint(chart.Pale(chart.Blue, 0.27), 0.85))
		d.Title += ", with 95% bands"
	}
	d.Line("filtered", d.x, c[0], chart.Orange, 1)
	d.Line("smoothed", d.x, c[1], chart.Blue, 1.6)
	return nil
}

func (d *drawing) state() error {
	d.Title = "State " + d.stateName
	return d.filteredAndSmoothed(d.stateName, true)
}

func isVolatility(e system.Extra) bool { return e.Name == "volatility" }

func hasVolatility(src Source) bool {
	return slices.ContainsFunc(src.Problem.Model.Extras, isVolatility)
}

func (d *drawing) volatility() error {
	d.Title = "Volatility"
	extra := d.model.Extras[slices.IndexFunc(d.model.Extras, isVolatility)]
	return d.filteredAndSmoothed(extra.Name, extra.Rising)
}

func hasRegimes(src Source) bool {
	return slices.ContainsFunc(src.Problem.Model.Extras, func(e system.Extra) bool { return e.Probability })
}

func (d *drawing) regimes() error {
	d.Title = "Probability of each regime"
	regimes := slices.DeleteFunc(slices.Clone(d.model.Extras), func(e system.Extra) bool { return !e.Probability })
	if len(regimes) == 2 {
		d.Title, regimes = "Probability of regime 1, of two", regimes[:1]
	}
	for i, regime := range regimes {
		c, err := d.paths(regime.Name, "_filtered", "_smoothed")
		if err != nil {
			return err
		}
		colour := chart.Palette[i%len(chart.Palette)]
		d.Band("", d.x, make([]float64, len(d.x)), c[1], chart.Tint(colour, 0.14))
		if len(regimes) == 1 {
			d.Line("filtered", d.x, c[0], chart.Orange, 1)
			d.Line("smoothed", d.x, c[1], colour, 1.6)
		} else {
			d.Line("", d.x, c[0], chart.Tint(colour, 0.6), 0.6)
			d.Line(strings.ReplaceAll(regime.Name, "_", " "), d.x, c[1], colour, 1.6)
		}
	}
	return nil
}

func (d *drawing) news() error {
	d.Title = "News about " + d.stateName
	c, err := d.paths(d.stateName, "_news")
	if err != nil {
		return err
	}
	d.Bars("filtered less predicted mean", d.x, c[0], chart.Blue, min(max(0.6*float64(d.width)/float64(len(d.x)), 1.5), 6))
	return nil
}

func (d *drawing) forecast() error {
	m, frame := d.model, d.Problem.Frame
	horizon := cmp.Or(d.horizon, min(max(m.Rows/10, 4), 24, cmp.Or(m.Horizon, math.MaxInt)))
	d.Title = "Forecast: " + d.observedTitle()
	if d.original {
		d.Title = "Forecast: " + d.observed.Name
	}
	var held []*dataset.Column
	for _, name := range m.FutureInputs(horizon) {
		if name != frame.TimeName() {
			held = append(held, frame.Column(name).Held(horizon))
		}
	}
	if held != nil {
		d.Title += ", with the covariates held at their last values"
	}
	longer, err := frame.Extend(horizon, nil, nil)
	if err != nil {
		return err
	}
	first := max(d.from, m.Rows-max(4*horizon, 40))
	x := d.positions(longer, first, m.Rows+horizon)
	past, ahead := x[:m.Rows-first], x[m.Rows-first:]
	values, centre := d.observed.Values, "mean"
	if d.original {
		// A mean in these units may not exist.
		centre = "median"
		whole, err := frame.Original(d.observed.Name)
		if err != nil {
			return err
		}
		values = whole[m.First:]
	}
	d.Line("", past, values[first:], chart.Tint(chart.Grey, 0.45), 1)
	d.points("observed", past, values[first:])
	r := latent.ForecastRequest{Horizon: horizon, Quantiles: []float64{0.1, 0.9, 0.25, 0.75}, Columns: dataset.NewTable(held...)}
	if d.original {
		r.Units = latent.OriginalUnits
	}
	table, err := d.Forecast(d.ctx, r)
	if err != nil {
		return err
	}
	for i, band := range []struct{ name, lower, upper string }{{"95%", "_lower", "_upper"}, {"80%", "_q0.1", "_q0.9"}, {"50%", "_q0.25", "_q0.75"}} {
		d.Band(band.name, ahead, table.Column(d.stem+band.lower), table.Column(d.stem+band.upper), chart.Pale(chart.Blue, 0.15+0.2*float64(i)))
	}
	d.Line(centre, ahead, table.Column(d.stem+"_"+centre), chart.Blue, 1.8)
	return nil
}

func (d *drawing) density() error {
	const mostRows, points = 300, 161
	d.Title = "Filtered density of " + d.stateName
	rows := make([]int, min(len(d.x), mostRows))
	at := make([]float64, len(rows))
	for i := range rows {
		offset := i * (len(d.x) - 1) / max(len(rows)-1, 1)
		rows[i], at[i] = d.from+offset, d.x[offset]
	}
	if len(rows) < len(d.x) {
		d.Title += fmt.Sprintf(", at %d evenly spaced rows", len(rows))
	}
	found, err := d.Densities(d.ctx, latent.DensityRequest{Rows: rows, Kind: "filtered", State: d.stateName, Points: points, Order: 1})
	if err != nil {
		return err
	}
	// Each curve is scaled to a peak of 1, and the picture spans what can be seen of them.
	const faintest = 0.01
	curves, modes := make([]latent.Density, len(rows)), slices.Repeat([]float64{math.NaN()}, len(rows))
	span := [2]float64{math.Inf(1), math.Inf(-1)}
	for _, curve := range found.Densities {
		peak := slices.Max(curve.Density)
		for j := range curve.Density {
			if curve.Density[j] /= peak; curve.Density[j] > faintest {
				span = [2]float64{min(span[0], curve.X[j]), max(span[1], curve.X[j])}
			}
		}
		i := sort.SearchInts(rows, curve.Row)
		if curves[i] = curve; peak > 0 {
			modes[i] = curve.X[slices.Index(curve.Density, 1)]
		}
	}
	if span[0] > span[1] {
		return d.withoutDensity()
	}
	d.Shade("", [2]float64{at[0], at[len(at)-1]}, span, func(x, y, cell float64) float64 {
		i := min(sort.SearchFloat64s(at, x), len(at)-1)
		if i > 0 && x-at[i-1] < at[i]-x {
			i--
		}
		// A density narrower than a cell would otherwise fall between two.
		if math.Abs(y-modes[i]) < cell {
			return 1
		}
		return height(curves[i], y)
	})
	return nil
}

// withoutDensity draws a state that has no spread, such as one that is observed without noise.
func (d *drawing) withoutDensity() error {
	d.Title = "State " + d.stateName + ", which the data and the estimates leave no spread"
	c, err := d.paths(d.stateName, "_filtered_mean")
	if err == nil {
		d.Line("", d.x, c[0], chart.Blue, 1.6)
	}
	return err
}

// height interpolates a density whose points are evenly spaced.
func height(curve latent.Density, y float64) float64 {
	place, part := math.Modf((y - curve.Box[0]) / (curve.Box[1] - curve.Box[0]) * float64(len(curve.X)-1))
	if !(part >= 0 && place >= 0 && place < float64(len(curve.X)-1)) {
		return 0
	}
	return (1-part)*float64(curve.Density[int(place)]) + part*float64(curve.Density[int(place)+1])
}

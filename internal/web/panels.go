package web

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/estimate/latent"
	"lmmd/internal/fault"
	"lmmd/internal/system"
	"lmmd/internal/web/chart"
)

const (
	// panelHeight, in pixels, leaves room for a title and three ticks.
	panelHeight = 170
	// mostParts and mostResponses keep a picture within the greatest height.
	mostParts, mostResponses = 9, 12
	// responseWidth, in pixels, is the least in which a response can be read.
	responseWidth = 280
)

func hasParts(src Source) bool {
	return src.Problem.Spec.Family == "structural" && len(src.Problem.Model.StateNames()) > 1
}

// parts draws each part in a panel of its own. Of very many, such as moving coefficients, the last are
// kept, since the sums of others are among them.
func (d *drawing) parts() error {
	names := d.model.StateNames()
	if len(names) > mostParts {
		const first = 4 // the trend and the seasons come first
		names = slices.Concat(names[:first], names[len(names)-(mostParts-first):])
	}
	for _, name := range names {
		c, err := d.paths(name, "_smoothed_mean", "_smoothed_lower", "_smoothed_upper")
		if err != nil {
			return err
		}
		panel := &chart.Chart{Title: name, Dated: d.Dated}
		panel.Band("", d.x, c[1], c[2], chart.Pale(chart.Blue, 0.25))
		panel.Line("", d.x, c[0], chart.Blue, 1.4)
		d.Panels = append(d.Panels, panel)
	}
	d.Title, d.Across = d.observedTitle()+": its parts, with 95% bands", 1
	return nil
}

func hasResponses(src Source) bool {
	_, err := src.Impulses()
	return err == nil
}

// responses draws a panel for each variable. Of too many, it takes observed columns and states in equal
// shares, from the chosen ones on.
func (d *drawing) responses() error {
	all, err := d.Impulses()
	if err != nil {
		return err
	}
	states, observed := all.Variables[:all.FirstObserved], all.Variables[all.FirstObserved:]
	shock := cmp.Or(d.shock, all.Shocks[0])
	d.Title = "Responses to the shock " + shock + ", with 95% bands"
	if len(all.Variables) > mostResponses {
		d.Title += fmt.Sprintf(": %d of %d variables", mostResponses, len(all.Variables))
		observed = onward(observed, d.column, max(mostResponses/2, mostResponses-len(states)))
		states = onward(states, slices.Index(states, d.stateName), mostResponses-len(observed))
	}
	if !slices.Contains(all.Shocks, shock) {
		return fault.At("/shock", "the model has no shock %.80q%s", shock, fault.Suggest(shock, all.Shocks))
	}
	variables := slices.Concat(observed, states)
	table, err := all.Responses(d.ctx, latent.ResponseRequest{Horizon: d.horizon, Variables: variables, Shocks: []string{shock}})
	if err != nil {
		return err
	}
	lags := table.Column("lag")
	clearRounding(table.Columns[1:])
	for _, variable := range variables {
		name, panel := all.Name(variable, shock), &chart.Chart{Title: variable}
		panel.Band("", lags, table.Column(name+"_lower"), table.Column(name+"_upper"), chart.Pale(chart.Blue, 0.25))
		panel.Level("", lags, 0)
		panel.Line("", lags, table.Column(name), chart.Blue, 1.6)
		d.Panels = append(d.Panels, panel)
	}
	d.Across = min(len(variables), max(1, d.width/responseWidth))
	return nil
}

// clearRounding sets to 0 what is rounding error beside the largest value. A panel that holds nothing else
// would stretch it to its full height.
func clearRounding(columns []system.Path) {
	const rounding = 1e-13
	largest := 0.0
	for _, column := range columns {
		if size := floats.Norm(column.Values, math.Inf(1)); size > largest {
			largest = size
		}
	}
	for _, column := range columns {
		if floats.Norm(column.Values, math.Inf(1)) < rounding*largest {
			clear(column.Values)
		}
	}
}

// onward returns up to n of the names, from the one at first on and then from the start.
func onward(names []string, first, n int) []string {
	first = max(first, 0)
	return slices.Concat(names[first:], names[:first])[:min(n, len(names))]
}

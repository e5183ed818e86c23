package estimate

import (
	"math"
	"slices"
	"strings"

	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
	"lmmd/internal/models"
	"lmmd/internal/system"
)

// SeriesNames returns the name of each series of a panel, in the order of the model's rows, or nil.
func (p *Problem) SeriesNames() []string {
	var names []string
	for _, first := range p.Model.Firsts {
		names = append(names, p.Frame.SeriesName(p.Model.FrameRow(first)))
	}
	return names
}

// FindSeries returns the numbers of the listed series of a panel, in rising order, or of all if none is listed.
func (p *Problem) FindSeries(listed []string) ([]int, error) {
	if !p.Model.Panel() {
		return nil, fault.At("/series", "this fit is of one series, so there is none to choose; a panel is fitted with data.series")
	}
	names, wanted := p.SeriesNames(), map[string]bool{}
	for _, name := range listed {
		wanted[name] = true
	}
	var found []int
	for i, name := range names {
		if wanted[name] || len(listed) == 0 {
			found = append(found, i)
			delete(wanted, name)
		}
	}
	if i := slices.IndexFunc(listed, func(name string) bool { return wanted[name] }); i >= 0 {
		const shown = 3
		var some []string
		for _, name := range names[:min(len(names), shown)] {
			some = append(some, lex.Quote(name))
		}
		return nil, fault.At("/series", "the fit has no series %s; it has %d, which begin with %s", lex.Quote(listed[i]), len(names), strings.Join(some, ", "))
	}
	return found, nil
}

// checkFlatSeries refuses a flat start in a panel that has a series with nothing to place it: no observation, or
// only counts of 0, which bound a state from one side. Its likelihood is then infinite.
func (p *Problem) checkFlatSeries() error {
	m := p.Model
	if !slices.ContainsFunc(m.States, func(s system.State) bool { return s.Flat != nil }) {
		return nil
	}
	for i := range m.Firsts {
		from, to := m.Span(i)
		places := func(o models.Observed) bool {
			return slices.ContainsFunc(o.Values[from:to], func(y float64) bool { return !math.IsNaN(y) && (y != 0 || !o.Discrete) })
		}
		if !slices.ContainsFunc(m.Observed, places) {
			return fault.At("/data", "series %s has no observation, or only counts of 0, and so cannot place a state with a flat start: remove its rows, or give the state an initial law",
				lex.Quote(p.Frame.SeriesName(m.FrameRow(from))))
		}
	}
	return nil
}

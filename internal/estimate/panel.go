package estimate

import (
	"slices"
	"strings"

	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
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

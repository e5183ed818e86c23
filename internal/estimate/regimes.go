package estimate

import (
	"lmmd/internal/estimate/regimes"
	"lmmd/internal/models"
)

// adoptRegimes gives a model with regimes, of whatever family, their search, numbering and guards.
func (p *Problem) adoptRegimes(purpose models.Purpose) {
	m := p.Model
	p.regimes = regimes.New(m.System, m.Starts)
	m.Starts, m.Relabel, m.Degenerate = p.regimes.Starts, p.regimes.Relabel, p.regimes.Degenerate
	if purpose == models.Fitting {
		where := func(row int) string { return p.Frame.Where(m.FrameRow(row)) }
		m.Warnings = append(m.Warnings, p.regimes.Warnings(where)...)
	}
}

package tensor

import (
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
)

// After a flat or very wide start the first filtered laws are far wider than the smoothed ones, and
// no one box could hold the former and resolve the latter. So the plan covers the filtered laws
// only from a later row on. Each earlier one is found by itself, as the last law of a shorter series.

// longestPrelude bounds the rows that are treated so.
const longestPrelude = 40

// prelude has the filtered laws of the steps before the plan's own.
type prelude struct {
	// laws starts at step −1, and holds nil where the law is improper.
	laws []*held
	// totals has the log-likelihood up to each of those steps.
	totals []float64
	// adjust starts at step −1 too. It moves each step's likelihood from the plan's to the true one.
	adjust []float64
}

// planPrelude takes the scout's plan, and sets p.exactFrom and the prelude.
func (p *process) planPrelude() error {
	if p.stored != nil {
		return nil
	}
	for i := range p.moves {
		least := math.Inf(1)
		for k, sd := range slices.Backward(p.widths) {
			if least = min(least, sd[i]); k < min(longestPrelude, p.end-1) && (sd[i] > 3*least || k < p.proper-1) {
				p.exactFrom = max(p.exactFrom, k+1)
			}
		}
	}
	rows, plan, first, end, contrast := p.exactFrom, slices.Clone(p.plan), p.first, p.end, p.contrast
	if rows == 0 || p.want.Order > engine.Value {
		// Scores need no laws. Those of the first rows are then right only in their sum.
		return nil
	}
	found := prelude{laws: make([]*held, 1+rows), totals: make([]float64, 1+rows)}
	for k := max(p.proper-1, first, -1); k < rows; k++ {
		// The next row, with its observations hidden, makes the nodes fit to predict from.
		p.exactFrom, p.end, p.hidden = k, k+2, k+1
		err := p.scout()
		if err == nil {
			err = p.settle()
		}
		if err != nil {
			return err
		}
		found.laws[1+k], found.totals[1+k] = &held{*p.box(k), slices.Clone(p.earliest)}, p.logLikelihood
	}
	p.exactFrom, p.plan, p.first, p.end, p.hidden, p.contrast, p.prelude = rows, plan, first, end, end, contrast, found
	p.stencil, p.ready = newStencil(scoutWidth), false
	return nil
}

// matchPrelude sets the adjustments once the plan is accepted.
func (p *process) matchPrelude() error {
	if p.laws == nil {
		return nil
	}
	end, adjust := p.end, make([]float64, len(p.laws)+1)
	p.end = p.exactFrom
	total := 0.0
	_, err := recursion.Filter(p.ctx, p, func(k int, _, _ []float64, logL float64) error {
		if total += logL; k >= -1 && p.laws[1+k] != nil {
			adjust[1+k] += p.totals[1+k] - total
			adjust[2+k] -= p.totals[1+k] - total
		}
		return nil
	})
	p.end, p.adjust, p.ready = end, adjust, false
	return err
}

// filtered returns the filtered law of step k, whose vector in the plan is f. It is nil when the
// law is improper.
func (p *process) filtered(k int, f []float64) *held {
	if k >= p.first && k+1 < len(p.laws) {
		return p.laws[1+k]
	}
	return &held{*p.box(k), f}
}

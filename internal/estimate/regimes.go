package estimate

import (
	"context"

	"lmmd/internal/engine"
	"lmmd/internal/estimate/regimes"
	"lmmd/internal/fault"
	"lmmd/internal/models"
)

// adoptRegimes gives a model with regimes, of whatever family, their search, numbering and guards.
func (p *Problem) adoptRegimes(purpose models.Purpose) {
	m := p.Model
	p.regimes = regimes.New(m.System, m.Starts)
	m.Relabel, m.Degenerate = p.regimes.Relabel, p.regimes.Degenerate
	p.searchRegimesUntil(context.Background())
	if purpose == models.Fitting {
		where := func(row int) string { return p.Frame.Where(m.FrameRow(row)) }
		m.Warnings = append(m.Warnings, p.regimes.Warnings(where)...)
	}
}

// searchRegimesUntil makes the search among regimes, if the model has any, end with ctx.
func (p *Problem) searchRegimesUntil(ctx context.Context) {
	if p.regimes == nil {
		return
	}
	p.Model.Starts = func(given []float64) [][]float64 { return p.regimes.Starts(ctx, given) }
	p.Model.Retries = func(given []float64) [][]float64 { return p.regimes.Retries(ctx, given) }
}

// checkMoves refuses data that a chain's listed moves or its start rule out. Those hold at any parameters
// inside their ranges, so one pass at the first guess shows them.
func (p *Problem) checkMoves() error {
	chain := p.Model.Regimes
	if chain == nil || chain.Matrix != nil && chain.Initial == nil || !p.Engine.Traits().Exact {
		return nil
	}
	likelihood, err := p.Engine.Likelihood(engine.Options{Memory: p.Limits.Memory})
	if err != nil {
		return err
	}
	defer likelihood.Release()
	theta := p.complete(p.regimes.FirstGuess(p.given), p.given)[0]
	_, err = likelihood.Evaluate(context.Background(), theta, engine.Want{})
	if refusal := fault.As(p.Explain(err)); refusal != nil {
		return fault.At("/model", "%s", refusal.Detail)
	}
	return err
}

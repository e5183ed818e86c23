package kalman

import (
	"context"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/jet"
)

// Shocks implements engine.Responder.
func (e *Engine) Shocks() []string { return e.linear.Shocks }

// Responses implements engine.Responder. The state responds to the shocks by Tʲ R after j rows.
func (e *Engine) Responses(ctx context.Context, theta []float64, pairs []engine.Pair, horizon int, options engine.Options) ([]engine.Response, error) {
	p := len(options.Free)
	responses := make([]engine.Response, len(pairs))
	for i := range responses {
		responses[i] = engine.Response{Values: make([]float64, horizon), Gradients: make([]float64, horizon*p)}
	}
	t, batch := e.newTable(options.Free, engine.Gradient), e.batchLanes(max(p, 1))
	for first := 0; first == 0 || first < p; first += batch {
		m, err := e.newModel(t, theta, first, min(batch, p-first))
		if err == nil {
			err = m.load(e.sys.Rows - 1)
		}
		for from, to := 0, 0; err == nil && from < len(pairs); from = to {
			for to < len(pairs) && pairs[to].Shock == pairs[from].Shock {
				to++
			}
			err = m.respond(ctx, pairs[from:to], responses[from:to])
		}
		if err != nil {
			return nil, err
		}
	}
	return responses, nil
}

// respond fills the values of the responses to one shock, and the part of their gradients that the
// lanes hold.
func (m *model) respond(ctx context.Context, pairs []engine.Pair, responses []engine.Response) error {
	variables := slices.Concat(m.of[reportedLoadings], m.of[loadings])
	state, next := jet.NewVector(m.size, m.lanes), jet.NewVector(m.size, m.lanes)
	state.AddSparse(1, jet.One, &m.of[shockColumns][pairs[0].Shock].Sparse)
	for lag := range responses[0].Values {
		for i, r := range responses {
			effect := jet.Scalar{Value: &r.Values[lag], Tangent: r.Gradients[lag*m.table.parameters+m.firstLane:][:m.lanes]}
			effect.SetConstant(0)
			effect.AddSparseDot(1, &variables[pairs[i].Variable].Sparse, state)
		}
		next.Clear()
		m.transition.forward(next, state)
		state, next = next, state
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	return nil
}

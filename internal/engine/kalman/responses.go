package kalman

import (
	"context"

	"lmmd/internal/engine"
	"lmmd/internal/jet"
)

// Responses implements engine.Responder. The state responds to the shocks by Tʲ R after j rows.
func (e *Engine) Responses(ctx context.Context, theta []float64, horizon int, options engine.Options) ([]engine.Response, error) {
	p := len(options.Free)
	var responses []engine.Response
	for _, shock := range e.linear.Shocks {
		add := func(variable string, observed bool) {
			responses = append(responses, engine.Response{
				Variable: variable, Shock: shock, Observed: observed, Values: make([]float64, horizon), Gradients: make([]float64, horizon*p),
			})
		}
		for _, name := range e.sys.StateNames() {
			add(name, false)
		}
		for _, o := range e.sys.Observations {
			add(o.Name, true)
		}
	}
	t, batch := e.newTable(options.Free, engine.Gradient), e.batchLanes(max(p, 1))
	for first := 0; first == 0 || first < p; first += batch {
		m, err := e.newModel(t, theta, first, min(batch, p-first))
		if err == nil {
			err = m.load(e.sys.Rows - 1)
		}
		if err == nil {
			err = m.respond(ctx, responses)
		}
		if err != nil {
			return nil, err
		}
	}
	return responses, nil
}

// respond fills the values of the responses, and the part of their gradients that the lanes hold.
func (m *model) respond(ctx context.Context, responses []engine.Response) error {
	variables := append(append([]coefficients(nil), m.of[reportedLoadings]...), m.of[loadings]...)
	state, next := jet.NewVector(m.size, m.lanes), jet.NewVector(m.size, m.lanes)
	for shock := range m.of[shockColumns] {
		state.Clear()
		state.AddSparse(1, jet.One, &m.of[shockColumns][shock].Sparse)
		own := responses[shock*len(variables):][:len(variables)]
		for lag := range own[0].Values {
			for v := range own {
				effect := jet.Scalar{Value: &own[v].Values[lag], Tangent: own[v].Gradients[lag*m.table.parameters+m.firstLane:][:m.lanes]}
				effect.SetConstant(0)
				effect.AddSparseDot(1, &variables[v].Sparse, state)
			}
			next.Clear()
			m.transition.forward(next, state)
			state, next = next, state
			if err := ctx.Err(); err != nil {
				return err
			}
		}
	}
	return nil
}

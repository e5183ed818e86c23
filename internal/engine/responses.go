package engine

import "context"

// Responder is an Engine whose model is linear, so that a shock has one effect whatever the state.
type Responder interface {
	// Responses returns the impulse responses at lags 0 to horizon−1, under the last row's coefficients.
	Responses(ctx context.Context, theta []float64, horizon int, options Options) ([]Response, error)
}

// Response is the effect of a shock of one standard deviation on a state or an observed column.
type Response struct {
	Variable, Shock string
	// Observed is true when Variable is an observed column.
	Observed bool
	Values   []float64
	// Gradients has the derivatives of each value in the free parameters, one value after another.
	Gradients []float64
}

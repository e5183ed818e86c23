package engine

import "context"

// Responder is an Engine whose model is linear, so that a shock has one effect whatever the state.
type Responder interface {
	// Shocks names the model's shocks, and then the states' own noises after their states.
	Shocks() []string
	// Responses returns a response for each pair, at lags 0 to horizon−1 and under the last row's
	// coefficients. It is quickest when the pairs of one shock are neighbours.
	Responses(ctx context.Context, theta []float64, pairs []Pair, horizon int, options Options) ([]Response, error)
}

// Pair numbers a variable and a shock. The variables are the description's StateNames, and then its
// observations.
type Pair struct{ Variable, Shock int }

// Response is the effect on a variable of a shock of one standard deviation.
type Response struct {
	Values []float64
	// Gradients has the derivatives of each value in the free parameters, one value after another.
	Gradients []float64
}

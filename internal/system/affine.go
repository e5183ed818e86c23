package system

import (
	"math/rand/v2"

	"lmmd/internal/formula/tape"
)

// Affine is a state V that is not negative, and is known together with the one observation Y by
//
//	E[exp(u·V_k + z·Y_k) | V_{k-1} = v] = exp(A(u, z) + B(u, z)·v).
//
// The characteristic function of Y must not revive once it has died out.
type Affine struct {
	Name string
	// Counts is true when Y is a whole number from 0, and false when it has a density.
	Counts bool
	// Step records A and B. They must hold for Re u <= 0, wherever Re z gives a finite mean.
	Step func(theta []tape.Expr, u, z tape.Expr, q Quadrature) (a, b tape.Expr)
	// Stationary records log E[exp(u·V)] under the stationary law.
	Stationary func(theta []tape.Expr, u tape.Expr, q Quadrature) tape.Expr
	// Check, when not nil, says why theta is outside the model, or returns "".
	Check func(theta []float64) string
	// Floor, when not nil, is the index of a parameter that is added to V to give the state that
	// users see. That state is the one which the system's extras name, and which is drawn below.
	Floor *int

	// DrawStationary draws the state from its stationary law.
	DrawStationary func(theta []float64, rng *rand.Rand) (x float64, err error)
	// DrawStep draws the next state and the observation.
	DrawStep func(theta []float64, x float64, rng *rand.Rand) (next, y float64, err error)
}

// Quadrature gives the rules for the integrals over time in A and B, at the accuracy that the engine
// has in use. Exponents must apply one rule to every u and z: the result is then the exact transform
// of a model with events at discrete times, and its error is not magnified.
type Quadrature interface {
	// Interval integrates over the time from an event to the end of a step of length dt, in which
	// the state decays at the given rate.
	Interval(dt, rate float64) []Point
	// Scales integrates over (0, 1) a function that varies on every scale near 0.
	Scales() []Point
	// Steps is the number of fourth-order Runge-Kutta steps for a span of time, given in units of
	// the equation's shortest time scale.
	Steps(span float64) int
}

// Point is a node of a quadrature rule.
type Point struct{ At, Weight float64 }

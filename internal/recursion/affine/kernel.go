// Package affine is the kernel for a state V ≥ 0 that has no transition density, and is known with
// the observation Y only by their conditional transform (system.Affine):
//
//	E[exp(u·V_k + z·Y_k) | V_{k-1} = v] = exp(A(u, z) + B(u, z)·v).
//
// Corollary 2 of Huang, Li and Yao filters such a model on the Fourier coefficients of the state's
// density, and a fixed truncation does just that. But the law of the state can have an atom, or a
// density that is infinite at 0, and its series then converges slowly. The likelihood of the later
// rows, as a function of the state, is smooth all the same. So by default the kernel interpolates that
// backward function, with a local basis function ℓ_j for each node v_j. The step of Theorem 1 is then
//
//	M(y)[i][j] = E[ℓ_j(V_k) δ(Y_k − y) | V_{k-1} = v_i],                            (1)
//
// and a filtered vector holds the means of the ℓ_j. These are quadrature weights for the filtered law:
// they sum to 1, and some may be slightly negative. Each ℓ_j is written as a sum of exponentials,
//
//	ℓ_j(v) = Re Σ_m c_mj·exp(u_m·v),                                                (2)
//
// whose means the transform gives. Fourier inversion along a line z = t + iω leaves the density in y:
//
//	M(y)[i][j] = Re Σ_m c_mj·(1/2π) ∫ exp(A(u_m, z) + B(u_m, z)·v_i − z·y) dω.      (3)
//
// Any tilt t with a finite transform gives the same integral. But its error is in proportion to
// Chernoff's bound exp(A(0, t) + B(0, t)·v_i − t·y), so an extreme y needs a tilt toward itself.
//
// The nodes are spaced by the width of the backward function, over a box that grows until its ends hold no
// mass. A level sets every accuracy at once, and rises until the next level's log-likelihood agrees.
// Only A and B depend on θ, and package tape differentiates them.
//
// The files, from the top down:
//
//	process.go, level.go    the box and the level of accuracy for each θ, checked against a finer level
//	spacing.go, grid.go     how far apart the nodes must be, and where they lie
//	chain.go, step.go       the rows as a recursion.Chain, and M(y) as its Factor
//	firstpass.go            the pass that checks each step's error, and finds where the state goes
//	knots.go, table.go      M at some values of y, each an entry, and its interpolation between them
//	derivatives.go          the derivatives of the table (Proposition 1)
//	contour.go, basis.go    the integrand of (3), and the u_m and c_mj of (2)
//	inverter.go, rule.go    the tilts, and the quadrature in ω
//	transform.go            A and B at one θ; moments.go reads means and variances from them
//	reader.go               the vectors as laws, with marginal.go, predictive.go, sample.go and snapshot.go
package affine

import (
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/fault"
	"lmmd/internal/recursion"
	"lmmd/internal/system"
)

// Serves reports whether a model's state is known by its characteristic function.
func Serves(sys *system.System) bool { return sys.Affine != nil }

// Kernel is the recursion.Kernel of an affine model.
type Kernel struct {
	System *system.System
	// Truncation, when not nil, fixes a Fourier basis.
	Truncation *engine.Truncation
}

// highestOrder limits a fixed truncation, whose table grows as the square of the order.
const highestOrder = 64

// Traits implements recursion.Kernel.
func (Kernel) Traits() engine.Traits {
	return engine.Traits{Name: engine.NameAffine, Tolerances: engine.Algebraic}
}

// Cost implements recursion.Kernel, from the table and the grid that daily returns typically need.
func (k Kernel) Cost(func() []float64, float64) engine.Cost {
	const entries, tableSeconds, elementSeconds = 130, 0.05, 2e-9
	nodes, rows := 100, k.System.Rows
	if k.Truncation != nil {
		nodes = fourierNodes(min(k.Truncation.Order, highestOrder))
	}
	// Two levels are held at once, each with its values, adjoints and a slope for each parameter.
	tables := 2 * entries * nodes * nodes * (len(k.System.Parameters) + 2)
	vectors := 3*min(rows*nodes, mostKept) + 8*rows
	return engine.Cost{Bytes: 8 * int64(tables+vectors), Seconds: tableSeconds + elementSeconds*float64(nodes*nodes*rows)}
}

// Process implements recursion.Kernel.
func (k Kernel) Process(options recursion.Options) (recursion.Process, error) {
	if t := k.Truncation; t != nil {
		if t.Box[0][0] < 0 {
			return nil, fault.At("/numerics/box", "the state cannot be negative, so its box must start at 0 or above, not at %g", t.Box[0][0])
		}
		if t.Order > highestOrder {
			return nil, fault.At("/numerics/order", "this family takes an order of at most %d; use \"truncation\": \"auto\" for more accuracy", highestOrder)
		}
	}
	p := &process{kernel: k, options: options, first: -1, previous: math.Inf(-1), bases: map[basisKey]*basis{}}
	if options.Resume != nil {
		resume, err := decodeSnapshot(options.Resume.State, k.Truncation)
		if err != nil {
			return nil, err
		}
		p.resume = resume
		p.first = options.Resume.Row - 1
	}
	p.y = k.System.Values(0)[p.first+1:]
	return p, nil
}

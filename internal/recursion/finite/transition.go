package finite

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// transition gives the matrix P_k of any step, with its derivatives.
type transition struct {
	chain *system.Regimes
	// moves has the chain's formulas, and opening those of Regimes.Opening. They may be the same.
	moves, opening *formulaMatrix
	// rates is nil for a chain in discrete time.
	rates *rates
	// staying is the identity.
	staying matrix
	// constant is true when every step has the same matrix.
	constant bool

	// matrix is that of the last seek, and is nil after θ changes.
	*matrix
}

func newTransition(sys *system.System, free []int) *transition {
	r := sys.Regimes
	t := &transition{chain: r, moves: newFormulaMatrix(sys, r.Moves(), free), staying: newMatrix(r.Count)}
	t.opening = t.moves
	if r.Initial != nil || r.Rates != nil {
		t.opening = newFormulaMatrix(sys, r.Opening(), free)
	}
	if r.Rates != nil {
		t.rates = newRates(sys, t.moves)
	}
	t.constant = t.opening == t.moves && !t.moves.varying
	for j := range r.Count {
		t.staying.p[j*r.Count+j] = 1
	}
	simd.Log(t.staying.logs, t.staying.p)
	return t
}

// setParameters moves to theta.
func (t *transition) setParameters(theta []float64) {
	t.matrix = nil
	t.moves.setParameters(theta)
	t.opening.setParameters(theta)
	if t.rates != nil {
		t.rates.setParameters(theta)
	}
}

// seek computes the matrix of step k, with its derivatives up to an order.
func (t *transition) seek(k int, order engine.Order) {
	switch {
	case t.rates != nil && k >= 0:
		t.matrix = t.rates.step(k, order, true)
	case t.opening != t.moves && k <= 0:
		t.matrix = &t.staying
	default:
		t.moves.seek(k, order)
		t.matrix = &t.moves.matrix
	}
}

// at returns the probabilities of step k, valid until the next call.
func (t *transition) at(k int) []float64 {
	if t.matrix == nil || !t.constant {
		t.seek(k, engine.Value)
	}
	return t.p
}

// beforeEvents returns the matrix of step k for one who does not know that row's events.
func (t *transition) beforeEvents(k int) *matrix {
	t.seek(k, engine.Value)
	if t.rates != nil && k >= 0 {
		t.matrix = t.rates.step(k, engine.Value, false)
	}
	return t.matrix
}

// initialLaw returns the law of the regime before the first step.
func (t *transition) initialLaw() ([]float64, error) {
	t.opening.seek(0, engine.Value)
	if law := system.StationaryLaw(t.opening.p, t.chain.Count); law != nil {
		return law, nil
	}
	if reason := t.fault(0); reason != "" {
		return nil, &engine.StepError{Step: 0, Reason: reason}
	}
	return nil, &engine.StepError{Step: -1, Reason: "the regimes have no single stationary law, because some of them never lead to the others"}
}

// fault says which of the formulas of step k is out of its range, or returns "".
func (t *transition) fault(k int) string {
	t.moves.seek(k, engine.Value)
	entry := slices.IndexFunc(t.moves.p, func(p float64) bool { return !simd.Finite(p) })
	from, to := entry/t.chain.Count+1, entry%t.chain.Count+1
	switch {
	case entry < 0:
		return ""
	case t.rates != nil:
		return fmt.Sprintf("the rate of the move %d>%d is negative, or is no finite number", from, to)
	case from == to || t.chain.Matrix != nil:
		return fmt.Sprintf("the probabilities of the moves out of regime %d sum to more than 1, or one is out of its range", from)
	}
	return fmt.Sprintf("the probability of the move %d>%d is negative, or is no finite number", from, to)
}

// undefined says why the matrix of step k is not made of numbers.
func (t *transition) undefined(k int) string {
	return cmp.Or(t.fault(k), "the time since the row before is negative, or too long for the rates")
}

// forbidden describes a step that cannot be taken. The rows before it allow the regimes in before, and
// its observations those in fitting.
func (t *transition) forbidden(k int, before, fitting []int) string {
	if t.rates != nil {
		fitting = slices.DeleteFunc(fitting, func(j int) bool { return !t.rates.allows(k, j) })
	}
	switch {
	case len(fitting) == 0:
		return "no regime agrees with both the row's events and its observations"
	case k == 0:
		return fmt.Sprintf("the data put the chain in regime %s, where the model forbids it to start; change `initial`, or allow for errors in the observation", either(fitting))
	}
	return fmt.Sprintf("the data show a move from regime %s to regime %s, which the model forbids; list that move, allow for errors in the observation, or correct the row",
		either(before), either(fitting))
}

// either lists regimes by the numbers that users see.
func either(regimes []int) string {
	var numbers []string
	for _, j := range regimes {
		numbers = append(numbers, strconv.Itoa(j+1))
	}
	return strings.Join(numbers, " or ")
}

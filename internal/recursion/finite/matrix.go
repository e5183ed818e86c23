package finite

import (
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/recursion/mixture"
	"lmmd/internal/system"
)

// matrixBlockRows is how many rows' matrices are computed at a time. It is small because each of the
// Hessian's many formulas takes that many numbers.
const matrixBlockRows = 64

// rounding is how far from 1 a sum of probabilities may be by rounding alone, with a wide margin.
const rounding = 1e-12

// derivative is a derivative of a transition probability, divided by that probability: the first, in
// free parameter a, or the second, in a and b <= a. It is 0 where the probability is.
type derivative struct {
	from, to, a, b int
	value          float64
}

// matrix is a number for each move between regimes, with its logarithm and its derivatives.
type matrix struct {
	p, logs       []float64
	first, second []derivative
}

func newMatrix(regimes int) matrix {
	return matrix{p: make([]float64, regimes*regimes), logs: make([]float64, regimes*regimes)}
}

// formulaMatrix evaluates a matrix of formulas and its derivatives at any row.
type formulaMatrix struct {
	sys     *system.System
	entries []*formula.Expr
	free    []int
	theta   []float64
	// varying is true when the matrix depends on the row.
	varying  bool
	programs [engine.Hessian + 1]*blockProgram

	// The results for row, which is -1 after θ changes. They have derivatives up to order.
	row   int
	order engine.Order
	matrix
}

// blockProgram has the formulas of one order over a block of rows, which is -1 after θ changes.
type blockProgram struct {
	*formula.Program
	block int
}

func newBlockProgram(outputs []*formula.Expr) *blockProgram {
	axes := [...]formula.Axis{formula.Param: formula.Fixed, formula.Column: formula.Inner}
	return &blockProgram{formula.Compile(outputs, func(v formula.Var) formula.Axis { return axes[v.Kind] }), -1}
}

func newFormulaMatrix(sys *system.System, entries []*formula.Expr, free []int) *formulaMatrix {
	t := &formulaMatrix{sys: sys, entries: entries, free: free, matrix: newMatrix(sys.Regimes.Count)}
	outputs := slices.Clone(entries)
	for _, p := range entries {
		outputs = append(outputs, p.Log())
		t.varying = t.varying || p.Has(formula.Column)
	}
	t.programs[engine.Value] = newBlockProgram(outputs)
	return t
}

// differentiate compiles the derivatives that are not identically 0, from p′/p = (log p)′ and
// p″/p = (log p)″ + (log p)′(log p)′.
func (t *formulaMatrix) differentiate() {
	var firsts, seconds []*formula.Expr
	differs := make([]func(*formula.Expr) *formula.Expr, len(t.free))
	for a, index := range t.free {
		differs[a] = formula.Differ(formula.Var{Kind: formula.Param, Index: index})
	}
	for entry, p := range t.entries {
		from, to := entry/t.sys.Regimes.Count, entry%t.sys.Regimes.Count
		own := len(firsts)
		for a, differ := range differs {
			first := differ(p.Log())
			if first.Is(0) {
				continue
			}
			firsts = append(firsts, first)
			t.first = append(t.first, derivative{from: from, to: to, a: a})
			for l := own; l < len(firsts); l++ {
				b := t.first[l].a
				if second := differs[b](first).Add(first.Mul(firsts[l])); !second.Is(0) {
					seconds = append(seconds, second)
					t.second = append(t.second, derivative{from: from, to: to, a: a, b: b})
				}
			}
		}
	}
	t.programs[engine.Gradient], t.programs[engine.Hessian] = newBlockProgram(firsts), newBlockProgram(seconds)
}

// setParameters moves to theta. The rows may have changed too, as between the series of a panel.
func (t *formulaMatrix) setParameters(theta []float64) {
	if !t.varying && t.theta != nil && slices.Equal(theta, t.theta) {
		return
	}
	t.theta = append(t.theta[:0], theta...)
	t.row = -1
	for _, program := range t.programs {
		if program != nil {
			program.block = -1
		}
	}
}

// rowOf returns the row whose matrix step k uses. Steps before row 0 use that row's.
func (t *formulaMatrix) rowOf(k int) int {
	if k < 0 || !t.varying {
		return 0
	}
	return k
}

// seek computes the matrix of step k, with its derivatives up to an order.
func (t *formulaMatrix) seek(k int, order engine.Order) {
	if t.row == t.rowOf(k) && t.order >= order {
		return
	}
	t.row, t.order = t.rowOf(k), order
	program := t.load(engine.Value)
	for i := range t.p {
		t.p[i], t.logs[i] = t.output(program, i), t.output(program, len(t.p)+i)
		// A probability that is 1 less the others can fall below 0.
		if t.p[i] < -rounding {
			t.p[i] = math.NaN()
		} else if t.p[i] < 0 {
			t.p[i], t.logs[i] = 0, impossible
		}
	}
	if order >= engine.Gradient {
		if t.programs[engine.Gradient] == nil {
			t.differentiate()
		}
		t.fill(t.first, t.load(engine.Gradient))
	}
	if order == engine.Hessian {
		t.fill(t.second, t.load(engine.Hessian))
	}
}

func (t *formulaMatrix) fill(derivatives []derivative, program *blockProgram) {
	for i := range derivatives {
		d := &derivatives[i]
		d.value = t.output(program, i)
		if t.logs[d.from*t.sys.Regimes.Count+d.to] == impossible {
			d.value = 0
		}
	}
}

// load returns the program of an order, with the current row's block computed.
func (t *formulaMatrix) load(order engine.Order) *blockProgram {
	program, block := t.programs[order], t.row/matrixBlockRows
	if program.block != block {
		program.block = block
		first := block * matrixBlockRows
		program.Load(formula.Fixed, 1, func(v formula.Var) []float64 { return t.theta[v.Index:] })
		program.Load(formula.Inner, min(matrixBlockRows, t.sys.Rows-first), func(v formula.Var) []float64 { return t.sys.Columns[v.Index].Values[first:] })
	}
	return program
}

func (t *formulaMatrix) output(program *blockProgram, i int) float64 {
	return mixture.Values(program.Output(i)).At(t.row % matrixBlockRows)
}

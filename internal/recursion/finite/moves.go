package finite

import (
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
)

// blockRows is how many rows' transition matrices are computed at a time.
const blockRows = 64

// rounding is how far below 0 a probability that is 1 less the others may fall and count as 0.
const rounding = 1e-12

// slope is a derivative of a transition probability, divided by that probability: the first, in
// free parameter a, or the second, in a and b <= a.
type slope struct {
	from, to, a, b int
	value          float64
}

// moves evaluates the transition matrix and its derivatives at any row.
type moves struct {
	model *Model
	free  []int
	theta []float64
	// varying is true when the matrix depends on the row.
	varying bool
	sheets  [engine.Hessian + 1]*sheet

	// The results of the last call of seek. A slope is 0 where its probability is.
	p, logs       []float64
	first, second []slope
}

// sheet is a program over a block of rows. It holds row, which is -1 after θ changes.
type sheet struct {
	*formula.Program
	values formula.Values
	row    int
}

func newMoves(m *Model, free []int) *moves {
	t := &moves{model: m, free: free, p: make([]float64, len(m.Transition)), logs: make([]float64, len(m.Transition))}
	outputs := slices.Clone(m.Transition)
	for _, p := range m.Transition {
		outputs, t.varying = append(outputs, p.Log()), t.varying || p.Has(formula.Column)
	}
	t.sheets[engine.Value] = t.newSheet(outputs)
	return t
}

func (t *moves) newSheet(outputs []*formula.Expr) *sheet {
	s := &sheet{row: -1, Program: formula.Compile(outputs, func(v formula.Var) formula.Axis {
		if v.Kind == formula.Column {
			return formula.Inner
		}
		return formula.Fixed
	})}
	s.values = func(v formula.Var) []float64 {
		if v.Kind == formula.Column {
			return t.model.Columns[v.Index].Values[s.row/blockRows*blockRows:]
		}
		return t.theta[v.Index:]
	}
	return s
}

// differentiate compiles the slopes that are not identically 0.
func (t *moves) differentiate() {
	var (
		firsts, seconds []*formula.Expr
		differs         = make([]func(*formula.Expr) *formula.Expr, len(t.free))
	)
	for a, index := range t.free {
		differs[a] = formula.Differ(formula.Var{Kind: formula.Param, Index: index})
	}
	for entry, p := range t.model.Transition {
		from, to, own := entry/t.model.Regimes, entry%t.model.Regimes, len(firsts)
		for a, differ := range differs {
			first := differ(p.Log())
			if first.Is(0) {
				continue
			}
			firsts, t.first = append(firsts, first), append(t.first, slope{from: from, to: to, a: a})
			for l := own; l < len(firsts); l++ {
				b := t.first[l].a
				if second := differs[b](first).Add(first.Mul(firsts[l])); !second.Is(0) {
					seconds, t.second = append(seconds, second), append(t.second, slope{from: from, to: to, a: a, b: b})
				}
			}
		}
	}
	t.sheets[engine.Gradient], t.sheets[engine.Hessian] = t.newSheet(firsts), t.newSheet(seconds)
}

// setParameters moves to theta, which is kept.
func (t *moves) setParameters(theta []float64) {
	t.theta = theta
	for _, s := range t.sheets {
		if s != nil {
			s.row = -1
		}
	}
}

// seek computes the matrix of step k, with its derivatives up to an order.
func (t *moves) seek(k int, order engine.Order) {
	if k < 0 || !t.varying {
		k = 0
	}
	if s := t.sheets[engine.Value]; t.load(s, k) {
		for i := range t.p {
			t.p[i], t.logs[i] = pick(s.Output(i), k%blockRows), pick(s.Output(len(t.p)+i), k%blockRows)
			if t.p[i] < 0 && t.p[i] > -rounding {
				t.p[i], t.logs[i] = 0, math.Inf(-1)
			}
		}
	}
	if order == engine.Value {
		return
	}
	if t.sheets[engine.Gradient] == nil {
		t.differentiate()
	}
	t.fill(t.first, t.sheets[engine.Gradient], k)
	if order == engine.Hessian {
		t.fill(t.second, t.sheets[engine.Hessian], k)
	}
}

func (t *moves) fill(slopes []slope, s *sheet, k int) {
	if !t.load(s, k) {
		return
	}
	for i := range slopes {
		if d := &slopes[i]; math.IsInf(t.logs[d.from*t.model.Regimes+d.to], -1) {
			d.value = 0
		} else {
			d.value = pick(s.Output(i), k%blockRows)
		}
	}
}

// load makes row k ready in a sheet, and reports whether it was not so already.
func (t *moves) load(s *sheet, k int) bool {
	held := s.row
	if s.row = k; held < 0 {
		s.Load(formula.Fixed, 1, s.values)
	}
	if block := k / blockRows; t.varying && (held < 0 || held/blockRows != block) {
		s.Load(formula.Inner, min(blockRows, t.model.Rows-block*blockRows), s.values)
	}
	return held != k
}

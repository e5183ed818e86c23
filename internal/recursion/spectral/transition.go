package spectral

import (
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
)

// The Input variables of a modal move: the angular frequency and phase of each basis function.
const (
	inputAngular = iota
	inputPhase
)

// move is a kernel from nodes of the previous state to nodes, or basis functions, of the new one.
type move struct {
	// kernel has its channels hidden.
	kernel *formula.Expr
	// targets has the values of the kernel's State or Input variables for each output.
	targets  [][]float64
	programs [engine.Hessian + 1]*formula.Program
	// planes has the kernel and its derivatives in the order of term.Channels.Plain, with nil for
	// those that are zero.
	planes  []*operator
	outputs []simd.Matrix
}

// transition is the factor that applies one move along an axis, or the product of several moves
// to the whole previous state.
type transition struct {
	owner    *process
	channels *term.Channels
	moves    []*move
	// byRow is true when a kernel names a column, and so cannot be tabulated.
	byRow bool
	// sources has the coordinate of each previous state that the kernels may name, for each of the
	// inputs.
	sources [][]float64
	inputs  int
	along

	// The planes hold the derivatives up to order for row k and the outputs in held. order is -1
	// when they hold nothing.
	order engine.Order
	k     int
	held  window
	// terms[t] lists the choices of a plane for each move whose products add up to derivative t.
	terms [][][]*operator

	links     []term.Link
	slopes    *term.CloudProgram
	pullbacks [engine.Hessian + 1]*term.Pullback
	// totals has bᵀ(∂A)f for each derivative and input, held back when pending is true.
	totals  simd.Matrix
	pending bool

	current      *move
	values       formula.Values
	cloud        term.Cloud
	product      product
	back, scaled []float64
}

func (p *process) newTransition(channels *term.Channels, byRow bool, kernels ...*formula.Expr) *transition {
	t := &transition{owner: p, channels: channels, byRow: byRow}
	for _, kernel := range kernels {
		t.moves = append(t.moves, &move{kernel: kernel})
	}
	t.values = func(v formula.Var) []float64 {
		switch v.Kind {
		case formula.Lag:
			return t.sources[v.Index]
		case formula.State, formula.Input:
			return t.current.targets[v.Index]
		}
		return term.RowValue(p.sys, p.theta, t.k, v)
	}
	return t
}

// compile readies the programs and terms of an order.
func (t *transition) compile(order engine.Order) {
	count := 1 + t.channels.Count(order)
	for _, m := range t.moves {
		var outputs []*formula.Expr
		for i, e := range t.channels.Plain(m.kernel, order) {
			if i == len(m.planes) {
				m.planes = append(m.planes, nil)
			}
			if i == 0 || !e.Is(0) {
				outputs = append(outputs, e)
				if m.planes[i] == nil {
					m.planes[i] = new(operator)
				}
			}
		}
		m.programs[order] = formula.Compile(outputs, func(v formula.Var) formula.Axis {
			switch v.Kind {
			case formula.Lag:
				return formula.Outer
			case formula.State, formula.Input:
				return formula.Inner
			}
			return formula.Scalar
		})
	}
	if count > len(t.terms) {
		t.listTerms(count)
	}
	if count > 1 {
		t.pullbacks[order] = t.channels.Pullback(order, formula.Lag)
		var slopes []*formula.Expr
		t.links, slopes = t.channels.Jacobian()
		t.slopes = term.NewCloudProgram(t.owner.sys, slopes...)
	}
}

// listTerms applies the product rule across the moves.
func (t *transition) listTerms(count int) {
	t.terms = make([][][]*operator, count)
	add := func(derivative int, replaced map[int]int) {
		var ops []*operator
		for j, m := range t.moves {
			if m.planes[replaced[j]] == nil {
				return
			}
			ops = append(ops, m.planes[replaced[j]])
		}
		t.terms[derivative] = append(t.terms[derivative], ops)
	}
	add(0, nil)
	for derivative := 1; derivative < count; derivative++ {
		for j := range t.moves {
			add(derivative, map[int]int{j: derivative})
		}
	}
	pair := 1 + t.channels.Len()
	for a := 0; pair < count; a++ {
		for b := range a + 1 {
			for i := range t.moves {
				for j := range t.moves {
					if i != j {
						add(pair, map[int]int{i: 1 + a, j: 1 + b})
					}
				}
			}
			pair++
		}
	}
}

// outputs is the number of values that the moves give for one input.
func (t *transition) outputs() int {
	n := 1
	for _, m := range t.moves {
		n *= len(m.targets[0])
	}
	return n
}

// prepare readies the factor for step k and the outputs in w.
func (t *transition) prepare(k int, order engine.Order, w window) {
	hold := window{0, t.outputs()}
	if k = max(k, 0); t.byRow {
		hold = w
	} else {
		k = 0
	}
	t.window = window{w.from - hold.from, w.n}
	if t.order >= order && t.k == k && t.held == hold {
		return
	}
	t.order, t.k, t.held = order, k, hold
	if t.moves[0].programs[order] == nil {
		t.compile(order)
	}
	for _, m := range t.moves {
		program, cols := m.programs[order], len(m.targets[0])
		t.current, m.outputs = m, m.outputs[:0]
		program.Load(formula.Fixed, 1, t.values)
		program.Load(formula.Scalar, 1, t.values)
		program.Load(formula.Outer, t.inputs, t.values)
		program.Load(formula.Inner, cols, t.values)
		if len(t.moves) == 1 {
			cols = hold.n
		}
		for _, plane := range m.planes[:1+t.channels.Count(order)] {
			if plane != nil {
				plane.reshape(t.inputs, cols)
				m.outputs = append(m.outputs, plane.Matrix)
			}
		}
		program.Eval(m.outputs, 0, hold.from)
	}
	if t.channels.Count(order) > 0 {
		t.cloud.Lags = t.sources
		t.slopes.Run(t.owner.theta, k, &t.cloud, t.inputs)
	}
}

func (t *transition) Size() int { return t.outer * t.n * t.inner }

// forward adds a derivative of the operator, applied to f, to dst.
func (t *transition) forward(derivative int, dst, f []float64) {
	for _, ops := range t.terms[derivative] {
		if len(ops) == 1 {
			t.apply(ops[0], dst, f, true)
		} else {
			t.product.apply(ops, dst, f)
		}
	}
}

// backward sets dst to the transpose of a derivative of the operator, applied to b.
func (t *transition) backward(derivative int, dst, b []float64) {
	clear(dst)
	for _, ops := range t.terms[derivative] {
		if len(ops) == 1 {
			t.transpose(ops[0], dst, b, true)
		} else {
			t.product.transpose(ops, dst, b)
		}
	}
}

func (t *transition) Apply(dst, src *simd.Matrix) {
	for r := range src.Rows {
		clear(dst.Row(r))
		t.forward(0, dst.Row(r), src.Row(r))
	}
}

func (t *transition) Transpose(dst, b []float64) { t.backward(0, dst, b) }

func (t *transition) Tangent(dst *simd.Matrix, f []float64) {
	t.scaled = simd.Resize(t.scaled, len(f))
	for l, link := range t.links {
		t.scale(t.scaled, f, t.slopes.Output(l))
		t.forward(1+link.Channel, dst.Row(link.Param), t.scaled)
	}
}

func (t *transition) Accumulate(sums *recursion.Sums, b, f []float64, df *simd.Matrix) {
	order := engine.Gradient
	if df != nil {
		order = engine.Hessian
	}
	count := t.channels.Count(order)
	if count == 0 {
		return
	}
	if !t.pending {
		t.totals, t.pending = dense(simd.Resize(t.totals.Data, count*t.inputs), count, t.inputs), true
		clear(t.totals.Data)
	}
	t.back, t.scaled = simd.Resize(t.back, len(f)), simd.Resize(t.scaled, len(f))
	for d := range count {
		t.backward(1+d, t.back, b)
		simd.Mul(t.scaled, t.back, f)
		t.collect(t.totals.Row(d), t.scaled)
		for l, link := range t.links {
			if df != nil && link.Channel == d {
				t.scale(t.scaled, t.back, t.slopes.Output(l))
				half, in := simd.RowVector(sums.Half[link.Param*df.Rows:][:df.Rows]), simd.RowVector(t.scaled)
				simd.MatMulT(&half, &in, df, true)
			}
		}
	}
	if t.byRow {
		t.flush(sums)
	}
}

func (t *transition) flush(sums *recursion.Sums) {
	if !t.pending {
		return
	}
	order := engine.Gradient
	if sums.Half != nil {
		order = engine.Hessian
	}
	t.pullbacks[order].Add(sums, &t.totals, t.values)
	t.pending = false
}

// modalKernel is the mean of a basis function under a normal law, in closed form: Ψ_X of the paper.
// A law that is centred outside the box gives 0, since the series would wrap it round.
func modalKernel(a *axis, mean, sd *formula.Expr) *formula.Expr {
	g := mean.Graph()
	angular, offset := g.Var(formula.Input, inputAngular), mean.Plus(-a.lo)
	inside := offset.Above(g.Const(0)).Mul(g.Const(a.width).Above(offset))
	damping := angular.Mul(sd).Square().Times(-0.5).Exp()
	return angular.Mul(offset).Sub(g.Var(formula.Input, inputPhase)).Cos().Mul(damping).Mul(inside)
}

// modalTargets lists the Input variables of the basis up to a frequency.
func modalTargets(a *axis, top int) [][]float64 {
	targets := make([][]float64, 2)
	for m := range 2*top + 1 {
		targets[inputAngular] = append(targets[inputAngular], 2*math.Pi*float64(frequency(m))/a.width)
		targets[inputPhase] = append(targets[inputPhase], phase(m))
	}
	return targets
}

package spectral

import (
	"cmp"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
)

// table is a kernel at each pair of a source node and an output, which is a target node or, for a
// narrow state, a basis function.
type table struct {
	// kernel has its channels hidden (see package term).
	kernel *formula.Expr
	// targets has the values of the kernel's State or Input variables for each output.
	targets  [][]float64
	programs [engine.Hessian + 1]*formula.Program
	// derivatives has the kernel and its derivatives in the order of term.Channels.Plain, with nil for
	// those that are zero.
	derivatives []*operator
	outputs     []simd.Matrix
}

// integral is the factor that sums over the previous state: along one axis against one table, or
// over all source nodes against the product of several.
type integral struct {
	model    *model
	channels *term.Channels
	tables   []*table
	// byRow is true when a kernel names a column, so that its table serves one row only.
	byRow bool
	// sources has, for each input, the coordinate of each previous state that the kernels may name.
	sources term.Cloud
	along

	// The tables hold the derivatives up to order for row k and the outputs in held. order is -1
	// when they hold nothing.
	order engine.Order
	k     int
	held  window
	// terms[d] lists the choices of a matrix from each table whose products add up to derivative d.
	terms [][][]*operator

	// slopes gives the derivative along each link from a parameter to a channel, at each input.
	links     []term.Link
	slopes    *term.CloudProgram
	pullbacks [engine.Hessian + 1]*term.Pullback
	// totals has bᵀ(∂A)f for each derivative and input, held back when pending is true.
	totals  simd.Matrix
	pending bool

	// loading is the table whose variables value supplies.
	loading      *table
	product      khatriRao
	back, scaled []float64
}

func (m *model) newIntegral(channels *term.Channels, byRow bool, kernels ...*formula.Expr) *integral {
	t := &integral{model: m, channels: channels, byRow: byRow}
	for _, kernel := range kernels {
		t.tables = append(t.tables, &table{kernel: kernel})
	}
	return t
}

// bind moves to new inputs, and forgets all that was computed.
func (t *integral) bind(sources [][]float64, shape along) {
	t.sources.Lags = sources
	t.along = shape
	t.order = -1
	t.pending = false
}

func (t *integral) inputs() int { return len(t.sources.Lags[0]) }

// value is the formula.Values of the kernels.
func (t *integral) value(v formula.Var) []float64 {
	switch v.Kind {
	case formula.Lag:
		return t.sources.Lags[v.Index]
	case formula.State, formula.Input:
		return t.loading.targets[v.Index]
	}
	return term.RowValue(t.model.sys, t.model.theta, t.k, v)
}

// tableAxis lays a table out with a row for each input and a column for each output.
func tableAxis(v formula.Var) formula.Axis {
	switch v.Kind {
	case formula.Lag:
		return formula.Outer
	case formula.State, formula.Input:
		return formula.Inner
	}
	return formula.Scalar
}

func (t *integral) compile(order engine.Order) {
	count := 1 + t.channels.Count(order)
	for _, table := range t.tables {
		var outputs []*formula.Expr
		for d, e := range t.channels.Plain(table.kernel, order) {
			if d == len(table.derivatives) {
				table.derivatives = append(table.derivatives, nil)
			}
			if d == 0 || !e.Is(0) {
				outputs = append(outputs, e)
				table.derivatives[d] = cmp.Or(table.derivatives[d], new(operator))
			}
		}
		table.programs[order] = formula.Compile(outputs, tableAxis)
	}
	if count > len(t.terms) {
		t.listTerms(count)
	}
	if count > 1 {
		t.pullbacks[order] = t.channels.Pullback(order, formula.Lag)
		var slopes []*formula.Expr
		t.links, slopes = t.channels.Jacobian()
		t.slopes = term.NewCloudProgram(t.model.sys, slopes...)
	}
}

// listTerms applies the product rule across the tables.
func (t *integral) listTerms(count int) {
	t.terms = make([][][]*operator, count)
	// add lists the term in which table j is replaced by its derivative taken[j], unless one is zero.
	add := func(derivative int, taken map[int]int) {
		var ops []*operator
		for j, table := range t.tables {
			ops = append(ops, table.derivatives[taken[j]])
		}
		if !slices.Contains(ops, nil) {
			t.terms[derivative] = append(t.terms[derivative], ops)
		}
	}
	add(0, nil)
	for derivative := 1; derivative < count; derivative++ {
		for j := range t.tables {
			add(derivative, map[int]int{j: derivative})
		}
	}
	// A second derivative in channels a and b also has the first derivatives of two different tables.
	pair := 1 + t.channels.Len()
	for a := 0; pair < count; a++ {
		for b := range a + 1 {
			for i := range t.tables {
				for j := range t.tables {
					if i != j {
						add(pair, map[int]int{i: 1 + a, j: 1 + b})
					}
				}
			}
			pair++
		}
	}
}

// outputs is the number of values that the tables give for one input.
func (t *integral) outputs() int {
	n := 1
	for _, table := range t.tables {
		n *= len(table.targets[0])
	}
	return n
}

// prepare readies the factor for step k and the outputs in w. Tables that serve all rows are filled
// once, for all outputs.
func (t *integral) prepare(k int, order engine.Order, w window) {
	row := 0
	hold := window{0, t.outputs()}
	if t.byRow {
		row = max(k, 0)
		hold = w
	}
	t.wanted = window{w.from - hold.from, w.n}
	if t.order < order || t.k != row || t.held != hold {
		t.order = order
		t.k = row
		t.held = hold
		t.fill()
	}
}

func (t *integral) fill() {
	if t.tables[0].programs[t.order] == nil {
		t.compile(t.order)
	}
	count := t.channels.Count(t.order)
	for _, table := range t.tables {
		t.loading = table
		program := table.programs[t.order]
		cols := len(table.targets[0])
		program.Load(formula.Fixed, 1, t.value)
		program.Load(formula.Scalar, 1, t.value)
		program.Load(formula.Outer, t.inputs(), t.value)
		program.Load(formula.Inner, cols, t.value)
		if len(t.tables) == 1 {
			cols = t.held.n
		}
		table.outputs = table.outputs[:0]
		for _, matrix := range table.derivatives[:1+count] {
			if matrix != nil {
				matrix.reshape(t.inputs(), cols)
				table.outputs = append(table.outputs, matrix.Matrix)
			}
		}
		program.Eval(table.outputs, 0, t.held.from)
	}
	if count > 0 {
		t.slopes.Run(t.model.theta, t.k, &t.sources, t.inputs())
	}
}

// forward adds a derivative of the operator, applied to f, to dst.
func (t *integral) forward(derivative int, dst, f []float64) {
	for _, ops := range t.terms[derivative] {
		if len(ops) == 1 {
			t.apply(ops[0], dst, f, true)
		} else {
			t.product.apply(ops, dst, f)
		}
	}
}

// backward sets dst to the transpose of a derivative of the operator, applied to b.
func (t *integral) backward(derivative int, dst, b []float64) {
	clear(dst)
	for _, ops := range t.terms[derivative] {
		if len(ops) == 1 {
			t.transpose(ops[0], dst, b, true)
		} else {
			t.product.transpose(ops, dst, b)
		}
	}
}

func (t *integral) Apply(dst, src *simd.Matrix) {
	for r := range src.Rows {
		clear(dst.Row(r))
		t.forward(0, dst.Row(r), src.Row(r))
	}
}

func (t *integral) Transpose(dst, b []float64) { t.backward(0, dst, b) }

func (t *integral) Tangent(dst *simd.Matrix, f []float64) {
	t.scaled = simd.Resize(t.scaled, len(f))
	for l, link := range t.links {
		t.scale(t.scaled, f, t.slopes.Output(l))
		t.forward(1+link.Channel, dst.Row(link.Param), t.scaled)
	}
}

func (t *integral) Accumulate(sums *recursion.Sums, b, f []float64, df *simd.Matrix) {
	count := t.channels.Count(sums.Order())
	if count == 0 {
		return
	}
	if !t.pending {
		t.pending = true
		t.totals.Reshape(count, t.inputs())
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

// flush adds the totals to sums, by the chain rule.
func (t *integral) flush(sums *recursion.Sums) {
	if t.pending {
		t.pullbacks[sums.Order()].Add(sums, &t.totals, t.value)
		t.pending = false
	}
}

package finite

import (
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// seeding follows the origin, whose vector is in units of the initial law. It puts each regime's
// probability on one of its width nodes.
type seeding struct {
	recursion.Constant
	law         []float64
	width, node int
}

func (s *seeding) Size() int { return len(s.law) * s.width }

func (s *seeding) Apply(dst, src *simd.Matrix) {
	for r := range src.Rows {
		clear(dst.Row(r))
		for j, mass := range s.law {
			dst.Row(r)[j*s.width+s.node] = mass * src.Row(r)[j]
		}
	}
}

func (s *seeding) Transpose(dst, b []float64) {
	for j, mass := range s.law {
		dst[j] = mass * b[j*s.width+s.node]
	}
}

// mixing moves the regime at each of width nodes.
type mixing struct {
	*matrix
	regimes, width int
	flows          []float64
}

func (m *mixing) Size() int { return m.regimes * m.width }

// of returns the part of a vector that belongs to a regime.
func (m *mixing) of(v []float64, regime int) []float64 { return v[regime*m.width:][:m.width] }

func (m *mixing) Apply(dst, src *simd.Matrix) {
	for r := range src.Rows {
		clear(dst.Row(r))
		for entry, p := range m.p {
			simd.Axpy(m.of(dst.Row(r), entry%m.regimes), p, m.of(src.Row(r), entry/m.regimes))
		}
	}
}

func (m *mixing) Transpose(dst, b []float64) {
	clear(dst)
	for entry, p := range m.p {
		simd.Axpy(m.of(dst, entry/m.regimes), p, m.of(b, entry%m.regimes))
	}
}

func (m *mixing) Tangent(dst *simd.Matrix, f []float64) {
	for _, d := range m.first {
		simd.Axpy(m.of(dst.Row(d.a), d.to), d.value*m.p[d.from*m.regimes+d.to], m.of(f, d.from))
	}
}

func (m *mixing) Accumulate(sums *recursion.Sums, b, f []float64, df *simd.Matrix) {
	m.weigh(b, f)
	for _, d := range m.first {
		sums.Gradient[d.a] += d.value * m.flows[d.from*m.regimes+d.to]
	}
	if df == nil {
		return
	}
	for _, d := range m.second {
		d.addSecond(sums, d.value*m.flows[d.from*m.regimes+d.to])
	}
	for i := range df.Rows {
		m.weigh(b, df.Row(i))
		for _, d := range m.first {
			sums.Half[d.a*df.Rows+i] += d.value * m.flows[d.from*m.regimes+d.to]
		}
	}
}

// weigh sets flows to each move's part of bᵀ A f.
func (m *mixing) weigh(b, f []float64) {
	m.flows = m.flows[:0]
	for entry, p := range m.p {
		m.flows = append(m.flows, p*simd.Dot(m.of(b, entry%m.regimes), m.of(f, entry/m.regimes)))
	}
}

// motion moves the continuous state within each regime, by a law.
type motion struct {
	sys    *system.System
	blocks []*block
	// readsRow is true when the law reads a column, and linear when its centre is linear in the last state.
	readsRow, linear bool
	theta            []float64

	// from and to are the coordinates of the nodes left and entered, whose spacing is exp(logH).
	from, to []float64
	logH     [1]float64
	// The tables hold a row's matrices up to an order. row is -1 when they hold nothing.
	row   int
	order engine.Order
	// noiseless is true when some regime has no noise at that row, and still when all leave the state where it is.
	noiseless, still bool
	work             []float64
}

// block is the law in one regime.
type block struct {
	logDensity *formula.Expr
	// places lists its free parameters. Its tables, from × to, are the probabilities, their derivative in each
	// of those, and then the second derivatives of each with those up to it. programs has those of each order.
	places   []int
	programs [engine.Hessian + 1]*formula.Program
	tables   []simd.Matrix
	// shape gives the centre, the spread and the centre's slope, from each of a list of coordinates.
	shape *term.CloudProgram
}

func readsRow(given law.Given) bool { return given.Has(formula.Column) }

func newMotion(sys *system.System, given law.Given, free []int) *motion {
	m := &motion{sys: sys, readsRow: readsRow(given), linear: true}
	axes := [...]formula.Axis{formula.Param: formula.Fixed, formula.Column: formula.Scalar, formula.Input: formula.Fixed, formula.Lag: formula.Outer, formula.State: formula.Inner}
	for j := range sys.Regimes.Count {
		own := given.Map(sys.InRegime(j, 0)).Map(sys.Chart())
		centre, spread := sys.Bulk(0, own)
		slope := centre.Diff(formula.Var{Kind: formula.Lag})
		m.linear = m.linear && !slope.Has(formula.Lag)
		b := &block{logDensity: sys.LogCoordinate(0, own), shape: term.NewCloudProgram(sys, centre, spread, slope)}
		probability := b.logDensity.Add(sys.Graph.Var(formula.Input, 0)).Exp()
		outputs := [...][]*formula.Expr{{probability}, nil, nil}
		for a, index := range free {
			if first := probability.Diff(formula.Var{Kind: formula.Param, Index: index}); !first.Is(0) {
				b.places = append(b.places, a)
				outputs[engine.Gradient] = append(outputs[engine.Gradient], first)
				for _, other := range b.places {
					outputs[engine.Hessian] = append(outputs[engine.Hessian], first.Diff(formula.Var{Kind: formula.Param, Index: free[other]}))
				}
			}
		}
		for order := range b.programs {
			b.programs[order] = formula.Compile(slices.Concat(outputs[:order+1]...), func(v formula.Var) formula.Axis { return axes[v.Kind] })
		}
		b.tables = make([]simd.Matrix, b.count(engine.Hessian))
		m.blocks = append(m.blocks, b)
	}
	return m
}

// count is the number of tables up to an order.
func (b *block) count(order engine.Order) int {
	q := len(b.places)
	return [...]int{1, 1 + q, 1 + q + q*(q+1)/2}[order]
}

// tables is the number of tables of all regimes.
func (m *motion) tables() (count int) {
	for _, b := range m.blocks {
		count += len(b.tables)
	}
	return count
}

// bulk places the law of a regime at row k, from the coordinate z.
func (m *motion) bulk(regime, k int, z float64) (centre, spread, slope float64) {
	shape := m.blocks[regime].shape
	shape.Run(m.theta, k, &term.Cloud{Lags: [][]float64{{z}}}, 1)
	return shape.At(0, 0), shape.At(1, 0), shape.At(2, 0)
}

func (m *motion) setNodes(from, to []float64, h float64) {
	m.from, m.to, m.logH[0] = from, to, math.Log(h)
	m.row = -1
}

func (m *motion) value(v formula.Var) []float64 {
	switch v.Kind {
	case formula.Input:
		return m.logH[:]
	case formula.Lag:
		return m.from
	case formula.State:
		return m.to
	}
	return term.RowValue(m.sys, m.theta, m.row, v)
}

// prepare computes the tables of row k. A density that is undefined between two nodes is 0 there.
func (m *motion) prepare(k int, order engine.Order) {
	if !m.readsRow {
		k = 0
	}
	if k == m.row && order <= m.order {
		return
	}
	m.row, m.order = k, order
	m.noiseless, m.still = false, len(m.from) == len(m.to)
	for _, b := range m.blocks {
		b.shape.Run(m.theta, k, &term.Cloud{Lags: [][]float64{m.from}}, len(m.from))
		silent := simd.Max(b.shape.Output(1)) == 0
		m.noiseless = m.noiseless || silent
		// A centre such as m + exp(−a·dt)·(lag(x) − m) is its lag only to rounding.
		m.still = m.still && silent && slices.EqualFunc(b.shape.Output(0), m.from, func(centre, z float64) bool {
			return math.Abs(centre-z) < rounding*(1+math.Abs(z))
		})
	}
	for i := 0; i < len(m.blocks) && !m.noiseless; i++ {
		b := m.blocks[i]
		program, tables := b.programs[order], b.tables[:b.count(order)]
		program.Load(formula.Fixed, 1, m.value)
		program.Load(formula.Scalar, 1, m.value)
		program.Load(formula.Outer, len(m.from), m.value)
		program.Load(formula.Inner, len(m.to), m.value)
		for t := range tables {
			tables[t].Reshape(len(m.from), len(m.to))
		}
		program.Eval(tables, 0, 0)
		for _, table := range tables {
			zeroUndefined(table.Data)
		}
	}
}

func zeroUndefined(values []float64) {
	if simd.Finite(simd.Sum(values)) {
		return
	}
	for i, v := range values {
		if !simd.Finite(v) {
			values[i] = 0
		}
	}
}

func (m *motion) Size() int { return len(m.blocks) * len(m.to) }

// left and entered return the part of a vector, before and after the move, that belongs to a regime.
func (m *motion) left(v []float64, regime int) simd.Matrix {
	return simd.RowVector(v[regime*len(m.from):][:len(m.from)])
}

func (m *motion) entered(v []float64, regime int) simd.Matrix {
	return simd.RowVector(v[regime*len(m.to):][:len(m.to)])
}

func (m *motion) Apply(dst, src *simd.Matrix) {
	for j, b := range m.blocks {
		out, in := dst.View(0, src.Rows, j*len(m.to), len(m.to)), src.View(0, src.Rows, j*len(m.from), len(m.from))
		simd.MatMul(&out, &in, &b.tables[0], false)
	}
}

func (m *motion) Transpose(dst, later []float64) {
	for j, b := range m.blocks {
		out, in := m.left(dst, j), m.entered(later, j)
		simd.MatMulT(&out, &in, &b.tables[0], false)
	}
}

func (m *motion) Tangent(dst *simd.Matrix, f []float64) {
	for j, b := range m.blocks {
		for i, a := range b.places {
			out, in := m.entered(dst.Row(a), j), m.left(f, j)
			simd.MatMul(&out, &in, &b.tables[1+i], true)
		}
	}
}

func (m *motion) Accumulate(sums *recursion.Sums, later, f []float64, df *simd.Matrix) {
	m.work = simd.Resize(m.work, len(m.from))
	pulled := simd.RowVector(m.work)
	for j, b := range m.blocks {
		in, own, second := m.entered(later, j), m.left(f, j).Data, b.tables[b.count(engine.Gradient):]
		for i, a := range b.places {
			simd.MatMulT(&pulled, &in, &b.tables[1+i], false)
			sums.Gradient[a] += simd.Dot(m.work, own)
			if df == nil {
				continue
			}
			for other := range df.Rows {
				sums.Half[a*df.Rows+other] += simd.Dot(m.work, m.left(df.Row(other), j).Data)
			}
			for l, other := range b.places[:i+1] {
				simd.MatMulT(&pulled, &in, &second[l], false)
				derivative{a: a, b: other}.addSecond(sums, simd.Dot(m.work, own))
			}
			second = second[i+1:]
		}
	}
}

package finite

import (
	"encoding/binary"
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// rates gives the steps of a chain in continuous time: exp(Q·dt), times what the row's events say. It
// differentiates in the rates, whose number does not grow with their covariates, and then applies the
// chain rule. Rows that agree in every column that a step reads share one result.
type rates struct {
	sys *system.System
	n   int
	// q has the rates, and exponentials their exponential for each order that has been asked for.
	q            *formulaMatrix
	exponentials [engine.Hessian + 1]*exponential
	eventMatrix  linearMatrix
	// timing gives the time elapsed, and then the formula of each regime's event, or NaN.
	timing *formula.Program

	// columns are those that a step reads, and classes has a class for each set of their values.
	columns []int
	classes map[string]*class
	key     []byte
	// kept counts the numbers in all classes. spare serves the rows for which there is no room.
	kept  int
	spare class
	theta []float64
	// version counts the changes of theta.
	version int

	// varied lists the moves whose rates have a free parameter, and rateOf has the place there of each
	// move. placeOf numbers those parameters, and slopes has the step's derivatives in them, as a jet.
	varied          []move
	rateOf, placeOf []int
	parameters      int
	slopes          []float64
	result          matrix
}

// class is the step of some rows: its probabilities, their logs, and its derivatives up to order.
type class struct {
	version int
	order   engine.Order
	numbers []float64
}

// mostKeptSteps is the most numbers, 16 MiB of them, that the classes hold. A class itself counts as classSize.
const mostKeptSteps, classSize = 1 << 21, 16

func newRates(sys *system.System, q *formulaMatrix) *rates {
	chain := sys.Regimes
	r := &rates{sys: sys, n: chain.Count, q: q, classes: map[string]*class{}, result: newMatrix(chain.Count)}
	timing := append([]*formula.Expr{chain.Rates.Elapsed}, slices.Repeat([]*formula.Expr{sys.Graph.Const(math.NaN())}, r.n)...)
	for j, event := range chain.Rates.Events {
		if event != nil {
			timing[1+j] = event
		}
	}
	r.timing = formula.Compile(timing, func(formula.Var) formula.Axis { return formula.Scalar })
	r.timing.Load(formula.Fixed, 1, nil)
	for _, v := range formula.Vars(slices.Concat(timing, q.entries)...) {
		if v.Kind == formula.Column {
			r.columns = append(r.columns, v.Index)
		}
	}
	q.differentiate()
	r.listDerivatives()
	return r
}

// listDerivatives lists those of a step that are not identically 0. A rate out of regime r acts on the
// move from i to j only if i leads to r, and r to j.
func (r *rates) listDerivatives() {
	n, leads := r.n, r.leads()
	r.rateOf, r.placeOf = make([]int, n*n), make([]int, len(r.q.free))
	var used []int
	for _, d := range r.q.first {
		if m := (move{d.from, d.to}); !slices.Contains(r.varied, m) {
			r.rateOf[d.from*n+d.to] = len(r.varied)
			r.varied = append(r.varied, m)
		}
		if !slices.Contains(used, d.a) {
			used = append(used, d.a)
		}
	}
	slices.Sort(used)
	for place, a := range used {
		r.placeOf[a] = place
	}
	r.parameters = len(used)
	for entry := range n * n {
		from, to := entry/n, entry%n
		acting := slices.DeleteFunc(slices.Clone(used), func(a int) bool {
			return !slices.ContainsFunc(r.q.first, func(d derivative) bool { return d.a == a && leads[from*n+d.from] && leads[d.from*n+to] })
		})
		for i, a := range acting {
			r.result.first = append(r.result.first, derivative{from: from, to: to, a: a})
			for _, b := range acting[:i+1] {
				r.result.second = append(r.result.second, derivative{from: from, to: to, a: a, b: b})
			}
		}
	}
}

// leads reports for each pair of regimes whether the first leads to the second, by Warshall's method.
func (r *rates) leads() []bool {
	n := r.n
	leads := make([]bool, n*n)
	for entry, rate := range r.q.entries {
		leads[entry] = !rate.Is(0) || entry/n == entry%n
	}
	for via := range n {
		for entry := range leads {
			leads[entry] = leads[entry] || leads[entry/n*n+via] && leads[via*n+entry%n]
		}
	}
	return leads
}

func (r *rates) setParameters(theta []float64) {
	if r.version == 0 || !slices.Equal(theta, r.theta) {
		r.theta = append(r.theta[:0], theta...)
		r.version++
	}
}

// step returns the matrix of row k, valid until the next call. Without events it is exp(Q·dt) alone.
func (r *rates) step(k int, order engine.Order, events bool) *matrix {
	c := r.classOf(k, events)
	if c.version != r.version || c.order < order {
		c.version, c.order = r.version, order
		r.kept -= cap(c.numbers)
		c.numbers = r.compute(c.numbers[:0], k, order, events)
		r.kept += cap(c.numbers)
	}
	size, m := r.n*r.n, &r.result
	m.p, m.logs = c.numbers[:size], c.numbers[size:2*size]
	values := c.numbers[2*size:]
	for _, list := range [][]derivative{m.first, m.second}[:order] {
		for i := range list {
			list[i].value = values[i]
		}
		values = values[len(list):]
	}
	if r.kept > mostKeptSteps && c != &r.spare {
		// The classes have outgrown their room by gaining derivatives. m still holds this one's numbers.
		r.kept -= cap(c.numbers) + classSize
		delete(r.classes, string(r.key))
	}
	return m
}

func (r *rates) classOf(k int, events bool) *class {
	var kind byte
	if k == 0 {
		kind |= 1
	}
	if events {
		kind |= 2
	}
	r.key = append(r.key[:0], kind)
	for _, column := range r.columns {
		r.key = binary.LittleEndian.AppendUint64(r.key, math.Float64bits(r.sys.Columns[column].Values[k]))
	}
	c := r.classes[string(r.key)]
	switch {
	case c != nil:
	case r.kept < mostKeptSteps/2:
		c = new(class)
		r.classes[string(r.key)] = c
		r.kept += classSize
	default:
		c = &r.spare
		c.version = 0
	}
	return c
}

// compute appends the numbers of row k's class to dst.
func (r *rates) compute(dst []float64, k int, order engine.Order, events bool) []float64 {
	if r.exponentials[order] == nil {
		r.exponentials[order] = newExponential(r.n, r.varied, order)
		r.eventMatrix = r.exponentials[order].newLinearMatrix()
	}
	e, size := r.exponentials[order], r.n*r.n
	r.q.seek(k, order)
	e.setRates(r.q.p)
	r.readTiming(k)
	elapsed := 0.0
	if k > 0 {
		elapsed = r.timing.Output(0)[0]
	}
	e.over(elapsed)
	if events && r.sys.Regimes.HasEvents() {
		r.setEventMatrix()
		e.times(&r.eventMatrix)
	}
	p := e.part(e.jet, 0)
	dst = slices.Grow(dst, 2*size+[...]int{0, len(r.result.first), len(r.result.first) + len(r.result.second)}[order])
	dst = append(append(dst, p...), p...)
	simd.Log(dst[size:], p)
	if order == engine.Value {
		return dst
	}
	r.applyChainRule(e)
	relative := func(part int, d derivative) float64 {
		if entry := d.from*r.n + d.to; p[entry] > 0 {
			return r.slopes[part*size+entry] / p[entry]
		}
		return 0
	}
	for _, d := range r.result.first {
		dst = append(dst, relative(r.placeOf[d.a], d))
	}
	for i := 0; i < len(r.result.second) && order == engine.Hessian; i++ {
		d := r.result.second[i]
		dst = append(dst, relative(r.pair(d.a, d.b), d))
	}
	return dst
}

// pair is the place in slopes of the second derivative in the free parameters a ≥ b.
func (r *rates) pair(a, b int) int {
	return r.parameters + r.placeOf[a]*(r.placeOf[a]+1)/2 + r.placeOf[b]
}

// applyChainRule sets slopes from the derivatives in the rates.
func (r *rates) applyChainRule(e *exponential) {
	n, parts := r.n, r.parameters
	if e.order == engine.Hessian {
		parts += parts * (parts + 1) / 2
	}
	r.slopes = simd.Resize(r.slopes, parts*n*n)
	clear(r.slopes)
	rate := func(d derivative) int { return r.rateOf[d.from*n+d.to] }
	absolute := func(d derivative) float64 { return d.value * r.q.p[d.from*n+d.to] }
	add := func(into int, weight float64, of int) { simd.Axpy(e.part(r.slopes, into), weight, e.part(e.jet, of)) }
	for _, d := range r.q.first {
		add(r.placeOf[d.a], absolute(d), 1+rate(d))
	}
	if e.order < engine.Hessian {
		return
	}
	for _, d := range r.q.first {
		for _, other := range r.q.first {
			if other.a <= d.a {
				add(r.pair(d.a, other.a), absolute(d)*absolute(other), e.pair(rate(d), rate(other)))
			}
		}
	}
	for _, d := range r.q.second {
		add(r.pair(d.a, d.b), absolute(d), 1+rate(d))
	}
}

func (r *rates) readTiming(k int) {
	r.timing.Load(formula.Scalar, 1, func(v formula.Var) []float64 { return r.sys.Columns[v.Index].Values[k:] })
}

// entered reports whether the row last read says that the chain enters a regime at its very time.
func (r *rates) entered(regime int) bool { return math.Abs(r.timing.Output(1 + regime)[0]) > 0 }

// open reports whether the events of the row last read let the chain be in a regime.
func (r *rates) open(regime int) bool {
	for other := range r.n {
		if other != regime && r.entered(other) {
			return false
		}
	}
	return r.timing.Output(1 + regime)[0] != 0
}

// allows reports whether the events of row k let the chain be in a regime.
func (r *rates) allows(k, regime int) bool {
	r.readTiming(k)
	return r.open(regime)
}

// setEventMatrix writes what the row last read says, as a matrix from the regime just before its time to
// the regime at it: the rates into a regime that is entered, and otherwise 1 for staying in an open one.
func (r *rates) setEventMatrix() {
	n, m := r.n, &r.eventMatrix
	clear(m.values)
	clear(m.enter)
	for to := range n {
		switch {
		case !r.open(to):
		case r.entered(to):
			for from := range n {
				m.values[from*n+to] = r.q.p[from*n+to]
			}
			for l, varied := range r.varied {
				if varied.to == to {
					m.enter[l] = 1
				}
			}
		default:
			m.values[to*n+to] = 1
		}
	}
}

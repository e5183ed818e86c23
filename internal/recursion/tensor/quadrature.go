package tensor

import (
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
)

// quadrature evaluates K for one coordinate: the weight that each of a list of sources gives each
// node of an axis. Its derivatives are taken in the channels of package term.
type quadrature struct {
	conditional
	env      *environment
	channels *term.Channels
	// args are the law's arguments with the channels hidden.
	args []*formula.Expr
	// lags lists the parents that belong to the step before.
	lags   []int
	linear bool
	// At each source, place gives the centre and spread, moments the mean, sd and spread, noise the
	// spread alone, and linkSlopes the derivatives of links.
	place, moments, noise, linkSlopes *formula.Program
	links                             []term.Link
	densities                         [engine.Hessian + 1]*formula.Program
	pullbacks                         [engine.Hessian + 1]*term.Pullback

	// sources has, for each label, that axis's coordinate at each of count sources.
	sources [labels][]float64
	count   int
	nodes   []float64
	values  formula.Values

	// tables are count × nodes: the weights, then their derivatives in the order of
	// term.Channels.Derivatives. They lie end to end in memory.
	tables []simd.Matrix
	memory []float64
	// defined is finite at the sources where the law is defined.
	defined []float64
}

// axisOf makes a formula's program loop over sources outside and nodes inside.
func axisOf(v formula.Var) formula.Axis {
	switch v.Kind {
	case formula.Lag:
		return formula.Outer
	case formula.State:
		return formula.Inner
	case formula.Param:
		return formula.Fixed
	}
	return formula.Scalar
}

func newQuadrature(env *environment, c conditional) *quadrature {
	q := &quadrature{conditional: c, env: env, linear: c.isLinear(), channels: term.NewChannels(env.free)}
	q.args = c.of.Map(q.channels.Hide).Args
	q.place = formula.Compile([]*formula.Expr{c.centre, c.spread}, axisOf)
	q.moments = formula.Compile([]*formula.Expr{c.mean, c.sd, c.spread}, axisOf)
	q.noise = formula.Compile([]*formula.Expr{c.spread}, axisOf)
	q.lags = slices.DeleteFunc(c.parents(), func(l int) bool { return l >= maxDim })
	q.values = func(v formula.Var) []float64 {
		switch v.Kind {
		case formula.Lag:
			return q.sources[v.Index]
		case formula.State:
			return q.nodes
		}
		return env.value(env.row, v)
	}
	return q
}

// load runs a program over the sources.
func (q *quadrature) load(program *formula.Program) {
	program.Load(formula.Fixed, 1, q.values)
	program.Load(formula.Scalar, 1, q.values)
	program.Load(formula.Outer, q.count, q.values)
}

// series is an output that may have one value for every position.
type series []float64

func (s series) at(i int) float64 { return s[min(i, len(s)-1)] }

// from makes x the only source, and returns the coordinate's mean and sd given it.
func (q *quadrature) from(x []float64) (mean, sd float64) {
	q.count = 1
	for l, v := range x {
		q.sources[l] = append(q.sources[l][:0], v)
	}
	q.load(q.moments)
	return q.moments.Output(0)[0], q.moments.Output(1)[0]
}

// setSources makes the sources every combination of nodes of the listed axes, row-major.
func (q *quadrature) setSources(axes *stepAxes, listed []int) {
	q.count = axes.extent(listed)
	for i, l := range listed {
		q.sources[l] = simd.Resize(q.sources[l], q.count)
		axes[l].tile(q.sources[l], axes.extent(listed[i+1:]))
	}
}

// weigh fills the tables for the given axis, and returns the log of the factor that they were
// divided by. A source at which the law is undefined gives no weight.
func (q *quadrature) weigh(to *axis, order engine.Order) (logScale float64, err error) {
	allDefined, err := q.placeSources()
	if err != nil {
		return 0, err
	}
	centre, spread := series(q.place.Output(0)), series(q.place.Output(1))
	q.resizeTables(1+q.channels.Count(order), to.n)
	switch {
	case to.blur > 0:
		q.blurred(to, centre, spread)
	case q.flat:
		simd.Fill(q.tables[0].Data, to.spacing)
	case !to.interpolated:
		logScale = q.trapezoid(to, order, true)
	case simd.Max(spread) <= widestInterpolated*to.spacing:
		clear(q.memory)
		q.interpolate(to, centre, spread, false)
	default:
		q.trapezoid(to, order, false)
		q.interpolate(to, centre, spread, true)
	}
	if !simd.Finite(logScale) {
		return 0, q.undefined()
	}
	for s := 0; !allDefined && s < q.count; s++ {
		if !simd.Finite(q.defined[s]) {
			for _, table := range q.tables {
				clear(table.Row(s))
			}
		}
	}
	if len(q.tables) > 1 {
		if q.linkSlopes == nil {
			var slopes []*formula.Expr
			q.links, slopes = q.channels.Jacobian()
			q.linkSlopes = formula.Compile(slopes, axisOf)
		}
		q.load(q.linkSlopes)
	}
	return logScale, nil
}

// placeSources runs q.place and sets q.defined. Undefined sources borrow a defined one's coordinates.
func (q *quadrature) placeSources() (allDefined bool, err error) {
	q.load(q.place)
	centre, spread := series(q.place.Output(0)), series(q.place.Output(1))
	q.defined = simd.Resize(q.defined, q.count)
	for s := range q.defined {
		q.defined[s] = centre.at(s) + spread.at(s)
		if spread.at(s) < 0 {
			q.defined[s] = math.NaN()
		}
	}
	if simd.Finite(simd.Sum(q.defined)) {
		return true, nil
	}
	q.env.metUndefined = true
	if !slices.ContainsFunc(q.defined, simd.Finite) {
		return false, q.undefined()
	}
	for _, l := range q.parents() {
		replaceUndefined(q.sources[l:l+1], q.defined)
	}
	q.load(q.place)
	return false, nil
}

func (q *quadrature) undefined() error {
	return failure(q.env.row, "the law of state %d is undefined: an argument is out of its range, or the states are not stable", q.coordinate+1)
}

func (q *quadrature) resizeTables(tables, nodes int) {
	size := q.count * nodes
	q.memory = simd.Resize(q.memory, tables*size)
	q.tables = q.tables[:0]
	for t := range tables {
		q.tables = append(q.tables, simd.Matrix{Data: q.memory[t*size:][:size], Rows: q.count, Cols: nodes, Stride: nodes})
	}
}

// trapezoid sets each weight to the density times the spacing. With rescale it makes the largest 1,
// and returns the log of the divisor.
func (q *quadrature) trapezoid(to *axis, order engine.Order, rescale bool) float64 {
	if q.densities[order] == nil {
		sys := q.env.sys
		if q.normal {
			sys = q.env.charted
		}
		logDensity := sys.LogCoordinate(q.coordinate, q.of.Law.Of(q.args...))
		q.densities[order] = formula.Compile(q.channels.Derivatives(logDensity, order), axisOf)
	}
	program, weights := q.densities[order], q.tables[0].Data
	q.nodes = simd.Resize(q.nodes, to.n)
	to.tile(q.nodes, 1)
	q.load(program)
	program.Load(formula.Inner, to.n, q.values)
	program.Eval(q.tables, 0, 0)
	shift := -math.Log(to.spacing)
	if rescale {
		shift = simd.Max(weights)
	}
	simd.Exp(weights, weights, -shift)
	for _, table := range q.tables[1:] {
		simd.Mul(table.Data, table.Data, weights)
	}
	if !simd.Finite(simd.Sum(q.memory)) {
		// Nodes outside the law's support have no density, and no derivative.
		for i, v := range q.memory {
			if !simd.Finite(v) && !(weights[i%len(weights)] > 0) {
				q.memory[i] = 0
			}
		}
	}
	return shift + math.Log(to.spacing)
}

// blurred sets the weights to those of a normal law that is wider than the true one.
func (q *quadrature) blurred(to *axis, centre, spread series) {
	for s := range q.count {
		row, sd := q.tables[0].Row(s), math.Hypot(spread.at(s), to.blur)
		for i := range row {
			z := (to.at(i) - centre.at(s)) / sd
			row[i] = -z * z / 2
		}
		simd.Exp(row, row, math.Log(to.spacing/sd)-formula.LogRoot2Pi)
	}
}

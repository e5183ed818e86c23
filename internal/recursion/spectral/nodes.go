package spectral

import (
	"context"
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
)

// This file decides how many nodes the integrals need at a θ. The basis is the user's, but the
// integrands are as sharp as the model's densities, however little of them the basis resolves.
//
// Sharpness is measured as bandwidth: the angular frequency beyond which a function's transform is
// negligible. An integrand is a basis function times densities, so its bandwidth is at most the sum
// of theirs, and the rule needs about one node for each cycle of that frequency across the box.

// nodeLimit is the most nodes along an axis, and pilotLimit the most points of a pilot grid, on which
// bandwidths are measured (128 MiB a coordinate). A density that asks for more is refused as too sharp.
const (
	nodeLimit  = 1 << 17
	pilotLimit = 1 << 24
)

var errTooSharp = unusable(`a density is too sharp to integrate over this box; narrow the box, or use the truncation "auto"`)

// budget is what each axis can afford. A grid's size is the product over its axes, so that falls
// with the number of states.
type budget struct {
	// observationCells and transitionCells are those of the pilot grids. The first is then refined.
	observationCells, transitionCells int
	// spareCycles are added for outliers, which lie where a density needs relative accuracy.
	spareCycles float64
	// kinkedCycles is the least for an integrand with a corner, whose error falls only as a power.
	kinkedCycles float64
	// narrowCycles is the most that a normal transition may ask for before it is taken as narrow.
	narrowCycles int
	// narrowOrders is the order of a narrow state's series over L. A transition that contracts the
	// state raises the frequencies of its density.
	narrowOrders int
}

var budgets = [maxStates + 1]budget{
	1: {observationCells: 48, transitionCells: 97, spareCycles: 16, kinkedCycles: 1000, narrowCycles: 512, narrowOrders: 2},
	2: {observationCells: 24, transitionCells: 25, kinkedCycles: 100, narrowCycles: 192, narrowOrders: 1},
	3: {observationCells: 16, transitionCells: 11, narrowCycles: 128, narrowOrders: 1},
}

// narrowCyclesByRow bounds narrowCycles for a kernel that is evaluated afresh at every row.
const narrowCyclesByRow = 192

func (m *model) budget() *budget { return &budgets[len(m.axes)] }

// narrowTop is the highest frequency kept of a narrow state's predicted density.
func (m *model) narrowTop(i int) int { return m.axes[i].top * m.budget().narrowOrders }

// bandwidth returns that of a Gaussian bell, whose transform is exp(−ω²/(2·precision)).
func bandwidth(precision float64) float64 { return math.Sqrt(2 * exactness * precision) }

// excessBandwidth multiplies the bandwidth that a law's curvature suggests. The transforms of the
// other laws fall more slowly than a bell's.
func excessBandwidth(of *law.Law) float64 {
	if of.BellShaped {
		return 1
	}
	return 2
}

// nodeCounts has the number of nodes for each state, before and after the transition.
type nodeCounts struct{ source, target []int }

// chooseNodes also chooses the narrow states. It looks at every stride-th row. forReader asks for
// nodes that serve for drawing paths too.
func (m *model) chooseNodes(ctx context.Context, stride int, forReader bool) (nodes nodeCounts, err error) {
	if err := m.measureObservations(ctx, stride); err != nil {
		return nodes, err
	}
	var source, target perState
	for _, t := range m.transitions() {
		sharp, err := t.measure(ctx, stride)
		if err != nil {
			return nodes, err
		}
		from, to := t.chooseNarrow(sharp)
		observed := &to
		if m.ahead > 0 {
			observed = &from
		}
		for i := range m.axes {
			// Drawing paths puts the transition's own density on the nodes of the observation.
			if forReader {
				observed[i] = max(observed[i], to[i])
			}
			// The bandwidths of two bells add in squares, but a series has a sharp limit.
			if t.narrow.any() {
				observed[i] += m.bandwidth[i]
			} else {
				observed[i] = math.Hypot(observed[i], m.bandwidth[i])
			}
			source[i], target[i] = max(source[i], from[i]), max(target[i], to[i])
		}
	}
	for i := range m.axes {
		from, to := m.nodesFor(i, source[i], m.kinkedSource), m.nodesFor(i, target[i], m.kinkedTarget)
		if !(max(from, to) <= nodeLimit) {
			return nodes, errTooSharp
		}
		nodes.source, nodes.target = append(nodes.source, int(from)), append(nodes.target, int(to))
	}
	return nodes, nil
}

// nodesFor returns the nodes that integrate state i's basis against a function of that bandwidth.
func (m *model) nodesFor(i int, bandwidth float64, kinked bool) float64 {
	a := &m.axes[i]
	cycles := a.cycles(a.angular(a.top)+bandwidth) + m.budget().spareCycles
	if kinked {
		cycles = max(cycles, m.budget().kinkedCycles)
	}
	return ruleSize(cycles)
}

// findKinks notes the grids on which a density has a corner or a jump.
func (m *model) findKinks() {
	note := func(logDensity *formula.Expr, stateIsSource bool) {
		inState := logDensity.Kinked(formula.State)
		m.kinkedSource = m.kinkedSource || logDensity.Kinked(formula.Lag) || inState && stateIsSource
		m.kinkedTarget = m.kinkedTarget || inState && !stateIsSource
	}
	for i, o := range m.sys.Observations {
		note(o.Law.LogDensity(m.sys.Y(i)), m.ahead > 0)
	}
	for i, state := range m.sys.States {
		note(m.sys.LogCoordinate(i, state.Transition), false)
	}
}

// pilotGrid returns the midpoints of a grid with the given numbers of equal cells along each axis.
func (m *model) pilotGrid(cells []int) [][]float64 {
	z := make([][]float64, len(cells))
	for i, a := range m.axes {
		for j := range cells[i] {
			z[i] = append(z[i], a.zLo+(a.zHi-a.zLo)*(float64(j)+0.5)/float64(cells[i]))
		}
	}
	return cartesian(z)
}

// A pilot grid is refined a little past the measured need, so that the next measurement passes. A
// coarse grid overstates a curvature that grows, so one refinement is limited.
const (
	refinementMargin  = 1.25
	largestRefinement = 16
)

// measureObservations sets m.bandwidth. It measures the curvature of the observations' log
// densities on a pilot grid, which it refines until the grid resolves them.
func (m *model) measureObservations(ctx context.Context, stride int) error {
	excess := 1.0
	for _, o := range m.sys.Observations {
		if !o.Joint() {
			excess = max(excess, excessBandwidth(o.Law.Law))
		}
	}
	cells := slices.Repeat([]int{m.budget().observationCells}, len(m.axes))
	for resolved := false; !resolved; {
		if volume(cells) > pilotLimit {
			return errTooSharp
		}
		logs := make([]float64, volume(cells))
		m.observer.SetNodes(len(logs), m.pilotGrid(cells))
		var curvature perState
		var poll engine.Poll
		for k := m.start; k < m.sys.Rows; k += stride {
			if err := poll.Check(ctx, len(logs)); err != nil {
				return err
			}
			if seen := m.observer.Logs(logs, k, 0); seen {
				raiseCurvature(&curvature, logs, cells)
			}
		}
		resolved = true
		for i, a := range m.axes {
			angular := math.Sqrt(2*curvature[i]) * float64(cells[i]) / (a.zHi - a.zLo)
			m.bandwidth[i] = max(excess*angular, m.storedBandwidth[i])
			if need := a.cycles(angular); need > float64(cells[i]) {
				if cells[i] >= nodeLimit {
					return errTooSharp
				}
				cells[i] = int(min(refinementMargin*need, largestRefinement*float64(cells[i])))
				resolved = false
			}
		}
	}
	return nil
}

// raiseCurvature keeps, for each axis, the largest second difference of a log density times its
// height above exp(−exactness) of the peak. At the peak that is precision × exactness, as in bandwidth.
// Lower down less of the transform matters.
func raiseCurvature(largest *perState, logs []float64, cells []int) {
	floor := simd.Max(logs) - exactness
	step := len(logs)
	for i, n := range cells {
		step /= n
		for start := 0; start < len(logs); start += n * step {
			line := logs[start : start+n*step]
			for at := step; at < len(line)-step; at++ {
				before, here, after := line[at-step], line[at], line[at+step]
				height := here - floor
				// A peak in an end cell is measured from the cell beside it.
				if at < 2*step {
					height = max(height, before-floor)
				} else if at >= len(line)-2*step {
					height = max(height, after-floor)
				}
				if v := math.Abs(2*here-before-after) * height; v > largest[i] && simd.Finite(v) {
					largest[i] = v
				}
			}
		}
	}
}

// The outputs of transition.shape for each state.
const (
	centre = iota
	spread
	// The joint observations' information about the state and about its lag.
	jointInState
	jointInLag
	// For the lag of each state, the law's information about it times the variance.
	sensitivity
	shapeOutputs = sensitivity + maxStates
)

func (t *transition) compileShape() {
	sys := t.model.sys
	outputs := slices.Repeat([]*formula.Expr{sys.Graph.Const(0)}, shapeOutputs*len(t.laws))
	for i, given := range t.laws {
		if given.Law == nil {
			continue
		}
		own := outputs[i*shapeOutputs:]
		own[centre], own[spread] = sys.Bulk(i, given)
		for j := range t.laws {
			lag := formula.Var{Kind: formula.Lag, Index: j}
			own[sensitivity+j] = own[centre].Diff(lag).Square().Add(own[spread].Diff(lag).Square().Times(2))
		}
	}
	atCentre := formula.Substituter(func(v formula.Var) *formula.Expr {
		if v.Kind == formula.State {
			return outputs[v.Index*shapeOutputs+centre]
		}
		return nil
	})
	for _, o := range t.joint {
		given := sys.Observations[o].Law.Map(sys.Chart())
		mid, sd := given.Law.Bulk(given.Args)
		sd = sd.Times(1 / excessBandwidth(given.Law))
		for i := range t.laws {
			own := outputs[i*shapeOutputs:]
			own[jointInState] = own[jointInState].Add(atCentre(term.Information(mid, sd, formula.Var{Kind: formula.State, Index: i})))
			own[jointInLag] = own[jointInLag].Add(atCentre(term.Information(mid, sd, formula.Var{Kind: formula.Lag, Index: i})))
		}
	}
	t.shape = term.NewCloudProgram(sys, outputs...)
}

// sharpness has the largest values that one state's law takes over the box and the rows: of its
// precision in the state and in each lag, and of the outputs of transition.shape.
type sharpness struct {
	inState, jointInState, jointInLag float64
	inLag, sensitivity                perState
}

// measure returns the sharpness of each state's law, over a pilot grid of previous states.
func (t *transition) measure(ctx context.Context, stride int) (sharp [maxStates]sharpness, err error) {
	m := t.model
	if t.shape == nil {
		t.compileShape()
	}
	cells := slices.Repeat([]int{m.budget().transitionCells}, len(m.axes))
	points := term.Cloud{Lags: m.pilotGrid(cells)}
	first, end := 0, 1
	if t.byRow {
		first, end = m.start, m.sys.Rows
	}
	for k := first; k < end; k += stride {
		if err := ctx.Err(); err != nil {
			return sharp, err
		}
		t.shape.Run(m.theta, k, &points, volume(cells))
		for i, given := range t.laws {
			if given.Law == nil {
				continue
			}
			if err := t.raiseSharpness(&sharp[i], i, volume(cells)); err != nil {
				return sharp, err
			}
		}
	}
	return sharp, nil
}

// raiseSharpness takes in state i's law at each of n points from which it reaches the box.
func (t *transition) raiseSharpness(sharp *sharpness, i, n int) error {
	a := &t.model.axes[i]
	reach := math.Sqrt(2 * exactness) // in sd
	// Unlike max, this passes over the 0/0 of a law without noise.
	raise := func(largest *float64, v float64) {
		if v > *largest {
			*largest = v
		}
	}
	for point := range n {
		at := func(output int) float64 { return t.shape.At(i*shapeOutputs+output, point) }
		mid, sd := at(centre), at(spread)
		if math.IsNaN(mid) || !(sd >= 0) {
			return unusable("the law of state %d is undefined in part of the box; check the parameters, or narrow the box", i+1)
		}
		if mid+reach*sd < a.zLo || mid-reach*sd > a.zHi {
			continue
		}
		raise(&sharp.inState, 1/(sd*sd))
		raise(&sharp.jointInState, at(jointInState))
		raise(&sharp.jointInLag, at(jointInLag))
		for j := range t.laws {
			raise(&sharp.sensitivity[j], at(sensitivity+j))
			raise(&sharp.inLag[j], at(sensitivity+j)/(sd*sd))
		}
	}
	return nil
}

// chooseNarrow sets t.narrow, and returns the bandwidth in the previous state and in the new one.
func (t *transition) chooseNarrow(sharp [maxStates]sharpness) (from, to perState) {
	m := t.model
	var inLag perState
	for i, given := range t.laws {
		if given.Law == nil {
			continue
		}
		excess := excessBandwidth(given.Law) * excessBandwidth(given.Law)
		to[i] = bandwidth(excess*sharp[i].inState + sharp[i].jointInState)
		inLag[i] += sharp[i].jointInLag
		t.narrow[i] = given.Normal() && m.joint == nil && t.seriesIsCheaper(i, to[i])
		if t.narrow[i] {
			to[i] = m.axes[i].angular(m.narrowTop(i))
		}
		for j := range t.laws {
			if t.narrow[i] {
				from[j] += to[i] * math.Sqrt(sharp[i].sensitivity[j])
			} else {
				inLag[j] += excess * sharp[i].inLag[j]
			}
		}
	}
	for j := range t.laws {
		from[j] += bandwidth(inLag[j])
	}
	return from, to
}

// seriesIsCheaper reports whether nodes for a law of state i with the given bandwidth would exceed
// both the budget and the terms of the series that can replace them.
func (t *transition) seriesIsCheaper(i int, bandwidth float64) bool {
	affordable := t.model.budget().narrowCycles
	if t.byRow {
		affordable = min(affordable, narrowCyclesByRow)
	}
	return t.model.axes[i].cycles(bandwidth) > float64(max(functions(t.model.narrowTop(i)), affordable))
}

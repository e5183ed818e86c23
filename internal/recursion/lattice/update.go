package lattice

import (
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
)

const (
	// nodeLimit is the most nodes in a window.
	nodeLimit = 1 << 16
	// linearDepth is the deepest that a density is followed without logarithms.
	linearDepth = 280
	// zoomLimit is the most that a spacing shrinks at once, since a curvature measured on a coarse
	// lattice can be far too large.
	zoomLimit = 12
)

// source is a filtered density. Its probabilities are f, or exp(logs) when logs is not nil.
type source struct {
	window
	f, logs []float64
	// padding counts the nodes at each end that lie past the depth.
	padding [2]int
}

// update finds the window of one step, and the density on it.
type update struct {
	// The task. With observe false it is the predicted density. next is the move out of the step.
	k, nextK   int
	move, next *move
	from       source
	observe    bool

	// How deep the density is followed, on at most limit nodes. See cramp.go.
	depth float64
	// spared is how much less deep that is than the default.
	spared  float64
	limit   int
	cramped bool
	room    room

	// The trial window, on which v is the density and peak its largest value. In logarithms,
	// levels is log v, which may lie below what v can hold. lo and hi bound the nodes within depth.
	window
	inLogs, seen             bool
	predicted, v, levels     []float64
	logs, density            []float64
	peak, shift, cut         float64
	lo, hi                   int
	floor, ceiling           float64
	walled                   bool
	inflow, curvature, lost  float64
	earlierCurvature, demand float64

	// crossedLo and crossedHi bound the nodes within depth, and the peaks that crossings found.
	crossedLo, crossedHi int
	crossed              []int

	cutDepth float64
	peaks    []int
	closer   []float64
}

func tooFine(k int) error {
	return &engine.StepError{Step: k, Reason: "the state's density needs a finer or wider grid than the limit allows: the data lie too far from what the parameters predict, or a scale is too near 0"}
}

// settle widens and refines a first window until it holds the density to the depth.
func (u *update) settle(p *process, first window) error {
	u.window, u.inLogs = first, u.depth > linearDepth || u.from.logs != nil
	u.floor, u.ceiling, u.walled, u.lost = math.Inf(-1), math.Inf(1), false, 0
	if u.depth != u.cutDepth {
		u.cut, u.cutDepth = math.Exp(-u.depth), u.depth
	}
	// Tails that fall as a power would otherwise be followed for ever.
	roomy, growth := max(2*u.n, 12*int(u.depth)), lanes
	for range 64 {
		if u.walled {
			u.clip()
		}
		if u.n < 3 || u.n > nodeLimit {
			return tooFine(u.k)
		}
		if u.n > u.limit {
			return errCramped
		}
		again, err := u.evaluate(p)
		if err != nil {
			return err
		}
		if again {
			continue
		}
		if left, right := u.open(0, 1, roomy), u.open(u.n-1, u.n-2, roomy); left || right {
			lo, hi := u.lo-1, u.hi+1
			if left {
				lo -= growth
			}
			if right {
				hi += growth
			}
			u.window, growth = p.padded(u.part(lo, hi), u.part(lo-lanes, hi+lanes)), 2*growth
			continue
		}
		if p.narrow {
			return nil
		}
		if u.demand = u.precision(p); !(u.demand > p.aim.resolved(u.h)) {
			return nil
		}
		u.zoom(p)
		roomy, growth = max(roomy, 2*u.n), lanes
	}
	return tooFine(u.k)
}

// predictedRange returns a window that holds the predicted density.
func (u *update) predictedRange(p *process) window {
	bulk, n, h := u.move.bulk, u.from.n, p.base
	at := bulk.seek(u.k, u.from.window)
	var lo, hi float64
	if u.move.linear {
		// The ends of the previous window stand as many sd out as the new one's must.
		a, b, sd := bulk.get(centre, at+u.from.padding[0]), bulk.get(centre, at+n-1-u.from.padding[1]), bulk.get(spread, 0)
		half := math.Sqrt((b-a)*(b-a)/4 + 2*u.depth*sd*sd)
		lo, hi, u.inflow = (a+b)/2-half, (a+b)/2+half, bulk.get(inflow, 0)
	} else {
		lo, hi, u.inflow = math.Inf(1), math.Inf(-1), 0
		top := roughLog(simd.Max(u.from.f))
		for j := range n {
			below := top - roughLog(u.from.f[j])
			if u.from.logs != nil {
				below = -u.from.logs[j]
			}
			if below < u.depth {
				mid, reach := bulk.get(centre, at+j), bulk.get(spread, at+j)*math.Sqrt(2*(u.depth-below))
				lo, hi = min(lo, mid-reach), max(hi, mid+reach)
				u.inflow = max(u.inflow, u.weight(below)*bulk.get(inflow, at+j))
			}
		}
	}
	if u.move.flat {
		u.inflow = 0
	}
	if p.narrow {
		return spanning(lo-4*h, hi+4*h, h)
	}
	if u.inflow > p.aim.resolved(h) {
		h = p.aim.spacing(u.inflow)
	} else if p.aligns {
		return covering(lo, hi, h).aligned()
	}
	return spanning(lo, hi, h)
}

// roughLog is log |x| to within 0.06.
func roughLog(x float64) float64 {
	return (float64(int64(math.Float64bits(x)&^(1<<63)))/(1<<52) - 1023) * math.Ln2
}

// weight discounts the precision at a node that lies below the peak by the given log: the node's
// own small mass already pays for part of the accuracy.
func (u *update) weight(below float64) float64 { return 1 - below/(0.6*(u.depth+u.spared)) }

// evaluate computes the density on the trial window. It reports whether the task has changed so
// that it must run again.
func (u *update) evaluate(p *process) (again bool, err error) {
	u.predicted, u.v, u.logs = simd.Resize(u.predicted, u.n), simd.Resize(u.v, u.n), simd.Resize(u.logs, u.n)
	u.seen = u.observe && p.observer.Logs(u.logs, u.k, p.observe(u.window))
	if u.inLogs {
		err = u.inLogarithms(p)
	} else {
		err = u.inLevels(p)
	}
	if err != nil {
		return false, err
	}
	undefined := math.IsNaN(simd.Sum(u.v))
	if !u.next.linear && !p.narrow {
		at := u.next.bulk.seek(u.nextK, u.window)
		undefined = undefined || u.next.bulk.Varies(outflow) && !(simd.Sum(u.next.bulk.Output(outflow)[at:][:u.n]) < math.Inf(1))
	}
	switch {
	case undefined:
		return true, u.wall(p)
	case u.inLogs:
		u.lo, u.hi = 0, u.n
		for ; !(u.levels[u.lo] >= -u.depth); u.lo++ {
		}
		for ; !(u.levels[u.hi-1] >= -u.depth); u.hi-- {
		}
	case u.peak*u.cut > 1e-280 && u.peak < 1e280:
		u.lo, u.hi = simd.Span(u.v, u.peak*u.cut)
	default:
		u.inLogs = true
		return true, nil
	}
	return false, nil
}

func (u *update) inLevels(p *process) error {
	if err := p.link.prepare(u.move, p.usual(u.move), engine.Value, u.k, u.from.window, u.window); err != nil {
		return err
	}
	in, out := simd.RowVector(u.from.f), simd.RowVector(u.predicted)
	if p.link.Apply(&out, &in); u.seen {
		u.shift = simd.Max(u.logs)
		u.density = simd.Resize(u.density, u.n)
		simd.Exp(u.density, u.logs, -u.shift)
		simd.Mul(u.v, u.density, u.predicted)
	} else {
		u.shift = 0
		copy(u.v, u.predicted)
	}
	u.peak = simd.Max(u.v)
	return nil
}

// inLogarithms leaves the log of the predicted density in u.predicted.
func (u *update) inLogarithms(p *process) error {
	if p.narrow {
		return errNeedsPlain
	}
	if err := p.link.prepare(u.move, logs, engine.Value, u.k, u.from.window, u.window); err != nil {
		return err
	}
	kernel := &p.link.blocks[0].planes[0]
	simd.Fill(u.predicted, -math.MaxFloat64)
	for j := range u.from.n {
		level := math.Log(u.from.f[j])
		if u.from.logs != nil {
			level = u.from.logs[j]
		}
		row := kernel.Row(j)
		for i := range row {
			row[i] += level
			u.predicted[i] = max(u.predicted[i], row[i])
		}
	}
	clear(u.v)
	for j := range u.from.n {
		row := kernel.Row(j)
		simd.Axpy(row, -1, u.predicted)
		simd.Exp(row, row, 0)
		simd.Axpy(u.v, 1, row)
	}
	u.levels = simd.Resize(u.levels, u.n)
	simd.Log(u.levels, u.v)
	simd.Axpy(u.predicted, 1, u.levels)
	if copy(u.levels, u.predicted); u.seen {
		simd.Axpy(u.levels, 1, u.logs)
	}
	if u.shift, u.peak = simd.Max(u.levels), 1; math.IsInf(u.shift, 0) && !math.IsNaN(simd.Sum(u.levels)) {
		return &engine.StepError{Step: u.k, Reason: "the observation has no finite, positive density at any state"}
	}
	for i := range u.levels {
		u.levels[i] -= u.shift
	}
	simd.Exp(u.v, u.levels, 0)
	return nil
}

// wall confines the window to the run of nodes, on which the model is defined, that holds the most
// predicted mass. The rest of that mass is lost, and counts as error.
func (u *update) wall(p *process) error {
	at := u.next.bulk.seek(u.nextK, u.window)
	var total, run, best float64
	start, lo, hi := 0, 0, 0
	for i, mass := range u.predicted {
		if u.inLogs {
			mass = math.Exp(mass)
		}
		if !math.IsNaN(mass) {
			total += mass
		}
		if math.IsNaN(mass) || u.seen && !(u.logs[i] < math.Inf(1)) || !p.narrow && !(u.next.bulk.get(outflow, at+i) < math.Inf(1)) {
			start, run = i+1, 0
		} else if run += mass; run >= best {
			lo, hi, best = start, i+1, run
		}
	}
	if u.lost += total - best; !(best > 0.99*total) || hi-lo == u.n {
		return &engine.StepError{Step: u.k, Reason: "a law's argument is out of its range, such as a negative mean or sd, at states that the model finds likely"}
	}
	if lo > 0 {
		u.floor = u.at(lo)
	}
	if hi < u.n {
		u.ceiling = u.at(hi - 1)
	}
	u.walled = true
	return nil
}

func (u *update) clip() {
	lo := max(float64(u.window.lo), math.Ceil(u.floor/u.h))
	hi := min(float64(u.window.lo+u.n-1), math.Floor(u.ceiling/u.h))
	u.window = window{u.h, int(lo), int(hi-lo) + 1}
}

// level returns about the log of the density at node i, over its peak.
func (u *update) level(i int) float64 {
	if u.inLogs {
		return u.levels[i]
	}
	return roughLog(u.v[i]) - roughLog(u.peak)
}

// open reports whether the window must grow past its edge node, whose neighbour is inner.
func (u *update) open(edge, inner, roomy int) bool {
	if edge < u.lo || edge >= u.hi || u.level(edge) < 4-u.depth {
		return false
	}
	if beyond := u.at(2*edge - inner); beyond < u.floor || beyond > u.ceiling {
		return false
	}
	return u.n < roomy || u.v[edge] == u.peak && u.v[edge] > 1.001*u.v[inner]
}

// precision returns the precision that the spacing must resolve: that of the smoothed density, or
// of the step from or to it, whichever is larger.
func (u *update) precision(p *process) float64 {
	stride, shape := 1, u.logs
	if !p.aim.thorough && u.move.gaussian && p.tame {
		stride += (u.hi - u.lo) / 6
	}
	if !u.move.gaussian {
		// The kernel itself may have sharp features, so look at the whole product.
		if !u.inLogs {
			u.levels = simd.Resize(u.levels, u.n)
			simd.Log(u.levels, u.v)
		}
		shape = u.levels
	}
	bend := 0.0
	if u.seen || !u.move.gaussian {
		lo, hi := max(u.lo+stride/2, 1), min(u.hi, u.n-1)
		if !p.tame && u.move.gaussian {
			lo, hi = 1, u.n-1
		}
		for i := lo; i < hi; i += stride {
			second := math.Abs(shape[i-1] - 2*shape[i] + shape[i+1])
			if second > math.MaxFloat64 {
				second = u.besideZero(shape, i)
			}
			if second > bend {
				level := u.level(i)
				if !p.tame && u.peaksAt(i) {
					// A peak between the nodes may stand far above them.
					level = min(u.prior(i)+u.logs[i]+second/4, 0)
				}
				if weighted := second * u.weight(-level); weighted > bend {
					bend = weighted
				}
			}
		}
	}
	if u.crossedLo, u.crossedHi, u.crossed = u.lo, u.hi, u.crossed[:0]; !p.tame && u.seen {
		bend = max(bend, u.crossings(p))
	}
	u.curvature = bend / (u.h * u.h)
	flow, bulk := u.inflow, u.next.bulk
	if at := bulk.seek(u.nextK, u.window); !bulk.Varies(outflow) {
		flow = max(flow, bulk.get(outflow, 0))
	} else {
		for i, out := range bulk.Output(outflow)[at+u.lo : at+u.hi] {
			if out > flow {
				if weighted := out * u.weight(-u.level(u.lo+i)); weighted > flow {
					flow = weighted
				}
			}
		}
	}
	return demanded(flow, u.curvature, u.earlierCurvature)
}

// demanded combines the transition's precision with the curvature of this observation and the last.
func demanded(flow, curvature, earlier float64) float64 {
	return flow + curvature + min(flow, math.Sqrt(flow*max(curvature, earlier))/3)
}

// besideZero returns the bend at a node whose neighbour has the density 0. That is the
// observation's own if the 0 is an underflow, and none if the density truly ends on one side.
func (u *update) besideZero(shape []float64, i int) float64 {
	if own := math.Abs(u.logs[i-1] - 2*u.logs[i] + u.logs[i+1]); u.seen && own > linearDepth && own < math.Inf(1) {
		return own
	}
	if math.IsInf(shape[i-1], -1) && math.IsInf(shape[i+1], -1) {
		return linearDepth
	}
	return 0
}

// cornerError is the typical error that a corner in the observation's density leaves in this step.
// It depends on where the corner falls between two nodes, so two grids can agree by chance. A change
// J of the log density's slope costs J·h·B₂(offset)/2 of the node's mass, and B₂ has the sd 0.075.
func (u *update) cornerError() float64 {
	l, worst := u.logs, 0.0
	for i := max(u.lo, 1); i < min(u.hi, u.n-2); i++ {
		if bend := math.Abs(l[i-1]-l[i]-l[i+1]+l[i+2]) * u.v[i]; bend > worst && bend < math.Inf(1) {
			worst = bend
		}
	}
	return 0.075 / 2 * worst / simd.Sum(u.v)
}

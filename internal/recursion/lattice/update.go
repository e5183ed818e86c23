package lattice

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
)

const (
	// mostLinearDepth is the deepest that a density is followed without logarithms. A product of two
	// such tails, exp(−560), is still well above the floor of floating point, exp(−708).
	mostLinearDepth = 280
	// Probabilities within these bounds can be summed and scaled with no underflow or overflow.
	leastLinear, mostLinear = 1e-280, 1e280
	// leastMassInside is the share of the predicted mass that must lie where the model is defined. Less
	// is a fault of the model or of θ, and no far tail.
	leastMassInside = 0.99
)

// distribution is probabilities on a window: f, or exp(logs) when logs is not nil.
type distribution struct {
	window
	f, logs      []float64
	padLo, padHi int // the nodes at each end that lie outside the core
}

func (d *distribution) moments() (mean, sd float64) {
	var first, second float64
	for i, mass := range d.f {
		t := float64(i - d.n/2)
		first += mass * t
		second += mass * t * t
	}
	return d.at(d.n/2) + first*d.h, math.Sqrt(second-first*first) * d.h
}

// task says which step to compute.
type task struct {
	k       int
	into    *transition
	from    distribution
	observe bool // false for the predicted density
	// The next step and the transition into it, which the nodes must suit too.
	nextK  int
	onward *transition
}

// update is Bayes's update of one step on a trial window: v = g · predicted / exp(shift).
type update struct {
	model *model
	task
	window
	depth, cut float64 // cut is exp(−depth)

	// With inLogs, predicted holds logarithms and levels is log v, which may lie below what v can hold.
	inLogs               bool
	predicted, v, levels []float64
	peak, shift          float64 // peak is the largest v
	coreLo, coreHi       int
	// With observed, logDensity is log g, and unless inLogs, density is g / exp(shift).
	observed            bool
	logDensity, density []float64

	// With bounded, the model is defined only from floor to ceiling, and massOutside was lost.
	bounded                     bool
	floor, ceiling, massOutside float64
}

// begin forgets what earlier trials found.
func (u *update) begin(first window, depth float64) {
	u.window = first
	if depth != u.depth {
		u.depth, u.cut = depth, math.Exp(-depth)
	}
	u.inLogs = depth > mostLinearDepth || u.from.logs != nil
	u.bounded = false
	u.floor, u.ceiling = math.Inf(-1), math.Inf(1)
	u.massOutside = 0
}

// evaluate computes v and its core. It reports false when it has found instead that the window must
// be bounded, or that it needs logarithms, and so must run again.
func (u *update) evaluate() (done bool, err error) {
	u.predicted = simd.Resize(u.predicted, u.n)
	u.v = simd.Resize(u.v, u.n)
	u.logDensity = simd.Resize(u.logDensity, u.n)
	u.observed = u.observe && u.model.logObservation(u.logDensity, u.k, u.window)
	if u.inLogs {
		err = u.computeLogs()
	} else {
		err = u.computeProbabilities()
	}
	if err != nil {
		return false, err
	}
	onwardDefined := u.onward.linear || u.model.base.bandLimited || u.onward.definedFrom(u.nextK, u.window)
	switch {
	case !onwardDefined || math.IsNaN(simd.Sum(u.v)):
		return false, u.findBounds()
	case u.inLogs:
		u.coreLo, u.coreHi = rangeAbove(u.levels, -u.depth)
	case u.peak*u.cut > leastLinear && u.peak < mostLinear:
		u.coreLo, u.coreHi = simd.Span(u.v, u.peak*u.cut)
	default:
		u.inLogs = true
		return false, nil
	}
	return true, nil
}

func (u *update) computeProbabilities() error {
	if err := u.model.propagate(u.predicted, u.into, u.k, &u.from, u.window); err != nil {
		return err
	}
	if u.observed {
		u.shift = simd.Max(u.logDensity)
		u.density = simd.Resize(u.density, u.n)
		simd.Exp(u.density, u.logDensity, -u.shift)
		simd.Mul(u.v, u.density, u.predicted)
	} else {
		u.shift = 0
		copy(u.v, u.predicted)
	}
	u.peak = simd.Max(u.v)
	return nil
}

// computeLogs does the same by log-sum-exp over the previous nodes.
func (u *update) computeLogs() error {
	if u.model.base.bandLimited {
		return tooFine(u.k) // that form of the transition is negative in places, and has no logarithm
	}
	terms, err := u.model.matrix.logEntries(u.into, u.k, u.from.window, u.window)
	if err != nil {
		return err
	}
	largest, sum := u.predicted, u.v
	simd.Fill(largest, -math.MaxFloat64)
	for j := range u.from.n {
		logF := math.Log(u.from.f[j])
		if u.from.logs != nil {
			logF = u.from.logs[j]
		}
		row := terms.Row(j)
		for i := range row {
			row[i] += logF
			largest[i] = max(largest[i], row[i])
		}
	}
	clear(sum)
	for j := range u.from.n {
		row := terms.Row(j)
		simd.Axpy(row, -1, largest)
		simd.Exp(row, row, 0)
		simd.Axpy(sum, 1, row)
	}
	u.levels = simd.Resize(u.levels, u.n)
	simd.Log(u.levels, sum)
	simd.Axpy(u.levels, 1, largest)
	copy(u.predicted, u.levels)
	if u.observed {
		simd.Axpy(u.levels, 1, u.logDensity)
	}
	u.shift = simd.Max(u.levels)
	u.peak = 1
	if math.IsInf(u.shift, 0) && !math.IsNaN(simd.Sum(u.levels)) {
		return &engine.StepError{Step: u.k, Reason: "the observation has no finite, positive density at any state"}
	}
	floats.AddConst(-u.shift, u.levels)
	simd.Exp(u.v, u.levels, 0)
	return nil
}

// findBounds finds the run of nodes, on which the model is defined, that holds the most predicted
// mass. The rest of that mass is lost, and counts as error.
func (u *update) findBounds() error {
	at := u.onward.bulk.seek(u.nextK, u.window)
	var total, run, best float64
	var start, lo, hi int
	for i, mass := range u.predicted {
		if u.inLogs {
			mass = math.Exp(mass)
		}
		if !math.IsNaN(mass) {
			total += mass
		}
		observable := !u.observed || u.logDensity[i] < math.Inf(1)
		movable := u.model.base.bandLimited || u.onward.bulk.get(precisionInPrevious, at+i) < math.Inf(1)
		if math.IsNaN(mass) || !observable || !movable {
			start = i + 1
			run = 0
			continue
		}
		run += mass
		if run >= best {
			best = run
			lo, hi = start, i+1
		}
	}
	u.massOutside += total - best
	if !(best > leastMassInside*total) || hi-lo == u.n {
		return &engine.StepError{Step: u.k, Reason: "a law's argument is out of its range, such as a negative mean or sd, at states that the model finds likely"}
	}
	if lo > 0 {
		u.floor = u.at(lo)
	}
	if hi < u.n {
		u.ceiling = u.at(hi - 1)
	}
	u.bounded = true
	return nil
}

// level returns about the level of v at node i.
func (u *update) level(i int) float64 {
	if u.inLogs {
		return u.levels[i]
	}
	return approximateLog(u.v[i]) - approximateLog(u.peak)
}

// priorLevel returns the level that node i would have if its observation's log density were 0.
func (u *update) priorLevel(i int) float64 {
	if u.inLogs {
		return u.predicted[i] - u.shift
	}
	return math.Log(u.predicted[i]/u.peak) - u.shift
}

// approximateLog is log |x| to within 0.06. It reads the bits of x as a fixed-point log₂.
func approximateLog(x float64) float64 {
	const signBit, mantissaBits, exponentBias = 1 << 63, 52, 1023
	return (float64(int64(math.Float64bits(x)&^signBit))/(1<<mantissaBits) - exponentBias) * math.Ln2
}

// rangeAbove returns the shortest range, of one node at least, that holds every level from floor up.
func rangeAbove(levels []float64, floor float64) (lo, hi int) {
	hi = len(levels)
	for lo < hi-1 && !(levels[lo] >= floor) {
		lo++
	}
	for hi > lo+1 && !(levels[hi-1] >= floor) {
		hi--
	}
	return lo, hi
}

// Package lattice is the automatic grid for models with one continuous state.
//
// The filtered density is held as its values at equally spaced nodes, one DFT away from its
// Fourier coefficients. Node values are never negative and keep relative accuracy in the tails,
// where outliers land. Each step has its own window of nodes:
//
//   - The forward survey follows the filtered density far into its tails, and refines the spacing
//     at rows where the observation is sharp.
//   - The backward survey cuts each window down to the smoothed mass. If that mass reaches an edge,
//     the survey runs again with deeper tails around that row.
//   - Most rows share one spacing, and take their transition from a table.
//   - Tails that would take too many nodes are cut short, and counted as error (see cramp.go).
//   - A row too extreme for floating point is carried in logarithms (see deep).
//   - A transition far narrower than the filtered density is applied by a band-limited kernel on a
//     lattice that resolves the density alone (see blurred).
//
// The error of the trapezoid rule on a bell of precision P with spacing h is exp(−2π²/(P h²)),
// which sets every spacing here.
package lattice

import (
	"context"
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/term"
	"lmmd/internal/system"
)

// Margins are how far, in sd, the forward survey goes past the reach that the smoothed density
// needs, to allow for the shift that later rows bring.
const (
	fitMargin  = 2.0
	readMargin = 5.5
)

// process is the recursion.Process, and its own Chain: each call of Chain lays it out anew.
type process struct {
	sys      *system.System
	free     []int
	observer *term.Observer
	// opener, when not nil, gives the first step its law. Without one the chain resumes, or
	// finds its stationary law by lead-in steps.
	opener, plain, joint *move
	resume               *resume
	// The first step that has a row is start, and openAt is the step of the opener.
	start, end, openAt int
	// proper is the first row whose predicted law is proper, which matters after a flat start.
	proper    int
	keepLimit int
	// irregular is true when the densities need not have Gaussian tails, or may meet a wall.
	kinked, irregular bool
	// concave is true when the law of the whole path is log-concave, with Gaussian tails.
	concave bool
	// aligns is true when most steps come from a table, which aligned windows suit.
	aligns bool
	// tame is true when a few nodes show how sharp every observation is. The others have residuals.
	tame      bool
	residuals []*nodal

	hints hints
	trail trail

	// The current layout.
	ctx      context.Context
	theta    []float64
	aim      aim
	base     float64 // the spacing that most rows share
	narrow   bool
	frame    window // a range of the base lattice on which values that depend on θ alone are kept
	observed nodes  // the nodes that the observer has
	origin   window // the single node before the first step
	first    int
	steps    []step
	deep     map[int]*deep
	arena    arena
	kept     bool // each step holds its vector
	value    float64
	slack    float64
	work     float64

	// Scratch space.
	update  update
	link    link
	current recursion.Step
	product []float64
	density []float64
	weights []float64
	reading *reader
}

// hints are what one survey passes to the next. They change the cost of a likelihood, and its
// value only within the tolerance.
type hints struct {
	// margins has the margin of each row, less the default, and lead that of the lead-in steps.
	margins []float32
	lead    float32
	// excess is how much more precision the base lattice resolves than the transition has, as a share.
	excess float64
	// contrast is the mean precision of the observations over that of the transition.
	contrast float64
	// finest is the least filtered sd, and lo and hi bound the windows.
	finest, lo, hi float64
}

// step is the layout of one step.
type step struct {
	window
	// shift is the log of the number that the observation's density is divided by.
	shift float64
	// vector is f_k after the forward survey, and b_k after the backward one.
	vector []float64
	// density, when not nil and the vectors are kept, is the observation's, so divided.
	density []float64
	// walled marks a window that ends where the model's formulas are undefined.
	walled bool
	// cramped marks one that was cut short to save nodes.
	cramped bool
}

// aim is the accuracy of one survey.
type aim struct {
	tolerance float64
	refine    int
	// Each row may lose exp(−sharp) to its spacing, and exp(−cut) to the ends of its window.
	sharp, cut float64
	// A row's filtered density is followed for reach + margin sd.
	reach, margin float64
	// A cramped step has room nodes, and goes no less deep than shallowest.
	room       int
	shallowest float64
	// thorough looks at every node where a quick survey samples them.
	thorough, filtered, confirming bool
}

// New returns the process of a system that has one state.
func New(sys *system.System, opts recursion.Options) (recursion.Process, error) {
	p := &process{sys: sys, free: opts.Free, observer: term.NewObserver(sys, opts.Free), end: sys.Rows, keepLimit: 1 << 24}
	if opts.Rows > 0 {
		p.end = min(p.end, opts.Rows)
	}
	if opts.Memory > 0 {
		p.keepLimit = min(p.keepLimit, int(opts.Memory/32))
	}
	state := &sys.States[0]
	var joint []int
	for i := range sys.Observations {
		if sys.Observations[i].Joint() {
			joint = append(joint, i)
		}
		p.kinked = p.kinked || sys.Observations[i].Law.LogDensity(sys.Y(i)).Kinked(formula.State, formula.Lag)
	}
	p.plain = p.newMove(state.Transition, nil)
	p.kinked = p.kinked || p.plain.logDensity.Kinked(formula.State, formula.Lag)
	if joint != nil {
		p.joint = p.newMove(state.Transition, joint)
	}
	p.irregular = p.kinked || !p.plain.linear || joint != nil || slices.ContainsFunc(sys.Observations, func(o system.Observation) bool {
		return o.Law.LogDensity(sys.Graph.Var(formula.Column, o.Column)).Partial(formula.State)
	})
	p.aligns = !p.irregular && !p.plain.byRow && !p.plain.sliding
	p.watchResiduals()
	stationary, closed := sys.Stationary(0)
	switch {
	case opts.Resume != nil:
		var err error
		if p.resume, err = decodeResume(opts.Resume.State); err != nil {
			return nil, err
		}
		p.start, p.hints.finest = opts.Resume.Row, p.resume.finest
	case state.Flat != nil:
		p.opener = p.newMove(law.Normal.Of(state.Flat.Centre, state.Flat.Spread), nil).flatten()
	case state.Initial != nil && state.Initial.Certain() && joint == nil:
		p.opener = p.newMove(state.Transition.Map(formula.Substituter(func(v formula.Var) *formula.Expr {
			if v.Kind == formula.Lag {
				return state.Initial.Args[0]
			}
			return nil
		})), nil)
	case state.Initial != nil:
		p.opener, p.openAt = p.newMove(*state.Initial, nil), -1
	case closed:
		// The state at row 0 is stationary too, so the one before is needed only if it is named.
		if p.opener = p.newMove(stationary, nil); joint != nil {
			p.openAt = -1
		}
	}
	p.hints.margins = make([]float32, p.end)
	p.concave = p.tame && !p.irregular && p.opener != nil && p.opener.of.Normal()
	if p.concave && p.end <= traceLimit {
		p.trail.traces = make([]trace, p.end-p.openAt)
	}
	p.link.owner = p
	return p, nil
}

// Release hands back the memory of the steps' vectors and of the tables.
func (p *process) Release() {
	p.arena.release()
	p.plain.dropTables()
	for i := range p.plain.tables {
		t := &p.plain.tables[i]
		if t.memory != nil && cap(*t.memory) <= shelvedTable {
			tableMemory.put(t.memory)
		}
		t.memory = nil
	}
}

// Bytes estimates the memory of a process over n rows.
func Bytes(rows int) int64 { return 1<<24 + 80*int64(rows) + min(512*int64(rows), 1<<28) }

// Chain implements recursion.Process.
func (p *process) Chain(ctx context.Context, theta []float64, want recursion.Want) (recursion.Chain, error) {
	p.ctx, p.theta, p.aim = ctx, append(p.theta[:0], theta...), p.aimFor(want)
	p.observer.SetParameters(p.theta)
	for _, m := range []*move{p.opener, p.plain, p.joint} {
		if m != nil {
			m.reset()
		}
	}
	for _, residual := range p.residuals {
		residual.fresh = false
	}
	if want.Filtered && p.opener != nil && p.opener.flat {
		p.proper = p.firstProper()
	}
	for k := 0; want.Filtered && k < len(p.hints.margins); k++ {
		p.hints.margins[k] = max(p.hints.margins[k], 0)
	}
	if err := p.survey(); err != nil {
		// What was learnt at unusable parameters would only slow the next survey.
		clear(p.hints.margins)
		p.hints.lead = 0
		return nil, err
	}
	if want.Filtered {
		if p.reading == nil {
			p.reading = newReader(p)
		}
		p.reading.reset()
		return p.reading, nil
	}
	return p, nil
}

// firstProper returns the first row after a flat start whose earlier rows bound the state on both
// sides. A count of 0, for one, bounds it only from above.
func (p *process) firstProper() int {
	bulk := p.opener.bulk
	mid := bulk.get(centre, bulk.seek(0, point(0)))
	h := 100 * bulk.get(spread, 0)
	far, logs := window{h, int(math.Round(mid/h)) - 2, 5}, make([]float64, 5)
	var below, above bool
	k := 0
	for ; k < p.end && !(below && above); k++ {
		if p.observer.Logs(logs, k, p.observe(far)) {
			below, above = below || !(logs[0] > logs[1]-1), above || !(logs[4] > logs[3]-1)
		}
	}
	return k
}

func (p *process) aimFor(want recursion.Want) aim {
	// Derivatives are small differences of terms as large as the sharper of the two precisions.
	margin := 4.0
	if contrast := p.hints.contrast; contrast > 0 {
		margin *= max(1, contrast/100, 0.003/contrast)
	}
	exponent := min(max(math.Log(margin*float64(p.end-p.start)/want.Tolerance), 8), 38)
	a := aim{tolerance: want.Tolerance * 4 / margin, refine: want.Refine, sharp: exponent, cut: exponent, margin: fitMargin, shallowest: baseShallowest, filtered: want.Filtered}
	if want.Order == engine.Hessian {
		// A second derivative magnifies the error of the spacing by about (2·sharp)².
		a.sharp = max(a.sharp, 12.5)
	}
	for notch := range want.Refine {
		// One small notch is enough where convergence is geometric.
		if a.sharp *= 1.3; notch > 0 || p.kinked {
			a.sharp *= 2
		}
		a.cut, a.tolerance, a.thorough = a.cut+3, a.tolerance/10, true
		a.shallowest += 2
	}
	a.confirming = want.Confirming && p.concave
	if want.Filtered {
		a.margin, a.thorough = readMargin, true
	}
	a.room = int(min(baseRoom*math.Sqrt(a.sharp/exponent)*math.Pow(1.3, float64(want.Refine)), mostRoom))
	a.reach = math.Sqrt(2 * a.cut)
	return a
}

// spacing returns the spacing that resolves a precision. It has few significant bits, so that
// every node is an exact multiple of it.
func (a *aim) spacing(precision float64) float64 {
	h := math.Pi * math.Sqrt(2/(a.sharp*precision))
	return math.Float64frombits(math.Float64bits(h) &^ (1<<45 - 1))
}

// resolved returns the precision that a spacing resolves.
func (a *aim) resolved(h float64) float64 { return 2 * math.Pi * math.Pi / (a.sharp * h * h) }

// depth returns how far below its peak, in logs, a filtered density is followed.
func (a *aim) depth(extraMargin float32) float64 {
	sds := a.reach + a.margin + float64(extraMargin)
	return sds * sds / 2
}

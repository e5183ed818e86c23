package lattice

import (
	"context"
	"errors"
	"math"
	"math/bits"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
)

const (
	// A pass gives up after mostBases base lattices, and seeks a cheaper one only mostRespacings times.
	mostBases, mostRespacings = 64, 6
	// It also gives up after computing this many entries of matrices, so that a wild θ cannot stall a search.
	entriesPerPass, entriesPerRow = 2e8, 1e6

	// The band-limited transition needs nodesPerSD nodes to an sd of the filtered density when the
	// spacing's exponent is atExponent. It is worth its dearer entries if that saves half the nodes.
	nodesPerSD, atExponent = 7, 22
	leastCoarsening        = 2
	// It is tried once a window passes wideWindow, which is near the most that a matrix can hold. The
	// filtered sd is then taken for wideSD spacings at least.
	wideWindow, wideSD = 1500, 100
	// An sd under sdShortfall of what the lattice is for restarts the pass. The next lattice is for
	// sdAllowance of that sd, since rows to come may be sharper, but an sd measured below leastMeasuredSD
	// spacings says little.
	sdShortfall, sdAllowance, leastMeasuredSD = 0.85, 0.6, 0.25

	leastContrast = 1e-20  // keeps a measured contrast from 0, which stands for none
	leastLog      = -1e300 // stands for log 0, whose differences would be NaN
)

// verdict is how a run of the filter on one base lattice ended.
type verdict int

const (
	ended          verdict = iota // at the last row, or with an error
	respace                       // the hints ask for another spacing
	tryBandLimited                // the transition is too narrow to resolve
)

// forwardPass filters the series, and searches for each step's window as it goes.
type forwardPass struct {
	chain     *chain
	search    *windowSearch
	hints     *hints
	summaries []stepSummary // for a warm start, or nil
	typical   float64       // see locateStart

	mayBandLimit bool
	respacings   int
}

// tally is what one run of the filter has measured so far.
type tally struct {
	logLikelihood            simd.Total
	precisions               precisionHistogram
	offBase                  int // rows with a spacing of their own
	curvatures               float64
	cornerVariance           float64
	leastSD, lowest, highest float64
}

// run filters on one base lattice after another, until one serves every row.
func (f *forwardPass) run(ctx context.Context) error {
	c, a := f.chain, &f.search.accuracy
	exactSpacing := func() float64 { return a.spacing(f.typical * (1 + f.hints.excess)) }
	f.mayBandLimit = c.transition.gaussian && c.joint == nil
	for range mostBases {
		h := exactSpacing()
		coarse := a.spacing(a.resolved(f.hints.leastSD / f.nodesPerSD()))
		bandLimited := f.mayBandLimit && (c.anyStill || coarse > leastCoarsening*h)
		if bandLimited {
			h = coarse
		}
		c.restart(h, bandLimited, !a.forwardOnly)
		result, err := f.filter(ctx)
		switch {
		case result == respace:
			f.respacings++
			if bandLimited && !c.anyStill && f.hints.leastSD/f.nodesPerSD() <= leastCoarsening*exactSpacing() {
				f.mayBandLimit = false
			}
		case bandLimited && errors.Is(err, engine.ErrUnusable):
			f.mayBandLimit = false // the exact transition may yet succeed
		case result == ended:
			return err
		}
	}
	return tooFine(c.start)
}

func (f *forwardPass) nodesPerSD() float64 {
	return nodesPerSD * math.Sqrt(f.search.accuracy.spacingExponent/atExponent)
}

// filter runs on the current base lattice, for as long as that suits.
func (f *forwardPass) filter(ctx context.Context) (verdict, error) {
	c, s := f.chain, f.search
	if c.base.h == 0 || c.base.h > math.MaxFloat64 {
		return ended, tooFine(c.start)
	}
	var (
		poll   engine.Poll
		leadIn leadIn
		t      = tally{leastSD: math.Inf(1), lowest: math.Inf(1), highest: math.Inf(-1)}
	)
	t.precisions = precisionHistogram{unit: f.typical, tabulated: !c.transition.byRow && c.joint == nil}
	s.resetBudget()
	k, from := f.begin()
	for curvature := 0.0; k < c.end; curvature = s.curvature {
		if err := poll.Check(ctx, from.n); err != nil {
			return ended, err
		}
		next := min(k+1, c.end-1)
		margin := *f.hints.at(k)
		s.task = task{k: k, into: c.transitionAt(k, len(c.steps) == 0), from: from, observe: k >= 0, nextK: next, onward: c.transitionAt(next, false)}
		err := s.find(margin, curvature)
		if f.transitionIsTooNarrow() {
			f.hints.leastSD = max(f.hints.leastSD, wideSD*s.h, float64(s.n)*s.h/(2*math.Sqrt(2*s.depth)))
			return tryBandLimited, nil
		}
		if err != nil {
			return ended, err
		}
		if c.matrix.computed > entriesPerPass+entriesPerRow*float64(c.end-c.start) {
			return ended, tooFine(k)
		}
		if err := f.record(&from); err != nil {
			return ended, err
		}
		sd := f.measure(&t, &from, margin)
		if wanted := f.reviseSpacing(&t, sd); wanted {
			return respace, nil
		}
		if !c.leadsIn(k) {
			k++
		} else if settled := leadIn.add(&from, s.accuracy.tolerance); settled {
			k++
		} else if len(c.steps) > mostLeadIns {
			return ended, &engine.StepError{Step: -1, Reason: "the state does not settle to a stationary law: give it an `initial` law"}
		}
	}
	f.conclude(&t)
	return ended, nil
}

// transitionIsTooNarrow reports whether the latest window, on a base lattice that resolves the
// transition, grew so wide (or past numbering) that the band-limited form should be tried.
func (f *forwardPass) transitionIsTooNarrow() bool {
	base, w := &f.chain.base, f.search.window
	return f.mayBandLimit && !base.bandLimited && w.h == base.h && (w.n > wideWindow || w.n == 0)
}

// begin returns the first step to compute, and the distribution before it. Lead-in steps all count
// as step −1 until their number is known.
func (f *forwardPass) begin() (k int, from distribution) {
	c := f.chain
	if c.resume != nil {
		from = c.resume.open(c.base.h)
		c.steps = append(c.steps, step{window: from.window, vector: slices.Clone(from.f), bounded: true})
		return c.start, from
	}
	from = distribution{window: c.origin, f: []float64{1}}
	if c.initial == nil {
		return -1, from
	}
	return c.initialStep, from
}

// record appends the step that the search found to the chain, and sets filtered to its f_k.
func (f *forwardPass) record(filtered *distribution) error {
	c, s := f.chain, f.search
	core := s.part(s.coreLo, s.coreHi)
	if c.irregular {
		// A density that ends abruptly keeps a node beyond its end, to show that nothing is lost.
		core = s.part(max(s.coreLo-1, 0), min(s.coreHi+1, s.n))
	}
	w := c.base.padded(core, s.window)
	v := w.of(s.v, s.window)
	mass := simd.Sum(v)
	if !(mass > 0) {
		return tooFine(s.k)
	}
	logMass := math.Log(mass)
	if c.arena.used > c.keepLimit || !c.kept {
		c.kept = false
		c.arena.reset()
	}
	st := step{window: w, logL: s.shift + logMass, bounded: s.bounded, truncated: s.truncated, vector: c.arena.take(w.n)}
	simd.Scale(st.vector, 1/mass, v)
	if s.observed && !s.inLogs && c.kept {
		st.density = c.arena.take(w.n)
		simd.Scale(st.density, 1/mass, w.of(s.density, s.window))
	}
	*filtered = distribution{window: w, f: st.vector, padLo: core.lo - w.lo, padHi: w.lo + w.n - core.lo - core.n}
	if s.inLogs {
		l := &logStep{window: w, predicted: make([]float64, w.n), filtered: make([]float64, w.n), rescaled: s.depth > mostLinearDepth}
		for i := range w.n {
			at := w.lo - s.lo + i
			l.predicted[i] = max(s.predicted[at], leastLog)
			l.filtered[i] = max(s.levels[at]-logMass, leastLog)
		}
		if l.rescaled {
			filtered.f, filtered.logs = slices.Clone(st.vector), l.filtered
			simd.Fill(st.vector, 1)
		}
		c.logSteps[len(c.steps)] = l
	}
	if f.summaries != nil {
		f.summaries[len(c.steps)].curvature = s.curvature
	}
	c.knownError += s.massOutside
	c.steps = append(c.steps, st)
	return nil
}

// measure adds the step just recorded to the tally, and returns its filtered sd.
func (f *forwardPass) measure(t *tally, filtered *distribution, margin float32) (sd float64) {
	c, s := f.chain, f.search
	if !c.leadsIn(s.k) {
		t.logLikelihood.Add(c.steps[len(c.steps)-1].logL)
	}
	if c.kinked && s.observed {
		t.cornerVariance += math.Pow(s.cornerError(), 2) + math.Pow(s.observationWallError(), 2)
	}
	if s.into.walls && s.k >= 0 {
		c.knownError += s.transitionWallError()
	}
	// The core's width gives the sd cheaply, but the band-limited transition relies on the true one.
	sd = float64(s.coreHi-s.coreLo) * s.h / (2 * s.accuracy.width(margin))
	if c.base.bandLimited {
		_, sd = filtered.moments()
	} else if s.k >= 0 {
		t.precisions.add(s.precision)
	}
	t.curvatures += s.curvature
	t.leastSD = min(t.leastSD, sd)
	t.lowest, t.highest = min(t.lowest, s.at(0)), max(t.highest, s.last())
	return sd
}

// reviseSpacing reports whether the latest step calls for a finer base, and if so sets the hints for it.
func (f *forwardPass) reviseSpacing(t *tally, sd float64) bool {
	c, s := f.chain, f.search
	h := c.base.h
	if c.base.bandLimited {
		if sd >= sdShortfall*f.nodesPerSD()*h {
			return false
		}
		f.hints.leastSD = math.Min(sdAllowance*f.nodesPerSD()*h, math.Max(sdAllowance*sd, leastMeasuredSD*h))
		return true
	}
	if s.k < 0 || s.h == h {
		return false
	}
	t.offBase++
	doubled := bits.OnesCount(uint(t.offBase)) == 1 // the histogram is too dear to consult at every row
	if !doubled || f.respacings >= mostRespacings {
		return false
	}
	if !t.precisions.worthRestarting(s.accuracy.resolved(h), t.offBase, s.k-c.start, c.end-s.k) {
		return false
	}
	f.hintAtCheapestBase(t)
	return true
}

func (f *forwardPass) hintAtCheapestBase(t *tally) {
	precision, _ := t.precisions.cheapest()
	f.hints.excess = precision/f.typical - 1
}

// conclude completes the chain, and leaves the hints for the next pass.
func (f *forwardPass) conclude(t *tally) {
	c := f.chain
	c.first = c.end - len(c.steps)
	c.logLikelihood = t.logLikelihood.Sum()
	c.knownError += 2 * math.Sqrt(t.cornerVariance) // two sd of a sum of independent errors
	c.base.lo, c.base.hi = t.lowest, t.highest
	f.hints.leastSD = t.leastSD
	f.hints.contrast = 0
	if !c.base.bandLimited {
		f.hints.contrast = max(t.curvatures/f.typical/float64(len(c.steps)), leastContrast)
		f.hintAtCheapestBase(t)
	}
}

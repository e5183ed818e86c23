package lattice

import (
	"errors"
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
)

// These errors restart the forward survey with another base lattice.
var (
	errRespace     = errors.New("another spacing is wanted")
	errNeedsPlain  = errors.New("the band-limited kernel will not do")
	errNeedsNarrow = errors.New("the transition is too narrow to resolve")
)

const (
	// nodesPerSD is the resolution of the filtered density that the band-limited kernel needs.
	nodesPerSD = 7
	// wideWindow is the size of window at which that kernel is worth a try.
	wideWindow = 1500
	// leadLimit is the most lead-in steps.
	leadLimit = 30000
	// lastLeadIns is how many of them count toward the error.
	lastLeadIns = 8
)

// survey lays out the chain at the current θ.
func (p *process) survey() error {
	typical, err := p.locate()
	if err != nil {
		return err
	}
	for round := range 14 {
		retraced, err := p.retrace(typical)
		if p.trail.usable = retraced && p.aim.confirming; !retraced && err == nil {
			err = p.surveyForward(typical)
		}
		if err != nil || p.aim.confirming {
			return err
		}
		leak, err := p.surveyBackward()
		if err != nil {
			return err
		}
		// Heavy tails leak at any depth, so a small leak is in the end reported.
		if leak < p.aim.tolerance/4 || round >= 2 && leak < 1e-13 || round >= 3 && leak < 1e-3 && !p.plain.gaussian || round >= 6 && leak < 1e-3 {
			p.slack += leak
			p.trail.reach, p.trail.typical = p.aim.reach, typical
			p.trail.usable = p.trail.traces != nil && p.kept && !p.narrow && len(p.deep) == 0 && !p.aim.filtered
			return nil
		}
	}
	return tooFine(p.start + slices.Index(p.hints.margins[p.start:], slices.Max(p.hints.margins[p.start:])))
}

// surveyForward chooses the base lattice, and runs the forward survey on it.
func (p *process) surveyForward(typical float64) error {
	// The band-limited kernel needs finer nodes than a plain lattice does for the same density.
	perSD := nodesPerSD * math.Sqrt(p.aim.sharp/22)
	mayBlur, respace := p.plain.gaussian && p.joint == nil, 6
	for range 64 {
		p.base = p.aim.spacing(typical * (1 + p.hints.excess))
		coarse := p.aim.spacing(p.aim.resolved(p.hints.finest / perSD))
		if p.narrow = mayBlur && coarse > 2*p.base; p.narrow {
			p.base = coarse
		}
		err := p.walk(typical, perSD, mayBlur && !p.narrow, respace > 0)
		switch {
		case errors.Is(err, errRespace):
			respace--
		case errors.Is(err, errNeedsNarrow):
		case p.narrow && (errors.Is(err, errNeedsPlain) || errors.Is(err, engine.ErrUnusable)):
			mayBlur = false
		default:
			return err
		}
		if p.narrow && p.hints.finest/perSD <= 2*p.aim.spacing(typical*(1+p.hints.excess)) {
			mayBlur = false
		}
	}
	return tooFine(p.start)
}

// locate sets the origin near the state's first values, and returns the precision of the
// transition there.
func (p *process) locate() (float64, error) {
	z, bulk := 0.0, p.plain.bulk
	switch p.origin = point(0); {
	case p.resume != nil:
		z = p.resume.at(p.resume.n / 2)
	case p.opener != nil:
		z = p.opener.bulk.get(centre, p.opener.bulk.seek(0, p.origin))
		if sd := p.opener.bulk.get(spread, 0); !(sd > 0 && sd < math.Inf(1)) || math.IsNaN(z) {
			return 0, &engine.StepError{Step: -1, Reason: "the state has no spread or no stationary law: give it noise, a stable transition or an `initial` law"}
		}
		if p.hints.finest == 0 && p.sys.States[0].Deterministic() {
			p.hints.finest = p.opener.bulk.get(spread, 0)
		}
	default:
		// Start the lead-in near a fixed point, but off any axis of symmetry.
		z = 0.37
		for range 100 {
			z = (z + bulk.get(centre, bulk.seek(0, point(z)))) / 2
		}
		z += 0.37 * bulk.get(spread, bulk.seek(0, point(z)))
		p.origin = point(z)
	}
	at := bulk.seek(p.start, point(z))
	typical := bulk.get(inflow, at)
	if !bulk.Varies(outflow) && !bulk.byRow && bulk.get(outflow, 0) > typical {
		typical = bulk.get(outflow, 0)
	}
	if !(typical > 0) || bulk.get(spread, at) < 0 {
		return 0, &engine.StepError{Step: p.start, Reason: "an argument of the transition is out of its range, such as a negative sd"}
	}
	return typical, nil
}

// walk runs the forward survey on the current base lattice.
func (p *process) walk(typical, perSD float64, mayNarrow, mayRespace bool) error {
	p.restart()
	var (
		u         = &p.update
		total     simd.Total
		poll      engine.Poll
		demand    = demands{unit: typical, tabulated: !p.plain.byRow && p.joint == nil}
		lead      settling
		sharpness float64
		corners   float64
		finest    = math.Inf(1)
		lo, hi    = math.Inf(1), math.Inf(-1)
		budget    = 2e8 + 1e6*float64(p.end-p.start)
	)
	if p.base == 0 || p.base > math.MaxFloat64 {
		return tooFine(p.start)
	}
	u.from, u.curvature = source{window: p.origin, f: []float64{1}}, 0
	u.room = room{p.aim.room, math.Inf(1)}
	k := p.openAt
	if p.resume != nil {
		k, u.from = p.start, p.resume.open(p)
		p.steps = append(p.steps, step{window: u.from.window, vector: slices.Clone(u.from.f), walled: true})
	} else if p.opener == nil {
		k = -1
	}
	for k < p.end {
		if err := poll.Check(p.ctx, u.from.n); err != nil {
			return err
		}
		u.k, u.nextK, u.observe, u.earlierCurvature = k, min(k+1, p.end-1), k >= 0, u.curvature
		u.move, u.next = p.moveAt(k, len(p.steps) == 0), p.moveAt(u.nextK, false)
		err := u.run(p, *p.margin(k))
		if mayNarrow && (u.n > wideWindow || u.n == 0) && u.h == p.base {
			p.hints.finest = max(p.hints.finest, 100*p.base, float64(u.n)*u.h/(2*math.Sqrt(2*u.depth)))
			return errNeedsNarrow
		}
		if err != nil {
			return err
		}
		if p.work > budget {
			return tooFine(k)
		}
		logL, err := p.record(u)
		if err != nil {
			return err
		}
		if !p.leadsIn(k) {
			total.Add(logL)
		}
		lo, hi = min(lo, u.at(0)), max(hi, u.at(u.n-1))
		sd := float64(u.hi-u.lo) * u.h / (2 * (p.aim.reach + p.aim.margin + float64(*p.margin(k))))
		if p.narrow {
			if _, sd = moments(u.from); !(sd >= 0.85*perSD*p.base) {
				// Rows still to come may well be sharper.
				p.hints.finest = math.Min(0.6*perSD*p.base, math.Max(0.6*sd, p.base/4))
				return errRespace
			}
		} else if k >= 0 && demand.add(u.demand, u.h != p.base) && mayRespace {
			if better, worth := demand.best(p.aim.resolved(p.base), k-p.start, p.end-p.start); worth {
				p.hints.excess = better/typical - 1
				return errRespace
			}
		}
		if p.kinked && u.seen {
			corners += math.Pow(u.cornerError(), 2)
		}
		finest, sharpness = min(finest, sd), sharpness+u.curvature
		if k >= 0 || p.opener != nil || lead.settled(u.from, p.aim.tolerance) {
			k++
		} else if len(p.steps) > leadLimit {
			return &engine.StepError{Step: -1, Reason: "the state does not settle to a stationary law: give it an `initial` law"}
		}
	}
	p.slack += 2 * math.Sqrt(corners)
	p.first, p.value = p.end-len(p.steps), total.Sum()
	p.hints.finest, p.hints.lo, p.hints.hi = finest, lo, hi
	if p.hints.contrast = 0; !p.narrow {
		p.hints.contrast = max(sharpness/typical/float64(len(p.steps)), 1e-20)
		better, _ := demand.best(p.aim.resolved(p.base), 0, 1)
		p.hints.excess = better/typical - 1
	}
	return nil
}

func (p *process) restart() {
	p.steps, p.kept, p.slack, p.work = slices.Grow(p.steps[:0], p.end-p.start+1), !p.aim.confirming, 0, 0
	p.frame = p.expected(engine.Value)
	if p.frame.n > frameLimit {
		p.frame.n = 0
	}
	clear(p.deep)
	p.arena.reset()
	p.plain.dropTables()
}

func (p *process) margin(k int) *float32 {
	if k < 0 {
		return &p.hints.lead
	}
	return &p.hints.margins[k]
}

// record stores a finished update as the next step, makes it the source of the one after, and
// returns its log-likelihood.
func (p *process) record(u *update) (float64, error) {
	w := u.part(u.lo, u.hi)
	if p.irregular {
		// A density that ends abruptly keeps a node beyond its end, to show that nothing leaks.
		w = u.part(max(u.lo-1, 0), min(u.hi+1, u.n))
	}
	core := w
	w = p.padded(w, u.window)
	from := w.lo - u.window.lo
	v := u.v[from:][:w.n]
	mass := simd.Sum(v)
	if !(mass > 0) {
		return 0, tooFine(u.k)
	}
	logMass := math.Log(mass)
	if p.arena.used > p.keepLimit || !p.kept {
		p.kept = false
		p.arena.reset()
	}
	s := step{window: w, shift: u.shift + logMass, walled: u.walled, cramped: u.cramped, vector: p.arena.take(w.n)}
	simd.Scale(s.vector, 1/mass, v)
	if u.seen && !u.inLogs && p.kept {
		s.density = p.arena.take(w.n)
		simd.Scale(s.density, 1/mass, u.density[from:][:w.n])
	}
	if tr := p.traced(len(p.steps)); tr != nil {
		tr.curvature = u.curvature
	}
	u.from, p.slack = source{window: w, f: s.vector, padding: [2]int{core.lo - w.lo, w.lo + w.n - core.lo - core.n}}, p.slack+u.lost
	if u.inLogs {
		d := &deep{w, slices.Clone(u.predicted[from:][:w.n]), slices.Clone(u.levels[from:][:w.n]), u.depth > linearDepth}
		for i := range w.n {
			d.logPredicted[i], d.logFiltered[i] = max(d.logPredicted[i], -1e300), max(d.logFiltered[i]-logMass, -1e300)
		}
		if d.gauged {
			u.from.f, u.from.logs = slices.Clone(s.vector), d.logFiltered
			simd.Fill(s.vector, 1)
		}
		if p.deep == nil {
			p.deep = map[int]*deep{}
		}
		p.deep[len(p.steps)] = d
	}
	p.steps = append(p.steps, s)
	return s.shift, nil
}

func moments(s source) (mean, sd float64) {
	var first, second float64
	for i, mass := range s.f {
		t := float64(i - s.n/2)
		first, second = first+mass*t, second+mass*t*t
	}
	return s.at(s.n/2) + first*s.h, math.Sqrt(second-first*first) * s.h
}

// settling tells when the lead-in steps have reached the stationary law.
type settling struct {
	mean, sd, change float64
	calm             int
}

func (s *settling) settled(latest source, tolerance float64) bool {
	mean, sd := moments(latest)
	change := (math.Abs(mean-s.mean) + math.Abs(sd-s.sd)) / sd
	// The changes still to come sum as a geometric series.
	if s.calm++; !(change < max(1e-3*min(tolerance, 1e-2)*(1-change/s.change), 1e-13*(1+math.Abs(mean)/sd))) {
		s.calm = 0
	}
	s.mean, s.sd, s.change = mean, sd, change
	return s.calm >= 3
}

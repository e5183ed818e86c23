package lattice

import (
	"math"

	"lmmd/internal/engine"
)

// locateStart sets the chain's origin, and returns the typical precision: the transition's, near the
// state's first values.
func locateStart(c *chain, h *hints) (typical float64, err error) {
	var z, firstSD float64
	c.origin = point(0)
	switch {
	case c.resume != nil:
		z = c.resume.stored.at(c.resume.stored.n / 2)
		_, firstSD = c.resume.stored.moments()
	case c.initial != nil:
		z, firstSD = c.initial.bulkAt(0)
		if !(firstSD > 0 && firstSD < math.Inf(1)) || math.IsNaN(z) {
			return 0, &engine.StepError{Step: -1, Reason: "the state has no spread or no stationary law: give it noise, a stable transition or an `initial` law"}
		}
		if h.leastSD == 0 && c.sys.States[0].Deterministic() {
			h.leastSD = firstSD
		}
	default:
		z = nearFixedPoint(c.transition)
		c.origin = point(z)
	}
	bulk := c.transition.bulk
	var moving int
	moving, c.anyStill = c.findStill(z)
	at := bulk.seek(moving, point(z))
	typical = bulk.get(precisionInNew, at)
	if !bulk.Varies(precisionInPrevious) && !bulk.byRow && bulk.get(precisionInPrevious, 0) > typical {
		typical = bulk.get(precisionInPrevious, 0)
	}
	if c.anyStill && h.leastSD == 0 {
		// The forward pass lowers this first guess as far as the rows need.
		h.leastSD = max(firstSD, bulk.get(spread, at))
	}
	if !(typical > 0) || bulk.get(spread, at) < 0 {
		return 0, &engine.StepError{Step: c.start, Reason: "an argument of the transition is out of its range, such as a negative sd"}
	}
	return typical, nil
}

// nearFixedPoint returns a start for the lead-in, by damped iteration of the transition's centre.
func nearFixedPoint(t *transition) float64 {
	const (
		offAxis    = 0.37 // any number that is not round keeps the start off an axis of symmetry
		iterations = 100  // the lead-in covers whatever distance these leave
	)
	z := offAxis
	for range iterations {
		mid, _ := t.bulkAt(z)
		z = (z + mid) / 2
	}
	_, sd := t.bulkAt(z)
	return z + offAxis*sd
}

// firstProperRow returns the first row whose predicted law is proper. After a flat start, the rows
// before it must bound the state on both sides. A count of 0, for one, bounds it only from above.
func (m *model) firstProperRow() int {
	if m.initial == nil || !m.initial.flat {
		return 0
	}
	// A row bounds the state if its log density still falls between one and two times this many sd out.
	const farOut = 100
	mid, sd := m.initial.bulkAt(0)
	h := farOut * sd
	far := window{h, int(math.Round(mid/h)) - 2, 5}
	logs := make([]float64, far.n)
	var below, above bool
	k := 0
	for ; k < m.end && !(below && above); k++ {
		if observed := m.logObservation(logs, k, far); observed {
			below = below || !(logs[0] > logs[1]-1)
			above = above || !(logs[4] > logs[3]-1)
		}
	}
	return k
}

const (
	// mostLeadIns lets a state that forgets a thousandth at each step lose its start to 13 digits.
	mostLeadIns = 30000
	// The lead-in ends when the changes to come, in sd, are leadInShare of the tolerance (or of
	// loosestLeadIn) or are rounding. That must hold calmSteps times in a row, as once may be chance.
	leadInShare, loosestLeadIn = 1e-3, 1e-2
	momentRounding             = 1e-13
	calmSteps                  = 3
)

// leadIn watches the moments of the lead-in steps.
type leadIn struct {
	mean, sd, change float64
	calm             int
}

// add takes in the latest step, and reports whether the law has settled.
func (l *leadIn) add(latest *distribution, tolerance float64) bool {
	mean, sd := latest.moments()
	change := (math.Abs(mean-l.mean) + math.Abs(sd-l.sd)) / sd
	// The changes still to come sum as a geometric series.
	allowed := leadInShare * min(tolerance, loosestLeadIn) * (1 - change/l.change)
	calm := 0
	if change < max(allowed, momentRounding*(1+math.Abs(mean)/sd)) {
		calm = l.calm + 1
	}
	*l = leadIn{mean, sd, change, calm}
	return calm >= calmSteps
}

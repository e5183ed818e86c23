package lattice

import (
	"errors"
	"math"

	"lmmd/internal/engine"
)

// A Gaussian tail costs nodes as the square root of its depth. Others cost exponentially many: a
// tail that falls as a power, a transition that steepens, a density beside a wall. Such a step is
// cramped: it is followed less deep, until it fits the room. The mass at its edges counts as error,
// and each notch of refinement gives more room.

const (
	// baseRoom and baseShallowest are the room in nodes, and the least depth, before refinement.
	baseRoom       = 512
	baseShallowest = 12
	// mostRoom keeps a step within entryLimit.
	mostRoom = 2000
	// crampBy is the share of the depth that each try keeps.
	crampBy = 0.8
)

var errCramped = errors.New("the window is past its room")

// room is what the steps of a survey have learnt of their limits.
type room struct {
	nodes int
	// depth is where the next step starts, if that is less than it wants.
	depth float64
}

// run settles the window at the given margin. Afterwards the density is v[lo:hi], and demand is the
// precision that the step needs resolved.
func (u *update) run(p *process, margin float32) error {
	full := p.aim.depth(margin)
	u.depth, u.spared, u.limit, u.cramped = full, max(p.aim.depth(0)-full, 0), nodeLimit, false
	if !p.irregular {
		return u.settle(p, u.predictedRange(p))
	}
	// A later row that draws on this one's tail has asked for the margin, so that is kept.
	least, widened := min(p.aim.shallowest+full-p.aim.depth(0), full), false
	u.depth = min(max(u.room.depth, least), full)
	for w := u.steady(p); ; w = u.predictedRange(p) {
		if u.limit = u.room.nodes; u.depth == least {
			u.limit = nodeLimit
		}
		err := u.settle(p, w)
		switch {
		case u.depth > least && (errors.Is(err, errCramped) || errors.Is(err, engine.ErrUnusable)):
			u.depth = max(crampBy*u.depth, least)
		case err == nil && u.n > u.room.nodes && !widened && u.room.nodes < mostRoom:
			// The bulk itself is wide, so the tails are worth as much again.
			u.room.nodes, u.depth, widened = min(2*u.n, mostRoom), full, true
		default:
			if u.cramped, u.room.depth = u.depth < full, u.depth; u.k >= 0 {
				u.room.depth /= crampBy
			}
			if !u.cramped {
				u.room.depth = math.Inf(1)
			}
			return err
		}
	}
}

// steady returns the first window to try. A lead-in step keeps the nodes of the one before, so that
// the windows come to rest and the density can.
func (u *update) steady(p *process) window {
	w, last := u.predictedRange(p), u.from.window
	if !p.leadsIn(u.k) || last.n == 1 || w.n == 0 {
		return w
	}
	if w = spanning(w.at(0), w.at(w.n-1), min(w.h, last.h)); w.h != last.h {
		return w
	}
	if u.room.depth < math.Inf(1) {
		// Only a tail that is still open may widen a cramped window.
		return last
	}
	return w.hull(last).rounded()
}

package lattice

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/integrate/quad"

	"lmmd/internal/engine"
	"lmmd/internal/recursion/density"
	"lmmd/internal/recursion/mixture"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
)

const (
	// tailAccuracy is the relative accuracy of a tail probability.
	tailAccuracy = 1e-8
	// A cell is halved until it errs by less than cellAccuracy, since several cells add up.
	cellAccuracy = tailAccuracy / 10
	// Once less than negligibleRest of the mass remains, the first node too light to count ends a sum.
	negligibleRest = 10 * tailAccuracy
	// A node's law has its bulk at y when both of its tails there exceed bulkTail.
	bulkTail = 1e-3
	// resolvedTails is the largest precision × h² at which the sum over nodes serves for a tail. The
	// trapezoid rule's error is then exp(−2π²/1.3), about 3e-7.
	resolvedTails = 1.3
	// smoothCell is the longest cell, in units of the distance over which the tails change, that is
	// left to one Gauss–Legendre rule.
	smoothCell = 1.5
)

// predictive is the law of an observation: a mixture of its law over the predicted state. Unlike
// the plain sum over nodes, its tails stay accurate when they change between one node and the next.
type predictive struct {
	*mixture.Observation
	state *belief

	// For an observation too sharp for the nodes: the distance over which its tails change, the
	// predicted density of the coordinate, the tails at each node, and points between nodes.
	width  float64
	grid   density.Grid
	atNode []mixture.Tails
	probe  term.Cloud
}

func (r *reader) Predictive(k, column int, prev []float64) (engine.Predictive, error) {
	if k < r.firstProper {
		return nil, nil
	}
	if err := r.predict(k, prev); err != nil {
		return nil, err
	}
	observation := r.formulas.Observations[column]
	observation.Mix(r.theta, k, &r.predicted.points)
	if r.joint != nil {
		return observation, nil
	}
	r.predictive.Observation = observation
	r.predictive.state = &r.predicted
	return &r.predictive, nil
}

func (p *predictive) Tails(y float64) (below, above float64) {
	sum, sharpest := p.sumFromPeak(y)
	h := p.state.h
	_, sd := (&distribution{window: p.state.window, f: p.Weights}).moments()
	if (sharpest+1/(sd*sd))*h*h > resolvedTails {
		p.width = min(1/math.Sqrt(sharpest), h)
		sum = p.integrate(y, sum)
	}
	return sum.Clamped()
}

// sumFromPeak adds nodes in order of mass from the peak outward, until the rest cannot matter. The
// tails change only where the law's bulk passes y, so only there must the nodes resolve it:
// sharpest is the observation's largest information at those nodes.
func (p *predictive) sumFromPeak(y float64) (sum mixture.Tails, sharpest float64) {
	mass, information := p.Weights, p.Information(0)
	left := slices.Index(mass, simd.Max(mass))
	right := left + 1
	rest := 1.0
	for left >= 0 || right < len(mass) {
		i := right
		if right == len(mass) || left >= 0 && mass[left] > mass[right] {
			i = left
			left--
		} else {
			right++
		}
		rest -= mass[i]
		if mass[i] < tailAccuracy*sum.Smaller() {
			if rest < negligibleRest {
				break
			}
			continue
		}
		t := p.Component(i, y)
		sum.Add(mass[i], t)
		if information.At(i) > sharpest && (t.Smaller() > bulkTail || sharpest == 0) {
			sharpest = information.At(i)
		}
	}
	return sum, sharpest
}

// integrate finds the tails from the interpolated density, given a first estimate. It halves the
// cells in which they change until they are smooth.
func (p *predictive) integrate(y float64, estimate mixture.Tails) (sum mixture.Tails) {
	w := p.state.window
	p.grid.Reset(p.state.mass, w.at(0), w.h, nil)
	p.atNode = p.atNode[:0]
	for i := range w.n {
		p.atNode = append(p.atNode, p.Component(i, y))
	}
	var cell func(a, b float64, atA, atB mixture.Tails)
	cell = func(a, b float64, atA, atB mixture.Tails) {
		mass := p.between(a, b)
		change, total := atA.Below-atB.Below, estimate.Below
		if atA.Above < atA.Below {
			change, total = atA.Above-atB.Above, estimate.Above
		}
		switch {
		case !(mass*math.Abs(change) > cellAccuracy*total):
			sum.Add(mass/2, atA)
			sum.Add(mass/2, atB)
		case b-a <= smoothCell*p.width:
			for i, z := range p.loadWithin(a, b, legendreNodes...) {
				sum.Add((b-a)*legendreWeights[i]*p.grid.Density(z), p.Component(i, y))
			}
		default:
			mid := p.loadWithin(a, b, 0.5)[0]
			atMid := p.Component(0, y)
			cell(a, mid, atA, atMid)
			cell(mid, b, atMid, atB)
		}
	}
	for i := range w.n - 1 {
		cell(w.at(i), w.at(i+1), p.atNode[i], p.atNode[i+1])
	}
	p.Load(p.state.model.theta, p.state.k, &p.state.points)
	return sum
}

// loadWithin moves the components to the given fractions of the way from a to b, and returns their
// coordinates. Their weights mean nothing.
func (p *predictive) loadWithin(a, b float64, fractions ...float64) []float64 {
	if p.probe.States == nil {
		p.probe.States = make([][]float64, 1)
	}
	z := p.probe.States[0][:0]
	for _, fraction := range fractions {
		z = append(z, a+(b-a)*fraction)
	}
	p.probe.States[0] = z
	p.probe.Mass = simd.Resize(p.probe.Mass, len(z))
	p.Load(p.state.model.theta, p.state.k, &p.probe)
	return z
}

// between returns the predicted probability of an interval, from its nearer tail.
func (p *predictive) between(a, b float64) float64 {
	belowA, aboveA := p.grid.Tails(a)
	belowB, aboveB := p.grid.Tails(b)
	if belowA < 0.5 {
		return belowB - belowA
	}
	return aboveA - aboveB
}

var legendreNodes, legendreWeights = func() (x, w []float64) {
	x, w = make([]float64, 6), make([]float64, 6)
	quad.Legendre{}.FixedLocations(x, w, 0, 1)
	return x, w
}()

package lattice

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/integrate/quad"

	"lmmd/internal/engine"
	"lmmd/internal/law"
	"lmmd/internal/recursion/density"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
)

// The outputs of a reader's program for one observation. The law's arguments follow.
const (
	lawMean = iota
	lawVariance
	lawInformation
	lawArgs
)

// tailAccuracy is the relative accuracy of a tail probability.
const tailAccuracy = 1e-8

// predictive is the law of an observation: a mixture of its law over the predicted state.
type predictive struct {
	state   *belief
	of      *law.Law
	program *term.CloudProgram
	args    []float64

	// For an observation too sharp for the nodes: the distance over which its tails change, the
	// predicted density of the coordinate, and the tails at each node.
	width  float64
	grid   density.Grid
	atNode []tails
	probe  term.Cloud
}

// tails is P(Y <= y) and P(Y > y).
type tails [2]float64

func (r *reader) Predictive(k, column int, prev []float64) (engine.Predictive, error) {
	if k < r.proper {
		return nil, nil
	}
	if err := r.predict(k, prev); err != nil {
		return nil, err
	}
	p := &r.predictive
	p.state, p.of, p.program = &r.ahead, r.sys.Observations[column].Law.Law, r.laws[column]
	p.args = simd.Resize(p.args, len(p.of.Args))
	return p, nil
}

// run evaluates the law's formulas at the points.
func (p *predictive) run(points *term.Cloud) {
	p.program.Run(p.state.owner.theta, p.state.k, points, len(points.States[0]))
}

func (p *predictive) Moments() (mean, sd float64) {
	p.run(&p.state.points)
	return p.program.Moments(lawMean, lawVariance)
}

// at returns the tails at point i of the program's cloud.
func (p *predictive) at(y float64, i int) tails {
	for a := range p.args {
		p.args[a] = p.program.At(lawArgs+a, i)
	}
	below, above := p.of.Tails(y, p.args)
	return tails{below, above}
}

func (t *tails) add(weight float64, other tails) {
	if weight > term.Negligible || !math.IsNaN(other[0]) {
		t[0], t[1] = t[0]+weight*other[0], t[1]+weight*other[1]
	}
}

func (p *predictive) Tails(y float64) (below, above float64) {
	points := &p.state.points
	p.run(points)
	var sum tails
	if p.state.owner.joint != nil {
		for i, mass := range points.Mass {
			sum.add(mass, p.at(y, i))
		}
		return sum[0], sum[1]
	}
	// Add nodes in order of mass from the peak outward, until the rest cannot matter. The tails
	// change only where the law's bulk passes y, so only there must the nodes resolve it.
	mass, sharpest := points.Mass, 0.0
	left := slices.Index(mass, simd.Max(mass))
	right, rest := left+1, 1.0
	for left >= 0 || right < len(mass) {
		i := right
		if right == len(mass) || left >= 0 && mass[left] > mass[right] {
			i, left = left, left-1
		} else {
			right++
		}
		if rest -= mass[i]; mass[i] < tailAccuracy*min(sum[0], sum[1]) {
			if rest < 10*tailAccuracy {
				break
			}
			continue
		}
		t := p.at(y, i)
		sum.add(mass[i], t)
		if info := p.program.At(lawInformation, i); info > sharpest && (min(t[0], t[1]) > 1e-3 || sharpest == 0) {
			sharpest = info
		}
	}
	if _, sd := moments(source{window: p.state.window, f: mass}); (sharpest+1/(sd*sd))*p.state.h*p.state.h > 1.3 {
		p.width = min(1/math.Sqrt(sharpest), p.state.h)
		sum = p.integrate(y, sum)
	}
	return min(max(sum[0], 0), 1), min(max(sum[1], 0), 1)
}

// integrate finds the tails from the interpolated density, given a rough value. It halves the
// cells in which they change until they are smooth.
func (p *predictive) integrate(y float64, rough tails) (sum tails) {
	w := p.state.window
	p.grid.Reset(p.state.mass, w.at(0), w.h, nil)
	if p.atNode = p.atNode[:0]; p.probe.States == nil {
		p.probe.States = make([][]float64, 1)
	}
	for i := range w.n {
		p.atNode = append(p.atNode, p.at(y, i))
	}
	var cell func(a, b float64, ta, tb tails, mass float64)
	cell = func(a, b float64, ta, tb tails, mass float64) {
		side := 0
		if ta[1] < ta[0] {
			side = 1
		}
		switch {
		case !(mass*math.Abs(ta[side]-tb[side]) > tailAccuracy*rough[side]/10):
			sum.add(mass/2, ta)
			sum.add(mass/2, tb)
		case b-a <= 1.5*p.width:
			p.probe.States[0] = p.probe.States[0][:0]
			for _, x := range legendreNodes {
				p.probe.States[0] = append(p.probe.States[0], a+(b-a)*x)
			}
			p.run(&p.probe)
			for i, z := range p.probe.States[0] {
				sum.add((b-a)*legendreWeights[i]*p.grid.Density(z), p.at(y, i))
			}
		default:
			mid := (a + b) / 2
			p.probe.States[0] = append(p.probe.States[0][:0], mid)
			p.run(&p.probe)
			tm := p.at(y, 0)
			cell(a, mid, ta, tm, p.between(a, mid))
			cell(mid, b, tm, tb, p.between(mid, b))
		}
	}
	for i := range w.n - 1 {
		cell(w.at(i), w.at(i+1), p.atNode[i], p.atNode[i+1], p.between(w.at(i), w.at(i+1)))
	}
	return sum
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

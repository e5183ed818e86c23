package spectral

import (
	"context"
	"fmt"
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

// nodeLimit is the most nodes along an axis, and probeLimit the most in a survey.
const (
	nodeLimit  = 1 << 17
	probeLimit = 1 << 24
)

// byStates picks a setting for one, two or three states.
func (p *process) byStates(settings ...int) int { return settings[len(p.axes)-1] }

// perState is a number for each state.
type perState [maxStates]float64

// plan has the number of nodes for each state, before and after the transition.
type plan struct{ source, target []int }

func unusable(format string, args ...any) error {
	return fmt.Errorf("%w: %s", engine.ErrUnusable, fmt.Sprintf(format, args...))
}

var errTooSharp = unusable(`a density is too sharp to integrate over this box; narrow the box, or use the truncation "auto"`)

// modalTop is the highest frequency kept of a modal state's predicted density. One state can afford
// the frequencies that a contracting transition adds.
func (p *process) modalTop(i int) int { return p.axes[i].top * p.byStates(2, 1, 1) }

// plan chooses the modal states and the nodes. It looks at every stride-th row.
func (p *process) plan(ctx context.Context, stride int, reading bool) (plan, error) {
	if err := p.surveyObservations(ctx, stride); err != nil {
		return plan{}, err
	}
	var source, target perState
	for _, s := range p.stages() {
		from, to, err := s.survey(ctx, stride)
		if err != nil {
			return plan{}, err
		}
		for i := range p.axes {
			// The bandwidths of two bells add in squares, but a series has a sharp limit.
			seen := &to[i]
			if p.ahead > 0 {
				// Drawing paths puts the transition's own density on the nodes of the observation.
				if seen = &from[i]; reading {
					from[i] = max(from[i], to[i])
				}
			}
			if s.modal == (modes{}) {
				*seen = math.Hypot(*seen, p.observed[i])
			} else {
				*seen += p.observed[i]
			}
			source[i], target[i] = max(source[i], from[i]), max(target[i], to[i])
		}
	}
	var nodes plan
	for i := range p.axes {
		a := &p.axes[i]
		size := func(angular float64, kinked bool) float64 {
			// One state has nodes to spare for outliers. At a corner the error falls only as a power.
			cycles := a.cycles(a.angular(a.top)+angular) + float64(p.byStates(16, 0, 0))
			if kinked {
				cycles = max(cycles, float64(p.byStates(1000, 100, 0)))
			}
			return ruleSize(cycles)
		}
		from, to := size(source[i], p.source.kinked), size(target[i], p.target.kinked)
		if !(max(from, to) <= nodeLimit) {
			return plan{}, errTooSharp
		}
		nodes.source, nodes.target = append(nodes.source, int(from)), append(nodes.target, int(to))
	}
	return nodes, nil
}

// findKinks notes the grids on which a density has a corner or a jump.
func (p *process) findKinks() {
	for i, o := range p.sys.Observations {
		logDensity := o.Law.LogDensity(p.sys.Y(i))
		p.source.kinked = p.source.kinked || logDensity.Kinked(formula.Lag)
		p.seen.kinked = p.seen.kinked || logDensity.Kinked(formula.State)
	}
	for i, state := range p.sys.States {
		logDensity := p.sys.LogCoordinate(i, state.Transition)
		p.source.kinked = p.source.kinked || logDensity.Kinked(formula.Lag)
		p.target.kinked = p.target.kinked || logDensity.Kinked(formula.State)
	}
}

// roughness multiplies the bandwidth that a law's curvature suggests. The transforms of the other
// laws fall more slowly than a bell's.
func roughness(of *law.Law) float64 {
	if of.BellShaped {
		return 1
	}
	return 2
}

// probe returns the midpoints of a grid with the given cells along each axis.
func (p *process) probe(cells []int) [][]float64 {
	var z [][]float64
	for i, n := range cells {
		z = append(z, p.axes[i].midpoints(n))
	}
	return tensor(z...)
}

// surveyObservations sets p.observed to the bandwidth of the observations' densities along each
// axis. It measures their curvature on a grid, which it refines until the grid resolves them.
func (p *process) surveyObservations(ctx context.Context, stride int) error {
	cells := slices.Repeat([]int{p.byStates(48, 24, 16)}, len(p.axes))
	for refined := true; refined; {
		n := volume(cells)
		if n > probeLimit {
			return errTooSharp
		}
		p.observer.SetNodes(n, p.probe(cells))
		p.density = simd.Resize(p.density, n)
		var bends perState
		var poll engine.Poll
		for k := p.start; k < p.end; k += stride {
			if err := poll.Check(ctx, n); err != nil {
				return err
			}
			if p.observer.Logs(p.density, k, 0) {
				bends.raise(p.density, cells)
			}
		}
		refined = false
		for i := range p.axes {
			a := &p.axes[i]
			angular := math.Sqrt(2*bends[i]) * float64(cells[i]) / (a.zHi - a.zLo)
			p.observed[i] = max(p.roughObserved*angular, p.resumed[i])
			// A coarse grid overstates a curvature that grows, so it advances by steps.
			if need := a.cycles(angular); need > float64(cells[i]) {
				if cells[i] >= nodeLimit {
					return errTooSharp
				}
				cells[i], refined = int(min(1.25*need, 16*float64(cells[i]))), true
			}
		}
	}
	return nil
}

// raise takes in the second differences of a log density along each axis. One that lies below the
// peak counts for less, since less of its transform matters.
func (bends *perState) raise(logs []float64, cells []int) {
	floor, step := simd.Max(logs)-exactness, len(logs)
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
				if bend := math.Abs(2*here-before-after) * height; bend > bends[i] && bend <= math.MaxFloat64 {
					bends[i] = bend
				}
			}
		}
	}
}

// The outputs of stage.bulk for each state. The joint observations give information about the state
// and about its lag. How fast the law changes with the lag of each state follows.
const (
	centre = iota
	spread
	jointInflow
	jointOutflow
	drift
	bulkOutputs = drift + maxStates
)

func (s *stage) compileBulk() {
	sys := s.owner.sys
	outputs := slices.Repeat([]*formula.Expr{sys.Graph.Const(0)}, bulkOutputs*len(s.laws))
	for i, of := range s.laws {
		if of.Law == nil {
			continue
		}
		own := outputs[i*bulkOutputs:]
		own[centre], own[spread] = sys.Bulk(i, of)
		for j := range s.laws {
			lag := formula.Var{Kind: formula.Lag, Index: j}
			own[drift+j] = own[centre].Diff(lag).Square().Add(own[spread].Diff(lag).Square().Times(2))
		}
	}
	atCentre := formula.Substituter(func(v formula.Var) *formula.Expr {
		if v.Kind == formula.State {
			return outputs[v.Index*bulkOutputs+centre]
		}
		return nil
	})
	for _, o := range s.joint {
		seen := sys.Observations[o].Law.Map(sys.Chart())
		mid, sd := seen.Law.Bulk(seen.Args)
		sd = sd.Times(1 / roughness(seen.Law))
		for i := range s.laws {
			own := outputs[i*bulkOutputs:]
			own[jointInflow] = own[jointInflow].Add(atCentre(term.Information(mid, sd, formula.Var{Kind: formula.State, Index: i})))
			own[jointOutflow] = own[jointOutflow].Add(atCentre(term.Information(mid, sd, formula.Var{Kind: formula.Lag, Index: i})))
		}
	}
	s.bulk = term.NewCloudProgram(sys, outputs...)
}

// sharpness is the most that one state's law asks of the nodes.
type sharpness struct {
	// inflow is its precision, and joint and jointLag that of the joint observations.
	inflow, joint, jointLag float64
	// outflow is its precision in the lag of each state, and drift the same for a spread of 1.
	outflow, drift perState
}

// survey chooses the stage's modal states, and returns its bandwidth in the previous state and in
// the new one.
func (s *stage) survey(ctx context.Context, stride int) (from, to perState, err error) {
	p := s.owner
	if s.bulk == nil {
		s.compileBulk()
	}
	points := term.Cloud{Lags: p.probe(slices.Repeat([]int{p.byStates(97, 25, 11)}, len(p.axes)))}
	var sharp [maxStates]sharpness
	first, end := 0, 1
	if s.byRow {
		first, end = p.start, p.end
	}
	for k := first; k < end; k += stride {
		if err := ctx.Err(); err != nil {
			return from, to, err
		}
		s.bulk.Run(p.theta, k, &points, len(points.Lags[0]))
		for i, of := range s.laws {
			if of.Law != nil && !s.measure(&sharp[i], i, len(points.Lags[0])) {
				return from, to, unusable("the law of state %d is undefined in part of the box; check the parameters, or narrow the box", i+1)
			}
		}
	}
	var outflow perState
	for i, of := range s.laws {
		if s.modal[i] = false; of.Law == nil {
			continue
		}
		a, rough := &p.axes[i], roughness(of.Law)*roughness(of.Law)
		to[i] = bandwidth(rough*sharp[i].inflow + sharp[i].joint)
		outflow[i] += sharp[i].jointLag
		s.modal[i] = of.Normal() && !p.paired && a.cycles(to[i]) > s.modalFrom(i)
		if s.modal[i] {
			to[i] = a.angular(p.modalTop(i))
		}
		for j := range s.laws {
			if s.modal[i] {
				from[j] += to[i] * math.Sqrt(sharp[i].drift[j])
			} else {
				outflow[j] += rough * sharp[i].outflow[j]
			}
		}
	}
	for j := range s.laws {
		from[j] += bandwidth(outflow[j])
	}
	return from, to, nil
}

// modalFrom is the number of cycles past which nodes for state i's law cost more than they are
// worth. That comes sooner when every row has its own kernel.
func (s *stage) modalFrom(i int) float64 {
	least := s.owner.byStates(512, 192, 128)
	if s.byRow {
		least = min(least, 192)
	}
	return float64(max(2*s.owner.modalTop(i)+1, least))
}

// measure takes in state i's law at each of n points from which it reaches the box, and reports
// whether it is defined at all of them.
func (s *stage) measure(sharp *sharpness, i, n int) bool {
	a, reach := &s.owner.axes[i], bandwidth(1)
	raise := func(most *float64, v float64) {
		if v > *most {
			*most = v
		}
	}
	for point := range n {
		at := func(output int) float64 { return s.bulk.At(i*bulkOutputs+output, point) }
		mid, sd := at(centre), at(spread)
		if math.IsNaN(mid) || !(sd >= 0) {
			return false
		}
		if mid+reach*sd < a.zLo || mid-reach*sd > a.zHi {
			continue
		}
		raise(&sharp.inflow, 1/(sd*sd))
		raise(&sharp.joint, at(jointInflow))
		raise(&sharp.jointLag, at(jointOutflow))
		for j := range s.laws {
			raise(&sharp.drift[j], at(drift+j))
			raise(&sharp.outflow[j], at(drift+j)/(sd*sd))
		}
	}
	return true
}

package spectral

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/density"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
)

// Sample draws forward, from the backward functions. It has no use for the filtered vectors.
func (r *reader) Sample(ctx context.Context, rng *rand.Rand, draws int, _ func(int) []float64) ([][][]float64, error) {
	rows, d := r.sys.Rows, len(r.axes)
	if need := 8 * float64(rows) * float64(r.source.count()); need > r.memory {
		return nil, fault.At("", "drawing paths under this truncation needs %.0f MiB, and the limit is %.0f MiB; lower the order", need/(1<<20), r.memory/(1<<20))
	}
	s := &sampler{
		reader: r, rng: rng, backward: make([]backwardFunction, rows), z: make([]perState, draws),
		quadrature: r.observed.weights(), programs: map[*transition]*term.CloudProgram{},
		points: term.Cloud{States: make([][]float64, d), Lags: make([][]float64, d)},
	}
	if _, err := recursion.SmoothFrom(ctx, r, r.start, func(k int, prev, _, b []float64) error {
		function := r.untruncated(b)
		s.backward[k] = backwardFunction{slices.Clone(function.coefficients), slices.Clone(function.atSource)}
		s.beforeStart = append(s.beforeStart[:0], prev...)
		return nil
	}); err != nil {
		return nil, err
	}
	return recursion.Paths{Draws: draws, States: d, First: r.start, End: rows}.Forward(ctx, s)
}

// sampler is a recursion.Sampler that draws the states of a row one after another, each from its
// margin given those drawn so far.
type sampler struct {
	reader *reader
	rng    *rand.Rand
	// backward has the function of each row, and beforeStart the vector before the first.
	backward    []backwardFunction
	beforeStart []float64
	quadrature  []float64
	// programs gives each transition's log kernel, then the mean and sd of each narrow state.
	programs map[*transition]*term.CloudProgram
	// z has each path's coordinates at the row drawn last.
	z []perState

	// The current row, its nodes, and the log of all that does not depend on the path. transition is
	// nil at the first row, which is drawn from its smoothed law.
	k           int
	nodes       window
	transition  *transition
	logEvidence []float64

	// logs has the log probabilities, up to a constant, over the states still to be drawn.
	logs, weights, line []float64
	points              term.Cloud
	grid                density.Grid
}

func (s *sampler) Prepare(k int) error {
	r := s.reader
	s.k = k
	s.nodes = r.weighEvidence(k, s.backward[k])
	s.transition = r.transitionTo(k)
	evidence := r.likelihood
	if k == r.start {
		if err := r.update(k, s.transition, s.beforeStart, s.nodes); err != nil {
			return err
		}
		evidence = r.belief.mass
		s.transition = nil
	} else if r.ahead > 0 {
		simd.Mul(evidence, evidence, s.nodes.of(s.quadrature))
	}
	s.logEvidence = simd.Resize(s.logEvidence, s.nodes.n)
	for i, v := range evidence {
		s.logEvidence[i] = max(v, 0)
	}
	simd.Log(s.logEvidence, s.logEvidence)
	return nil
}

func (s *sampler) Draw(path int, states []float64) error {
	z := &s.z[path]
	s.logs = append(s.logs[:0], s.logEvidence...)
	var narrow narrowStates
	if s.transition != nil {
		narrow = s.transition.narrow
		s.addLogKernel(z)
	}
	from := float64(s.nodes.from)
	sizes := slices.Clone(s.reader.observed.sizes)
	sizes[0] = s.nodes.n / volume(sizes[1:])
	// The narrow states come first, since they tell about the others and not the other way round.
	for _, narrowTurn := range []bool{true, false} {
		for i, r := range s.reader.observed.rules {
			if narrow[i] != narrowTurn {
				continue
			}
			shape := alongAxis(i, sizes, sizes)
			s.weights = simd.Resize(s.weights, len(s.logs))
			simd.Exp(s.weights, s.logs, -simd.Max(s.logs))
			s.line = shape.margin(s.line, s.weights)
			if narrow[i] {
				z[i] = s.drawNarrow(i, r, s.line)
			} else {
				s.grid.Reset(s.line, from, 1, nil)
				z[i], _ = r.coordinate(s.grid.Quantile(s.rng.Float64()))
			}
			if math.IsNaN(z[i]) {
				return s.reader.failure(s.k, "a drawn path cannot go on")
			}
			states[i] = density.State(r.chart, z[i])
			s.condition(shape, r.number(z[i])-from)
			sizes[i] = 1
		}
	}
	return nil
}

// addLogKernel adds to s.logs the log kernel from the previous coordinates z to each node.
func (s *sampler) addLogKernel(z *perState) {
	r, t := s.reader, s.transition
	if s.programs[t] == nil {
		outputs := []*formula.Expr{t.logKernel(func(e *formula.Expr) *formula.Expr { return e })}
		for i, given := range t.laws {
			if t.narrow[i] {
				outputs = append(outputs, given.Args...)
			} else {
				outputs = append(outputs, outputs[0], outputs[0]) // placeholders
			}
		}
		s.programs[t] = term.NewCloudProgram(r.sys, outputs...)
	}
	for i := range r.axes {
		s.points.States[i] = s.nodes.of(r.observed.points[i])
		s.points.Lags[i] = simd.Resize(s.points.Lags[i], s.nodes.n)
		simd.Fill(s.points.Lags[i], z[i])
	}
	program := s.programs[t]
	program.Run(r.theta, s.k, &s.points, s.nodes.n)
	for i := range s.logs {
		s.logs[i] += program.At(0, i)
	}
}

// drawNarrow draws narrow state i, and overwrites its margin. Over so narrow a normal law the log of
// everything else is a straight line, which only shifts the mean, by its slope times the variance.
func (s *sampler) drawNarrow(i int, r *rule, margin []float64) float64 {
	program := s.programs[s.transition]
	mean, sd := program.At(1+2*i, 0), program.At(2+2*i, 0)
	for j := range margin {
		margin[j] /= r.weights[s.nodes.from+j]
	}
	simd.Log(margin, margin)
	logAt := func(z float64) float64 { return density.Interpolate(margin, r.number(z)-float64(s.nodes.from)) }
	if shift := sd * (logAt(mean+sd) - logAt(mean-sd)) / 2; simd.Finite(shift) {
		mean += shift
	}
	return mean + sd*s.rng.NormFloat64()
}

// condition drops the middle index of s.logs, by interpolating them at node number t.
func (s *sampler) condition(shape along, t float64) {
	if shape.outer*shape.inner == 1 {
		return
	}
	n := shape.wanted.n
	t = min(max(t, 0), float64(n-1))
	s.weights = s.weights[:0]
	for o := range shape.outer {
		for i := range shape.inner {
			for j := range s.line {
				s.line[j] = s.logs[(o*n+j)*shape.inner+i]
			}
			v := density.Interpolate(s.line, t)
			// Where the values are rounding noise, the nearest node is as good as a polynomial.
			if !(v > math.Inf(-1)) {
				v = s.line[int(t+0.5)]
			}
			s.weights = append(s.weights, v)
		}
	}
	s.logs = append(s.logs[:0], s.weights...)
}

package spectral

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/density"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
)

// Sample draws forward: each state given the one before has the law of the transition times the
// observation times the backward function. Unlike a backward draw, that keeps a state without
// noise exactly on its path. It has no use for the filtered vectors.
func (r *reader) Sample(ctx context.Context, rng *rand.Rand, draws int, _ func(int) []float64) ([][][]float64, error) {
	if need := 8 * float64(r.end) * float64(r.source.count()); need > r.memory {
		return nil, fault.At("", "drawing paths under this truncation needs %.0f MiB, and the limit is %.0f MiB; lower the order", need/(1<<20), r.memory/(1<<20))
	}
	var (
		later  = make([]backward, r.end)
		origin []float64
	)
	if _, err := recursion.SmoothFrom(ctx, r, r.start, func(k int, prev, _, b []float64) error {
		later[k], origin = r.untruncated(b), append(origin[:0], prev...)
		later[k].values = slices.Clone(later[k].values)
		return nil
	}); err != nil {
		return nil, err
	}
	d, weights := len(r.axes), r.seen.weights()
	s := sampler{reader: r, rng: rng, programs: map[*stage]*term.CloudProgram{}, from: term.Cloud{States: make([][]float64, d), Lags: make([][]float64, d)}}
	paths, z := make([][][]float64, draws), make([]perState, draws)
	for n := range paths {
		for range d {
			paths[n] = append(paths[n], make([]float64, r.end))
		}
	}
	for k := r.start; k < r.end; k++ {
		w, stage := r.evidence(k, later[k]), r.stageAt(k)
		evidence := r.later
		if k == r.start {
			b, err := r.believe(k, stage, origin, w)
			if err != nil {
				return nil, err
			}
			evidence, stage = b.mass, nil
		} else if r.ahead > 0 {
			simd.Mul(evidence, evidence, weights[w.from:])
		}
		s.fixed = simd.Resize(s.fixed, w.n)
		for i, v := range evidence {
			s.fixed[i] = max(v, 0)
		}
		simd.Log(s.fixed, s.fixed)
		for n := range paths {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			if !s.draw(&z[n], k, stage, w) {
				return nil, &engine.StepError{Step: k, Reason: "a drawn path cannot go on; " + r.remedy()}
			}
			for i := range d {
				paths[n][i][k], _ = r.axes[i].state(z[n][i])
			}
		}
	}
	return paths, nil
}

// sampler draws one row of one path at a time.
type sampler struct {
	*reader
	rng *rand.Rand
	// programs gives each stage's log kernel, then the mean and sd of each modal state.
	programs map[*stage]*term.CloudProgram
	from     term.Cloud
	// fixed is the logarithm of all that does not depend on the path.
	fixed, levels, weights, line []float64
	grid                         density.Grid
}

// draw replaces the coordinates z by those at row k. With no stage they do not depend on z.
func (s *sampler) draw(z *perState, k int, stage *stage, w window) bool {
	s.levels = append(s.levels[:0], s.fixed...)
	var program *term.CloudProgram
	if stage != nil {
		program = s.program(stage)
		for i := range s.axes {
			s.from.States[i], s.from.Lags[i] = s.seen.points[i][w.from:], simd.Resize(s.from.Lags[i], w.n)
			simd.Fill(s.from.Lags[i], z[i])
		}
		program.Run(s.theta, k, &s.from, w.n)
		for i := range s.levels {
			s.levels[i] += program.At(0, i)
		}
	}
	sizes := s.seen.sizes()
	sizes[0] = w.n / volume(sizes[1:])
	// The modal states come first, since they tell about the others and not the other way round.
	remaining := []int{0, 1, 2}[:len(sizes)]
	for _, modal := range []bool{true, false} {
		for i, r := range s.seen.rules {
			if (stage != nil && stage.modal[i]) != modal {
				continue
			}
			at := slices.Index(remaining, i)
			shape := along{outer: volume(sizes[:at]), inner: volume(sizes[at+1:]), window: window{w.from, sizes[at]}}
			margin := s.margin(shape)
			if modal {
				z[i] = s.nudge(r, margin, w, program.At(1+2*i, 0), program.At(2+2*i, 0))
			} else {
				s.grid.Reset(margin, float64(w.from), 1, nil)
				z[i], _ = r.coordinate(s.grid.Quantile(s.rng.Float64()))
			}
			if math.IsNaN(z[i]) {
				return false
			}
			s.condition(shape, r.number(z[i])-float64(w.from))
			sizes, remaining = slices.Delete(sizes, at, at+1), slices.Delete(remaining, at, at+1)
		}
	}
	return true
}

func (s *sampler) program(of *stage) *term.CloudProgram {
	if s.programs[of] == nil {
		outputs := []*formula.Expr{of.logKernel(func(e *formula.Expr) *formula.Expr { return e })}
		for i := range of.laws {
			if of.modal[i] {
				outputs = append(outputs, of.laws[i].Args...)
			} else {
				outputs = append(outputs, outputs[0], outputs[0])
			}
		}
		s.programs[of] = term.NewCloudProgram(s.sys, outputs...)
	}
	return s.programs[of]
}

// margin returns the probabilities along the middle index of the levels, up to a factor.
func (s *sampler) margin(shape along) []float64 {
	s.weights, s.line = simd.Resize(s.weights, len(s.levels)), simd.Resize(s.line, shape.n)
	simd.Exp(s.weights, s.levels, -simd.Max(s.levels))
	clear(s.line)
	shape.collect(s.line, s.weights)
	return s.line
}

// nudge draws a modal state. Over so narrow a law the logarithm of everything else is a straight
// line, which only shifts the mean.
func (s *sampler) nudge(r *rule, margin []float64, w window, mean, sd float64) float64 {
	for i := range margin {
		margin[i] /= r.weights[w.from+i]
	}
	simd.Log(margin, margin)
	level := func(z float64) float64 { return density.Interpolate(margin, r.number(z)-float64(w.from)) }
	if shift := sd * (level(mean+sd) - level(mean-sd)) / 2; math.Abs(shift) <= math.MaxFloat64 {
		mean += shift
	}
	return mean + sd*s.rng.NormFloat64()
}

// condition drops the middle index of the levels, by taking them at node number t.
func (s *sampler) condition(shape along, t float64) {
	if shape.outer*shape.inner == 1 {
		return
	}
	t, s.weights = min(max(t, 0), float64(shape.n-1)), s.weights[:0]
	for o := range shape.outer {
		for i := range shape.inner {
			for j := range s.line {
				s.line[j] = s.levels[(o*shape.n+j)*shape.inner+i]
			}
			// Where the levels are rounding noise, the nearest node is as good as a polynomial.
			level, nearest := density.Interpolate(s.line, t), s.line[int(t+0.5)]
			if !(level > math.Inf(-1)) {
				level = nearest
			}
			s.weights = append(s.weights, level)
		}
	}
	s.levels = append(s.levels[:0], s.weights...)
}

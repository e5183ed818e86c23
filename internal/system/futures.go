package system

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"sort"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/simd"
)

// Futures simulates the rows after the last observation, for many futures side by side. The states must
// have transitions, and not an Equilibrium.
type Futures struct {
	*System
	theta []float64
	// from is the first row. The state before it is one of points, by the cumulative masses.
	from       int
	points     [][]float64
	cumulative []float64

	moves, observations []*lawLanes
	// matrix gives the regimes' stepFormulas.
	matrix *formula.Program

	row int
	// x, lag and shocks are [variable][future]. recent is [row][observation][future], in a ring.
	x, lag, shocks [][]float64
	recent         [][][]float64
	// known has room for each column that is data at one row and drawn at a later one.
	known map[int][]float64
}

// NewFutures returns the futures from a row on. The State variables before it take the values
// points[variable][i] with a probability in proportion to mass[i], or 0 if that is negative.
func (s *System) NewFutures(theta []float64, from int, points [][]float64, mass []float64) *Futures {
	f := &Futures{System: s, theta: theta, from: from, points: points, cumulative: make([]float64, len(mass))}
	for i, m := range mass {
		f.cumulative[i] = max(m, 0)
	}
	floats.CumSum(f.cumulative, f.cumulative)
	if s.Affine != nil {
		return f
	}
	if s.Regimes != nil {
		f.matrix = f.compile(s.Regimes.stepFormulas()...)
	}
	for _, state := range s.States {
		f.moves = append(f.moves, f.newLawLanes(state.Transition))
	}
	for _, o := range s.Observations {
		f.observations = append(f.observations, f.newLawLanes(o.Law))
	}
	return f
}

// DrawsPerRow is about how many normal draws take as long as one row of one future.
func (s *System) DrawsPerRow() int {
	const affineStep = 40 // it has substeps, or jumps
	if s.Affine != nil {
		return affineStep
	}
	return 1 + len(s.States) + len(s.Shocks) + len(s.Observations)
}

// Draw is an engine.Futures. An observation is NaN where the arguments of a law have left their range.
func (f *Futures) Draw(ctx context.Context, rng *rand.Rand, n int, visit func(row int, observed [][]float64)) error {
	f.reserve(n)
	for future := range n {
		// The complement is above 0, so that a point with no mass is never found.
		point := sort.SearchFloat64s(f.cumulative, (1-rng.Float64())*f.cumulative[len(f.cumulative)-1])
		for i, values := range f.points {
			f.x[i][future] = values[point]
		}
	}
	for k := f.from; k < f.Rows && ctx.Err() == nil; k++ {
		f.row = k
		f.x, f.lag = f.lag, f.x
		observed := f.recent[k%len(f.recent)]
		if err := f.step(rng, observed); err != nil {
			return err
		}
		visit(k, observed)
	}
	return ctx.Err()
}

// reserve makes room for n futures.
func (f *Futures) reserve(n int) {
	if f.x != nil && len(f.x[0]) == n {
		return
	}
	lanes := func(count int) (all [][]float64) {
		for range count {
			all = append(all, make([]float64, n))
		}
		return all
	}
	f.x, f.lag, f.shocks = lanes(len(f.points)), lanes(len(f.points)), lanes(len(f.Shocks))
	f.recent, f.known = [][][]float64{lanes(len(f.Observations))}, map[int][]float64{}
	for c, column := range f.Columns {
		if column.Lag > 0 {
			f.known[c] = make([]float64, n)
		}
		for len(f.recent) <= min(column.Lag, f.Rows-f.from) {
			f.recent = append(f.recent, lanes(len(f.Observations)))
		}
	}
}

func (f *Futures) step(rng *rand.Rand, observed [][]float64) (err error) {
	if f.Affine != nil {
		for future := 0; future < len(observed[0]) && err == nil; future++ {
			f.x[0][future], observed[0][future], err = f.Affine.DrawStep(f.theta, f.lag[0][future], rng)
		}
		return err
	}
	for _, shock := range f.shocks {
		for future := range shock {
			shock[future] = rng.NormFloat64()
		}
	}
	if f.Regimes != nil {
		f.moveRegimes(rng)
	}
	for i, move := range f.moves {
		f.draw(rng, move, f.x[i])
	}
	for j, observation := range f.observations {
		f.draw(rng, observation, observed[j])
	}
	return nil
}

// moveRegimes draws the present regime's indicators, and makes each of the others that of one row earlier.
func (f *Futures) moveRegimes(rng *rand.Rand) {
	count := f.Regimes.Count
	before, now := f.lag[len(f.States):], f.x[len(f.States):]
	for i := range now {
		if i < count {
			clear(now[i])
		} else {
			copy(now[i], before[i-count])
		}
	}
	f.run(f.matrix)
	p, shared := make([]float64, count*count), !f.matrix.Uses(formula.Inner)
	filled := false
	for regime := range count {
		for future, in := range before[regime] {
			if in == 0 {
				continue
			}
			if !filled {
				f.Regimes.stepMatrix(p, func(i int) float64 { return lane(f.matrix.Output(i), future) })
				filled = shared
			}
			now[law.DrawIndex(rng, p[regime*count:][:count])][future] = 1
		}
	}
}

// lane returns one future's value of an output, which has a single value if it is the same in all.
func lane(output []float64, future int) float64 { return output[min(future, len(output)-1)] }

func (f *Futures) compile(outputs ...*formula.Expr) *formula.Program {
	return formula.Compile(outputs, func(v formula.Var) formula.Axis {
		if j, _ := f.observationIn(v); v.Kind == formula.Param || v.Kind == formula.Column && j < 0 {
			return formula.Scalar
		}
		return formula.Inner
	})
}

func (f *Futures) run(p *formula.Program) {
	p.Load(formula.Fixed, 1, f.value)
	p.Load(formula.Scalar, 1, f.value)
	p.Load(formula.Inner, len(f.x[0]), f.value)
}

func (f *Futures) value(v formula.Var) []float64 {
	switch v.Kind {
	case formula.Param:
		return f.theta[v.Index:]
	case formula.Lag:
		return f.lag[v.Index]
	case formula.State:
		return f.x[v.Index]
	case formula.Shock:
		return f.shocks[v.Index]
	}
	data := f.Columns[v.Index].Values[f.row:]
	switch j, lag := f.observationIn(v); {
	case j < 0:
		return data
	case f.row-lag >= f.from:
		return f.recent[(f.row-lag)%len(f.recent)][j]
	}
	simd.Fill(f.known[v.Index], data[0])
	return f.known[v.Index]
}

// lawLanes is a law with a program of its arguments. Unless it is normal, its rangeCheck follows them.
type lawLanes struct {
	law.Given
	*formula.Program
}

func (f *Futures) newLawLanes(of law.Given) *lawLanes {
	if of.Normal() {
		return &lawLanes{of, f.compile(of.Args...)}
	}
	return &lawLanes{of, f.compile(append(slices.Clone(of.Args), f.rangeCheck(of))...)}
}

// draw fills dst with a draw for each future.
func (f *Futures) draw(rng *rand.Rand, l *lawLanes, dst []float64) {
	f.run(l.Program)
	if l.Normal() {
		means, sds := l.Output(0), l.Output(1)
		for future := range dst {
			dst[future] = math.NaN()
			if sd := lane(sds, future); sd >= 0 {
				dst[future] = lane(means, future) + sd*rng.NormFloat64()
			}
		}
		return
	}
	args := make([]float64, len(l.Args))
	for future := range dst {
		for i := range args {
			args[i] = lane(l.Output(i), future)
		}
		dst[future] = drawInRange(rng, l.Law, args, lane(l.Output(len(args)), future))
	}
}

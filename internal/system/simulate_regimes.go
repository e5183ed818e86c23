package system

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/mat"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/simd"
)

// lagBurnIn is the number of draws, with row 0's covariates, that stand in for unknown lags. An
// autoregression with a root of 0.99 keeps 4e-5 of its start after so many.
const lagBurnIn = 1000

// drawRegimes draws every row at theta, and returns the regimes, any continuous state, and then the
// observations. It starts from the lags of row 0 when they are all known.
func (s *System) drawRegimes(ctx context.Context, theta []float64, rng *rand.Rand) ([][]float64, error) {
	if s.Regimes.HasEvents() {
		return nil, fault.At("/model", "a model with `events` cannot be simulated, since their times are random and a simulation keeps the times of its rows; leave out `events`, and the regimes are drawn at those times")
	}
	sim := &simulation{System: s, theta: theta, rng: rng, x: make([]float64, s.indicator(s.Regimes.Memory+1, 0)), lag: make([]float64, len(s.States))}
	for _, column := range s.Columns {
		sim.columns = append(sim.columns, slices.Clone(column.Values))
	}
	// series has each observation so far, oldest first, beginning with its lags.
	series := make([][]float64, len(s.Observations))
	draws := make([]func() float64, len(series))
	first := 0
	for i, o := range s.Observations {
		draws[i] = sim.sampler(o.Law)
		series[i] = s.LagsAt(i, 0)
		slices.Reverse(series[i])
		if slices.ContainsFunc(series[i], math.IsNaN) {
			clear(series[i])
			first = -lagBurnIn
		}
	}
	moveTo := func(row int) {
		sim.row = row
		for c, column := range s.Columns {
			if column.Lag > 0 {
				sim.columns[c][row] = series[column.Of][len(series[column.Of])-column.Lag]
			}
		}
	}
	moveTo(0)
	chain := newChainWalk(sim)
	if err := chain.start(); err != nil {
		return nil, err
	}
	out := make([][]float64, 1+len(s.States))
	for i := range out {
		out[i] = make([]float64, s.Rows)
	}
	for k := first; k < s.Rows; k++ {
		if k%rowsBetweenPolls == 0 && ctx.Err() != nil {
			return nil, ctx.Err()
		}
		moveTo(max(k, 0))
		if err := chain.step(); err != nil {
			return nil, err
		}
		out[0][sim.row] = float64(chain.regime + 1)
		for i := range s.States {
			out[1+i][sim.row] = sim.x[i]
		}
		for i, draw := range draws {
			y := draw()
			if !simd.Finite(y) {
				return nil, fault.At("/parameters", "the simulation is not finite at row %d: at these parameters the autoregression explodes, or a law's argument is out of its range", sim.row+1)
			}
			series[i] = append(series[i], y)
			sim.columns[s.Observations[i].Column][sim.row] = y
		}
	}
	for _, y := range series {
		out = append(out, y[len(y)-s.Rows:])
	}
	return out, nil
}

// chainWalk draws the regime of a simulation, and the continuous states that it drives.
type chainWalk struct {
	*simulation
	regime int
	// moves gives the chain's stepFormulas.
	moves       *formula.Program
	p           []float64
	transitions []func() float64
}

func newChainWalk(sim *simulation) *chainWalk {
	w := &chainWalk{simulation: sim, moves: sim.compile(sim.Regimes.stepFormulas()...), p: make([]float64, len(sim.Regimes.Moves()))}
	for _, state := range sim.States {
		w.transitions = append(w.transitions, sim.sampler(state.Transition))
	}
	return w
}

// start draws all that comes before row 0.
func (w *chainWalk) start() error {
	r := w.Regimes
	for entry, e := range r.Opening() {
		w.p[entry] = e.Eval(func(v formula.Var) float64 { return w.value(v)[0] })
	}
	stationary := StationaryLaw(w.p, r.Count)
	if stationary == nil {
		return fault.At("/parameters", "the regimes have no single stationary law to start from, because some of them never lead to the others")
	}
	w.drawRegime(stationary)
	steps := r.Memory - 1
	for i, state := range w.States {
		if state.Initial != nil {
			w.x[i] = w.sampler(*state.Initial)()
		} else {
			w.x[i], steps = 0.5, burnIn // a value that every support has
		}
	}
	for range steps {
		if err := w.step(); err != nil {
			return err
		}
	}
	return nil
}

// step moves into the current row.
func (w *chainWalk) step() error {
	r, n := w.Regimes, w.Regimes.Count
	if w.row > 0 || r.Initial == nil && r.Rates == nil {
		w.moves.Load(formula.Scalar, 1, w.value)
		if !r.stepMatrix(w.p, func(i int) float64 { return w.moves.Output(i)[0] }) {
			return fault.At("/parameters", "the regimes cannot move into row %d: at these parameters a probability or a rate is out of its range, or the series explodes", w.row+1)
		}
		w.drawRegime(w.p[w.regime*n:][:n])
	}
	copy(w.lag, w.x)
	for i, draw := range w.transitions {
		w.x[i] = draw()
	}
	return nil
}

func (w *chainWalk) drawRegime(probabilities []float64) {
	w.regime = law.DrawIndex(w.rng, probabilities)
	// Each indicator becomes that of one row earlier.
	indicators := w.x[len(w.States):]
	copy(indicators[len(probabilities):], indicators)
	clear(indicators[:len(probabilities)])
	indicators[w.regime] = 1
}

// stepFormulas returns the chain's Moves, and then any time elapsed.
func (r *Regimes) stepFormulas() []*formula.Expr {
	if r.Rates == nil {
		return r.Transition
	}
	return append(slices.Clone(r.Rates.Moves), r.Rates.Elapsed)
}

// stepMatrix sets p to a step's transition matrix, from the value of each of its stepFormulas. It reports
// whether those are in their ranges.
func (r *Regimes) stepMatrix(p []float64, value func(i int) float64) bool {
	const rounding = 1e-12 // of a probability that is 1 less the others
	for entry := range p {
		p[entry] = value(entry)
	}
	if !simd.Finite(simd.Sum(p)) || slices.Min(p) < -rounding {
		return false
	}
	if r.Rates != nil {
		q := Generator(p, r.Count)
		q.Scale(value(len(p)), q)
		mat.NewDense(r.Count, r.Count, p).Exp(q)
	}
	return true
}

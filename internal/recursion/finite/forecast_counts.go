package finite

import (
	"encoding/binary"
	"iter"
	"math"
	"slices"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/recursion/mixture"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// mostTerms bounds the time of a forecast of counts: the terms summed over all rows. A term below
// negligibleMass is left out, so that mostTerms of them would make less than cheapAccuracy.
const mostTerms, negligibleMass = 1 << 25, 1e-14

// past is a value of the observation's lags, newest first, with its probability jointly with each regime.
type past struct{ lags, mass []float64 }

// countLaws forecasts counts, by summing over every value of the lags that is not negligible.
func (f *forecast) countLaws() ([]*mixture.Mixture, error) {
	predictor := newCountPredictor(f.data, f.theta)
	probability := countProbability(f.data.Observations[0].Law.Law)
	pasts := []past{{f.data.LagsAt(0, f.start), f.initial}}
	var laws []*mixture.Mixture
	var args []float64
	terms := 0
	for k := f.start; ; k++ {
		predictive, means := predictor.predict(k, pasts)
		if k >= f.from {
			laws = append(laws, predictive)
		}
		if k == f.end-1 {
			return laws, nil
		}
		next := pastSet{regimes: f.regimes, index: map[string]int{}}
		for i, weight := range predictive.Weights {
			if err := f.ctx.Err(); err != nil {
				return nil, err
			}
			args = args[:0]
			for _, values := range predictive.Args {
				args = append(args, values[i])
			}
			joint := func(count float64) float64 { return weight * probability(count, args) }
			lags, regime := pasts[i/f.regimes].lags, i%f.regimes
			if f.data.Present(0, k) {
				y := f.data.Values(0)[k]
				next.add(lags, y, regime, joint(y))
				continue
			}
			for count, mass := range likelyCounts(means[i], joint) {
				next.add(lags, count, regime, mass)
				terms++
				if terms > mostTerms || len(next.list)*f.regimes*(f.end-k) > mostComponents {
					return nil, fault.At("/horizon", "the lagged counts take too many values to be summed over past %d steps; ask for a horizon of at most %[1]d", max(len(laws), 1))
				}
			}
		}
		total := 0.0
		for _, p := range next.list {
			total += simd.Sum(p.mass)
		}
		if !simd.Finite(1 / total) {
			return nil, fault.At("/horizon", "the forecast is not finite after step %d, because the counts explode or a recent one is all but impossible; ask for a shorter horizon", len(laws))
		}
		pasts = next.list
		for _, p := range pasts {
			simd.Scale(p.mass, 1/total, p.mass)
		}
	}
}

// countPredictor evaluates a row of the model with any lags in place of the data's.
type countPredictor struct {
	// row is the model on a series of one row, which predict writes.
	data, row *system.System
	theta     []float64
	regimes   *term.Cloud
	// program gives the count's mean, its variance, its law's arguments, and the transition matrix.
	program *term.CloudProgram
}

func newCountPredictor(data *system.System, theta []float64) *countPredictor {
	row := *data
	row.Series = data.Cut(0, 1)
	given := data.Observations[0].Law
	mean, variance := given.Moments()
	outputs := slices.Concat([]*formula.Expr{mean, variance}, given.Args, data.Regimes.Transition)
	return &countPredictor{data, &row, theta, &term.Cloud{States: data.Indicators()}, term.NewCloudProgram(&row, outputs...)}
}

// predict returns the law of row k, and its components' means. Component i·K + j is past i followed
// by regime j.
func (c *countPredictor) predict(k int, pasts []past) (m *mixture.Mixture, means []float64) {
	n, given := c.data.Regimes.Count, c.data.Observations[0].Law
	m = &mixture.Mixture{Law: given.Law}
	outputs := make([]mixture.Values, 2+len(given.Args))
	for _, before := range pasts {
		for i, column := range c.data.Columns {
			c.row.Columns[i].Values = column.Values[k:]
			if column.Lag > 0 {
				c.row.Columns[i].Values = before.lags[column.Lag-1:]
			}
		}
		c.program.Run(c.theta, 0, c.regimes, n)
		for to := range n {
			weight := 0.0
			for from, mass := range before.mass {
				weight += mass * c.program.At(len(outputs)+from*n+to, 0)
			}
			m.Weights = append(m.Weights, weight)
			for i := range outputs {
				outputs[i] = append(outputs[i], c.program.At(i, to))
			}
		}
	}
	m.Args = slices.Clone(outputs[2:])
	m.SetMoments(outputs[0], outputs[1])
	return m, outputs[0]
}

// countProbability compiles the probability of a count under a law with any arguments.
func countProbability(of *law.Law) func(count float64, args []float64) float64 {
	graph := formula.NewGraph()
	variables := make([]*formula.Expr, 1+len(of.Args))
	for i := range variables {
		variables[i] = graph.Var(formula.Input, i)
	}
	density := of.LogDensity(variables[0], variables[1:]).Exp()
	program := formula.Compile([]*formula.Expr{density}, func(formula.Var) formula.Axis { return formula.Fixed })
	inputs := make([]float64, len(variables))
	return func(count float64, args []float64) float64 {
		inputs[0] = count
		copy(inputs[1:], args)
		program.Load(formula.Fixed, 1, func(v formula.Var) []float64 { return inputs[v.Index:] })
		return program.Output(0)[0]
	}
}

// likelyCounts yields the counts, outward from the mean, with their masses while those are not negligible.
func likelyCounts(mean float64, massOf func(count float64) float64) iter.Seq2[float64, float64] {
	return func(yield func(count, mass float64) bool) {
		for _, step := range []float64{1, -1} {
			for count := math.Floor(mean) + min(step, 0); count >= 0; count += step {
				mass := massOf(count)
				if !(mass > negligibleMass) {
					break
				}
				if !yield(count, mass) {
					return
				}
			}
		}
	}
}

// pastSet collects the distinct values of the lags at one row.
type pastSet struct {
	regimes int
	list    []past
	index   map[string]int
	key     []byte
}

// add gives mass to the lags that follow from lags and a new count.
func (p *pastSet) add(lags []float64, count float64, regime int, mass float64) {
	older := lags[:len(lags)-1]
	p.key = binary.AppendUvarint(p.key[:0], uint64(count))
	for _, lag := range older {
		p.key = binary.AppendUvarint(p.key, uint64(lag))
	}
	i, found := p.index[string(p.key)]
	if !found {
		i = len(p.list)
		p.index[string(p.key)] = i
		p.list = append(p.list, past{append([]float64{count}, older...), make([]float64, p.regimes)})
	}
	p.list[i].mass[regime] += mass
}

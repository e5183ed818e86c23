package finite

import (
	"context"
	"encoding/binary"
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/simd"
)

// The limits of a forecast of counts: the terms summed over all rows, and the mass of a term that
// is left out.
const (
	allTerms   = 1 << 25
	negligible = 1e-14
)

// past is a value of the observation's lags, with its probability jointly with each regime.
type past struct {
	lags, mass []float64
}

// AheadCounts is AheadNormal for counts whose law depends on their own lags, in a model without
// memory. It sums over every value of the lags that has more than a negligible probability.
func (m *Model) AheadCounts(ctx context.Context, theta []float64, from int, state []float64) ([]engine.Predictive, error) {
	row, histories, err := m.outset(from, state)
	if err != nil {
		return nil, err
	}
	var (
		given          = m.Observation.Law
		mean, variance = given.Law.Moments(given.Args)
		n, width       = m.Regimes, len(given.Args)
		t              = m.newTable(theta, slices.Concat([]*formula.Expr{mean, variance}, given.Args, m.Transition)...)
		y              = m.Columns[m.Observation.Column].Values
		pasts          = []past{{m.lagsAt(row), histories}}
		p              = make([]float64, n*n)
		laws           []engine.Predictive
		terms          int
	)
	for k := row; k < m.Rows; k++ {
		// Component i·n + j is past i followed by regime j.
		mix, moments := &mixture{law: given.Law, args: make([]float64, len(pasts)*n*width)}, make([]float64, 2*len(pasts)*n)
		for i, before := range pasts {
			t.lagged = before.lags
			t.load(k)
			t.read(p, 2+width, 0)
			for j := range n {
				weight := 0.0
				for left, mass := range before.mass {
					weight += mass * p[left*n+j]
				}
				mix.weights = append(mix.weights, weight)
				t.read(moments[2*(i*n+j):][:2], 0, j)
				t.read(mix.args[(i*n+j)*width:][:width], 2, j)
			}
		}
		mix.setMoments(func(i int) (_, _ float64) { return moments[2*i], moments[2*i+1] })
		if k >= from {
			laws = append(laws, mix)
		}
		if k == m.Rows-1 {
			break
		}
		next := newPasts(m)
		for i, weight := range mix.weights {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			args, lags := mix.args[i*width:][:width], pasts[i/n].lags
			if k < from && !math.IsNaN(y[k]) {
				next.add(lags, y[k], i%n, weight*next.probability(y[k], args))
				continue
			}
			for count, mass := range next.bulk(weight, moments[2*i], args) {
				next.add(lags, count, i%n, mass)
				if terms++; terms > allTerms || len(next.list)*n*(m.Rows-k) > allComponents {
					return nil, fault.At("/horizon", "the lagged counts take too many values to be summed over past %d steps; ask for a horizon of at most %[1]d", max(len(laws), 1))
				}
			}
		}
		if pasts = next.list; !next.normalise() {
			return nil, fault.At("/horizon", "the forecast is not finite after step %d, because the counts explode or a recent one is all but impossible; ask for a shorter horizon", len(laws))
		}
	}
	return laws, nil
}

// pasts collects the values of the lags at one row.
type pasts struct {
	regimes int
	list    []past
	index   map[string]int
	key     []byte
	// density is the observation's probability at inputs, which holds a count and then the arguments.
	density *formula.Program
	inputs  []float64
}

func newPasts(m *Model) *pasts {
	inputs := make([]*formula.Expr, 1+len(m.Observation.Law.Args))
	for i := range inputs {
		inputs[i] = m.Graph.Var(formula.Input, i)
	}
	density := m.Observation.Law.Law.LogDensity(inputs[0], inputs[1:]).Exp()
	p := &pasts{regimes: m.Regimes, index: map[string]int{}, inputs: make([]float64, len(inputs))}
	p.density = formula.Compile([]*formula.Expr{density}, func(formula.Var) formula.Axis { return formula.Fixed })
	return p
}

func (p *pasts) probability(count float64, args []float64) float64 {
	p.inputs[0] = count
	copy(p.inputs[1:], args)
	p.density.Load(formula.Fixed, 1, func(v formula.Var) []float64 { return p.inputs[v.Index:] })
	return p.density.Output(0)[0]
}

// bulk yields the counts, outward from the mean, whose probability times weight is not negligible.
func (p *pasts) bulk(weight, mean float64, args []float64) func(yield func(count, mass float64) bool) {
	return func(yield func(count, mass float64) bool) {
		for _, step := range []float64{1, -1} {
			for count := math.Floor(mean) + min(step, 0); count >= 0; count += step {
				mass := weight * p.probability(count, args)
				if !(mass > negligible) {
					break
				}
				if !yield(count, mass) {
					return
				}
			}
		}
	}
}

// add gives mass to the lags that follow from lags and a new count.
func (p *pasts) add(lags []float64, count float64, regime int, mass float64) {
	p.key = binary.AppendUvarint(p.key[:0], uint64(count))
	for _, lag := range lags[:len(lags)-1] {
		p.key = binary.AppendUvarint(p.key, uint64(lag))
	}
	i, found := p.index[string(p.key)]
	if !found {
		i = len(p.list)
		p.index[string(p.key)] = i
		p.list = append(p.list, past{slices.Clone(lags), make([]float64, p.regimes)})
		push(p.list[i].lags, count)
	}
	p.list[i].mass[regime] += mass
}

// normalise scales the masses to sum to 1, and reports whether they could be.
func (p *pasts) normalise() bool {
	total := 0.0
	for _, item := range p.list {
		total += simd.Sum(item.mass)
	}
	for _, item := range p.list {
		simd.Scale(item.mass, 1/total, item.mass)
	}
	return total > 1e-300
}

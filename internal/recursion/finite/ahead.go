package finite

import (
	"context"
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// Accuracy bounds the error of each probability in a forecast of an autoregression, and aim is the
// error to which it is refined while that costs little.
const Accuracy, aim = 1e-4, 1e-6

// The limits of a forecast. firstBudget is in components for one regime at one row, and
// allComponents is for all regimes and rows. Work counts the numbers of every component moved.
const (
	firstBudget   = 64
	allComponents = 1 << 22
	littleWork    = 1 << 19
)

var allWork = 1 << 25

// ahead returns the law of the missing observation of row k. The laws of the rows after it, which
// depend on it as a lag, are found at the same time.
func (c *Chain) ahead(k int) (engine.Predictive, error) {
	if c.forecasts != nil && k >= c.forecastsFrom {
		return c.forecasts[k-c.forecastsFrom], nil
	}
	var err error
	m, state := c.model, c.Snapshot(k-1, nil)
	if m.Observation.Law.Normal() {
		c.forecasts, err = m.AheadNormal(c.ctx, *m.Autoregression, c.theta, k, state)
	} else {
		c.forecasts, err = m.AheadCounts(c.ctx, c.theta, k, state)
	}
	if err != nil {
		return nil, err
	}
	c.forecastsFrom = k
	return c.forecasts[0], nil
}

// outset finds where a forecast from row from sets out: the row after the last that entered the
// likelihood. It returns that row and the law of the histories before it.
func (m *Model) outset(from int, state []float64) (row int, histories []float64, err error) {
	s := m.shape()
	snap, err := s.decode(state)
	if err != nil {
		return 0, nil, err
	}
	if row = from - snap.age; row < 0 || slices.ContainsFunc(m.lagsAt(row), math.IsNaN) {
		return 0, nil, fault.At("/horizon", "the last %d rows are missing or lack a lag, too many for a forecast of an autoregression to bridge; append observations, or fit the rows before the gap", snap.age)
	}
	simd.Exp(snap.anchor, snap.anchor, 0)
	return row, snap.anchor, nil
}

// AheadNormal returns the law of the observation at each row from from on, given the snapshot of
// the row before.
//
// Given a path of regimes the law is normal, so the forecast is a mixture whose components multiply
// by Regimes at each row. Past a budget, near components are merged into one with their mean and
// covariance, which leaves the forecast's mean and sd exact. The budget is raised fourfold until the
// distribution functions move by less than the aim or, once that is costly, by less than Accuracy.
func (m *Model) AheadNormal(ctx context.Context, ar system.Autoregression, theta []float64, from int, state []float64) ([]engine.Predictive, error) {
	row, histories, err := m.outset(from, state)
	if err != nil {
		return nil, err
	}
	var (
		outputs = slices.Concat([]*formula.Expr{ar.Level, ar.Drift, ar.SD}, ar.Coefficients, ar.Deviations, m.Transition)
		f       = forecaster{model: m, shape: m.shape(), lags: len(ar.Coefficients), table: m.newTable(theta, outputs...)}
		best    []engine.Predictive
		coarse  []*mixture
	)
	for budget := firstBudget; ; budget *= 4 {
		fine, exact, err := f.carry(ctx, histories, row, from, budget)
		if err != nil {
			return nil, err
		}
		good, worst := exact, 0.0
		for ; good < min(len(coarse), len(fine)); good++ {
			gap := distance(coarse[good], fine[good])
			if worst = max(worst, gap); !(gap < Accuracy) {
				break
			}
		}
		best = append(best, make([]engine.Predictive, max(good-len(best), 0))...)
		for h := range good {
			best[h] = fine[h]
		}
		switch whole := len(best) == m.Rows-from; {
		case whole && (worst < aim || f.work > littleWork):
			return best, nil
		case !whole && len(fine) <= len(best):
			return nil, fault.At("/horizon", "the forecast mixes too many paths of regimes for its probabilities to be held within %g past %d steps; ask for a horizon of at most %[2]d", Accuracy, len(best))
		}
		coarse = fine
	}
}

// distance is the largest gap between two distribution functions over a range of probes.
func distance(a, b *mixture) (gap float64) {
	for z := -4.0; z <= 4; z += 0.25 {
		// The probes crowd near the centre, where a calm regime's components are narrow.
		y := b.mean + b.sd*math.Sinh(z)/5
		first, _ := a.Tails(y)
		second, _ := b.Tails(y)
		gap = max(gap, math.Abs(first-second))
	}
	return gap
}

// forecaster carries a mixture of normal laws of the last values of z forward.
type forecaster struct {
	shape
	model *Model
	lags  int
	// table has the level, drift, sd, coefficients, deviations and transition matrix.
	table *table
	// work is that of the last call of carry.
	work int
}

// carry returns the laws of as many rows from from on as the limits allow, and how many of them
// come before the first merge.
func (f *forecaster) carry(ctx context.Context, histories []float64, row, from, budget int) (laws []*mixture, exact int, err error) {
	now, next := make([]cloud, f.regimes), make([]cloud, f.regimes)
	for j := range now {
		now[j].lags, next[j].lags = f.lags, f.lags
	}
	f.table.load(row)
	for h, weight := range histories {
		if weight > 0 {
			c := now[h/f.run].add()
			c.weight[0] = weight
			f.table.read(c.mean, 3+f.lags, h)
		}
	}
	var (
		y            = f.model.Columns[f.model.Observation.Column].Values
		values       = make([]float64, 3+2*f.lags+f.regimes*f.regimes)
		levels       = make([]float64, f.regimes)
		merged, kept = false, 0
	)
	f.work = 0
	for k := row; k < f.model.Rows && f.work < allWork && kept < allComponents; k++ {
		f.table.load(k)
		for to := range next {
			if err := ctx.Err(); err != nil {
				return nil, 0, err
			}
			f.table.read(values, 0, to*(f.nodes/f.regimes))
			levels[to], next[to].data = values[0], next[to].data[:0]
			for left := range now {
				next[to].addMoved(&now[left], values[3+2*f.lags+left*f.regimes+to], values[1], values[2], values[3:][:f.lags])
			}
		}
		if k < from && !math.IsNaN(y[k]) {
			condition(next, y[k], levels)
		}
		for j := range now {
			merged = now[j].merge(&next[j], budget) || merged
			f.work, kept = f.work+len(next[j].data), kept+now[j].len()
		}
		if k < from {
			continue
		}
		laws = append(laws, normalMixture(now, levels))
		if last := laws[len(laws)-1]; !(math.Abs(last.mean)+last.sd < 1e150) {
			return nil, 0, fault.At("/horizon", "the forecast is not finite at step %d, because the autoregression explodes; ask for a shorter horizon", len(laws))
		}
		if !merged {
			exact = len(laws)
		}
	}
	return laws, exact, nil
}

// condition updates the clouds of all regimes with an observation y, by Bayes's rule.
func condition(clouds []cloud, y float64, levels []float64) {
	var logs []float64
	for j := range clouds {
		for i := range clouds[j].len() {
			logs = append(logs, clouds[j].at(i).observe(y-levels[j]))
		}
	}
	normalise(logs, make([]float64, len(logs)))
	for j := range clouds {
		for i := range clouds[j].len() {
			clouds[j].at(i).weight[0], logs = math.Exp(logs[0]), logs[1:]
		}
	}
}

// normalMixture returns the law of the level plus the newest value of z.
func normalMixture(clouds []cloud, levels []float64) *mixture {
	m := &mixture{law: law.Normal}
	for j := range clouds {
		for i := range clouds[j].len() {
			c := clouds[j].at(i)
			m.weights, m.args = append(m.weights, c.weight[0]), append(m.args, levels[j]+c.mean[0], math.Sqrt(c.covariance[0]))
		}
	}
	m.setMoments(func(i int) (_, _ float64) { return m.args[2*i], m.args[2*i+1] * m.args[2*i+1] })
	return m
}

package finite

import (
	"math"
	"slices"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/recursion/mixture"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
)

const (
	// A forecast's probabilities are refined to within cheapAccuracy while that takes less than
	// cheapWork, and must reach requiredAccuracy. Work counts the numbers of every component moved.
	requiredAccuracy, cheapAccuracy = 1e-4, 1e-6
	cheapWork                       = 1 << 19
	// The components for one regime at one row start at firstBudget. They grow by budgetGrowth, so
	// that each pass is far better than the last, and the difference bounds its error.
	firstBudget, budgetGrowth = 64, 4
	// A mean or sd past explosive has a square that is about to overflow.
	explosive = 1e150
)

// mostWork bounds the time of one pass.
var mostWork = 1 << 25

// normalLaws forecasts a system.Autoregression.
//
// Given a path of regimes the law is normal, so the forecast is a mixture whose components multiply
// by K at each row. Past a budget, near components are merged into one with their mean and covariance,
// which leaves the forecast's mean and sd exact. The budget grows until two passes agree.
func (f *forecast) normalLaws() ([]*mixture.Mixture, error) {
	var best, coarse []*mixture.Mixture
	for budget := firstBudget; ; budget *= budgetGrowth {
		fine, err := f.carryNormals(budget)
		if err != nil {
			return nil, err
		}
		good, worst := fine.unmerged, 0.0
		for ; good < min(len(coarse), len(fine.laws)); good++ {
			gap := distance(coarse[good], fine.laws[good])
			worst = max(worst, gap)
			if !(gap < requiredAccuracy) {
				break
			}
		}
		best = slices.Concat(fine.laws[:good], best[min(good, len(best)):])
		switch complete := len(best) == f.end-f.from; {
		case complete && (worst < cheapAccuracy || fine.work > cheapWork):
			return best, nil
		case !complete && len(fine.laws) <= len(best):
			return nil, fault.At("/horizon", "the forecast mixes too many paths of regimes for its probabilities to be held within %g past %d steps; ask for a horizon of at most %[2]d", requiredAccuracy, len(best))
		}
		coarse = fine.laws
	}
}

// distance is the largest gap between two distribution functions, at points that reach 5.5 sd from
// the mean and crowd near it, where a calm regime's components are narrow.
func distance(a, b *mixture.Mixture) (gap float64) {
	mean, sd := b.Moments()
	for z := -4.0; z <= 4; z += 0.25 {
		y := mean + sd*math.Sinh(z)/5
		first, _ := a.Tails(y)
		second, _ := b.Tails(y)
		gap = max(gap, math.Abs(first-second))
	}
	return gap
}

// pass is the laws of as many rows as one budget reaches. The first unmerged of them are exact.
type pass struct {
	laws           []*mixture.Mixture
	unmerged, work int
}

// The outputs of an autoregression's program. The coefficients follow them.
const levelOutput, driftOutput, sdOutput, firstCoefficient = 0, 1, 2, 3

// carryNormals carries forward, for each regime, a mixture of normal laws of the last values of z.
func (f *forecast) carryNormals(budget int) (pass, error) {
	ar, paths := f.data.Regimes.Autoregression, &term.Cloud{States: f.data.Indicators()}
	lags := len(ar.Coefficients)
	now := slices.Repeat([]normals{{lags: lags}}, f.regimes)
	next := slices.Clone(now)

	// With memory, path h is history h followed by regime 0. Without, it is history h.
	deviations := term.NewCloudProgram(f.data, ar.Deviations...)
	deviations.Run(f.theta, f.start, paths, f.paths)
	for h, weight := range f.initial {
		if weight > 0 {
			c := now[h/f.run].add()
			c.weight[0] = weight
			for i := range c.mean {
				c.mean[i] = deviations.At(i, h)
			}
		}
	}

	program := term.NewCloudProgram(f.data, append([]*formula.Expr{ar.Level, ar.Drift, ar.SD}, ar.Coefficients...)...)
	coefficients, levels := make([]float64, lags), make([]float64, f.regimes)
	var result pass
	merged, kept := false, 0
	for k := f.start; k < f.end && result.work < mostWork && kept < mostComponents; k++ {
		program.Run(f.theta, k, paths, f.paths)
		p := f.transition.at(k)
		for to := range next {
			if err := f.ctx.Err(); err != nil {
				return pass{}, err
			}
			path := to * f.paths / f.regimes
			levels[to] = program.At(levelOutput, path)
			for i := range coefficients {
				coefficients[i] = program.At(firstCoefficient+i, path)
			}
			next[to].data = next[to].data[:0]
			for from := range now {
				next[to].addMoved(&now[from], p[from*f.regimes+to], program.At(driftOutput, path), program.At(sdOutput, path), coefficients)
			}
		}
		if f.data.Present(0, k) {
			condition(next, f.data.Values(0)[k], levels)
		}
		for j := range now {
			now[j].reduce(&next[j], budget)
			merged = merged || next[j].len() > budget
			result.work += len(next[j].data)
			kept += now[j].len()
		}
		if k < f.from {
			continue
		}
		predictive := observationLaw(now, levels)
		result.laws = append(result.laws, predictive)
		if mean, sd := predictive.Moments(); !(math.Abs(mean)+sd < explosive) {
			return pass{}, fault.At("/horizon", "the forecast is not finite at step %d, because the autoregression explodes; ask for a shorter horizon", len(result.laws))
		}
		if !merged {
			result.unmerged = len(result.laws)
		}
	}
	return result, nil
}

// condition updates the mixtures of all regimes with an observation y, by Bayes's rule.
func condition(regimes []normals, y float64, levels []float64) {
	var components []component
	var logs []float64
	for j := range regimes {
		for i := range regimes[j].len() {
			c := regimes[j].at(i)
			components = append(components, c)
			logs = append(logs, c.observe(y-levels[j]))
		}
	}
	normalise(logs, make([]float64, len(logs)))
	for i, c := range components {
		c.weight[0] = math.Exp(logs[i])
	}
}

// observationLaw returns the law of the level plus the newest value of z.
func observationLaw(regimes []normals, levels []float64) *mixture.Mixture {
	var weights, means, sds []float64
	for j := range regimes {
		for i := range regimes[j].len() {
			c := regimes[j].at(i)
			weights = append(weights, c.weight[0])
			means = append(means, levels[j]+c.mean[0])
			sds = append(sds, math.Sqrt(c.covariance[0]))
		}
	}
	variances := make([]float64, len(sds))
	simd.Mul(variances, sds, sds)
	m := &mixture.Mixture{Law: law.Normal, Weights: weights, Args: []mixture.Values{means, sds}}
	m.SetMoments(means, variances)
	return m
}

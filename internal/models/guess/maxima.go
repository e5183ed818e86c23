package guess

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// Regression is a series with what explains it.
type Regression struct {
	Y          []float64
	Regressors [][]float64
	// Slopes has one for each regressor, and NaN where it is unknown.
	Slopes []float64
	// Firsts, in a panel, has the first row of each series.
	Firsts []int
}

// eachSeries transforms each series by itself, and puts the results end to end. It leaves out the series that
// come after the results have limit rows.
func (r Regression) eachSeries(limit int, by func(one Regression) Regression) Regression {
	if r.Firsts == nil {
		return by(r)
	}
	all := Regression{Regressors: make([][]float64, len(r.Regressors)), Slopes: r.Slopes}
	ends := append(slices.Clone(r.Firsts[1:]), len(r.Y))
	for i := 0; i < len(ends) && len(all.Y) < limit; i++ {
		one := by(r.transformed(func(v []float64) []float64 { return v[r.Firsts[i]:ends[i]] }))
		all.Y = append(all.Y, one.Y...)
		for j, z := range one.Regressors {
			all.Regressors[j] = append(all.Regressors[j], z...)
		}
	}
	return all
}

// transformed applies a linear map to the series and to each regressor.
func (r Regression) transformed(by func([]float64) []float64) Regression {
	mapped := Regression{Y: by(r.Y), Slopes: r.Slopes}
	for _, z := range r.Regressors {
		mapped.Regressors = append(mapped.Regressors, by(z))
	}
	return mapped
}

// filled returns r between its first and last observations, of which it keeps at most the last limit
// rows. Where Y is missing, it and the regressors are interpolated between rows a whole number of strides
// apart, or failing that between the nearest.
func (r Regression) filled(limit, stride int) Regression {
	present := func(v float64) bool { return !math.IsNaN(v) }
	end := len(r.Y)
	for end > 0 && !present(r.Y[end-1]) {
		end--
	}
	first := max(end-limit, 0)
	first += max(slices.IndexFunc(r.Y[first:end], present), 0)
	return r.transformed(func(v []float64) []float64 {
		v = slices.Clone(v[first:end])
		for k, y := range r.Y[first:end] {
			if !present(y) {
				v[k] = math.NaN()
			}
		}
		interpolate(v, stride)
		interpolate(v, 1)
		return v
	})
}

// interpolate fills each gap that has a value on both sides, a whole number of strides away.
func interpolate(v []float64, stride int) {
	for phase := range stride {
		last := -1
		for k := phase; k < len(v); k += stride {
			if math.IsNaN(v[k]) {
				continue
			}
			for gap := last + stride; last >= 0 && gap < k; gap += stride {
				v[gap] = v[last] + (v[k]-v[last])*float64(gap-last)/float64(k-last)
			}
			last = k
		}
	}
}

// solve returns the slopes by least squares, with no constant. A regressor that is all 0 gets 0.
func (r Regression) solve() []float64 {
	const ridge = 1e-10 // shares a slope among collinear regressors
	slopes := slices.Clone(r.Slopes)
	var free []int
	for j, z := range r.Regressors {
		if !math.IsNaN(slopes[j]) {
			continue
		}
		slopes[j] = 0
		if floats.Dot(z, z) > 0 {
			free = append(free, j)
		}
	}
	if free == nil {
		return slopes
	}
	target := r.residual(slopes)
	gram, moments := mat.NewSymDense(len(free), nil), mat.NewVecDense(len(free), nil)
	for a, i := range free {
		moments.SetVec(a, floats.Dot(r.Regressors[i], target))
		for b, j := range free[:a+1] {
			gram.SetSym(a, b, floats.Dot(r.Regressors[i], r.Regressors[j]))
		}
		gram.SetSym(a, a, gram.At(a, a)*(1+ridge))
	}
	var cholesky mat.Cholesky
	if cholesky.Factorize(gram) {
		// The error only warns of the condition number, which regressors in different units make large.
		_ = cholesky.SolveVecTo(moments, moments)
		for a, j := range free {
			slopes[j] = moments.AtVec(a)
		}
	}
	return slopes
}

func (r Regression) residual(slopes []float64) []float64 {
	residual := slices.Clone(r.Y)
	for j, z := range r.Regressors {
		floats.AddScaled(residual, -slopes[j], z)
	}
	return residual
}

// noise is a normal law of a regression's errors. It depends on coordinates u, in which 1 is a large change.
type noise interface {
	// logLikelihood is that of the errors, up to a constant. It is −∞ or NaN where u is not allowed.
	logLikelihood(u, errors []float64) float64
	// whiten returns the errors as independent ones of equal variance.
	whiten(u, errors []float64) []float64
}

// peak is a local maximum of a regression's likelihood.
type peak struct {
	u, slopes []float64
	value     float64
}

// The gains in log-likelihood at which a climb ends: one that only finds the way, and one that leaves an
// optimiser nothing to do.
const roughGain, fineGain = 3e-4, 1e-6

// peaks climbs from each start until a step gains under smallGain, and returns the distinct maxima, best first.
func (r Regression) peaks(errors noise, starts [][]float64, smallGain float64) []peak {
	var found []peak
	for _, u := range starts {
		if top := r.peak(errors, u, smallGain); !math.IsNaN(top.value) && !math.IsInf(top.value, 0) {
			found = append(found, top)
		}
	}
	return distinct(found)
}

// distinct sorts the maxima, best first, and drops repeats.
func distinct(found []peak) []peak {
	// Maxima closer than this in height are taken to be one, as are the points of a ridge.
	const same = 0.01
	slices.SortStableFunc(found, func(a, b peak) int { return cmp.Compare(b.value, a.value) })
	return slices.CompactFunc(found, func(a, b peak) bool { return math.Abs(a.value-b.value) < same })
}

// peak alternates generalised least squares for the slopes with a climb in u.
func (r Regression) peak(errors noise, u []float64, smallGain float64) peak {
	const rounds = 6
	top := peak{u: u, value: errors.logLikelihood(u, r.Y)}
	if math.IsNaN(top.value) || math.IsInf(top.value, 0) {
		return top
	}
	for round := range rounds {
		top.slopes = r.transformed(func(v []float64) []float64 { return errors.whiten(top.u, v) }).solve()
		residual := r.residual(top.slopes)
		height := func(u []float64) float64 { return errors.logLikelihood(u, residual) }
		if round > 0 && height(top.u) < top.value+smallGain {
			break
		}
		top.u, top.value = climb(height, top.u, float64(len(r.Y)), smallGain)
		if !floats.HasNaN(r.Slopes) {
			break
		}
	}
	return top
}

// climb maximises f by the BFGS method on forward differences, from a point where its curvature is at most
// about the given one. Unlike gonum's it bounds each step, so that none leaps to where a coordinate no
// longer matters, and it takes microseconds to set up.
func climb(f func([]float64) float64, from []float64, curvature, smallGain float64) (u []float64, value float64) {
	const (
		h, longestStep   = 1e-7, 1.0
		maxSteps, halves = 150, 20
		// The climb ends after this many steps in a row that gain under smallGain.
		patience = 2
	)
	n := len(from)
	u, value = slices.Clone(from), f(from)
	if n == 0 {
		return u, value
	}
	gradient := func() *mat.VecDense {
		g := mat.NewVecDense(n, nil)
		for i, at := range u {
			u[i] = at + h
			if slope := (f(u) - value) / h; !math.IsNaN(slope) && !math.IsInf(slope, 0) {
				g.SetVec(i, slope)
			}
			u[i] = at
		}
		return g
	}
	inverse := mat.NewSymDense(n, nil)
	for i := range n {
		// Few coordinates have the most curvature, and a step that is too long is soon cut.
		inverse.SetSym(i, i, 4/curvature)
	}
	var step, fall, turned mat.VecDense
	slope, trial := gradient(), make([]float64, n)
	for taken, idle := 0, 0; taken < maxSteps && idle < patience; taken++ {
		step.MulVec(inverse, slope)
		length, there := min(1, longestStep/step.Norm(math.Inf(1))), math.NaN()
		for range halves {
			there = f(floats.AddScaledTo(trial, u, length, step.RawVector().Data))
			if there > value {
				break
			}
			length /= 2
		}
		if !(there > value) {
			break
		}
		idle++
		if there > value+smallGain {
			idle = 0
		}
		copy(u, trial)
		value = there
		step.ScaleVec(length, &step)
		next := gradient()
		fall.SubVec(slope, next)
		slope = next
		if bend := mat.Dot(&step, &fall); bend > 0 {
			turned.MulVec(inverse, &fall)
			inverse.SymRankOne(inverse, (bend+mat.Dot(&fall, &turned))/(bend*bend), &step)
			inverse.RankTwo(inverse, -1/bend, &step, &turned)
		} else {
			// The surface is convex this way, so the steps may grow.
			inverse.ScaleSym(2, inverse)
		}
	}
	return u, value
}

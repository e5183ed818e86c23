package models

import (
	"cmp"
	"math"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
)

// regress fits y, in which NaN is missing, to a constant and the regressors by least squares. A
// slope that is known (not NaN) is held. It returns the slopes, and y less their effect. With
// changes true it fits the changes from one observed row to the next, as suits a random walk.
func regress(y []float64, regressors [][]float64, known []float64, changes bool) (slopes, residual []float64) {
	if len(regressors) == 0 {
		return nil, y
	}
	slopes, residual = make([]float64, len(regressors)), append([]float64(nil), y...)
	remove := func(j int, slope float64) {
		slopes[j] = slope
		for k, z := range regressors[j] {
			residual[k] -= slope * z
		}
	}
	// standard returns the observed rows of v with mean 0 and length 1, and the length that it had.
	standard := func(v []float64) ([]float64, float64) {
		var kept []float64
		for k, value := range v {
			if !math.IsNaN(y[k]) {
				kept = append(kept, value)
			}
		}
		if changes && len(kept) > 0 {
			for k := range len(kept) - 1 {
				kept[k] = kept[k+1] - kept[k]
			}
			kept = kept[:len(kept)-1]
		}
		mean, sd := stat.PopMeanStdDev(kept, nil)
		if changes {
			mean, sd = 0, math.Hypot(mean, sd)
		}
		if !(sd > 1e-12*math.Abs(mean)) {
			return nil, 0
		}
		length := sd * math.Sqrt(float64(len(kept)))
		for k := range kept {
			kept[k] = (kept[k] - mean) / length
		}
		return kept, length
	}
	var (
		free    []int
		design  []*mat.VecDense
		lengths []float64
	)
	for j, z := range regressors {
		if !math.IsNaN(known[j]) {
			remove(j, known[j])
		} else if column, length := standard(z); column != nil {
			free, design, lengths = append(free, j), append(design, mat.NewVecDense(len(column), column)), append(lengths, length)
		}
	}
	target, length := standard(residual)
	if len(free) == 0 || target == nil {
		return slopes, residual
	}
	// A slight ridge keeps collinear regressors finite.
	gram, moments := mat.NewSymDense(len(free), nil), mat.NewVecDense(len(free), nil)
	for a, column := range design {
		for b := range a {
			gram.SetSym(a, b, mat.Dot(column, design[b]))
		}
		gram.SetSym(a, a, 1+1e-9)
		moments.SetVec(a, mat.Dot(column, mat.NewVecDense(len(target), target)))
	}
	var factor mat.Cholesky
	if factor.Factorize(gram) && factor.SolveVecTo(moments, moments) == nil {
		for a, j := range free {
			remove(j, moments.AtVec(a)*length/lengths[a])
		}
	}
	return slopes, residual
}

// linearFit is an AR(1) state, of mean mu and innovation variance variance, read with noise of
// variance noise. With phi 1 it is a random walk. A field that is NaN is to be estimated.
type linearFit struct {
	mu, phi, variance, noise float64
	// noises, when not zero, bounds an estimated noise.
	noises [2]float64
}

// maximise fills the unknown fields by Gaussian quasi-likelihood. It costs a small part of one
// exact likelihood, and spares the optimiser its slow first iterations.
func (f *linearFit) maximise(y []float64) {
	centre, spread := stat.PopMeanVariance(present(y), nil)
	if !(spread > 0) {
		spread = 1
	}
	if math.IsNaN(centre) {
		centre = 0
	}
	// The coordinates are atanh(phi) and the log of the signal-to-noise ratio.
	given := *f
	open := [2]bool{math.IsNaN(given.phi), math.IsNaN(given.variance + given.noise)}
	at := func(u [2]float64) (linearFit, float64) {
		fit, ratio := given, math.Exp(u[1])
		if open[0] {
			fit.phi = math.Tanh(u[0])
		}
		switch {
		case !open[1]:
			ratio = fit.variance / fit.noise
		case math.IsNaN(fit.noise):
			fit.noise = fit.variance / ratio
		}
		value := fit.profile(y, centre, ratio, spread)
		return fit, value
	}
	ceiling := cmp.Or(given.noises[1], given.noise)
	bounded := !math.IsNaN(ceiling)
	// A rough sketch does not repay a close fit.
	enough := 1e-5
	if given.noises[1] > 0 {
		enough = 0.3
	}
	u, best := [2]float64{}, math.Inf(-1)
	for _, trial := range [][2]float64{{1.1, -1}, {2, -4}, {1.5, 2.5}, {0.3, 0}, {-0.7, -1}} {
		if bounded && trial[1] > 0 {
			trial[1] = max(trial[1], math.Log(spread/ceiling)-1)
		}
		if fit, value := at(trial); value > best || math.IsInf(best, -1) {
			u, best, *f = trial, value, fit
		}
	}
	for range 25 {
		step, gain := newtonStep(func(u [2]float64) float64 { _, value := at(u); return value }, u, best, open)
		improved := false
		for length := 1.0; gain > 1e-10 && !improved && length > 0.01; length /= 3 {
			trial := [2]float64{min(max(u[0]+length*step[0], -3), 4.5), min(max(u[1]+length*step[1], -12), 25)}
			if !bounded {
				trial[1] = min(trial[1], 6)
			}
			if fit, value := at(trial); value > best {
				u, best, *f, improved = trial, value, fit, true
			}
		}
		if !improved || gain < enough {
			return
		}
	}
}

// newtonStep returns an uphill step in the open coordinates, by differences, and its likely gain.
func newtonStep(value func([2]float64) float64, u [2]float64, at float64, open [2]bool) (step [2]float64, gain float64) {
	const h = 1e-3
	var slope, ahead [2]float64
	bend, cross := [2]float64{1, 1}, 0.0
	for i := range u {
		if open[i] {
			up, down := u, u
			up[i], down[i] = u[i]+h, u[i]-h
			behind := value(down)
			ahead[i] = value(up)
			slope[i], bend[i] = (ahead[i]-behind)/(2*h), max(math.Abs(2*at-ahead[i]-behind)/(h*h), 1e-9)
		}
	}
	if open[0] && open[1] {
		limit := 0.999 * math.Sqrt(bend[0]*bend[1])
		cross = min(max((ahead[0]+ahead[1]-at-value([2]float64{u[0] + h, u[1] + h}))/(h*h), -limit), limit)
	}
	determinant := bend[0]*bend[1] - cross*cross
	step = [2]float64{(bend[1]*slope[0] - cross*slope[1]) / determinant, (bend[0]*slope[1] - cross*slope[0]) / determinant}
	gain = (step[0]*slope[0] + step[1]*slope[1]) / 2
	shrink := max(1, math.Abs(step[0])/0.7, math.Abs(step[1])/2)
	return [2]float64{step[0] / shrink, step[1] / shrink}, gain
}

// profile returns the log quasi-likelihood at f.phi and a signal-to-noise ratio, after setting the
// variances, and mu if it is unknown, to their best values.
func (f *linearFit) profile(y []float64, centre, ratio, spread float64) float64 {
	// The filter runs in units of the noise, on y and on a constant, whose errors are v and w.
	phi, p := f.phi, ratio/(1-f.phi*f.phi)
	if phi == 1 {
		p = 1e9 * (1 + ratio)
	}
	var a, b, vv, vw, ww, n, logs float64
	for len(y) > 0 {
		if math.IsNaN(y[0]) {
			a, b, p, y = phi*a, phi*b, phi*phi*p+ratio, y[1:]
			continue
		}
		weight, logScale := 1/(p+1), math.Log(p+1)
		gain := phi * p * weight
		next, run := phi*gain+ratio, y[:1]
		// Once the gain has settled, it serves up to the next gap.
		if math.Abs(next-p) < 1e-13*p {
			run = y
		}
		if p = next; phi == 1 && weight < 1e-8/(1+ratio) {
			logScale, n = 0, n-1
		}
		var sums [3]float64
		var rows int
		a, b, sums, rows = innovations(run, centre, a, b, phi-gain, gain)
		vv, vw, ww = vv+weight*sums[0], vw+weight*sums[1], ww+weight*sums[2]
		n, logs, y = n+float64(rows), logs+float64(rows)*logScale, y[rows:]
	}
	if math.IsNaN(f.mu) {
		if f.mu = centre; ww > 0 {
			f.mu += vw / ww
		}
	}
	shift := f.mu - centre
	squares := vv - 2*shift*vw + shift*shift*ww
	if math.IsNaN(f.noise) {
		if f.noise = squares / n; !(f.noise > 0 && n > 0) {
			f.noise = spread
		}
		if f.noises[1] > 0 {
			f.noise = min(max(f.noise, f.noises[0]), f.noises[1])
		}
	}
	f.variance = ratio * f.noise
	return -(logs + n*math.Log(f.noise) + squares/f.noise) / 2
}

// innovations runs a filter of fixed gain on y − centre from a, and on 1 from b, as far as the first
// gap. It returns the new a and b, and the sums of vv, vw and ww over the errors v and w.
func innovations(y []float64, centre, a, b, keep, gain float64) (_, _ float64, _ [3]float64, rows int) {
	var vv, vw, ww float64
	for ; rows < len(y) && !math.IsNaN(y[rows]); rows++ {
		value := y[rows] - centre
		v, w := value-a, 1-b
		vv, vw, ww, a, b = vv+v*v, vw+v*w, ww+w*w, keep*a+gain*value, keep*b+gain
	}
	return a, b, [3]float64{vv, vw, ww}, rows
}

package models

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/models/guess"
	"lmmd/internal/system"
)

// settleScales says how large the coefficients may be, and where the flat states lie: the level near the
// first reading of the signal, and the others near 0.
func (s *structural) settleScales(reading proxy) {
	step := reading.unit
	if changes := guess.Changes(reading.e, reading.e, s.Firsts); len(changes) > 1 {
		step = guess.Spread(changes)
	}
	scales := map[string]float64{"mu": reading.unit, "drift": step}
	spreads := map[string]float64{"slope": step}
	for _, c := range s.z {
		scales["b_"+c.name] = slopeScale(c, reading.unit)
	}
	for _, c := range s.moving {
		spreads["b_"+c.name] = reading.unit / rootMeanSquare(c)
	}
	for i, parameter := range s.Parameters {
		s.Parameters[i].Scale = scales[parameter.Name]
	}
	for _, state := range s.States {
		if state.Flat == nil {
			continue
		}
		*state.Flat = system.Flat{Centre: s.Graph.Const(0), Spread: s.Graph.Const(reading.unit)}
		if spread, own := spreads[state.Name]; own {
			state.Flat.Spread = s.Graph.Const(spread)
		}
		if state.Name == "level" {
			state.Flat.Centre = s.firstReading(reading.e, s.z)
		}
	}
}

// rootMeanSquare is the size of a column, and 1 if it is all 0.
func rootMeanSquare(c *column) float64 {
	present := guess.Present(c.values)
	if size := floats.Norm(present, 2); size > 0 {
		return size / math.Sqrt(float64(len(present)))
	}
	return 1
}

// guess starts from the maxima of Whittle's likelihood of a reading of the signal.
func (s *structural) guess(reading proxy) Guess {
	g := rankedGuess(func(given []float64) (ranked []rankedStart) {
		maxima := s.spectral(reading, given).Maxima()
		for _, found := range maxima {
			ranked = append(ranked, rankedStart{s.start(found, reading, given), found.Shortfall})
		}
		best := ranked[:min(len(ranked), mostStarts)]
		return slices.Concat(best, s.rebalanced(maxima[0], best[0].theta, given), s.broadened(best, given), ranked[len(best):])
	})
	// Whittle's likelihood cannot see a coefficient move, ranks the maxima of a cycle only roughly, and
	// is rough for the short series of a panel.
	doubtful := len(s.Firsts) > 1 || len(s.moving) > 0 || s.Index("period") >= 0 || s.Index("ar1") >= 0
	g.Faint = func(_, _ []float64) bool { return doubtful }
	return g
}

// spectral returns the model that Whittle's likelihood fits. Its regressors are the covariates, the moving
// ones as if they were fixed, and time if the trend has a direction.
func (s *structural) spectral(reading proxy, given []float64) guess.Structural {
	value := func(name string) float64 {
		if i := s.Index(name); i >= 0 {
			return given[i]
		}
		return math.NaN()
	}
	m := guess.Structural{
		Regression: s.regressionOn(reading.e, slices.Concat(s.z, s.moving)),
		Parts:      slices.Clone(s.parts), Period: value("period"), Damping: value("damping"), AR: s.ar.At(given),
	}
	for _, c := range slices.Concat(s.z, s.moving) {
		m.Slopes = append(m.Slopes, value("b_"+c.name))
	}
	if s.trend != "none" && s.trend != "level" {
		time := make([]float64, s.rows)
		for k := range time {
			time[k] = float64(k)
		}
		m.Regressors, m.Slopes = append(m.Regressors, time), append(m.Slopes, value("drift"))
	}
	for j, i := range s.sds {
		m.Parts[j].SD = given[i]
	}
	switch {
	case s.errors == "poisson" || s.errors == "binomial":
		m.Parts = append(m.Parts, guess.Part{Kind: guess.Irregular, SD: math.Sqrt(reading.noise)})
	case s.errors != "none":
		m.Parts = append(m.Parts, guess.Part{Kind: guess.Irregular, SD: value("tau")})
	}
	return m
}

// start turns a maximum of Whittle's likelihood into θ.
func (s *structural) start(found guess.Structural, reading proxy, given []float64) []float64 {
	// A t with this many degrees of freedom has tails to grow or shed, and a scale of this share of its sd.
	const nu, scaleOfT = 6, 0.8
	theta := slices.Clone(given)
	set := func(name string, v float64) {
		if i := s.Index(name); i >= 0 && math.IsNaN(given[i]) {
			theta[i] = v
		}
	}
	for j, i := range s.sds {
		theta[i] = found.Parts[j].SD
	}
	s.ar.Set(theta, found.AR)
	set("period", found.Period)
	set("damping", found.Damping)
	rest := slices.Clone(reading.e)
	for j, c := range slices.Concat(s.z, s.moving) {
		set("b_"+c.name, found.Slopes[j])
		floats.AddScaled(rest, -found.Slopes[j], c.values)
	}
	set("mu", guess.Mean(rest))
	if s.trend == "drift" {
		set("drift", found.Slopes[len(found.Slopes)-1])
	}
	// A moving coefficient starts by moving the signal a fraction as much as the largest part does.
	const movingShare = 0.3
	largest, noise := 0.0, 0.0
	for _, part := range found.Parts {
		largest = max(largest, part.SD)
		if part.Kind == guess.Irregular {
			noise = part.SD
		}
	}
	if largest == 0 {
		largest = guess.Spread(rest)
	}
	for _, c := range s.moving {
		set("sigma_"+c.name, movingShare*largest/rootMeanSquare(c))
	}
	if s.errors == "t" {
		noise *= scaleOfT
	}
	set("tau", noise)
	set("nu", nu)
	// The noise beyond Poisson's is about 1/size. The floor keeps size finite.
	set("size", 1/max(noise*noise-reading.noise, reading.noise/10))
	return theta
}

// rebalanced returns retries from the best start, theta, in which each free sd in turn is large and the
// others are smaller. A structural likelihood's lesser maxima give one part's work to another.
func (s *structural) rebalanced(best guess.Structural, theta, given []float64) (retries []rankedStart) {
	const raised, lowered = 4, 0.5
	var free []int
	for i, parameter := range s.Parameters {
		if parameter.Closed && math.IsNaN(given[i]) {
			free = append(free, i)
		}
	}
	for _, i := range free {
		retry := slices.Clone(theta)
		for _, other := range free {
			retry[other] *= lowered
		}
		retry[i] = raised * theta[i]
		if j := slices.Index(s.sds, i); j >= 0 {
			retry[i] = max(retry[i], lowered*best.Parts[j].Large)
		}
		retries = append(retries, rankedStart{retry, math.Inf(1)})
	}
	return retries
}

// broadened returns retries in which a cycle that is nearly a fixed wave is damped, and keeps its variance.
func (s *structural) broadened(starts []rankedStart, given []float64) (retries []rankedStart) {
	const sharp, broad = 0.97, 0.93
	damping, sd := s.Index("damping"), s.Index("sigma_cycle")
	for _, start := range starts {
		if damping < 0 || !math.IsNaN(given[damping]) || start.theta[damping] < sharp {
			continue
		}
		retry := slices.Clone(start.theta)
		retry[sd] *= math.Sqrt((1 - broad*broad) / (1 - retry[damping]*retry[damping]))
		retry[damping] = broad
		retries = append(retries, rankedStart{retry, math.Inf(1)})
	}
	return retries
}

package switching

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"lmmd/internal/simd"
)

// guesser guesses paths of regimes. It cuts the rows by a moving average of some signal that would
// differ between regimes, such as the residual of a single regression, or its size.
type guesser struct {
	*em
	rng *rand.Rand
	// pooled is the regression with no switching, and errors are its residuals.
	pooled, errors []float64
	signals        [][]float64
	labels         []int
	smooth         []float64
	sorted         []float64
}

func newGuesser(e *em) *guesser {
	g := &guesser{em: e, rng: rand.New(rand.NewPCG(1989, 57)), labels: make([]int, e.rows), smooth: make([]float64, e.rows)}
	ones := e.variables.Row(0)
	mean := simd.Sum(e.y) / max(simd.Sum(ones), 1)
	g.pooled = make([]float64, len(e.given.Theta))
	for _, r := range e.Regimes {
		if e.Counts {
			g.pooled[r.Mean] = math.Log(mean + 1e-3)
		} else {
			g.pooled[r.Mean], g.pooled[r.Sigma] = mean, e.grain
		}
	}
	for i, value := range e.given.Theta {
		if !math.IsNaN(value) {
			g.pooled[i] = value
		}
	}
	simd.Fill(e.weights.Data, 1/float64(e.nodes))
	e.count()
	g.fit(g.pooled, 4)
	e.predict(g.pooled)

	residuals := slices.Clone(e.residuals.Row(0))
	simd.Mul(residuals, residuals, ones)
	g.errors = residuals
	first, second := e.Regimes[0], e.Regimes[1]
	if first.Mean != second.Mean {
		g.addSignal(e.y)
		if e.variables.Rows > 1 {
			g.addSignal(residuals)
		}
	}
	if e.SigmaSwitches() {
		sizes := slices.Clone(residuals)
		for t, r := range sizes {
			sizes[t] = math.Abs(r)
		}
		g.addSignal(sizes)
	}
	others := slices.Concat(second.AR, second.B)
	for d, index := range slices.Concat(first.AR, first.B) {
		if index != others[d] {
			slope := g.centred(e.variables.Row(1 + d))
			simd.Mul(slope, slope, residuals)
			g.addSignal(slope)
		}
	}
	return g
}

// centred returns values less their mean, and 0 at the missing rows.
func (g *guesser) centred(values []float64) []float64 {
	ones, out := g.variables.Row(0), slices.Clone(values)
	simd.Axpy(out, -simd.Sum(values)/max(simd.Sum(ones), 1), ones)
	return out
}

// addSignal keeps a signal as its running sums.
func (g *guesser) addSignal(values []float64) {
	sums := make([]float64, 1, len(values)+1)
	for t, v := range g.centred(values) {
		sums = append(sums, sums[t]+v)
	}
	g.signals = append(g.signals, sums)
}

// fit repeats the regression for fixed weights: once is enough when it is linear.
func (g *guesser) fit(theta []float64, rounds int) {
	if !g.Counts && g.memory == 0 {
		rounds = 1
	}
	for range rounds {
		g.predict(theta)
		g.regress(theta)
	}
}

// average sets smooth to a signal's mean over reach rows either side.
func (g *guesser) average(signal, reach int) {
	sums := g.signals[signal]
	for t := range g.smooth {
		lo, hi := max(t-reach, 0), min(t+reach+1, g.rows)
		g.smooth[t] = (sums[hi] - sums[lo]) / float64(hi-lo)
	}
}

// guess returns starting point number i. The first ones cut each signal into equal parts, the next
// give a regime to the outliers on either side, and the rest cut at random.
func (g *guesser) guess(i int) Point {
	clear(g.labels)
	switch signals := min(len(g.signals), 4); {
	case i < 2*signals:
		g.average(i%signals, i/signals*3)
		g.cutEqually(g.regimes)
	case i < 2*signals+4:
		g.average(0, 1)
		g.cutEqually(g.regimes - 1)
		g.isolate(1-2*float64(i%2), []float64{0.95, 0.5}[(i-2*signals)/2])
	default:
		for j := 1; j < g.regimes; j++ {
			g.split(g.rng.IntN(j), j)
		}
		g.number()
	}
	return g.point()
}

// cutEqually shares the rows equally among the first few regimes.
func (g *guesser) cutEqually(regimes int) {
	for j := 1; j < regimes; j++ {
		g.cut(j-1, j, 1/float64(regimes-j+1), false)
	}
}

// isolate gives an outer regime to the rows whose residual, times sign, is at least a share of the
// largest. The other regimes are in use, and the last is not.
func (g *guesser) isolate(sign, share float64) {
	simd.Scale(g.smooth, sign, g.errors)
	threshold := share * simd.Max(g.smooth)
	for t, size := range g.smooth {
		if size >= threshold {
			g.labels[t] = g.regimes - 1
		}
		if sign < 0 {
			g.labels[t] = (g.labels[t] + 1) % g.regimes
		}
	}
}

// vary returns a neighbour of the point that expect saw last: one regime's rows go to another, and
// it starts afresh from a part of a third.
func (g *guesser) vary(path []int) Point {
	var (
		order       = g.rng.Perm(g.regimes)
		freed, heir = order[0], order[1]
	)
	for t, j := range path {
		if g.labels[t] = j; j == freed {
			g.labels[t] = heir
		}
	}
	g.split(order[1+g.rng.IntN(g.regimes-1)], freed)
	g.number()
	return g.point()
}

// likeliest returns the most probable regime at each row under the current weights.
func (g *guesser) likeliest() []int {
	path, masses := make([]int, g.rows), make([]float64, g.regimes)
	for t := range path {
		clear(masses)
		for node := range g.nodes {
			masses[g.path[node][0]] += g.weights.Row(node)[t]
		}
		path[t] = max(slices.Index(masses, slices.Max(masses)), 0)
	}
	return path
}

// split gives a random part of one regime's rows to another.
func (g *guesser) split(from, to int) {
	reach := 0
	if g.rng.IntN(3) > 0 {
		reach = int(math.Pow(float64(g.rows)/8+1, g.rng.Float64()))
	}
	switch signal, kind := g.rng.IntN(len(g.signals)), g.rng.IntN(10); {
	case kind > 2:
		g.average(signal, reach)
	case kind == 2:
		// Regimes that take turns, in step with the signal's zigzag.
		g.average(signal, 0)
		zigzag := 0.0
		for t, v := range g.smooth {
			zigzag = v - zigzag*float64(reach+2)/float64(reach+4)
			g.smooth[t] = zigzag
		}
	default:
		// Stretches of time, which owe nothing to the data.
		level := g.rng.Float64()
		for t := range g.smooth {
			if g.rng.IntN(4*reach+2) == 0 {
				level = g.rng.Float64()
			}
			g.smooth[t] = level + float64(t)*1e-9
		}
	}
	// Shares near 0 and 1 come up often, for the sake of rare regimes.
	share := math.Sin(math.Pi / 2 * (0.05 + 0.9*g.rng.Float64()))
	g.cut(from, to, share*share, g.rng.IntN(4) == 0)
}

// cut gives regime to the rows of regime from whose smooth is high. The lower share of the rows, or
// of the range of values, stays.
func (g *guesser) cut(from, to int, share float64, ofRange bool) {
	g.sorted = g.sorted[:0]
	for t, j := range g.labels {
		if j == from {
			g.sorted = append(g.sorted, g.smooth[t])
		}
	}
	last := len(g.sorted) - 1
	if last < 1 {
		return
	}
	slices.Sort(g.sorted)
	threshold := g.sorted[int(share*float64(last))]
	if ofRange || threshold == g.sorted[last] {
		threshold = g.sorted[0] + share*(g.sorted[last]-g.sorted[0])
	}
	for t, j := range g.labels {
		if j == from && g.smooth[t] > threshold {
			g.labels[t] = to
		}
	}
}

// number labels the regimes by their mean of the first signal, which matters when values are given
// for some of them. Now and then it shuffles them instead, in case those values break the order.
func (g *guesser) number() {
	means, counts, order := make([]float64, g.regimes), make([]float64, g.regimes), g.rng.Perm(g.regimes)
	for t, j := range g.labels {
		counts[j]++
		means[j] += (g.signals[0][t+1] - g.signals[0][t] - means[j]) / counts[j]
	}
	if g.rng.IntN(4) > 0 {
		slices.SortFunc(order, func(a, b int) int { return cmp.Compare(means[a], means[b]) })
	}
	for t, j := range g.labels {
		g.labels[t] = slices.Index(order, j)
	}
}

// point fits the parameters to the labels. A little of every row goes to every node, and one of
// every transition is counted, so that no regime is left without data.
func (g *guesser) point() Point {
	simd.Fill(g.weights.Data, 0.05/float64(g.nodes*g.rows))
	simd.Fill(g.pairs, 1)
	for t, j := range g.labels {
		node := 0
		for lag := range g.memory + 1 {
			node = node*g.regimes + g.labels[max(t-lag, 0)]
		}
		g.weights.Row(node)[t]++
		g.pairs[g.labels[max(t-1, 0)]*g.regimes+j]++
	}
	g.count()
	point := Point{slices.Clone(g.pooled), make([]float64, len(g.pairs))}
	g.fit(point.Theta, 2)
	g.setTransition(point.Transition)
	return point
}

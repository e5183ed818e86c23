package regimes

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/formula"
	"lmmd/internal/models/guess"
	"lmmd/internal/simd"
)

// guesser guesses the regime of every row, and fits a point to those labels. It cuts the rows by a
// moving average of some signal that would differ between regimes, such as the residual of a model
// with no switching, or its size.
type guesser struct {
	*em
	rng *rand.Rand
	// pooled is the point with no switching, and residuals are those of its first observation.
	pooled, residuals []float64
	// signals has the running sums of each signal, less its mean.
	signals [][]float64
	labels  []int
	// score is the value at each row by which the next cut goes.
	score []float64
}

// The steps of scoring that fit the pooled point, and each guess from there. Two settle a linear mean
// and then its variance.
const pooledSteps, guessSteps = 4, 2

func newGuesser(e *em, first []float64) *guesser {
	rows := e.simple.Rows
	g := &guesser{em: e, rng: rand.New(rand.NewPCG(1989, 57)), labels: make([]int, rows), score: make([]float64, rows)}
	g.pooled = e.withGiven(first)
	simd.Fill(e.posterior.Paths, 1/float64(e.simple.Regimes.Paths()))
	scored := slices.Clone(g.pooled)
	for range pooledSteps {
		e.cycle.improve(scored, e.posterior.Paths)
	}
	if e.ascent != nil {
		// Scoring finds the data's units from afar, where the law's moments let it.
		scored = e.ascent.summit(e.posterior.Paths, g.pooled, scored)
	}
	g.pooled = scored
	for i, o := range e.observations {
		g.addSignals(o, e.simple.Entering(i))
	}
	for i := 0; i < len(e.observations) && e.ascent != nil; i++ {
		g.addScores(i)
	}
	if g.signals == nil {
		// What switches shows in no mean and no sd, so the guesses can only follow the data's own size.
		g.addSignal(g.residuals)
	}
	if g.signals == nil {
		g.addSignal(g.score)
	}
	return g
}

// addSignals adds a signal for each way in which an observation y differs between regimes.
func (g *guesser) addSignals(o *observation, y []float64) {
	residuals := floats.SubTo(make([]float64, len(y)), y, g.simple.Over(o.mean, g.pooled))
	if g.residuals == nil {
		g.residuals = residuals
	}
	if o.interceptSwitches() {
		g.addSignal(y)
		if o.mean.Has(formula.Column) {
			g.addSignal(residuals)
		}
	}
	if o.sdSwitches() {
		sizes := make([]float64, len(y))
		for k, r := range residuals {
			sizes[k] = math.Abs(r)
		}
		g.addSignal(sizes)
	}
	for _, x := range o.regressors {
		if x.Has(formula.Column) {
			slopes := centred(g.simple.Over(x, g.pooled))
			floats.Mul(slopes, residuals)
			g.addSignal(slopes)
		}
	}
}

// addScores adds the score of observation i in each parameter that switches, which shows what no mean or sd may.
func (g *guesser) addScores(i int) {
	logDensity := g.simple.Observations[i].Law.Map(g.simple.InRegime(0, g.simple.Regimes.Memory)).LogDensity(g.simple.Y(i))
	for _, a := range g.observations[i].own {
		scores := slices.Clone(g.simple.Over(logDensity.Diff(parameter(a)), g.pooled))
		for k, y := range g.simple.Entering(i) {
			if !simd.Finite(y + scores[k]) {
				scores[k] = math.NaN()
			}
		}
		g.addSignal(scores)
	}
}

func (g *guesser) addSignal(values []float64) {
	if len(guess.Present(values)) == 0 {
		return // the law has no mean to compare with
	}
	sums := append([]float64{0}, centred(values)...)
	g.signals = append(g.signals, floats.CumSum(sums, sums))
}

// centred returns values less their mean, and 0 where they are missing.
func centred(values []float64) []float64 {
	mean := guess.Mean(values)
	out := make([]float64, len(values))
	for k, v := range values {
		if !math.IsNaN(v) {
			out[k] = v - mean
		}
	}
	return out
}

const (
	// Each regime past the first gets baseGuesses, and signalGuesses for each of up to mostSignals.
	baseGuesses, signalGuesses, mostSignals = 32, 8, 4
	// One EM step of all the guesses may weigh mostWork edges, unless they are only leastGuesses.
	// In that count, productsPerEdge cross-products of columns stand for one edge.
	mostWork, leastGuesses, productsPerEdge = 1 << 22, 4, 64
	// A step with an ascent costs ascentCost times one with a cycle.
	ascentCost = 16
)

// effort is how many guesses to make: more for more regimes and signals, and fewer as each costs more.
func (g *guesser) effort() int {
	r, columns := g.simple.Regimes, len(g.simple.Columns)
	wanted := (baseGuesses + signalGuesses*min(len(g.signals), mostSignals)) * (g.n - 1)
	if r.Memory < 2 {
		// There are no more edges than entries of the matrix, so steps are cheap.
		wanted *= 2
	} else {
		wanted /= r.Memory - 1
	}
	work := g.simple.Rows * (edges(r) + r.Paths()*columns*columns/productsPerEdge)
	if g.ascent != nil {
		work *= ascentCost
	}
	return max(min(wanted, mostWork/work), leastGuesses)
}

var (
	// plainReaches are the half-widths of the first guesses' moving averages: the row alone, and a
	// short stay.
	plainReaches = []int{0, 3}
	// outlierCuts give a regime to the residuals that reach a share of the largest on one side: that
	// one alone, or all that stand out.
	outlierCuts = []struct{ sign, share float64 }{{1, 0.95}, {-1, 0.95}, {1, 0.5}, {-1, 0.5}}
)

// guess returns point number i. The first ones cut each signal into equal parts, the next give a
// regime to the outliers on either side, and the rest cut at random.
func (g *guesser) guess(i int) []float64 {
	clear(g.labels)
	signals := min(len(g.signals), mostSignals)
	switch plain := len(plainReaches) * signals; {
	case i < plain:
		g.average(i%signals, plainReaches[i/signals])
		g.cutEqually(g.n)
	case i < plain+len(outlierCuts):
		g.average(0, 1)
		g.cutEqually(g.n - 1)
		g.isolate(outlierCuts[i-plain].sign, outlierCuts[i-plain].share)
	default:
		for j := 1; j < g.n; j++ {
			g.split(g.rng.IntN(j), j)
		}
		g.number()
	}
	return g.point()
}

// average scores each row by a signal's mean over reach rows either side.
func (g *guesser) average(signal, reach int) {
	sums := g.signals[signal]
	for k := range g.score {
		lo, hi := max(k-reach, 0), min(k+reach+1, len(g.score))
		g.score[k] = (sums[hi] - sums[lo]) / float64(hi-lo)
	}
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
	simd.Scale(g.score, sign, g.residuals)
	threshold := share * simd.Max(g.score)
	for k, size := range g.score {
		if size >= threshold {
			g.labels[k] = g.n - 1
		}
		if sign < 0 {
			g.labels[k] = (g.labels[k] + 1) % g.n
		}
	}
}

// vary returns a point near some labels: one regime's rows go to another, and it starts afresh from a
// part of a third.
func (g *guesser) vary(labels []int) []float64 {
	order := g.rng.Perm(g.n)
	freed, heir := order[0], order[1]
	for k, j := range labels {
		if j == freed {
			j = heir
		}
		g.labels[k] = j
	}
	g.split(order[1+g.rng.IntN(g.n-1)], freed)
	g.number()
	return g.point()
}

// stated returns the first guess as a point, if it tells the regimes apart, as a list of starts does.
func (g *guesser) stated(first []float64) []float64 {
	if g.alike(first) {
		return nil
	}
	point := g.withGiven(first)
	// One move in five rows or so, which EM soon corrects.
	counts := slices.Repeat([]float64{1}, g.n*g.n)
	for j := range g.n {
		counts[j*g.n+j] = 4 * float64(g.n)
	}
	g.setMatrix(g.matrix(point), counts)
	return point
}

// withGiven returns a point with the given values, and elsewhere those of theta.
func (e *em) withGiven(theta []float64) []float64 {
	point := slices.Clone(e.given)
	for i, value := range theta {
		if math.IsNaN(e.given[i]) {
			point[i] = value
		}
	}
	return point
}

// likeliest returns the most probable regime at each row, under the current posterior.
func (g *guesser) likeliest() []int {
	rows, paths := len(g.labels), g.simple.Regimes.Paths()
	labels, masses := make([]int, rows), make([]float64, g.n)
	for k := range labels {
		clear(masses)
		for path := range paths {
			masses[path*g.n/paths] += g.posterior.Paths[path*rows+k]
		}
		labels[k] = floats.MaxIdx(masses)
	}
	return labels
}

// split gives a random part of one regime's rows to another. Its odds are there for variety, and no
// result turns on their exact values.
func (g *guesser) split(from, to int) {
	// Two times in three the signal is averaged, with a reach that is log-uniform up to an eighth of the rows.
	reach := 0
	if g.rng.IntN(3) > 0 {
		reach = int(math.Pow(float64(len(g.score))/8+1, g.rng.Float64()))
	}
	signal := g.rng.IntN(len(g.signals))
	switch tenth := g.rng.IntN(10); {
	case tenth < 2:
		g.scoreByStretches(4*reach + 2)
	case tenth < 3:
		g.scoreByAlternation(signal, float64(reach+2)/float64(reach+4))
	default:
		g.average(signal, reach)
	}
	// Shares near 0 and 1 come up often, for the sake of rare regimes.
	root := math.Sin(math.Pi / 2 * (0.05 + 0.9*g.rng.Float64()))
	ofRange := g.rng.IntN(4) == 0
	g.cut(from, to, root*root, ofRange)
}

// scoreByStretches gives random scores, which owe nothing to the data, to stretches of a mean length.
func (g *guesser) scoreByStretches(length int) {
	const tieBreak = 1e-9
	level := g.rng.Float64()
	for k := range g.score {
		if g.rng.IntN(length) == 0 {
			level = g.rng.Float64()
		}
		g.score[k] = level + float64(k)*tieBreak
	}
}

// scoreByAlternation suits regimes that take turns: it sums a signal with alternating, fading signs.
func (g *guesser) scoreByAlternation(signal int, persistence float64) {
	g.average(signal, 0)
	for k := 1; k < len(g.score); k++ {
		g.score[k] -= persistence * g.score[k-1]
	}
}

// cut gives regime to the rows of regime from whose score is high. The lower share of the rows, or of
// the range of scores, stays.
func (g *guesser) cut(from, to int, share float64, ofRange bool) {
	var sorted []float64
	for k, j := range g.labels {
		if j == from {
			sorted = append(sorted, g.score[k])
		}
	}
	last := len(sorted) - 1
	if last < 1 {
		return
	}
	slices.Sort(sorted)
	threshold := sorted[int(share*float64(last))]
	if ofRange || threshold == sorted[last] {
		threshold = sorted[0] + share*(sorted[last]-sorted[0])
	}
	for k, j := range g.labels {
		if j == from && g.score[k] > threshold {
			g.labels[k] = to
		}
	}
}

// number labels the regimes by their mean of the first signal, which matters when values are given
// for some of them. One time in four it shuffles them instead, in case those values break the order.
func (g *guesser) number() {
	means, counts := make([]float64, g.n), make([]float64, g.n)
	for k, j := range g.labels {
		counts[j]++
		means[j] += (g.signals[0][k+1] - g.signals[0][k] - means[j]) / counts[j]
	}
	order := g.rng.Perm(g.n)
	if g.rng.IntN(4) > 0 {
		slices.SortFunc(order, func(a, b int) int { return cmp.Compare(means[a], means[b]) })
	}
	for k, j := range g.labels {
		g.labels[k] = slices.Index(order, j)
	}
}

// spareRows is the weight, in rows, that a guess spreads over all paths and rows. With one more count
// of every move, it leaves no regime without data.
const spareRows = 0.05

// point fits the parameters to the labels.
func (g *guesser) point() []float64 {
	weights, counts := g.posterior.Paths, slices.Repeat([]float64{1}, g.n*g.n)
	simd.Fill(weights, spareRows/float64(len(weights)))
	for k, j := range g.labels {
		path := 0
		for lag := range g.simple.Regimes.Memory + 1 {
			path = path*g.n + g.labels[max(k-lag, 0)]
		}
		weights[path*len(g.labels)+k]++
		counts[g.labels[max(k-1, 0)]*g.n+j]++
	}
	point := slices.Clone(g.pooled)
	for range guessSteps {
		g.improve(point, weights)
	}
	g.setMatrix(g.matrix(point), counts)
	return point
}

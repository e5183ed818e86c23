// Package switching finds starting points for Markov-switching regressions, whose likelihoods have
// many maxima. It makes many guesses at the path of regimes, improves each by the EM algorithm, and
// keeps dropping the worse ones. An EM step costs a small part of a Newton step, so the search can
// afford guesses that the optimiser could not.
//
// Nothing here is reported to users: the transition matrix is held constant, long series are
// thinned, and the exact optimiser finishes the work. The guesses are seeded, so results repeat.
package switching

import (
	"cmp"
	"math"
	"slices"
)

// Problem is a regression whose coefficients follow a Markov chain. In the intercept form its
// predictor in regime j is
//
//	mean_j + b_j'z_k + Σ ar_ij past_i,
//
// and in the mean form each past_i is first reduced by mean + b'z of its own row and regime. The
// predictor is the mean of a normal law, or the log of a Poisson rate with log mean_j as its intercept.
type Problem struct {
	// Regimes says where θ holds each regime's parameters. Regimes share those that do not switch.
	Regimes          []Regime
	MeanForm, Counts bool
	// Y is NaN at the rows that do not enter the likelihood.
	Y    []float64
	Past [][]float64
	// Covariates has z at each lag: lag 0 alone in the intercept form.
	Covariates [][][]float64
}

// Regime holds indices into θ. Sigma is unused for counts.
type Regime struct {
	Mean, Sigma int
	AR, B       []int
}

// Point is a value of the parameters.
type Point struct {
	Theta []float64
	// Transition is the whole matrix, row by row.
	Transition []float64
}

func (p Point) clone() Point { return Point{slices.Clone(p.Theta), slices.Clone(p.Transition)} }

// indices lists a regime's parameters in the order in which they decide its label.
func (p *Problem) indices(regime int) []int {
	r := p.Regimes[regime]
	if p.Counts {
		return slices.Concat([]int{r.Mean}, r.AR, r.B)
	}
	return slices.Concat([]int{r.Mean, r.Sigma}, r.AR, r.B)
}

// Sorted returns the point with its regimes numbered by rising mean. Where the mean does not switch,
// the sd decides, then the lags' coefficients, and then the covariates'. The transition matrix may
// be nil. order lists the old regimes in their new order.
func (p *Problem) Sorted(point Point) (sorted Point, order []int) {
	n := len(p.Regimes)
	indices := make([][]int, n)
	for j := range n {
		order, indices[j] = append(order, j), p.indices(j)
	}
	slices.SortStableFunc(order, func(a, b int) int {
		return slices.CompareFunc(indices[a], indices[b], func(i, j int) int { return cmp.Compare(point.Theta[i], point.Theta[j]) })
	})
	sorted = point.clone()
	for j, old := range order {
		for i, index := range indices[j] {
			sorted.Theta[index] = point.Theta[indices[old][i]]
		}
		for to := 0; point.Transition != nil && to < n; to++ {
			sorted.Transition[j*n+to] = point.Transition[old*n+order[to]]
		}
	}
	return sorted, order
}

// SigmaSwitches reports whether each regime has an sd of its own.
func (p *Problem) SigmaSwitches() bool { return !p.Counts && p.Regimes[0].Sigma != p.Regimes[1].Sigma }

// Grain is the median size of a change between neighbouring observations that differ, or 1 when
// none do. Neither outliers nor flat stretches move it.
func (p *Problem) Grain() float64 {
	var changes []float64
	last := math.NaN()
	for _, y := range p.Y {
		if change := math.Abs(y - last); change > 0 {
			changes = append(changes, change)
		}
		if !math.IsNaN(y) {
			last = y
		}
	}
	if len(changes) == 0 {
		return 1
	}
	slices.Sort(changes)
	return changes[len(changes)/2]
}

// vanished is the sd, in grains, below which a regime fits its observations exactly.
const vanished = 1e-5

// Collapsed returns a regime that has shrunk onto a few or equal observations, or -1. As its sd
// falls the likelihood rises without bound, or peaks for no better reason than that a few points lie
// close. Such a regime has an sd that vanishes beside the grain, or one under a tenth of the usual
// while it holds few observations: for each factor of ten, fewer than three for each of its own
// parameters and its stay.
//
// occupancy is the expected number of observations in each regime.
func (p *Problem) Collapsed(theta, occupancy []float64, grain float64) int {
	return p.collapsed(theta, occupancy, grain, 1)
}

func (p *Problem) collapsed(theta, occupancy []float64, grain, caution float64) int {
	if p.Counts {
		return -1
	}
	own, total, usual := 1, 0.0, 0.0
	second := p.indices(1)
	for i, index := range p.indices(0) {
		if index != second[i] {
			own++
		}
	}
	for j, r := range p.Regimes {
		total, usual = total+occupancy[j], usual+occupancy[j]*math.Log(theta[r.Sigma])
	}
	usual = math.Exp(usual / total)
	for j, r := range p.Regimes {
		if sd := theta[r.Sigma]; sd < vanished*grain || sd < caution*usual/10 && occupancy[j] < caution*float64(3*own)*math.Log10(usual/sd) {
			return j
		}
	}
	return -1
}

package latent

import (
	"math"
	"slices"
)

// tally summarises millions of draws of one number in a fixed memory. Its bins are narrowest at the median
// of the first draws, where each is 0.4% of a normal law's sd, and widen outward to cover the whole line.
// Interpolating within one errs by far less than the draws do.
type tally struct {
	bins [tallyBins]bin
	// Values are held less the centre, which keeps the digits of their powers.
	centre, spread float64
	// count is that of all draws, and undefined that of the NaN among them.
	count, undefined float64
	// cubes and fourths are sums of those powers.
	cubes, fourths float64
}

type bin struct{ count, sum, squares, least, most float64 }

const (
	tallyBins = 1024
	// tallyBytes is the memory of a tally.
	tallyBytes = 8 * 5 * (tallyBins + 1)
)

func (t *tally) add(draws []float64) {
	if t.count == 0 {
		t.place(draws)
	}
	t.count += float64(len(draws))
	for _, v := range draws {
		v -= t.centre
		if math.IsNaN(v) {
			t.undefined++
			continue
		}
		// share runs from 0 at the centre to 1 at either infinity.
		share := 1 - t.spread/(t.spread+math.Abs(v))
		b := &t.bins[int((1+math.Copysign(share, v))*(tallyBins-1)/2)]
		square := v * v
		b.count++
		b.sum += v
		b.squares += square
		if v < b.least {
			b.least = v
		}
		if v > b.most {
			b.most = v
		}
		t.cubes += square * v
		t.fourths += square * square
	}
}

// place centres the bins on the median, and gives half of them to the range of about 95% of the draws.
func (t *tally) place(draws []float64) {
	sorted := slices.Sorted(slices.Values(draws))
	n := len(sorted)
	t.centre, t.spread = sorted[n/2], (sorted[n-1-n/40]-sorted[n/40])/2
	if notFinite(t.spread) || t.spread == 0 {
		t.spread = 1
	}
	for i := range t.bins {
		t.bins[i].least, t.bins[i].most = math.Inf(1), math.Inf(-1)
	}
}

// estimated is a simulated figure with its standard error.
type estimated struct{ value, stdError float64 }

func (t *tally) moments() (mean, sd estimated) {
	var first, second float64
	for i := range t.bins {
		first += t.bins[i].sum / t.count
		second += t.bins[i].squares / t.count
	}
	variance := max(second-first*first, 0)
	fourth := t.fourths/t.count - 4*first*t.cubes/t.count + 6*first*first*second - 3*math.Pow(first, 4)
	mean, sd = estimated{t.centre + first, math.Sqrt(variance / t.count)}, estimated{value: math.Sqrt(variance)}
	if variance > 0 {
		sd.stdError = math.Sqrt(max(fourth-variance*variance, 0) / (4 * variance * t.count))
	}
	return mean, sd
}

// locate returns the bin that holds the quantile, and the share of its draws that lie below.
func (t *tally) locate(p float64) (index int, share float64) {
	left := min(max(p*t.count, 0.5), t.count-t.undefined)
	for index < tallyBins-1 && left > t.bins[index].count {
		left -= t.bins[index].count
		index++
	}
	return index, left / t.bins[index].count
}

func (t *tally) at(p float64) float64 {
	i, share := t.locate(p)
	return t.centre + t.bins[i].least + share*(t.bins[i].most-t.bins[i].least)
}

// quantile finds its error from the quantiles that lie two binomial standard errors to either side.
func (t *tally) quantile(p float64) estimated {
	const sides = 2
	reach := sides * math.Sqrt(p*(1-p)/t.count)
	return estimated{t.at(p), (t.at(p+reach) - t.at(p-reach)) / (2 * sides)}
}

// shortfall is q − E max(q − Y, 0)/p at the quantile q. An error in q changes that only to second order.
func (t *tally) shortfall(p float64) estimated {
	last, share := t.locate(p)
	edge := t.bins[last]
	gap := share * (edge.most - edge.least)
	q := edge.least + gap
	first, second := share*edge.count*gap/2, share*edge.count*gap*gap/3
	for _, b := range t.bins[:last] {
		first += q*b.count - b.sum
		second += q*q*b.count - 2*q*b.sum + b.squares
	}
	first, second = first/t.count, second/t.count
	return estimated{t.centre + q - first/p, math.Sqrt(max(second-first*first, 0)/t.count) / p}
}

// tailIndex is the k of an upper tail P(Y > y) ∝ y^(−1/k), as read between two far quantiles of positive
// draws. The moment of order r exists if r·k < 1.
func (t *tally) tailIndex() float64 { return math.Log10(t.at(1-1e-4) / t.at(1-1e-3)) }

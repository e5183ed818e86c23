package lattice

import (
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
)

const (
	// safety divides a row's share of the tolerance, which its spacing and both its ends draw on.
	safety = 4.0
	// Derivatives are small differences of terms as large as the sharper of the observation and the
	// transition. Where the ratio of their precisions leaves this range, the safety grows in step.
	lowContrast, highContrast = 0.003, 100
	// A row's error is exp(−exponent): at most 3e-4 however loose the tolerance, and no less than rounding.
	leastExponent, mostExponent = 8, 38
	// hessianExponent allows for a second derivative, which magnifies the spacing's error by (2·exponent)².
	hessianExponent = 12.5

	// The default margins. A filtered density is read without the later rows that would confine it.
	likelihoodMargin, filteredMargin = 2.0, 5.5

	// A step with heavy tails has usualNodeBudget nodes, but is followed to usualLeastDepth (6e-6 of
	// its peak) whatever that takes. The square of mostNodeBudget is within mostEntries.
	usualNodeBudget, mostNodeBudget = 512, 2000
	usualLeastDepth                 = 12

	// A notch of refinement must cut every error severalfold. The small factor does that for the spacing
	// where convergence is geometric. Corners, and the need for a second notch, show that it is not.
	notchFactor, slowNotchFactor   = 1.3, 2
	notchTailExponent              = 3
	notchLeastDepth, notchDivision = 2, 10

	// spacingMask clears all but 8 significant bits of a spacing, so that its multiples are exact.
	spacingMask = 1<<45 - 1
)

// accuracy is what the passes at one θ aim for.
type accuracy struct {
	tolerance float64
	refine    int
	// Each row may lose exp(−spacingExponent) to its spacing, and exp(−tailExponent) to its ends.
	spacingExponent, tailExponent float64
	// A bell falls by tailExponent in reach sd. A filtered density is followed for reach + margin.
	reach, margin float64
	nodeBudget    int
	leastDepth    float64

	everyNode   bool // measure the curvature at every node, and not at a few
	filtered    bool // every f_k must be accurate, and not only the likelihood
	forwardOnly bool // only the value is wanted, and another grid will check it
}

// newAccuracy shares the wanted tolerance among the rows. See hints for contrast.
func newAccuracy(want recursion.Want, m *model, contrast float64) accuracy {
	divisor := safety
	if contrast > 0 {
		divisor *= max(1, contrast/highContrast, lowContrast/contrast)
	}
	exponent := min(max(math.Log(divisor*float64(m.end-m.start)/want.Tolerance), leastExponent), mostExponent)
	a := accuracy{
		tolerance: want.Tolerance * safety / divisor, refine: want.Refine,
		spacingExponent: exponent, tailExponent: exponent, margin: likelihoodMargin, leastDepth: usualLeastDepth,
		everyNode: want.Filtered || want.Refine > 0, filtered: want.Filtered, forwardOnly: want.Confirming && m.logConcave,
	}
	if want.Filtered {
		a.margin = filteredMargin
	}
	if want.Order == engine.Hessian {
		a.spacingExponent = max(exponent, hessianExponent)
	}
	for notch := range want.Refine {
		a.spacingExponent *= notchFactor
		if notch > 0 || m.kinked {
			a.spacingExponent *= slowNotchFactor
		}
		a.tailExponent += notchTailExponent
		a.leastDepth += notchLeastDepth
		a.tolerance /= notchDivision
	}
	finer := math.Sqrt(a.spacingExponent / exponent)
	a.nodeBudget = int(min(usualNodeBudget*finer*math.Pow(notchFactor, float64(want.Refine)), mostNodeBudget))
	a.reach = math.Sqrt(2 * a.tailExponent)
	return a
}

// spacing returns the h that resolves a precision P: it solves 2π²/(P h²) = spacingExponent.
func (a *accuracy) spacing(precision float64) float64 {
	h := math.Pi * math.Sqrt(2/(a.spacingExponent*precision))
	return math.Float64frombits(math.Float64bits(h) &^ spacingMask)
}

// resolved returns the precision that a spacing resolves.
func (a *accuracy) resolved(h float64) float64 {
	return 2 * math.Pi * math.Pi / (a.spacingExponent * h * h)
}

// width returns for how many sd on each side a filtered density is followed, and depth to what depth.
func (a *accuracy) width(extraMargin float32) float64 {
	return a.reach + a.margin + float64(extraMargin)
}

func (a *accuracy) depth(extraMargin float32) float64 {
	z := a.width(extraMargin)
	return z * z / 2
}

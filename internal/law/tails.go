package law

import (
	"math"

	"gonum.org/v1/gonum/mathext"

	"lmmd/internal/formula"
)

// gonum's incomplete gamma and beta functions stop after a fixed number of terms, which is too few
// for counts in the millions. Each function here computes the smaller tail directly.

// largeShape is the shape from which the uniform expansion is used. Its absolute error is below 1e-9.
const largeShape = 3e4

// gammaTails returns the regularised incomplete gamma function P(a, x) and its complement.
func gammaTails(a, x float64) (below, above float64) {
	switch {
	case !(a > 0 && x >= 0):
		return math.NaN(), math.NaN()
	case a >= largeShape:
		return uniformTails(a, math.Inf(1), x-a)
	case x < a:
		below = mathext.GammaIncReg(a, x)
		return below, 1 - below
	}
	above = mathext.GammaIncRegComp(a, x)
	return 1 - above, above
}

// betaTails returns the regularised incomplete beta function I_x(a, b) and its complement, where
// rest is 1 − x.
func betaTails(a, b, x, rest float64) (below, above float64) {
	switch d := b*x - a*rest; {
	case !(a > 0 && b > 0 && x >= 0 && rest >= 0):
		return math.NaN(), math.NaN()
	case min(a, b) >= largeShape:
		return uniformTails(a, b, d)
	case d < rest-x:
		below = betaFraction(a, b, x, rest)
		return below, 1 - below
	}
	above = betaFraction(b, a, rest, x)
	return 1 - above, above
}

// betaFraction is I_x(a, b) below the mean, by the continued fraction of DiDonato and Morris,
// which has no cancellation when one shape is huge.
func betaFraction(a, b, x, rest float64) float64 {
	n, d := a+b, b*x-a*rest
	fraction := a * (1 - d) / (a + 1)
	// Lentz's method keeps the ratios of successive numerators and denominators.
	up, down := fraction, 0.0
	for m := 1.0; m < 10000; m++ {
		r := 1 / (a + 2*m - 1)
		shared := m * (b - m) * x * r
		top := shared * (a + m - 1) * (n + m - 1) * x * r
		bottom := m + shared + (a+m)*(1-d+m*(1+rest))/(a+2*m+1)
		up, down = bottom+top/up, 1/(bottom+top*down)
		if fraction *= up * down; !(math.Abs(up*down-1) > 1e-15) {
			break
		}
	}
	// This is the log of x^a rest^b / B(a, b).
	exponent := formula.Stirling(n) - formula.Stirling(a) - formula.Stirling(b) - formula.LogRoot2Pi -
		shortfall(a, d, n*x) - shortfall(b, -d, n*rest)
	return math.Exp(exponent) * math.Sqrt(a*(b/n)) / fraction
}

// shortfall is d − a·log(mean/a), where mean = a + d.
func shortfall(a, d, mean float64) float64 {
	if t := d / a; math.Abs(t) < 0.3 {
		return d * t * (0.5 + t*cubic(t))
	}
	return d - a*math.Log(mean/a)
}

// cubic is (t − log(1+t) − t²/2)/t³, for |t| < 0.3.
func cubic(t float64) (sum float64) {
	for k, power := 3.0, -1.0; math.Abs(power) > 1e-16; k, power = k+1, -power*t {
		sum += power / k
	}
	return sum
}

// uniformTails is the leading term of Temme's uniform expansion of the beta law, at the point
// where (a+b)·x = a + d. An infinite b gives the gamma law.
func uniformTails(a, b, d float64) (below, above float64) {
	precision := 1/a + 1/b
	u := d * math.Sqrt(precision)
	if math.Abs(u) > 45 {
		return symmetric(u, 0)
	}
	// The signed root of the deviance is w = u·stretch, and the correction is 1/w − 1/u.
	skew := 2 * (cubic(d/a)/(a*a) - cubic(-d/b)/(b*b)) / (precision * math.Sqrt(precision))
	stretch := math.Sqrt(1 + skew*u)
	w := u * stretch
	correction := -skew / (stretch * (1 + stretch)) * math.Exp(-w*w/2-formula.LogRoot2Pi)
	if u >= 0 {
		correction = -correction
	}
	return symmetric(u, max(math.Erfc(math.Abs(w)/math.Sqrt2)/2+correction, 0))
}

// symmetric returns both tails at z of a law symmetric about 0, given the smaller.
func symmetric(z, smaller float64) (below, above float64) {
	if z < 0 {
		return smaller, 1 - smaller
	}
	return 1 - smaller, smaller
}

package formula

import (
	"math"

	"gonum.org/v1/gonum/integrate/quad"
	"gonum.org/v1/gonum/num/hyperdual"
)

// The tails of the gamma, beta and von Mises laws, as logarithms. Each keeps its relative accuracy
// however small it is, and has two derivatives in every argument.

// LogGammaTails returns the logs of the regularised incomplete gamma function P(shape, x) and of its
// complement, given log x.
func LogGammaTails(shape, logX *Expr) (below, above *Expr) {
	unused := shape.graph.Const(0)
	return fnGammaBelow.at(shape, logX, unused, 0), fnGammaAbove.at(shape, logX, unused, 0)
}

// LogBetaTails returns the logs of the regularised incomplete beta function I_x(a, b) and of its
// complement, given the logit of x.
func LogBetaTails(a, b, logitX *Expr) (below, above *Expr) {
	return fnBetaBelow.at(a, b, logitX, 0), fnBetaBelow.at(b, a, logitX.Neg(), 0)
}

// LogArc returns the log of the integral of exp(κ(cos t − 1)) over an arc of at most one turn.
func LogArc(from, to, kappa *Expr) *Expr { return fnArc.at(from, to, kappa, 0) }

var (
	fnGammaBelow = &special{1, func(a, logX, _ dual) dual { below, _ := logGammaTails(a, logX); return below }}
	fnGammaAbove = &special{2, func(a, logX, _ dual) dual { _, above := logGammaTails(a, logX); return above }}
	fnBetaBelow  = &special{3, logBetaBelow}
	fnArc        = &special{4, logArc}
)

var impossible, undefined = dual{Real: math.Inf(-1)}, dual{Real: math.NaN(), E1mag: math.NaN(), E2mag: math.NaN(), E1E2mag: math.NaN()}

func logGammaTails(a, logX dual) (below, above dual) {
	x := hyperdual.Exp(logX)
	switch {
	case !(a.Real > 0) || math.IsInf(a.Real, 1):
		return undefined, undefined
	case math.IsInf(logX.Real, -1):
		return impossible, dual{}
	case math.IsInf(x.Real, 1):
		return dual{}, impossible
	}
	// This is the log of x^a exp(−x) / Γ(a).
	front := sub(logPeak(a), mul(a, dualExcess(sub(logX, dualLog(a)))))
	gap := plus(sub(a, x), 1)
	if gap.Real > 0 {
		// The limit of the beta law's fraction as its second shape grows.
		below = sub(front, logFraction(div(mul(a, gap), plus(a, 1)), func(m float64) (top, bottom dual) {
			ratio := div(x, plus(a, 2*m-1))
			shared := hyperdual.Scale(m, ratio)
			return mul(mul(shared, ratio), plus(a, m-1)), add(plus(shared, m), div(mul(plus(a, m), plus(gap, 2*m)), plus(a, 2*m+1)))
		}))
		return below, logComplement(below)
	}
	// Legendre's fraction.
	first := plus(sub(x, a), 1)
	above = sub(front, logFraction(first, func(m float64) (top, bottom dual) { return hyperdual.Scale(m, plus(a, -m)), plus(first, 2*m) }))
	return logComplement(above), above
}

func logBetaBelow(a, b, logitX dual) dual {
	switch {
	case !(a.Real > 0 && b.Real > 0) || math.IsInf(a.Real+b.Real, 1):
		return undefined
	case math.IsInf(logitX.Real, -1):
		return impossible
	case math.IsInf(logitX.Real, 1):
		return dual{}
	}
	logX, logRest := dualLogLogistic(logitX), dualLogLogistic(hyperdual.Scale(-1, logitX))
	if logitX.Real < math.Log((a.Real+1)/(b.Real+1)) {
		return logBetaFraction(a, b, logX, logRest)
	}
	return logComplement(logBetaFraction(b, a, logRest, logX))
}

// logBetaFraction is log I_x(a, b) below the mean, by the continued fraction of DiDonato and Morris.
func logBetaFraction(a, b, logX, logRest dual) dual {
	x, rest, n := hyperdual.Exp(logX), hyperdual.Exp(logRest), add(a, b)
	// This is the log of x^a (1 − x)^b / B(a, b).
	deviance := add(mul(a, dualExcess(add(logX, dualLog(div(n, a))))), mul(b, dualExcess(add(logRest, dualLog(div(n, b))))))
	front := sub(sub(add(logPeak(a), logPeak(b)), logPeak(n)), deviance)
	gap := plus(sub(mul(a, rest), mul(b, x)), 1)
	return sub(front, logFraction(div(mul(a, gap), plus(a, 1)), func(m float64) (top, bottom dual) {
		ratio := div(x, plus(a, 2*m-1))
		shared := hyperdual.Scale(m, mul(plus(b, -m), ratio))
		last := div(mul(plus(a, m), add(gap, hyperdual.Scale(m, plus(rest, 1)))), plus(a, 2*m+1))
		return mul(mul(shared, ratio), mul(plus(a, m-1), plus(n, m-1))), add(plus(shared, m), last)
	}))
}

// logPeak is the log of a^a exp(−a) / Γ(a).
func logPeak(a dual) dual {
	remainder := lift(a, stirling(a.Real, 0), stirling(a.Real, 1), stirling(a.Real, 2))
	return plus(sub(hyperdual.Scale(0.5, dualLog(a)), remainder), -LogRoot2Pi)
}

// logFraction returns the log of first + top(1)/(bottom(1) + top(2)/(bottom(2) + …)), by Lentz's method.
// That starts at the second term, since first may be near 0.
func logFraction(first dual, term func(m float64) (top, bottom dual)) dual {
	const (
		mostTerms = 1e6 // a few times the root of the largest shape are needed
		// A term that changes the value, and its relative derivatives, by less than these ends the fraction.
		valueChange, derivativeChange = 1e-15, 1e-13
	)
	head, fraction := term(1)
	up, down := fraction, dual{}
	for m := 2.0; m < mostTerms; m++ {
		top, bottom := term(m)
		up, down = add(bottom, div(top, up)), hyperdual.Inv(add(bottom, mul(top, down)))
		step := mul(up, down)
		fraction = mul(fraction, step)
		if !(math.Abs(step.Real-1) > valueChange || derivativeSize(step) > derivativeChange*(1+derivativeSize(fraction)/math.Abs(fraction.Real))) {
			return dualLog(add(first, div(head, fraction)))
		}
	}
	return undefined
}

// logArc cuts the arc at the peaks and troughs of the integrand, and follows each piece down from its
// higher end.
func logArc(from, to, kappa dual) dual {
	const depth = 45 // a piece ends where the integrand has fallen by exp(−depth)
	k := kappa.Real
	switch length := to.Real - from.Real; {
	case !(k >= 0 && length < 3*math.Pi) || math.IsInf(k, 1):
		return undefined
	case length <= 0:
		return impossible
	}
	// The arc is moved by whole turns to start within half a turn of 0.
	turns := from.Real - math.Remainder(from.Real, 2*math.Pi)
	from, to = plus(from, -turns), plus(to, -turns)
	drop := func(t float64) float64 { s := math.Sin(t / 2); return 2 * s * s } // 1 − cos t
	least := min(drop(from.Real), drop(to.Real))
	if from.Real <= 0 && to.Real >= 0 || to.Real >= 2*math.Pi {
		least = 0
	}
	var moments [3]float64 // of least − drop
	for half := math.Floor(from.Real / math.Pi); half*math.Pi < to.Real; half++ {
		peak := 2 * math.Pi * math.Ceil(half/2)
		a, b := math.Abs(max(from.Real, half*math.Pi)-peak), math.Abs(min(to.Real, (half+1)*math.Pi)-peak)
		near, far := min(a, b), max(a, b)
		if end := drop(near) + depth/k; end < drop(far) {
			far = 2 * math.Asin(math.Sqrt(end/2))
		}
		for i, node := range arcNodes {
			level := least - drop(near+(far-near)*node)
			mass := (far - near) * arcWeights[i] * math.Exp(k*level)
			moments[0] += mass
			moments[1] += mass * level
			moments[2] += mass * level * level
		}
	}
	// Moving an end by δ adds δ times the integrand at δ/2, to the second order.
	moved := func(end dual) dual {
		t, delta := end.Real, plus(end, -end.Real)
		level := lift(hyperdual.Scale(0.5, delta), least-drop(t), -math.Sin(t), -math.Cos(t))
		return mul(delta, hyperdual.Exp(mul(kappa, level)))
	}
	integral := add(lift(kappa, moments[0], moments[1], moments[2]), sub(moved(to), moved(from)))
	return sub(dualLog(integral), hyperdual.Scale(least, kappa))
}

// A Gauss–Legendre rule of 32 nodes on (0, 1) integrates such a piece to rounding.
var arcNodes, arcWeights = func() (x, w []float64) {
	x, w = make([]float64, 32), make([]float64, 32)
	quad.Legendre{}.FixedLocations(x, w, 0, 1)
	return x, w
}()

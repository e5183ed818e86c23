package law

import (
	"math"
	"math/rand/v2"

	"lmmd/internal/formula"
)

// VonMises is von_mises(mean, kappa), in radians. Its tails and draws are of the angle from −π to π.
// That angle's moments have no closed form.
var VonMises = register(&Law{
	Name: "von_mises", Args: []string{"mean", "kappa"},
	Traits: Traits{
		Support: Real, Angles: true, Circular: true, LightTails: true,
		Values: Values{func(y float64) bool { return math.Abs(y) <= 2*roundedPi }, "angles in radians, from -2π to 2π"},
		Reads: func(y *formula.Expr, _ []*formula.Expr) *formula.Expr {
			turns := y.Times(0.5 / math.Pi).Plus(0.5).Floor()
			return y.Sub(turns.Times(2 * math.Pi))
		},
	},
	LogDensity: func(y *formula.Expr, a []*formula.Expr) *formula.Expr {
		return y.Sub(a[0]).Times(0.5).Sin().Square().Mul(a[1]).Times(-2).Sub(logCircle(a[1]))
	},
	Moments: unknownMoments,
	Bulk:    func(a []*formula.Expr) (_, _ *formula.Expr) { return a[0], a[1].Plus(1).Sqrt().Recip() },
	LogTails: func(y *formula.Expr, a []*formula.Expr) (below, above *formula.Expr) {
		at, total := y.Sub(a[0]), logCircle(a[1])
		below = formula.LogArc(a[0].Neg().Plus(-math.Pi), at, a[1]).Sub(total)
		above = formula.LogArc(at, a[0].Neg().Plus(math.Pi), a[1]).Sub(total)
		t := tailsOf(below, above).from(y.Plus(math.Pi)).upTo(y.Neg().Plus(math.Pi))
		return t.below, t.above
	},
	Gives: func(y *formula.Expr, _ []*formula.Expr) *formula.Expr {
		return y.Within(y.Graph().Const(-roundedPi), y.Graph().Const(roundedPi))
	},
	Draw: drawVonMises,
})

func init() { VonMises.Tails = tailsFromLogs(VonMises) }

// roundedPi is the most that π becomes in data with three decimals or more.
const roundedPi = 3.142

// logCircle is the log of 2π·I₀(κ)·exp(−κ).
func logCircle(kappa *formula.Expr) *formula.Expr {
	return formula.LogArc(kappa.Graph().Const(0), kappa.Graph().Const(math.Pi), kappa).Plus(math.Ln2)
}

// drawVonMises rejects draws of a uniform law or, when κ is large, of the normal law that lies above
// the density since 1 − cos t ≥ 2t²/π². At least two in five are kept.
func drawVonMises(rng *rand.Rand, a []float64) float64 {
	kappa := a[1]
	if !(kappa >= 0) || math.IsInf(kappa, 1) {
		return math.NaN()
	}
	for {
		t, envelope := math.Pi*(2*rng.Float64()-1), 0.0
		if kappa > 1 {
			z := rng.NormFloat64()
			t, envelope = z*math.Pi/(2*math.Sqrt(kappa)), z*z/2
		}
		sine := math.Sin(t / 2)
		if math.Abs(t) <= math.Pi && rng.ExpFloat64() >= 2*kappa*sine*sine-envelope {
			return math.Remainder(a[0]+t, 2*math.Pi)
		}
	}
}

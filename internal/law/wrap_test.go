package law

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/integrate/quad"

	"lmmd/internal/formula"
)

// stated is a law that was read from text, in which a, b and c are parameters.
type stated struct {
	Given
	theta []float64
	y     *formula.Expr
}

func state(t *testing.T, text string, theta ...float64) stated {
	t.Helper()
	g := formula.NewGraph()
	given, err := Parse(text, formula.Scope{Graph: g, Names: func() []string { return nil }, Resolve: func(name string) (*formula.Expr, bool) {
		i := slices.Index([]string{"a", "b", "c"}, name)
		return g.Var(formula.Param, max(i, 0)), i >= 0
	}})
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return stated{given, theta, g.Var(formula.Column, 0)}
}

// function compiles a formula of y.
func (s stated) function(e *formula.Expr) func(y float64) float64 {
	program := formula.Compile([]*formula.Expr{e}, func(formula.Var) formula.Axis { return formula.Scalar })
	program.Load(formula.Fixed, 1, nil)
	return func(y float64) float64 {
		program.Load(formula.Scalar, 1, func(v formula.Var) []float64 {
			if v.Kind == formula.Param {
				return s.theta[v.Index:]
			}
			return []float64{y}
		})
		return program.Output(0)[0]
	}
}

func (s stated) numbers() (args []float64) {
	for _, arg := range s.Args {
		args = append(args, s.function(arg)(0))
	}
	return args
}

// checkDerivatives compares two derivatives in each parameter and pair with differences.
func (s stated) checkDerivatives(t *testing.T, what string, e *formula.Expr, y float64) {
	t.Helper()
	check := func(e *formula.Expr, i int) *formula.Expr {
		f, was := s.function(e), s.theta[i]
		h := 1e-5 * math.Abs(was)
		s.theta[i] = was + h
		up := f(y)
		s.theta[i] = was - h
		down := f(y)
		s.theta[i] = was
		slope, want := e.Diff(formula.Var{Kind: formula.Param, Index: i}), (up-down)/(2*h)
		if math.IsInf(up, -1) {
			want = 0
		}
		near(t, fmt.Sprint(what, " at ", y, ": a derivative in parameter ", i), s.function(slope)(y), want, 2e-6*(1+math.Abs(want))+1e-9*min(math.Abs(up), 1e6))
		return slope
	}
	for i := range s.theta {
		slope := check(e, i)
		for j := range s.theta {
			check(slope, j)
		}
	}
}

// The laws that can be wrapped, each with two limits that cut it on both sides.
var plain = []struct {
	text         string
	theta        []float64
	lower, upper float64
}{
	{"normal(a, b)", []float64{1, 2}, 0, 2.5},
	{"student_t(a, b, c)", []float64{4.5, 1, 2}, 1, 4},
	{"laplace(a, b)", []float64{1, 2}, -1, 1.5},
	{"lognormal(a, b)", []float64{0.3, 0.7}, 0.5, 3},
	{"gamma(a, b)", []float64{2, 1.5}, 0.5, 3},
	{"exponential(a)", []float64{0.8}, 0.2, 1},
	{"weibull(a, b)", []float64{1.7, 2}, 1, 3},
	{"beta(a, b)", []float64{2, 3.5}, 0.1, 0.6},
	{"von_mises(a, b)", []float64{2.5, 1.5}, -2, 2},
	{"uniform(-1, 3)", nil, 0, 2},
	{"poisson(a)", []float64{3}, 1, 5},
	{"negative_binomial(a, b)", []float64{4, 2}, 1, 6},
	{"binomial(8, a)", []float64{0.4}, 2, 5},
	{"bernoulli(a)", []float64{0.3}, 0, 1},
	{"categorical(a, b, 0.1, 0.9 - a - b)", []float64{0.2, 0.3}, 2, 3},
	{"zero_inflated(a, gamma(b, 1))", []float64{0.2, 3}, 0, 4},
	{"mixture(a, normal(b, 1), 0.2, poisson(c), exponential(1))", []float64{0.3, -1, 2}, -1.5, 3},
	{"censored(normal(a, b), 0, Inf)", []float64{0.5, 1}, -1, 2},
	{"truncated(normal(a, b), 0, Inf)", []float64{-9, 3}, 0.25, 2},
}

// Each law, alone and inside each of the others, must have a density and atoms that sum to its tails and
// to its moments, draws that follow those tails, and the derivatives of its density.
func TestLawsCompose(t *testing.T) {
	for _, c := range plain {
		limits := fmt.Sprintf(", %v, %v)", c.lower, c.upper)
		for _, text := range []string{
			c.text, "censored(" + c.text + limits, "truncated(" + c.text + limits,
			fmt.Sprintf("truncated(%s, %v, Inf)", c.text, c.lower), fmt.Sprintf("censored(%s, -Inf, %v)", c.text, c.upper),
			"zero_inflated(0.25, " + c.text + ")", "mixture(0.6, " + c.text + ", normal(2, 0.5))",
		} {
			t.Run(text, func(t *testing.T) { checkLaw(t, state(t, text, slices.Clone(c.theta)...)) })
		}
	}
}

func checkLaw(t *testing.T, s stated) {
	rng, args := rand.New(rand.NewPCG(7, 8)), s.numbers()
	logDensity, atom, reads := s.function(s.logDensityAnywhere(s.y)), s.function(s.Atom(s.y)), s.function(s.Reads(s.y))
	logs := s.tailsAt(s.y)
	logBelow, logAbove := s.function(logs.below), s.function(logs.above)

	// Every atom, corner and jump of the cases is at one of these.
	cuts := []float64{-math.Pi, math.Pi, 0.1, 0.2, 0.25, 0.6, -1.5, 0.5, 1.5, 2.5, -3000, -300, 300, 3000}
	for y := -60.0; y <= 90; y++ {
		cuts = append(cuts, y)
	}
	slices.Sort(cuts)
	nodes, weights := make([]float64, 24), make([]float64, 24)
	quad.Legendre{}.FixedLocations(nodes, weights, 0, 1)
	var sums [3]float64
	add := func(y, mass float64) { sums = [3]float64{sums[0] + mass, sums[1] + mass*y, sums[2] + mass*y*y} }
	for i, end := range cuts[1:] {
		for j, node := range nodes {
			y := cuts[i] + (end-cuts[i])*node
			if atom(y) == 0 && math.Abs(reads(y)-y) < 1e-9 && !(s.Law.Angles && math.Abs(math.Abs(y)-math.Pi) < roundedPi-math.Pi && math.Abs(y) > math.Pi) {
				add(y, (end-cuts[i])*weights[j]*math.Exp(logDensity(y)))
			}
		}
		if atom(end) == 1 && reads(end) == end {
			add(end, math.Exp(logDensity(end)))
		}
		if math.Abs(end) < 8 {
			below, above := s.Law.Tails(end, args)
			near(t, fmt.Sprint("P(Y <= ", end, ")"), below, sums[0], 2e-7)
			near(t, fmt.Sprint("P(Y > ", end, ")"), above, 1-below, 1e-12)
			near(t, fmt.Sprint("exp log P(Y <= ", end, ")"), math.Exp(logBelow(end)), below, 1e-12)
			near(t, fmt.Sprint("exp log P(Y > ", end, ")"), math.Exp(logAbove(end)), above, 1e-12)
		}
	}
	near(t, "the total", sums[0], 1, 2e-7)
	mean, variance := s.Moments()
	if got := s.function(mean)(0); !math.IsNaN(got) {
		near(t, "the mean", got, sums[1], 1e-6)
		near(t, "the variance", s.function(variance)(0), sums[2]-got*got, 1e-5)
	}
	for _, part := range s.Parts() {
		if centre, spread := part.Bulk(); !(s.function(spread)(0) > 0) || math.IsNaN(0*s.function(centre)(0)) {
			t.Errorf("a part has the bulk %v ± %v", s.function(centre)(0), s.function(spread)(0))
		}
	}

	const n = 2000
	draws := make([]float64, n)
	for i := range draws {
		draws[i] = s.Law.Draw(rng, args)
	}
	slices.Sort(draws)
	for i := n / 10; i < n; i += n / 5 {
		y := draws[i]
		count, _ := slices.BinarySearch(draws, math.Nextafter(y, math.Inf(1)))
		below, _ := s.Law.Tails(y, args)
		near(t, fmt.Sprint("the share of draws up to ", y), float64(count)/n, below, 2/math.Sqrt(n))
		s.checkDerivatives(t, "the log density", s.LogDensity(s.y), y)
	}
}

// Far out, a tail must still be the integral or the sum of the density beyond it.
func TestFarTails(t *testing.T) {
	for _, c := range []struct {
		text  string
		theta []float64
		// step is the distance over which the density falls by a factor near e, toward the tail.
		y, step float64
	}{
		{"normal(a, b)", []float64{1, 2}, 201, 0.02},
		{"normal(a, b)", []float64{1, 2}, -199, -0.02},
		{"laplace(a, b)", []float64{1, 2}, -4000, -2},
		{"student_t(a, b, c)", []float64{3000, 1, 2}, 161, 0.08},
		{"lognormal(a, b)", []float64{1, 0.01}, 5, 1e-3},
		{"gamma(a, b)", []float64{3, 2}, 900, 0.5},
		{"gamma(a, b)", []float64{0.01, 2}, 30, 0.5},
		{"gamma(a, b)", []float64{800, 2}, 10, -0.0125},
		{"gamma(a, b)", []float64{1e5, 1e3}, 100.1, 0.1},
		{"weibull(a, b)", []float64{2, 3}, 150, 0.03},
		{"weibull(a, b)", []float64{400, 3}, 0.3, -0.00075},
		{"beta(a, b)", []float64{900, 2.5}, 0.2, -0.0002},
		{"beta(a, b)", []float64{3, 2000}, 0.5, 0.00025},
		{"von_mises(a, b)", []float64{0.5, 2000}, 1.8, 0.0005},
		{"von_mises(a, b)", []float64{0.5, 2000}, -1, -0.0005},
		{"poisson(a)", []float64{2}, 500, 1},
		{"poisson(a)", []float64{3000}, 100, -1},
		{"negative_binomial(a, b)", []float64{0.5, 3}, 700, 1},
		{"negative_binomial(a, b)", []float64{2, 1e9}, 300, 1},
		{"binomial(2000, a)", []float64{0.9}, 300, -1},
		{"mixture(a, normal(0, 1), normal(b, 2))", []float64{0.9, 1}, 201, 0.02},
		{"truncated(normal(a, b), 0, Inf)", []float64{-100, 1}, 1, 0.01},
	} {
		s := state(t, c.text, c.theta...)
		logDensity := s.function(s.LogDensity(s.y))
		relative := func(y float64) float64 { return math.Exp(logDensity(y) - logDensity(c.y)) }
		tail, sum := s.tailsAt(s.y).below, 0.0
		if c.step > 0 {
			tail = s.tailsUnder(s.y).above
		}
		for i := range 60 {
			from, to := c.y+float64(i)*c.step, c.y+float64(i+1)*c.step
			if s.Law.Support == Count {
				sum += relative(from)
			} else {
				sum += quad.Fixed(relative, min(from, to), max(from, to), 12, nil, 0)
			}
		}
		name := fmt.Sprint(c.text, c.theta)
		near(t, name, s.function(tail)(c.y), logDensity(c.y)+math.Log(sum), 1e-9)
		if c.theta[0] < 1e4 {
			s.checkDerivatives(t, name, tail, c.y)
		}
	}
}

func TestValuePastALimitStandsForTheTail(t *testing.T) {
	s := state(t, "censored(normal(a, 1), log(5), 3)", 2)
	logDensity, reads := s.function(s.LogDensity(s.y)), s.function(s.Reads(s.y))
	for y, z := range map[float64]float64{-7: math.Log(5) - 2, math.Nextafter(math.Log(5), 2): math.Log(5) - 2, 3: -1, 40: -1} {
		near(t, fmt.Sprint("the log probability of ", y), logDensity(y), math.Log(math.Erfc(-z/math.Sqrt2)/2), 1e-14)
	}
	near(t, "what 40 stands for", reads(40), 3, 0)
}

func TestArgumentsOutOfRangeGiveNaN(t *testing.T) {
	for _, text := range []string{
		"categorical(a, 0.2)", "categorical(1.5, -a)", "mixture(3*a, normal(0, 1), normal(1, 1))", "zero_inflated(-a, poisson(1))",
		"uniform(2, a)", "truncated(normal(0, 1), 2, a)", "censored(normal(0, 1), 2, a)", "censored(normal(0, -a), 1, Inf)",
		"truncated(gamma(a, 1), -2, -1)", "von_mises(0, -a)", "weibull(-a, 1)", "censored(weibull(-a, 1), 0, 1)",
	} {
		s := state(t, text, 0.5)
		near(t, text, s.function(s.LogDensity(s.y))(1), math.NaN(), 0)
	}
}

// A probability of 0 is common in a table of errors, and must leave the derivatives finite.
func TestImpossibleValuesHaveFiniteDerivatives(t *testing.T) {
	for _, text := range []string{"categorical(a, 1 - a)", "mixture(b, uniform(2, 3), categorical(a, 1 - a))", "truncated(normal(a, b), 2, 3)"} {
		s := state(t, text, 0, 0.5)
		e, a := s.LogDensity(s.y), formula.Var{Kind: formula.Param}
		near(t, text, s.function(e)(1), math.Inf(-1), 0)
		near(t, text+": 0 times its derivatives", 0*s.function(e.Diff(a).Add(e.Diff(a).Diff(a)))(1), 0, 0)
	}
}

func TestWrappersAreParsedStrictly(t *testing.T) {
	for text, want := range map[string]string{
		"censored(a, 0, 1)":                            "argument 1 of censored(d, lower, upper) must be a law",
		"zero_inflated(a, poison(b))":                  `did you mean "poisson"`,
		"mixture(a, normal(0, 1))":                     "write mixture(w1, d1, …, dK)",
		"categorical(a)":                               "write categorical(p1, p2, …)",
		"normal(Inf, 1)":                               `unknown name "Inf"`,
		"truncated(normal(Inf, 1), 0, 1)":              `unknown name "Inf"`,
		"censored(normal(0, 1), 0, 0/Inf - Inf + Inf)": "no finite number",
		strings.Repeat("zero_inflated(a, ", 5) + "poisson(b)" + strings.Repeat(")", 5): "nested 5 deep",
	} {
		g := formula.NewGraph()
		_, err := Parse(text, formula.Scope{Graph: g, Names: func() []string { return nil },
			Resolve: func(name string) (*formula.Expr, bool) { return g.Var(formula.Param, 0), len(name) == 1 }})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

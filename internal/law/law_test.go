package law

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/formula"
)

type reference interface {
	LogProb(float64) float64
	CDF(float64) float64
	Mean() float64
	Variance() float64
}

// negativeBinomial is the textbook form, which gonum lacks.
type negativeBinomial struct{ mean, size float64 }

func (n negativeBinomial) LogProb(y float64) float64 {
	p := n.size / (n.size + n.mean)
	sum := n.size*math.Log(p) + y*math.Log1p(-p)
	for i := range int(y) {
		sum += math.Log((n.size + float64(i)) / float64(i+1))
	}
	return sum
}

func (n negativeBinomial) CDF(y float64) (sum float64) {
	for i := range int(y) + 1 {
		sum += math.Exp(n.LogProb(float64(i)))
	}
	return sum
}
func (n negativeBinomial) Mean() float64     { return n.mean }
func (n negativeBinomial) Variance() float64 { return n.mean + n.mean*n.mean/n.size }

var cases = []struct {
	law  *Law
	args []float64
	want reference
}{
	{Normal, []float64{1, 2}, distuv.Normal{Mu: 1, Sigma: 2}},
	{StudentT, []float64{2.5, 1, 2}, distuv.StudentsT{Nu: 2.5, Mu: 1, Sigma: 2}},
	{StudentT, []float64{300, -1, 0.1}, distuv.StudentsT{Nu: 300, Mu: -1, Sigma: 0.1}},
	{Laplace, []float64{1, 2}, distuv.Laplace{Mu: 1, Scale: 2}},
	{Lognormal, []float64{1, 0.5}, distuv.LogNormal{Mu: 1, Sigma: 0.5}},
	{Gamma, []float64{0.3, 2}, distuv.Gamma{Alpha: 0.3, Beta: 2}},
	{Gamma, []float64{40, 0.5}, distuv.Gamma{Alpha: 40, Beta: 0.5}},
	{Exponential, []float64{3}, distuv.Exponential{Rate: 3}},
	{Weibull, []float64{0.6, 2}, distuv.Weibull{K: 0.6, Lambda: 2}},
	{Weibull, []float64{7, 0.5}, distuv.Weibull{K: 7, Lambda: 0.5}},
	{Beta, []float64{0.4, 3}, distuv.Beta{Alpha: 0.4, Beta: 3}},
	{Beta, []float64{200, 30}, distuv.Beta{Alpha: 200, Beta: 30}},
	{Poisson, []float64{0.7}, distuv.Poisson{Lambda: 0.7}},
	{Poisson, []float64{300}, distuv.Poisson{Lambda: 300}},
	{NegativeBinomial, []float64{4, 0.3}, negativeBinomial{4, 0.3}},
	{NegativeBinomial, []float64{30, 50}, negativeBinomial{30, 50}},
	{Bernoulli, []float64{0.3}, distuv.Bernoulli{P: 0.3}},
	{Binomial, []float64{3, 0.6}, distuv.Binomial{N: 3, P: 0.6}},
	{Binomial, []float64{500, 0.1}, distuv.Binomial{N: 500, P: 0.1}},
}

// written returns a law's log density with y as Column 0 and the arguments as the later columns.
// With small, the law knows that the counts are small.
func written(l *Law, small bool) (*formula.Expr, []*formula.Expr) {
	g := formula.NewGraph()
	var vars []*formula.Expr
	for i := range len(l.Args) + 1 {
		if vars = append(vars, g.Var(formula.Column, i)); small {
			g.Bound(formula.Var{Kind: formula.Column, Index: i}, 1000)
		}
	}
	return l.LogDensity(vars[0], vars[1:]), vars[1:]
}

func at(e *formula.Expr, y float64, args ...float64) float64 {
	values := append([]float64{y}, args...)
	return e.Eval(func(v formula.Var) float64 { return values[v.Index] })
}

func near(t *testing.T, what string, got, want, within float64) {
	t.Helper()
	if got != want && !(math.Abs(got-want) <= within) && !(math.IsNaN(got) && math.IsNaN(want)) {
		t.Errorf("%s = %.16g, want %.16g", what, got, want)
	}
}

func TestLawsMatchGonum(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for _, c := range cases {
		name := fmt.Sprint(c.law.Name, c.args)
		for _, small := range []bool{true, false} {
			density, args := written(c.law, small)
			mean, variance := c.law.Moments(args)
			near(t, name+" mean", at(mean, 0, c.args...), c.want.Mean(), 1e-10)
			near(t, name+" variance", at(variance, 0, c.args...), c.want.Variance(), 1e-10)
			for range 50 {
				y := c.law.Draw(rng, c.args)
				near(t, fmt.Sprint(name, " log density at ", y), at(density, y, c.args...), c.want.LogProb(y), 1e-11)
				below, above := c.law.Tails(y, c.args)
				near(t, fmt.Sprint(name, " below ", y), below, c.want.CDF(y), 1e-11)
				near(t, fmt.Sprint(name, " above ", y), above, 1-c.want.CDF(y), 1e-11)
			}
		}
		for y, want := range map[float64]float64{math.Inf(-1): 0, math.Inf(1): 1} {
			below, above := c.law.Tails(y, c.args)
			near(t, fmt.Sprint(name, " below ", y), below, want, 0)
			near(t, fmt.Sprint(name, " above ", y), above, 1-want, 0)
		}
	}
}

func TestDerivativesOfLogDensities(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for _, c := range cases {
		for trial := range 10 {
			density, _ := written(c.law, trial%2 == 0)
			y := c.law.Draw(rng, c.args)
			for i, name := range c.law.Args {
				if name == "n" {
					continue
				}
				v, e := formula.Var{Kind: formula.Column, Index: i + 1}, density
				for order := 1; order <= 2; order++ {
					up, down, h := slices.Clone(c.args), slices.Clone(c.args), 1e-6*math.Abs(c.args[i])
					up[i], down[i] = up[i]+h, down[i]-h
					want := (at(e, y, up...) - at(e, y, down...)) / (2 * h)
					e = e.Diff(v)
					near(t, fmt.Sprint(c.law.Name, " derivative ", order, " in ", name), at(e, y, c.args...), want, 1e-6*(1+math.Abs(want)))
				}
			}
		}
	}
}

func TestDrawsFollowTheirLaws(t *testing.T) {
	const n = 20000
	rng := rand.New(rand.NewPCG(5, 6))
	check := func(l *Law, args ...float64) {
		draws := make([]float64, n)
		for i := range draws {
			draws[i] = l.Draw(rng, args)
		}
		slices.Sort(draws)
		for i := n / 20; i < n; i += n / 10 {
			count, _ := slices.BinarySearch(draws, math.Nextafter(draws[i], math.Inf(1)))
			below, _ := l.Tails(draws[i], args)
			near(t, fmt.Sprint(l.Name, args, " share below ", draws[i]), float64(count)/n, below, 2/math.Sqrt(n))
		}
	}
	for _, c := range cases {
		check(c.law, c.args...)
	}
	check(Binomial, 1e9, 2e-9)
	check(Binomial, 1e9, 0.4)
	check(Poisson, 1e9)
	check(Poisson, 1e15)
	check(NegativeBinomial, 1e8, 2)
}

func TestEdgesOfCounts(t *testing.T) {
	impossible, invalid := math.Inf(-1), math.NaN()
	for _, c := range []struct {
		law     *Law
		args    []float64
		y, want float64
	}{
		{Poisson, []float64{0}, 0, 0},
		{Poisson, []float64{0}, 2, impossible},
		{Poisson, []float64{-1}, 0, invalid},
		{NegativeBinomial, []float64{0, 2}, 0, 0},
		{NegativeBinomial, []float64{0, 2}, 1, impossible},
		{NegativeBinomial, []float64{-1, 2}, 0, invalid},
		{Binomial, []float64{5, 0}, 0, 0},
		{Binomial, []float64{5, 1}, 5, 0},
		{Binomial, []float64{5, 1}, 4, impossible},
		{Binomial, []float64{0, 0.3}, 0, 0},
		{Binomial, []float64{5, 1.1}, 5, invalid},
		{Bernoulli, []float64{0}, 1, impossible},
		{Bernoulli, []float64{-0.1}, 0, invalid},
		{Exponential, []float64{1}, 0, 0},
	} {
		for _, small := range []bool{true, false} {
			density, _ := written(c.law, small)
			name := fmt.Sprint(c.law.Name, c.args, " at ", c.y, ", small ", small)
			near(t, name, at(density, c.y, c.args...), c.want, 1e-14)
			for i, arg := range c.law.Args {
				slope := at(density.Diff(formula.Var{Kind: formula.Column, Index: i + 1}), c.y, c.args...)
				if c.want == 0 && arg != "n" && (math.IsNaN(slope) || math.IsInf(slope, 0)) {
					t.Errorf("%s: the slope in %s is %v", name, arg, slope)
				}
			}
		}
	}
}

// Successive probabilities of a count have a simple ratio. Built up from that alone and normalised,
// they are a reference for both the log density and the tails.
func TestLargeCounts(t *testing.T) {
	for _, c := range []struct {
		law  *Law
		args []float64
	}{
		{Poisson, []float64{2.9e4}}, {Poisson, []float64{3.1e4}}, {Poisson, []float64{1e6}}, {Poisson, []float64{1e9}},
		{Binomial, []float64{1e9, 0.25}}, {Binomial, []float64{1e9, 1e-7}}, {Binomial, []float64{1e5, 0.29}}, {Binomial, []float64{1e5, 0.31}},
		{NegativeBinomial, []float64{1e9, 1e8}}, {NegativeBinomial, []float64{1e5, 300}}, {NegativeBinomial, []float64{1e6, 1e13}},
	} {
		density, args := written(c.law, false)
		mean, spread := c.law.Bulk(args)
		centre, sd, a := at(mean, 0, c.args...), at(spread, 0, c.args...), c.args
		ratio := map[*Law]func(y float64) float64{
			Poisson:          func(y float64) float64 { return a[0] / (y + 1) },
			Binomial:         func(y float64) float64 { return (a[0] - y) / (y + 1) * a[1] / (1 - a[1]) },
			NegativeBinomial: func(y float64) float64 { return (a[1] + y) / (y + 1) * a[0] / (a[0] + a[1]) },
		}[c.law]
		first := max(math.Floor(centre-11*sd), 0)
		weights, total := make([]float64, int(26*sd)), 0.0
		for i, w := 0, 1.0; i < len(weights); i++ {
			weights[i], total = w, total+w
			w *= ratio(first + float64(i))
		}
		for _, z := range []float64{-7, -4.6, -1, 0, 0.01, 2, 4.6, 7} {
			y := math.Floor(centre + z*sd)
			var sums [2]float64
			for i, w := range weights {
				sums[min(max(i-int(y-first), 0), 1)] += w / total
			}
			name := fmt.Sprint(c.law.Name, a, " at ", z, " sd:")
			near(t, name+" log density", at(density, y, a...), math.Log(weights[int(y-first)]/total), 2e-9)
			below, above := c.law.Tails(y, a)
			near(t, name+" below", below, sums[0], 1e-8*sums[0])
			near(t, name+" above", above, sums[1], 1e-8*sums[1])
		}
	}
}

func TestStudentTendsToNormal(t *testing.T) {
	density, _ := written(StudentT, false)
	slope := density.Diff(formula.Var{Kind: formula.Column, Index: 1})
	for _, df := range []float64{1e6, 1e9, 1e14} {
		// The first term of the expansion in 1/df is (z⁴ − 2z² − 1)/4, here at z = 3.
		near(t, "log density", at(density, 3, df, 0, 1), distuv.UnitNormal.LogProb(3)+15.5/df, 1e-14+200/(df*df))
		near(t, "df · slope", df*at(slope, 3, df, 0, 1), -15.5/df, 1e-14+400/(df*df))
		_, above := StudentT.Tails(3, []float64{df, 0, 1})
		near(t, "upper tail", above, distuv.UnitNormal.Survival(3)+7.5*distuv.UnitNormal.Prob(3)/df, 1e-15+1/(df*df))
	}
}

func TestParse(t *testing.T) {
	g := formula.NewGraph()
	scope := formula.Scope{Graph: g, Resolve: func(string) (*formula.Expr, bool) { return g.Var(formula.Param, 0), true }}
	for text, want := range map[string]*Law{"gamma(a, 2)": Gamma, "gamma(a)": nil, "bernoulli(a)": Bernoulli} {
		if got, err := Parse(text, scope); err != nil || got.Law != want {
			t.Errorf("%s: got %v, %v", text, got.Law, err)
		}
	}
}

func BenchmarkTails(b *testing.B) {
	for _, mean := range []float64{10, 1e3, 2.9e4, 1e9} {
		for l, args := range map[*Law][]float64{Poisson: {mean}, Binomial: {4 * mean, 0.25}, NegativeBinomial: {mean, 5}} {
			b.Run(fmt.Sprint(l.Name, "/", mean), func(b *testing.B) {
				for b.Loop() {
					l.Tails(mean+math.Sqrt(mean), args)
				}
			})
		}
	}
}

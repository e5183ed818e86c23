package formula

import (
	"math"
	"math/rand/v2"
	"testing"

	"lmmd/internal/simd"
)

// point has the value of two variables of each kind.
type point [State + 1][2]float64

func (p *point) value(v Var) float64 { return p[v.Kind][v.Index] }

func randomPoint(rng *rand.Rand) *point {
	var p point
	for kind := range p {
		p[kind] = [2]float64{rng.NormFloat64(), rng.NormFloat64()}
	}
	return &p
}

// twin is an expression beside a plain function that computes it as written, with no rewriting.
type twin struct {
	e     *Expr
	plain func(*point) float64
}

// twinRules are defined for all arguments, and between them reach every rewriting rule.
var twinRules = []struct {
	build func(a, b *Expr) *Expr
	plain func(a, b float64) float64
}{
	{(*Expr).Add, func(a, b float64) float64 { return a + b }},
	{(*Expr).Sub, func(a, b float64) float64 { return a - b }},
	{(*Expr).Mul, func(a, b float64) float64 { return a * b }},
	{func(a, b *Expr) *Expr { return a.Add(b).Add(a.Times(3)).Neg() }, func(a, b float64) float64 { return -4*a - b }},
	{func(a, b *Expr) *Expr { return a.Div(b.Square().Plus(1).Mul(a.Sin().Exp())) }, func(a, b float64) float64 { return a / (b*b + 1) / math.Exp(math.Sin(a)) }},
	{func(a, b *Expr) *Expr { return a.Tanh().Exp().Square().Mul(b.Square().Plus(1)).Log() }, func(a, b float64) float64 { return 2*math.Tanh(a) + math.Log(b*b+1) }},
	{func(a, b *Expr) *Expr { return a.Logistic().Complement().Log().Add(b.Phi().Log()) }, func(a, b float64) float64 { return -softplus(a) + logPhi(b) }},
	{func(a, b *Expr) *Expr { return a.Square().Plus(1).Pow(b.Cos()) }, func(a, b float64) float64 { return math.Pow(a*a+1, math.Cos(b)) }},
	{func(a, b *Expr) *Expr {
		return a.Atan().Pow(a.graph.Const(5)).Add(b.Cos().Plus(2).Pow(a.graph.Const(-1.5)))
	}, func(a, b float64) float64 { return math.Pow(math.Atan(a), 5) + math.Pow(math.Cos(b)+2, -1.5) }},
	{func(a, b *Expr) *Expr { return a.Square().Plus(0.5).Lgamma().Sub(b.Square().Plus(2).Sqrt()) }, func(a, b float64) float64 { return lgamma(a*a+0.5) - math.Sqrt(b*b+2) }},
	{func(a, b *Expr) *Expr { return a.Square().Log1p().Add(b.Sin().Excess()) }, func(a, b float64) float64 { return math.Log1p(a*a) + math.Exp(math.Sin(b)) - 1 - math.Sin(b) }},
	{func(a, b *Expr) *Expr { return a.TimesLog(a.Cos().Exp().Mul(b.Square().Plus(1))) }, func(a, b float64) float64 { return a * (math.Cos(a) + math.Log(b*b+1)) }},
	{func(a, b *Expr) *Expr { return a.Max(b.Plus(0.123)).Sub(b.Abs()) }, func(a, b float64) float64 { return max(a, b+0.123) - math.Abs(b) }},
}

// randomTwins builds each expression from earlier ones, so that they share parts.
func randomTwins(rng *rand.Rand, g *Graph) []twin {
	pool := []twin{{g.Const(0.7), func(*point) float64 { return 0.7 }}}
	for range 5 {
		v := Var{Param + Kind(rng.IntN(int(State))), rng.IntN(2)}
		pool = append(pool, twin{g.Var(v.Kind, v.Index), func(p *point) float64 { return p.value(v) }})
	}
	for range 8 {
		rule := twinRules[rng.IntN([]int{4, len(twinRules)}[rng.IntN(2)])]
		a, b := pool[rng.IntN(len(pool))], pool[rng.IntN(len(pool))]
		pool = append(pool, twin{rule.build(a.e, b.e), func(p *point) float64 { return rule.plain(a.plain(p), b.plain(p)) }})
	}
	return pool
}

func agree(got, want, within float64) bool {
	return got == want || math.Abs(got-want) <= within*(1+math.Abs(want)) || math.IsNaN(got) && math.IsNaN(want)
}

func TestRewritingKeepsValues(t *testing.T) {
	for seed := range uint64(1000) {
		rng, g := rand.New(rand.NewPCG(seed, 1)), NewGraph()
		p := randomPoint(rng)
		swapped := *p
		swapped[State], swapped[Param] = p[Param], p[State]
		swap := Substituter(func(v Var) *Expr {
			return map[Kind]*Expr{State: g.Var(Param, v.Index), Param: g.Var(State, v.Index)}[v.Kind]
		})
		for _, tw := range randomTwins(rng, g) {
			want := tw.plain(p)
			if got, moved := tw.e.Eval(p.value), swap(tw.e).Eval(swapped.value); !agree(got, want, 1e-10) || !agree(moved, want, 1e-10) {
				t.Fatalf("seed %d: got %v, and %v after substitution, want %v", seed, got, moved, want)
			}
		}
	}
}

// checkSlope compares the derivative of e with a central difference, and returns it.
func checkSlope(t *testing.T, name any, e *Expr, v Var, p *point) *Expr {
	t.Helper()
	const h = 1e-6
	up, down, d := *p, *p, e.Diff(v)
	up[v.Kind][v.Index] += h
	down[v.Kind][v.Index] -= h
	got, want := d.Eval(p.value), (e.Eval(up.value)-e.Eval(down.value))/(2*h)
	if math.IsNaN(got) || !agree(got, want, 1e-6*(1+math.Abs(e.Eval(p.value)))) {
		t.Errorf("%v: the slope in %v is %v, want %v", name, v, got, want)
	}
	return d
}

func TestDerivativesMatchDifferences(t *testing.T) {
	for seed := range uint64(400) {
		rng := rand.New(rand.NewPCG(seed, 2))
		pool, p := randomTwins(rng, NewGraph()), randomPoint(rng)
		e := pool[len(pool)-1].e
		for _, first := range Vars(e) {
			d := checkSlope(t, seed, e, first, p)
			for _, second := range Vars(e) {
				checkSlope(t, seed, d, second, p)
			}
		}
	}
	for name, f := range library {
		g, p := NewGraph(), &point{State: {0.3}, Param: {0.8}}
		if name == "acosh" {
			p[State][0] = 1.3
		}
		e := f.apply([]*Expr{g.Var(State, 0), g.Var(Param, 0), g.Const(2)}[:f.least])
		if name == "pick" { // its first argument is a whole number
			x := g.Var(State, 0)
			e = f.apply([]*Expr{x.Plus(2).Floor(), x, x.Mul(g.Var(Param, 0)).Exp(), x.Neg()})
		}
		for range 3 {
			checkSlope(t, name, e, Var{Param, 0}, p)
			e = checkSlope(t, name, e, Var{State, 0}, p)
		}
	}
}

// A zero in the data must not spoil the derivatives of a power, as in |y|^δ or √(a·z).
func TestPowersOfZero(t *testing.T) {
	g, p, v := NewGraph(), &point{Param: {1.5}}, Var{Param, 0}
	a, z := g.Var(Param, 0), g.Var(Column, 0)
	for i, e := range []*Expr{z.Abs().Pow(a), a.Mul(z).Sqrt(), a.Mul(z).Pow(g.Const(1.5)), a.Mul(z).Pow(a)} {
		checkSlope(t, i, checkSlope(t, i, e, v, p), v, p)
	}
}

func TestProgramMatchesEval(t *testing.T) {
	axes := [...]Axis{Param: Fixed, Column: Scalar, Input: Outer, Lag: Outer, State: Inner}
	for seed := range uint64(200) {
		rng := rand.New(rand.NewPCG(seed, 3))
		pool := randomTwins(rng, NewGraph())
		last := pool[len(pool)-1].e
		outputs := []*Expr{last, pool[rng.IntN(len(pool))].e, last.Diff(Var{State, 0}), pool[len(pool)-2].e, last}
		program := Compile(outputs, func(v Var) Axis { return axes[v.Kind] })
		// One program serves grids of several shapes, larger and smaller than a chunk.
		for _, shape := range [][2]int{{3, 5}, {40, 70}, {1, 1100}, {2, 1}} {
			rows, cols, r0, c0 := shape[0], shape[1], rng.IntN(3), rng.IntN(3)
			var data [State + 1][2][]float64
			for kind := Param; kind <= State; kind++ {
				for i := range 2 * (rows + cols + 2) {
					data[kind][i%2] = append(data[kind][i%2], rng.NormFloat64())
				}
			}
			for axis, n := range []int{1, 1, r0 + rows, c0 + cols} {
				program.Load(Axis(axis), n, func(v Var) []float64 { return data[v.Kind][v.Index] })
			}
			dst := make([]simd.Matrix, len(outputs))
			for i := range dst {
				dst[i] = simd.Matrix{Data: make([]float64, rows*(cols+i)), Rows: rows, Cols: cols, Stride: cols + i}
			}
			program.Eval(dst, r0, c0)
			for range 5 {
				r, c := rng.IntN(rows), rng.IntN(cols)
				for i, e := range outputs {
					want := e.Eval(func(v Var) float64 { return data[v.Kind][v.Index][[]int{0, 0, r0 + r, c0 + c}[axes[v.Kind]]] })
					if got := dst[i].Row(r)[c]; !agree(got, want, 1e-9) {
						t.Fatalf("seed %d, output %d at (%d, %d) of %v: got %v, want %v", seed, i, r, c, shape, got, want)
					}
				}
			}
			if seed < 10 && testing.AllocsPerRun(1, func() { program.Eval(dst, r0, c0) }) > 0 {
				t.Errorf("seed %d: a warm program allocates", seed)
			}
		}
	}
}

var vectorised = map[string]struct {
	fn    **function
	order float64
}{
	"log1p": {&fnLog1p, 0}, "expm1": {&fnExpm1, 0}, "excess": {&fnExcess, 0}, "tanh": {&fnTanh, 0},
	"logistic": {&fnLogistic, 0}, "softplus": {&fnSoftplus, 0}, "sqrt": {&fnSqrt, 0}, "pow": {&fnPow, 0.7}, "pow9": {&fnPow, 9},
	"stirling": {&fnStirling, 0}, "stirling1": {&fnStirling, 1}, "stirling2": {&fnStirling, 2},
}

func TestVectorFunctionsKeepRelativeAccuracy(t *testing.T) {
	x := []float64{0, 1, -1, 700, -700, 1e4, -1e4, math.Inf(1), math.NaN()}
	for v := 1e-20; v < 100; v *= 1.07 {
		x = append(x, v, -v)
	}
	dst := make([]float64, len(x))
	for name, c := range vectorised {
		(*c.fn).vector(dst, x, c.order, new(scratch))
		for i, v := range x {
			want, floor := (*c.fn).eval(v, c.order), 0.0
			if *c.fn == fnStirling {
				floor = 1e-14
			}
			if !agree(dst[i], want, 0) && !(math.Abs(dst[i]-want) <= 1e-13*math.Abs(want)+floor) {
				t.Errorf("%s(%v) = %v, want %v", name, v, dst[i], want)
			}
		}
	}
}

func TestStirlingRemainder(t *testing.T) {
	for x := 1e-5; x < 50; x *= 1.3 {
		if got, want := Stirling(x)+(x-0.5)*math.Log(x)-x+LogRoot2Pi, lgamma(x); !agree(got, want, 1e-14) {
			t.Errorf("log Γ(%v) = %v, want %v", x, got, want)
		}
	}
	for order, want := range []float64{1: 0.5 - 0.5772156649015329, 2: math.Pi*math.Pi/6 - 1.5} {
		if got := stirling(1, float64(order)); order > 0 && !agree(got, want, 1e-14) {
			t.Errorf("derivative %d at 1 = %v, want %v", order, got, want)
		}
	}
}

func BenchmarkFunctions(b *testing.B) {
	x, dst, s := make([]float64, 256), make([]float64, 256), new(scratch)
	for i := range x {
		x[i] = float64(i+1) / 32
	}
	for name, c := range vectorised {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				(*c.fn).vector(dst, x, c.order, s)
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(x)), "ns/value")
		})
	}
}

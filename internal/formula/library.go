package formula

import "math"

// The operators and functions that a formula may use. Truth is 1, and falsehood is 0.

var unary = map[string]func(*Expr) *Expr{
	"+": func(x *Expr) *Expr { return x },
	"-": (*Expr).Neg,
	"!": func(x *Expr) *Expr { return truth(x).Complement() },
}

var binary = map[string]func(a, b *Expr) *Expr{
	"+":  (*Expr).Add,
	"-":  minus,
	"*":  (*Expr).Mul,
	"/":  (*Expr).Div,
	"^":  (*Expr).Pow,
	"**": (*Expr).Pow,
	">":  (*Expr).Above,
	"<":  func(a, b *Expr) *Expr { return b.Above(a) },
	">=": func(a, b *Expr) *Expr { return b.Above(a).Complement() },
	"<=": func(a, b *Expr) *Expr { return a.Above(b).Complement() },
	"!=": func(a, b *Expr) *Expr { return truth(a.Sub(b)) },
	"==": func(a, b *Expr) *Expr { return truth(a.Sub(b)).Complement() },
	"&&": func(a, b *Expr) *Expr { return a.Select(truth(b), a.graph.Const(0)) },
	"||": func(a, b *Expr) *Expr { return a.Select(a.graph.Const(1), truth(b)) },
}

// minus keeps the far tail of 1 − plogis(x).
func minus(a, b *Expr) *Expr {
	if a.Is(1) {
		return b.Complement()
	}
	return a.Sub(b)
}

func truth(x *Expr) *Expr { return x.Select(x.graph.Const(1), x.graph.Const(0)) }

// entry is a function that a formula may call, with from least to most arguments.
type entry struct {
	args        []string
	least, most int
	apply       func([]*Expr) *Expr
}

func (f entry) takes(n int) bool { return f.least <= n && n <= f.most }

func one(f func(*Expr) *Expr) entry {
	return entry{[]string{"x"}, 1, 1, func(a []*Expr) *Expr { return f(a[0]) }}
}

func two(f func(a, b *Expr) *Expr) entry {
	return entry{[]string{"a", "b"}, 2, 2, func(a []*Expr) *Expr { return f(a[0], a[1]) }}
}

func many(f func(a, b *Expr) *Expr) entry {
	return entry{[]string{"a", "b", "…"}, 2, math.MaxInt, func(a []*Expr) *Expr {
		result := a[0]
		for _, e := range a[1:] {
			result = f(result, e)
		}
		return result
	}}
}

var library = map[string]entry{
	"exp":   one((*Expr).Exp),
	"expm1": one((*Expr).Expm1),
	"log": {[]string{"x"}, 1, 2, func(a []*Expr) *Expr {
		if len(a) == 2 {
			return a[0].Log().Div(a[1].Log())
		}
		return a[0].Log()
	}},
	"log1p": one((*Expr).Log1p),
	"log2":  one(func(x *Expr) *Expr { return x.Log().Times(math.Log2E) }),
	"log10": one(func(x *Expr) *Expr { return x.Log().Times(math.Log10E) }),
	"sqrt":  one((*Expr).Sqrt),
	"pow":   two((*Expr).Pow),

	"sin":   one((*Expr).Sin),
	"cos":   one((*Expr).Cos),
	"tan":   one(func(x *Expr) *Expr { return x.Sin().Div(x.Cos()) }),
	"asin":  one(asin),
	"acos":  one(func(x *Expr) *Expr { return asin(x).Neg().Plus(math.Pi / 2) }),
	"atan":  one((*Expr).Atan),
	"sinh":  one(func(x *Expr) *Expr { return x.Expm1().Sub(x.Neg().Expm1()).Times(0.5) }),
	"cosh":  one(func(x *Expr) *Expr { return x.Exp().Add(x.Neg().Exp()).Times(0.5) }),
	"tanh":  one((*Expr).Tanh),
	"asinh": one(func(x *Expr) *Expr { return x.call(fnAsinh, 0) }),
	"acosh": one(func(x *Expr) *Expr { return x.Add(x.Square().Plus(-1).Sqrt()).Log() }),
	"atanh": one(func(x *Expr) *Expr { return x.Log1p().Sub(x.Neg().Log1p()).Times(0.5) }),

	"logistic": one((*Expr).Logistic),
	"plogis":   one((*Expr).Logistic),
	"logit":    one((*Expr).Logit),
	"qlogis":   one((*Expr).Logit),
	"softplus": one((*Expr).Softplus),
	"pnorm":    one((*Expr).Phi),
	"dnorm":    one(func(x *Expr) *Expr { return logNormal(x).Exp() }),
	"qnorm":    one(func(x *Expr) *Expr { return x.call(fnProbit, 0) }),

	"lgamma":     one((*Expr).Lgamma),
	"gamma":      one(func(x *Expr) *Expr { return x.Lgamma().Exp() }),
	"digamma":    one((*Expr).Digamma),
	"lfactorial": one(func(x *Expr) *Expr { return x.Plus(1).Lgamma() }),
	"factorial":  one(func(x *Expr) *Expr { return x.Plus(1).Lgamma().Exp() }),
	"lbeta":      two((*Expr).LogBeta),

	"abs":     one((*Expr).Abs),
	"sign":    one((*Expr).Sign),
	"floor":   one((*Expr).Floor),
	"ceiling": one(func(x *Expr) *Expr { return x.Neg().Floor().Neg() }),
	"mod":     two(mod),
	"min":     many((*Expr).Min),
	"pmin":    many((*Expr).Min),
	"max":     many((*Expr).Max),
	"pmax":    many((*Expr).Max),
	"pick":    {[]string{"s", "a", "b", "…"}, 2, math.MaxInt, func(a []*Expr) *Expr { return pick(a[0], a[1:]) }},
	"ifelse":  {[]string{"condition", "then", "otherwise"}, 3, 3, func(a []*Expr) *Expr { return a[0].Select(a[1], a[2]) }},
}

// Pick returns the e-th of the choices, where e is a whole number from 1 to their count. It halves them
// in turn, so that the derivative in any one is a short expression.
func (e *Expr) Pick(choices []*Expr) *Expr { return e.pickFrom(1, choices) }

func (e *Expr) pickFrom(first int, choices []*Expr) *Expr {
	half := len(choices) / 2
	if half == 0 {
		return choices[0]
	}
	later := e.Above(e.graph.Const(float64(first+half) - 0.5))
	return later.Select(e.pickFrom(first+half, choices[half:]), e.pickFrom(first, choices[:half]))
}

// pick is Pick for any s, and NaN where s names no choice.
func pick(s *Expr, choices []*Expr) *Expr {
	g := s.graph
	outside := g.Const(1).Above(s).Add(s.Above(g.Const(float64(len(choices))))).Add(s.Above(s.Floor()))
	return outside.Select(g.Const(math.NaN()), s.Pick(choices))
}

func asin(x *Expr) *Expr { return x.Div(x.Complement().Mul(x.Plus(1)).Sqrt()).Atan() }

// mod has the sign of b. A quotient is a product with a reciprocal, which can fall just short of a
// whole number, so the remainder is wrapped once more.
func mod(a, b *Expr) *Expr {
	rest := a.Sub(b.Mul(a.Div(b).Floor()))
	return b.Abs().Above(rest.Abs()).Select(rest, rest.Sub(b))
}

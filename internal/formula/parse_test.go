package formula

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"lmmd/internal/fault"
)

var (
	testNames  = []string{"x", "y", "lambda", "in", "not", "len", "count", "min", "date", "nil", "true", "gdp.growth", "return %", "σ", "gamma"}
	testHeads  = map[string]Head{"normal": {Args: []string{"mean", "sd"}}, "gamma": {Args: []string{"shape", "rate"}}}
	errNoState = errors.New("a state has one lag")
)

// testValue makes x 2, y 3 and so on, and lag(name, j) 100·j.
func testValue(v Var) float64 {
	if v.Kind == Column {
		return 100 * float64(v.Index)
	}
	return float64(v.Index + 2)
}

func testScope() Scope {
	g := NewGraph()
	return Scope{
		Graph: g,
		Names: func() []string { return testNames },
		Resolve: func(name string) (*Expr, bool) {
			i := slices.Index(testNames, name)
			return g.Var(Param, max(i, 0)), i >= 0
		},
		Lag: func(name string, j int) (*Expr, error) {
			switch {
			case !slices.Contains(testNames, name):
				return nil, nil
			case name == "x" && j > 1:
				return nil, errNoState
			}
			return g.Var(Column, j), nil
		},
	}
}

var goodFormulas = map[string]float64{
	"1 + x*y - y/x":                        5.5,
	"-x^2":                                 -4,
	"x^y^2":                                512,
	"x**-1*y":                              1.5,
	"(-x)^3":                               -8,
	"x - y - 1":                            -2,
	"12/x/y":                               2,
	".5e1 + 1. + 010":                      16,
	"100000000000000000000":                1e20,
	"lambda + in*not - len":                27,
	"min(count, min, date) + nil + true":   31,
	"gdp.growth + `return %` + σ":          42,
	"gamma(gamma/4)":                       6,
	"lag(x) + lag(`return %`, 3)":          400,
	"x\n\t+ y":                             5,
	"(x < y) + 2*(x >= 2) + 4*(y <= x)":    3,
	"(x == 2) + 2*(x != 2) + 4*(x > 2)":    1,
	"1 < x < y":                            1,
	"x > 1 & y > 5 | !(x > y)":             1,
	"x && 0 || 0":                          0,
	"pick(x, 5, 6, 7) + pick(y, 1, 2, 30)": 36,
	"ifelse(x > y, log(-x), pmax(x, y))":   3,
	"cos(pi) + log(8, x) + log2(x)":        3,
	"log10(x*5) + pow(x, y) + sqrt(x*8)":   13,
	"mod(x*24.5, 49) + mod(-x, y)":         1,
	"floor(y/x) + ceiling(y/x) + sign(-x)": 2,
	"tan(x)":                               math.Tan(2),
	"asin(1/x) + 2*acos(1/y)":              math.Asin(0.5) + 2*math.Acos(1./3),
	"sinh(x) + 2*cosh(x) + 3*tanh(x)":      math.Sinh(2) + 2*math.Cosh(2) + 3*math.Tanh(2),
	"asinh(-x) + 2*acosh(x) + atanh(1/y)":  math.Asinh(-2) + 2*math.Acosh(2) + math.Atanh(1./3),
	"qlogis(1/y) + logit(plogis(x))":       2 - math.Ln2,
	"qnorm(pnorm(x)) + dnorm(x - 2)":       2 + 1/math.Sqrt(2*math.Pi),
	"factorial(y) + exp(lbeta(x, y))":      6 + 1./12,
	"digamma(y) - digamma(x)":              0.5,
	"softplus(x) - log1p(expm1(x) + 1)":    0,
	"x" + strings.Repeat(" + x", 500):      1002,
}

func TestParseEvaluates(t *testing.T) {
	for text, want := range goodFormulas {
		e, err := Parse(text, testScope())
		if err != nil {
			t.Errorf("%s: %v", text, err)
		} else if got := e.Eval(testValue); !(math.Abs(got-want) <= 1e-13*(1+math.Abs(want))) {
			t.Errorf("%s = %v, want %v", text, got, want)
		}
	}
}

var badFormulas = map[string]string{
	"":                 "empty",
	"x + lamda":        `position 5: unknown name "lamda"; did you mean "lambda"?`,
	"σ + `return%`":    `position 5: unknown name "return%"; did you mean "return %"?`,
	"lag(dat)":         `position 5: unknown name "dat"; did you mean "date"?`,
	"sqr(x)":           `position 1: unknown function "sqr"; did you mean "sqrt"?`,
	"norml(x, y)":      `did you mean "normal"?`,
	"normal(x)":        "write normal(mean, sd)",
	"gamma(x, y, 1)":   "write gamma(shape, rate)",
	"1 + normal(x, y)": "position 5: the law normal must be the whole formula",
	"exp(x, y)":        "write exp(x)",
	"exp(x":            "position 4: this parenthesis is never closed",
	"x)":               "position 2: this parenthesis closes nothing",
	"x +":              `position 3: the formula ends with "+"`,
	"x + * y":          `position 5: unexpected "*"`,
	"x // y":           `position 4: unexpected "/"`,
	"x, y":             `position 2: unexpected ","`,
	"()":               `position 2: unexpected ")"`,
	"2x":               "position 2: an operator is missing",
	"(x)(y)":           "position 4: an operator is missing",
	"y(x - 1)":         `"y" is no function`,
	"2(x)":             `"2" is no function`,
	"`x":               "backtick is never closed",
	"x[1]":             "position 2: unexpected '['; write lag(x)",
	"normal(mean = x)": "arguments go by position",
	"!x > 0":           "!(condition)",
	"x/0":              "position 2: this divides by zero",
	"x + log(0)":       `position 5: "log" gives no finite number`,
	"1e999":            "no finite number",
	"lag(x, 2)":        "position 5: a state has one lag",
	"lag(y, 0)":        "position 8: a lag must be a whole number",
	"lag(y, -1)":       "a lag must be a whole number",
	"lag(y, 1 + 1)":    "a lag must be a whole number",
	"lag(y, 1(2))":     "a lag must be a whole number",
	"lag(log(y))":      "lag takes a name alone",
	"\xff":             "position 1: unexpected",
	"x" + strings.Repeat("+x", DefaultNodes/2): "limit of 20000 nodes",
	strings.Repeat("(", 101):                   "limit of 100 levels",
	strings.Repeat("-", 200) + "x":             "limit of 100 levels",
}

func TestParseRefuses(t *testing.T) {
	for text, want := range badFormulas {
		_, err := ParseCall(text, testScope(), testHeads)
		if fault.As(err) == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", text, err, want)
		}
	}
	scope := testScope()
	scope.Lag = nil
	if _, err := Parse("lag(x)", scope); err == nil {
		t.Error("a scope without lags accepted one")
	}
}

func TestParseCallTellsLawsFromFunctions(t *testing.T) {
	for text, want := range map[string]string{"gamma(x, y)": "gamma", "gamma(x)": "", "(normal(x, gamma(y)))": "normal", "x": ""} {
		call, err := ParseCall(text, testScope(), testHeads)
		if err != nil || call.Head != want || len(call.Args) != max(len(testHeads[want].Args), 1) {
			t.Errorf("%s: got %q with %d arguments, %v", text, call.Head, len(call.Args), err)
		}
	}
}

// FuzzParse holds that any text gives a user's error, or a formula that can be differentiated,
// compiled and run.
func FuzzParse(f *testing.F) {
	for text := range goodFormulas {
		f.Add(text)
	}
	for text := range badFormulas {
		f.Add(text)
	}
	// Each level uses the one below it twice, which must not take exponential time.
	for _, wrap := range [][2]string{{"(", ")^3"}, {"sinh(", ")"}, {"mod(", ", y)"}, {"1/(", ")^7"}, {"1-logit(", ")"}, {"-log(exp(y)*", ")^2"}} {
		f.Add("log(" + strings.Repeat(wrap[0], 24) + "plogis(x)" + strings.Repeat(wrap[1], 24) + ")")
	}
	f.Fuzz(func(t *testing.T, text string) {
		call, err := ParseCall(text, testScope(), testHeads)
		if err != nil {
			if fault.As(err) == nil || strings.Contains(err.Error(), "position 0") {
				t.Fatalf("the error %q is not for users", err)
			}
			return
		}
		x, exprs := Var{Param, 0}, call.Args
		exprs = append(exprs, exprs[0].Diff(x).Diff(x), exprs[0].Log())
		values := func(v Var) []float64 { return []float64{testValue(v)} }
		program := Compile(exprs, func(v Var) Axis { return Axis(v.Index % 2 * int(Inner)) })
		program.Load(Fixed, 1, values)
		program.Load(Inner, 1, values)
		for i := range exprs {
			if len(program.Output(i)) != 1 {
				t.Fatalf("output %d has %d values", i, len(program.Output(i)))
			}
		}
	})
}

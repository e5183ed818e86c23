package optimize

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
)

var (
	inf      = math.Inf(1)
	line     = Range{Min: -inf, Max: inf}
	halfLine = Range{Max: inf}
	share    = Range{Max: 1, Simplex: 1}
	settings = Settings{Loose: 1e-6, Tolerance: 1e-6, Tight: 1e-13, Null: 1e-10, Progress: func(float64) {}}
)

// objective differentiates a formula of a, b and c. It is unusable where that is not finite.
func objective(t *testing.T, text string) Objective {
	g := formula.NewGraph()
	e, err := formula.Parse(text, formula.Scope{Graph: g, Resolve: func(name string) (*formula.Expr, bool) {
		return g.Var(formula.Param, int(name[0]-'a')), len(name) == 1
	}})
	if err != nil {
		t.Fatal(err)
	}
	return func(x []float64, _ float64, _ engine.Order, _ float64) (engine.Derivatives, error) {
		at := func(v formula.Var) float64 { return x[v.Index] }
		d := engine.Derivatives{Value: e.Eval(at)}
		for i := range x {
			slope := e.Diff(formula.Var{Kind: formula.Param, Index: i})
			d.Gradient = append(d.Gradient, slope.Eval(at))
			for j := range x {
				d.Hessian = append(d.Hessian, slope.Diff(formula.Var{Kind: formula.Param, Index: j}).Eval(at))
			}
		}
		if math.IsNaN(d.Value - d.Value) {
			return d, engine.ErrUnusable
		}
		return d, nil
	}
}

func TestNewtonFindsAndClassifiesMaxima(t *testing.T) {
	nan := math.NaN()
	for _, c := range []struct {
		name, formula string
		space         Space
		start         []float64
		// want and variance are NaN where the maximum leaves them open.
		want, variance, bound []float64
	}{
		{"curved valley", "-(1-a)^2 - 100*(b-a^2)^2", Space{line, line}, []float64{-1.2, 1}, []float64{1, 1}, []float64{0.5, 2.005}, nil},
		{"units", "-(a/1e9-3)^2/2 - (b*1e9-2)^2/2", Space{line, line}, []float64{0, 0}, []float64{3e9, 2e-9}, []float64{1e18, 1e-18}, nil},
		{"normal sample", "-50*log(b) - (200+50*(a-3)^2)/(2*b^2)", Space{line, halfLine}, []float64{-40, 0.01}, []float64{3, 2}, []float64{0.08, 0.04}, nil},
		{"from a saddle", "2*a^2 - a^4 - b^2", Space{line, line}, []float64{0, 0}, []float64{nan, 0}, []float64{0.125, 0.5}, nil},
		{"from beside a boundary", "2*a^2 - a^4", Space{halfLine}, []float64{1e-6}, []float64{1}, []float64{0.125}, nil},
		{"unusable region", "log(1-a) + 2*a", Space{line}, []float64{-30}, []float64{0.5}, []float64{0.25}, nil},
		{"at 0", "-(a-1)^2/2 - 30*b^2", Space{line, halfLine}, []float64{0, 1}, []float64{1, nan}, []float64{1, nan}, []float64{nan, 0}},
		{"at infinity", "-(a-1)^2/2 - 5/b", Space{line, halfLine}, []float64{0, 1}, []float64{1, nan}, []float64{1, nan}, []float64{nan, inf}},
		{"at 1", "-(a-1)^2/2 + 9*b", Space{line, {Min: -1, Max: 1}}, []float64{0, 0}, []float64{1, 1}, []float64{1, nan}, []float64{nan, 1}},
		{"multinomial", "20*log(a) + 30*log(b) + 50*log(1-a-b)", Space{share, share}, []float64{0.8, 0.1}, []float64{0.2, 0.3}, []float64{0.0016, 0.0021}, nil},
		{"implied share at 0", "40*log(a) + 60*log(b)", Space{share, share}, []float64{0.1, 0.1}, []float64{0.4, 0.6}, []float64{0.0024, 0.0024}, nil},
		{"collinear", "-(a+2*b-1)^2 - (c-2)^2/2", Space{line, line, line}, []float64{5, 5, 0}, []float64{nan, nan, 2}, []float64{nan, nan, 1}, nil},
		{"curved ridge", "-100*(a^2+b^2-2)^2 - (c-2)^2/2", Space{halfLine, halfLine, line}, []float64{2, 1.5, 0}, []float64{nan, nan, 2}, []float64{nan, nan, 1}, nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			o, err := Newton(c.space, objective(t, c.formula), c.start, settings)
			if err != nil || o.Status != Converged {
				t.Fatalf("got %+v, %v", o, err)
			}
			inverse := c.space.Invert(o.X, floats.ScaleTo(slices.Clone(o.Hessian), -1, o.Hessian), settings.Null)
			for i, want := range c.want {
				if math.Abs(o.Final[i]-want) > 1e-4*math.Abs(want)+1e-15 {
					t.Errorf("parameter %d is %v, want %v", i, o.Final[i], want)
				}
				got := inverse.Covariance[i*len(c.want)+i]
				if math.IsNaN(got) != math.IsNaN(c.variance[i]) || math.Abs(got/c.variance[i]-1) > 2e-3 {
					t.Errorf("variance %d is %v, want %v", i, got, c.variance[i])
				}
				if c.bound != nil && !floats.Same(o.Bound[i:i+1], c.bound[i:i+1]) || c.bound == nil && !math.IsNaN(o.Bound[i]) {
					t.Errorf("bound %d is %v, want %v", i, o.Bound[i], c.bound)
				}
			}
		})
	}
}

func TestALikelihoodWithNoMaximumIsNotConverged(t *testing.T) {
	if o, err := Newton(Space{halfLine}, objective(t, "-10*log(a)"), []float64{1}, settings); err != nil || o.Status == Converged {
		t.Errorf("got %+v, %v", o, err)
	}
}

func TestQuasiNewtonReachesTheTopOfARidge(t *testing.T) {
	o, err := QuasiNewton(Space{line, line, halfLine}, objective(t, "-50*(a*b-2)^2 - 50*log(c) - 100/c^2"), []float64{0.3, 0.5, 1}, settings)
	if want := -50*math.Log(2) - 25; err != nil || o.Status != Converged || math.Abs(o.Value-want) > 1e-6 {
		t.Errorf("got %+v, %v; want the value %v", o, err, want)
	}
}

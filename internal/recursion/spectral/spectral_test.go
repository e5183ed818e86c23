package spectral

import (
	"context"
	"errors"
	"maps"
	"math"
	"math/cmplx"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/integrate/quad"
	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/engine"
	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/lattice"
	"lmmd/internal/reference"
	"lmmd/internal/system"
)

// kernel is the density of x, or of x and the observations, at step k given x0.
type kernel func(k int, x0, x float64) float64

// theorem1 is the paper's truncated recursion word for word, in complex coefficients, from the
// initial density through the steps from first up to end.
func theorem1(t *engine.Truncation, first, end int, initial func(x float64) float64, q kernel) (total float64) {
	const n = 150
	x, w, width := make([]float64, n), make([]float64, n), t.Box[0][1]-t.Box[0][0]
	quad.Legendre{}.FixedLocations(x, w, t.Box[0][0], t.Box[0][1])
	wave := func(l int, x float64) complex128 { return cmplx.Rect(1, 2*math.Pi*float64(l)*x/width) }
	transform := func(f func(x float64) complex128) map[int]complex128 {
		c := map[int]complex128{}
		for i := range x {
			v := f(x[i])
			for l := -t.Order; l <= t.Order; l++ {
				weight := w[i] / width
				if t.Fejer {
					weight *= 1 - math.Abs(float64(l))/float64(t.Order+1)
				}
				c[l] += complex(weight, 0) * wave(-l, x[i]) * v
			}
		}
		return c
	}
	c := transform(func(x float64) complex128 { return complex(initial(x), 0) })
	for k := first; k < end; k++ {
		density := make([]complex128, n)
		for j := range x {
			for s, coefficient := range c {
				density[j] += coefficient * wave(s, x[j])
			}
		}
		c = transform(func(at float64) (sum complex128) {
			for j := range x {
				sum += density[j] * complex(w[j]*q(k, x[j], at), 0)
			}
			return sum
		})
		likelihood := real(c[0]) * width
		for l := range c {
			c[l] /= complex(likelihood, 0)
		}
		total += math.Log(likelihood)
	}
	return total
}

func normal(x, mean, sd float64) float64 {
	if math.IsNaN(x) {
		return 1
	}
	return distuv.Normal{Mu: mean, Sigma: sd}.Prob(x)
}

// The box is so tight and the order so low that the edges and the truncation both matter.
func TestMatchesThePaper(t *testing.T) {
	const rows = 12
	for _, fejer := range []bool{false, true} {
		for _, order := range []int{4, 11, 25} {
			m := *models["linear"]
			m.box, m.order = [][2]float64{{-9, -6}}, order
			sys, opts := m.build(t, rows), m.options(fejer)
			y := observed(sys)
			first, q := 0, func(k int, x0, x float64) float64 { return normal(x, -7.3+0.9*(x0+7.3), 0.363) * normal(y[0][k], x, 1) }
			if !fejer {
				// Corollary 1 goes from one predicted density to the next.
				first, q = -1, func(k int, x0, x float64) float64 {
					return normal(append([]float64{math.NaN()}, y[0]...)[k+1], x0, 1) * normal(x, -7.3+0.9*(x0+7.3), 0.363)
				}
			}
			want := theorem1(opts.Truncation, first, rows, func(x float64) float64 { return normal(x, -7.3, 0.363/math.Sqrt(0.19)) }, q)
			near(t, logLikelihood(t, sys, opts, m.theta), want, 1e-9, "Fejér %v at order %d", fejer, order)

			m = *models["joint"]
			m.box, m.order = [][2]float64{{-1.5, 2}}, order
			sys, opts = m.build(t, rows), m.options(fejer)
			y = observed(sys)
			want = theorem1(opts.Truncation, 0, rows, func(x float64) float64 { return normal(x, 0, 0.5/math.Sqrt(0.51)) },
				func(k int, x0, x float64) float64 {
					return normal(x, 0.7*x0, 0.5) * normal(y[0][k], x-0.4*x0, 0.6) * normal(y[1][k], x, 1.2)
				})
			near(t, logLikelihood(t, sys, opts, m.theta), want, 1e-9, "joint, Fejér %v at order %d", fejer, order)
		}
	}
}

// States that share nothing have the product of their likelihoods, if the weights are a product.
func TestFejerWeightsAreATensor(t *testing.T) {
	both := example{
		theta: []float64{0.7}, box: [][2]float64{{-2, 2}, {-1, 3}}, order: 7,
		states: []string{"normal(p0*lag(x0), 0.5)", "normal(0.3*lag(x1), 0.6)"}, observations: []string{"normal(x0, 1)", "poisson(exp(x1))"},
	}
	sys, want := both.build(t, 20), 0.0
	for i := range 2 {
		one := example{theta: both.theta, box: both.box[i : i+1], order: both.order}
		one.states, one.observations = []string{strings.ReplaceAll(both.states[i], "x1", "x0")}, []string{strings.ReplaceAll(both.observations[i], "x1", "x0")}
		alone := one.build(t, 20)
		alone.Columns[0] = sys.Columns[i]
		want += logLikelihood(t, alone, one.options(true), one.theta)
	}
	near(t, logLikelihood(t, sys, both.options(true), both.theta), want, 1e-8, "the log-likelihood")
}

// exact returns the log-likelihood by the Kalman filter or else the automatic lattice.
func (m *example) exact(t *testing.T, sys *system.System) float64 {
	if m.kalman != nil {
		return m.kalman.Run(observed(sys)...).LogLikelihood
	}
	return must(recursion.Filter(t.Context(), m.lattice(t, sys), nil))
}

func (m *example) lattice(t *testing.T, sys *system.System) recursion.Reader {
	want := recursion.Want{Tolerance: 1e-10, Filtered: true, Refine: 1}
	return must(must(lattice.Kernel{System: sys}.Process(recursion.Options{})).Chain(t.Context(), m.theta, want)).(recursion.Reader)
}

func TestPlainConverges(t *testing.T) {
	for name, m := range models {
		t.Run(name, func(t *testing.T) {
			sys := m.build(t, 40)
			near(t, logLikelihood(t, sys, m.options(false), m.theta), m.exact(t, sys), 1e-6, "the log-likelihood")
		})
	}
}

// With independent states each row is an integral of its own, here over a corner.
func TestCorner(t *testing.T) {
	m := example{theta: []float64{0.5}, box: square(8, 1), order: 20, states: []string{"normal(0, 1)"}, observations: []string{"laplace(x0, p0)"}}
	sys, want := m.build(t, 40), 0.0
	for _, y := range observed(sys)[0] {
		if !math.IsNaN(y) {
			side := func(y float64) float64 { return math.Exp(2-2*y) * distuv.UnitNormal.CDF(y-2) }
			want += math.Log(side(y) + side(-y))
		}
	}
	near(t, logLikelihood(t, sys, m.options(false), m.theta), want, 5e-4, "the log-likelihood")
}

// The same model laid out as a product, or as a full matrix, must give what it gives axis by axis.
func TestLayoutsAgree(t *testing.T) {
	m := example{
		theta: []float64{0}, box: square(3, 3), order: 2,
		states:       []string{"normal(0.5*lag(x0), 1) from normal(1, 1)", "normal(0.2*lag(x1), 1.2) from normal(0, 1)", "normal(u, 1.1) from normal(0, 1)"},
		observations: []string{"normal(x0 + x1*x2/9, 3)"},
	}
	check := func(other example) {
		want := logLikelihood(t, m.build(t, 5), m.options(true), m.theta)
		near(t, logLikelihood(t, other.build(t, 5), other.options(true), m.theta), want, 1e-9, "%v %v", other.states, other.observations)
	}
	other := m
	other.states = slices.Concat([]string{"normal(0.5*lag(x0) + p0*lag(x2), 1) from normal(1, 1)"}, m.states[1:])
	check(other)

	m.states, m.box, m.observations = m.states[:2], m.box[:2], []string{"normal(x0 - x1, 3)"}
	other = m
	other.observations = []string{"normal(x0 - x1 + p0*lag(x1), 3)"}
	check(other)
}

func TestIndexSets(t *testing.T) {
	inside := map[string]func(l [3]float64, order float64) bool{
		"rectangle":  func(l [3]float64, order float64) bool { return max(l[0], l[1], l[2]) <= order },
		"l1":         func(l [3]float64, order float64) bool { return l[0]+l[1]+l[2] <= order },
		"l2":         func(l [3]float64, order float64) bool { return l[0]*l[0]+l[1]*l[1]+l[2]*l[2] <= order*order },
		"hyperbolic": func(l [3]float64, order float64) bool { return (1+l[0])*(1+l[1])*(1+l[2]) <= order },
	}
	orders := map[string]int{"rectangle": 28, "l1": 38, "l2": 30, "hyperbolic": 200}
	for _, set := range indexSets {
		for order := 1; order <= 13; order++ {
			for states := 1; states <= 3; states++ {
				want, side := 0, 2*order+1
				for i := range int(math.Pow(float64(side), float64(states))) {
					var l [3]float64
					for j := range states {
						l[j], i = math.Abs(float64(i%side-order)), i/side
					}
					if inside[set](l, float64(order)) {
						want++
					}
				}
				if got := newIndexSet(&engine.Truncation{Order: order, Box: square(1, states), IndexSet: set}).size; got != want {
					t.Errorf("%s of order %d in %d states has %d coefficients, want %d", set, order, states, got, want)
				}
			}
		}
		m := models["separable"]
		sys, opts := m.build(t, 30), m.options(false)
		opts.Truncation.IndexSet, opts.Truncation.Order = set, orders[set]
		near(t, logLikelihood(t, sys, opts, m.theta), m.exact(t, sys), 1e-6, "%s", set)
	}
}

func TestDerivatives(t *testing.T) {
	all := maps.Clone(models)
	maps.Copy(all, small)
	for name, m := range models {
		all[name+", plain"] = m
	}
	for name, m := range all {
		t.Run(name, func(t *testing.T) {
			// A low order and a tight box make the truncation part of what is differentiated.
			sys, opts := m.build(t, 5), m.options(!strings.HasSuffix(name, "plain"))
			if len(m.box) == 3 {
				sys = firstRows(sys, 2)
			}
			if len(m.box) > 1 {
				opts.Truncation.Order, opts.Truncation.Box, opts.Truncation.IndexSet = min(m.order, 4), square(min(m.box[0][1], 3), len(m.box)), "l2"
			}
			process, p := must(processOf(sys, opts)), len(m.theta)
			at := func(theta []float64, order engine.Order) (recursion.Chain, engine.Derivatives) {
				c := must(process.Chain(t.Context(), theta, recursion.Want{Order: order}))
				return c, must(recursion.Evaluate(t.Context(), c, p, order))
			}
			// One direction that mixes all the parameters checks every derivative at once.
			direction := make([]float64, p)
			for i, v := range m.theta {
				direction[i] = math.Sqrt(float64(2+i)) * min(math.Abs(v), math.Abs(1-v)+1e-4, 1)
			}
			slopes := reference.Jacobian(func(step []float64) []float64 {
				theta := slices.Clone(m.theta)
				for i := range theta {
					theta[i] += step[0] * direction[i]
				}
				_, d := at(theta, engine.Gradient)
				return append(d.Gradient, d.Value)
			}, []float64{0}, 1e-3)[0]
			c, d := at(m.theta, engine.Hessian)
			for i, row := range append(slices.Collect(slices.Chunk(d.Hessian, p)), d.Gradient) {
				got := 0.0
				for j, v := range row {
					got += v * direction[j]
				}
				near(t, got, slopes[i], 1e-6*(1+math.Abs(got)), "row %d of the Hessian and gradient", i)
			}
			total := make([]float64, p)
			if err := recursion.Scores(t.Context(), c, p, func(_ int, score []float64) {
				for i, v := range score {
					total[i] += v
				}
			}); err != nil {
				t.Fatal(err)
			}
			for i, v := range total {
				near(t, v, d.Gradient[i], 1e-8*(1+math.Abs(v)), "the sum of score %d", i)
			}
		})
	}
}

// An outlier lands where a plain series is negative. Fejér weights keep every step positive.
func TestStepThatIsNotPositive(t *testing.T) {
	m := *models["linear"]
	m.order, m.theta = 6, []float64{-7.3, 0.98, 0.1, 0.1}
	sys := m.build(t, 30)
	for k := range 15 {
		sys.Columns[0].Values[2*k] += float64(k) / 4
	}
	for _, order := range []engine.Order{engine.Value, engine.Gradient} {
		_, err := must(processOf(sys, m.options(false))).Chain(t.Context(), m.theta, recursion.Want{Order: order})
		if step := new(engine.StepError); !errors.Is(err, engine.ErrUnusable) || !errors.As(err, &step) || !strings.Contains(err.Error(), "raise the order") {
			t.Errorf("got error %v", err)
		}
	}
	if v := logLikelihood(t, sys, m.options(true), m.theta); !(v < 0) {
		t.Errorf("Fejér weights gave %g", v)
	}
}

func TestRefusals(t *testing.T) {
	m := models["linear"]
	sys := m.build(t, 10)
	for pointer, truncation := range map[string]engine.Truncation{
		"/numerics/box":       {Order: 4, Box: [][2]float64{{1, 1}}},
		"/numerics/order":     {Box: m.box},
		"/numerics/index_set": {Order: 4, Box: m.box, IndexSet: "ball"},
	} {
		if _, err := processOf(sys, settings{Truncation: &truncation}); fault.As(err) == nil || fault.As(err).Pointer != pointer {
			t.Errorf("%+v gave error %v", truncation, err)
		}
	}
	explosive := example{theta: []float64{0.5}, box: square(3, 1), order: 20, states: []string{"normal(p0*lag(x0) + tanh(lag(x0)), 0.5)"}, observations: []string{"normal(x0, 1)"}}
	for _, c := range []struct {
		m      *example
		theta  []float64
		memory int64
		says   string
	}{
		{m, []float64{-7.3, 1.1, 0.3, 1}, 0, "undefined"},
		{m, []float64{-7.3, 0.9, 0.3, 1e-9}, 0, "too sharp"},
		{m, []float64{-7.3, 0.9, 0.3, -1}, 0, "NaN"},
		{m, []float64{50, 0.5, 0.3, 1}, 0, "box"},
		{models["three"], models["three"].theta, 1 << 20, "MiB"},
		{&explosive, []float64{1.5}, 0, "no stationary law"},
	} {
		opts := c.m.options(false)
		opts.Memory = c.memory
		_, err := must(processOf(c.m.build(t, 10), opts)).Chain(t.Context(), c.theta, recursion.Want{})
		if !errors.Is(err, engine.ErrUnusable) || !strings.Contains(err.Error(), c.says) {
			t.Errorf("at %v got error %v, want one that says %q", c.theta, err, c.says)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := must(processOf(sys, m.options(false))).Chain(ctx, m.theta, recursion.Want{}); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled chain gave %v", err)
	}
}

func TestChainsDoNotDependOnEarlierOnes(t *testing.T) {
	m := models["linear"]
	sys := m.build(t, 20)
	process := must(processOf(sys, m.options(true)))
	for _, theta := range [][]float64{m.theta, {-7, 0.9, 0.002, 1}, {-7, 0.5, 1, 0.01}, {-7, 0.9, 0.001, 0.1}, m.theta} {
		got := must(recursion.Filter(t.Context(), must(process.Chain(t.Context(), theta, recursion.Want{})), nil))
		near(t, got, logLikelihood(t, sys, m.options(true), theta), 0, "the log-likelihood at %v", theta)
	}
}

func TestOffsetCounts(t *testing.T) {
	m := models["linear"]
	sys := m.build(t, 10)
	want := logLikelihood(t, sys, m.options(false), m.theta) + 10*m.theta[0]
	sys.Offset = sys.Graph.Var(formula.Param, 0)
	near(t, logLikelihood(t, sys, m.options(false), m.theta), want, 1e-10, "the log-likelihood")
}

func TestCostOfAHugeTruncation(t *testing.T) {
	m := *models["three"]
	sys := m.build(t, 200)
	bytes, seconds := m.cost(sys, m.options(false))
	m.order = 30000
	hugeBytes, hugeSeconds := m.cost(sys, m.options(false))
	if !(bytes > 0 && bytes < 1<<30 && seconds > 0 && seconds < 10 && hugeBytes > 1<<50 && hugeSeconds > 1e9) {
		t.Errorf("costs are %d bytes and %g s, and %d bytes and %g s", bytes, seconds, hugeBytes, hugeSeconds)
	}
}

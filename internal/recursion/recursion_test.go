package recursion

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/engine"
	"lmmd/internal/reference"
	"lmmd/internal/simd"
)

// dense is the factor with entries exp(base + θ_0·first + θ_0·θ_1·second).
type dense struct {
	rows, cols          int
	base, first, second []float64
	theta               []float64
}

func (d *dense) entry(i, j int) (value float64, slope [2]float64, cross float64) {
	n, t := i*d.cols+j, d.theta
	return math.Exp(d.base[n] + t[0]*d.first[n] + t[0]*t[1]*d.second[n]), [2]float64{d.first[n] + t[1]*d.second[n], t[0] * d.second[n]}, d.second[n]
}

func (d *dense) each(visit func(i, j int, value float64, slope [2]float64, cross float64)) {
	for i := range d.rows {
		for j := range d.cols {
			value, slope, cross := d.entry(i, j)
			visit(i, j, value, slope, cross)
		}
	}
}

func (d *dense) Size() int { return d.rows }

func (d *dense) Apply(dst, src *simd.Matrix) {
	for r := range src.Rows {
		clear(dst.Row(r))
		d.each(func(i, j int, v float64, _ [2]float64, _ float64) { dst.Row(r)[i] += v * src.Row(r)[j] })
	}
}

func (d *dense) Transpose(dst, b []float64) {
	clear(dst)
	d.each(func(i, j int, v float64, _ [2]float64, _ float64) { dst[j] += v * b[i] })
}

func (d *dense) Tangent(dst *simd.Matrix, f []float64) {
	d.each(func(i, j int, v float64, slope [2]float64, _ float64) {
		dst.Row(0)[i] += v * slope[0] * f[j]
		dst.Row(1)[i] += v * slope[1] * f[j]
	})
}

func (d *dense) Accumulate(sums *Sums, b, f []float64, df *simd.Matrix) {
	d.each(func(i, j int, v float64, slope [2]float64, cross float64) {
		for a := range 2 {
			sums.Gradient[a] += b[i] * v * slope[a] * f[j]
			for c := 0; df != nil && c < 2; c++ {
				second := slope[a] * slope[c]
				if a != c {
					second += cross
				}
				sums.Half[a*2+c] += b[i] * v * (second*f[j]/2 + slope[a]*df.Row(c)[j])
			}
		}
	})
}

// toy is a chain of random factors of random sizes, with one step before row 0.
type toy struct{ steps []Step }

func newToy(rows int, theta []float64) *toy {
	rng, c, size := rand.New(rand.NewPCG(1, 2)), new(toy), 1
	normals := func(n int) []float64 {
		v := make([]float64, n)
		for i := range v {
			v[i] = rng.NormFloat64()
		}
		return v
	}
	for range rows + 1 {
		step := Step{LogScale: rng.NormFloat64()}
		for range 1 + rng.IntN(3) {
			next := 2 + rng.IntN(2)
			step.Factors = append(step.Factors, &dense{next, size, normals(next * size), normals(next * size), normals(next * size), theta})
			size = next
		}
		c.steps = append(c.steps, step)
	}
	return c
}

func (c *toy) Span() (int, int)                          { return -1, len(c.steps) - 1 }
func (c *toy) Step(k int, _ engine.Order) (*Step, error) { return &c.steps[k+1], nil }
func (c *toy) Flush(*Sums)                               {}
func (c *toy) Grid() engine.Grid                         { return engine.Grid{} }
func (c *toy) Size(k int) int {
	factors := c.steps[k+1].Factors
	return factors[len(factors)-1].Size()
}

// overPaths sums over every path of a short chain. It also returns the part of the sum that passes
// through node 0 at the end of step through.
func (c *toy) overPaths(through int) (total, part float64) {
	var walk func(k, m, node int, weight float64, passed bool)
	walk = func(k, m, node int, weight float64, passed bool) {
		switch {
		case k == len(c.steps):
			if total += weight; passed {
				part += weight
			}
		case m == len(c.steps[k].Factors):
			walk(k+1, 0, node, weight*math.Exp(c.steps[k].LogScale), passed || k-1 == through && node == 0)
		default:
			d := c.steps[k].Factors[m].(*dense)
			for i := range d.rows {
				value, _, _ := d.entry(i, node)
				walk(k, m+1, i, weight*value, passed)
			}
		}
	}
	walk(0, 0, 0, 1, false)
	return total, part
}

// inSegments runs a test with all vectors in memory, and again with many checkpoints.
func inSegments(t *testing.T, test func(t *testing.T)) {
	t.Run("whole", test)
	defer func(was int) { segmentValues = was }(segmentValues)
	segmentValues = 7
	t.Run("checkpointed", test)
}

func TestLikelihoodAndSmootherEqualTheSumOverPaths(t *testing.T) {
	inSegments(t, func(t *testing.T) {
		c, visited := newToy(4, []float64{0.3, -0.4}), 0
		got, err := Smooth(t.Context(), c, func(k int, _, f, b []float64) error {
			visited++
			if total, part := c.overPaths(k); math.Abs(f[0]*b[0]-part/total) > 1e-12 {
				t.Errorf("row %d: smoothed probability %v, want %v", k, f[0]*b[0], part/total)
			}
			return nil
		})
		if total, _ := c.overPaths(0); err != nil || visited != 4 || math.Abs(got-math.Log(total)) > 1e-12 {
			t.Errorf("log-likelihood %v over %d rows (%v), want %v over 4", got, visited, err, math.Log(total))
		}
	})
}

func TestDerivativesEqualDifferences(t *testing.T) {
	inSegments(t, func(t *testing.T) {
		const rows = 120
		theta := []float64{0.3, -0.4}
		steps := func(theta []float64) (logs []float64) {
			_, err := Filter(t.Context(), newToy(rows, theta), func(_ int, _, _ []float64, logL float64) error {
				logs = append(logs, logL)
				return nil
			})
			if err != nil {
				t.Fatal(err)
			}
			logs[1] += logs[0]
			return logs[1:]
		}
		value := func(theta []float64) float64 { return floats.Sum(steps(theta)) }
		for _, order := range []engine.Order{engine.Gradient, engine.Hessian} {
			d, err := Evaluate(t.Context(), newToy(rows, theta), 2, order)
			if err != nil || math.Abs(d.Value-value(theta)) > 1e-10 || !floats.EqualApprox(d.Gradient, reference.Gradient(value, theta, 1e-3), 1e-8) {
				t.Errorf("order %d: got %+v, %v", order, d, err)
			}
			if order == engine.Hessian && !floats.EqualApprox(d.Hessian, reference.Hessian(value, theta, 1e-3), 1e-6) {
				t.Errorf("engine.Hessian %v, want %v", d.Hessian, reference.Hessian(value, theta, 1e-3))
			}
		}
		want, visited := reference.Jacobian(steps, theta, 1e-3), 0
		err := Scores(t.Context(), newToy(rows, theta), 2, func(k int, score []float64) {
			if visited++; !floats.EqualApprox(score, []float64{want[0][k], want[1][k]}, 1e-8) {
				t.Errorf("row %d: score %v, want %v %v", k, score, want[0][k], want[1][k])
			}
		})
		if err != nil || visited != rows {
			t.Errorf("scores of %d rows, %v", visited, err)
		}
	})
}

func TestAStepThatIsNotPositiveIsNamed(t *testing.T) {
	c := newToy(5, []float64{0, 0})
	simd.Fill(c.steps[3].Factors[0].(*dense).base, math.Inf(-1))
	_, err := Filter(t.Context(), c, nil)
	var step *engine.StepError
	if !errors.Is(err, engine.ErrUnusable) || !errors.As(err, &step) || step.Step != 2 {
		t.Errorf("got %v, want an unusable step 2", err)
	}
}

func TestPassesStopWhenCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	last := 0
	_, err := Filter(ctx, newToy(2000, []float64{0, 0}), func(k int, _, _ []float64, _ float64) error {
		last = k
		cancel()
		return nil
	})
	if !errors.Is(err, context.Canceled) || last > 200 {
		t.Errorf("stopped at row %d with %v", last, err)
	}
}

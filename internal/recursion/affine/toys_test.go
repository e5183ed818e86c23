package affine

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/formula/tape"
	"lmmd/internal/recursion"
	"lmmd/internal/system"
)

func observing(y []float64, state *system.Affine) Kernel {
	series := system.Series{Columns: []system.Column{{Values: y}}, Rows: len(y)}
	return Kernel{System: &system.System{Affine: state, Observations: make([]system.Observation, 1), Series: series}}
}

// gammaLaw is the stationary law of both toys: θ starts with its shape and scale.
func gammaLaw(theta []tape.Expr, u tape.Expr, _ system.Quadrature) tape.Expr {
	return theta[0].Mul(u.Mul(theta[1]).Neg().Log1p()).Neg()
}

// frozen has Poisson counts whose mean never moves, so every law has a closed form.
func frozen(y []float64) Kernel {
	return observing(y, &system.Affine{Counts: true, Stationary: gammaLaw, Step: func(_ []tape.Expr, u, z tape.Expr, _ system.Quadrature) (a, b tape.Expr) {
		return z.Scale(0), u.Add(z.Expm1())
	}})
}

var frozenCounts = []float64{3, 0, 5, math.NaN(), 2, 4, 9, 1, 3, 3, 0, 6}

// frozenPosterior is the law of the mean after some counts.
func frozenPosterior(theta, y []float64) distuv.Gamma {
	seen := observed(y)
	return distuv.Gamma{Alpha: theta[0] + floats.Sum(seen), Beta: 1/theta[1] + float64(len(seen))}
}

// frozenNext is the probability of the next count, which is negative binomial.
func frozenNext(theta, before []float64, y float64) float64 {
	const at = 2.0
	after := append([]float64{y}, before...)
	return math.Exp(distuv.Poisson{Lambda: at}.LogProb(y) + frozenPosterior(theta, before).LogProb(at) - frozenPosterior(theta, after).LogProb(at))
}

func frozenLogLikelihood(theta, y []float64) (total float64) {
	for k, count := range y {
		if !math.IsNaN(count) {
			total += math.Log(frozenNext(theta, y[:k], count))
		}
	}
	return total
}

// calm is the variance of the autoregressive toy's observations when its state is 0.
const calm = 0.05

// autoregressive is the autoregressive Gamma process, with persistence θ[2]. Its observation is
// normal with mean θ[3]·v and variance calm + v, for the state v before the step.
func autoregressive(y []float64) Kernel {
	return observing(y, &system.Affine{Stationary: gammaLaw, Step: func(theta []tape.Expr, u, z tape.Expr, _ system.Quadrature) (a, b tape.Expr) {
		fall, half := u.Mul(theta[1].Mul(theta[2].Shift(-1))), z.Mul(z).Scale(0.5)
		return half.Scale(calm).Sub(theta[0].Mul(fall.Log1p())), theta[2].Mul(u).Div(fall.Shift(1)).Add(half).Add(theta[3].Mul(z))
	}})
}

// singular has a shape below 1, so the state's density is infinite at 0.
var singular = []float64{0.6, 1.5, 0.9, -0.1}

func autoregressiveData(n int) (y []float64) {
	rng := rand.New(rand.NewPCG(1, 2))
	v, scale := 1.0, singular[1]*(1-singular[2])
	for range n {
		y = append(y, singular[3]*v+math.Sqrt(calm+v)*rng.NormFloat64())
		jumps := distuv.Poisson{Lambda: singular[2] * v / scale, Src: rng}.Rand()
		v = distuv.Gamma{Alpha: singular[0] + jumps, Beta: 1 / scale, Src: rng}.Rand()
	}
	return y
}

// dense filters the autoregressive toy by quadrature of its transition density, which is a
// Poisson mixture of Gamma laws.
type dense struct {
	states, weights []float64
	// toCount and fromCount are the two halves of the transition.
	toCount, fromCount [][]float64
}

func newDense() *dense {
	const counts, step = 700, 0.04
	d, scale := new(dense), singular[1]*(1-singular[2])
	// The state is the square of log(1 + eᵗ), so the nodes are geometric near 0.
	for t := -22.0; t < 9; t += step {
		root := math.Log1p(math.Exp(t))
		d.states, d.weights = append(d.states, root*root), append(d.weights, step*2*root/(1+math.Exp(-t)))
	}
	for n := range counts {
		to, from := make([]float64, len(d.states)), make([]float64, len(d.states))
		for i, v := range d.states {
			to[i] = distuv.Poisson{Lambda: singular[2] * v / scale}.Prob(float64(n))
			from[i] = d.weights[i] * distuv.Gamma{Alpha: singular[0] + float64(n), Beta: 1 / scale}.Prob(v)
		}
		d.toCount, d.fromCount = append(d.toCount, to), append(d.fromCount, from)
	}
	return d
}

func (d *dense) observation(i int) distuv.Normal {
	return distuv.Normal{Mu: singular[3] * d.states[i], Sigma: math.Sqrt(calm + d.states[i])}
}

// filter returns the log-likelihood, and the probabilities of the last state.
func (d *dense) filter(y []float64) (total float64, p []float64) {
	for i, v := range d.states {
		p = append(p, d.weights[i]*distuv.Gamma{Alpha: singular[0], Beta: 1 / singular[1]}.Prob(v))
	}
	for _, value := range y {
		for i := 0; i < len(p) && !math.IsNaN(value); i++ {
			p[i] *= d.observation(i).Prob(value)
		}
		next, mass := make([]float64, len(p)), floats.Sum(p)
		for n, to := range d.toCount {
			floats.AddScaled(next, floats.Dot(to, p)/mass, d.fromCount[n])
		}
		total, p = total+math.Log(mass), next
	}
	return total, p
}

// solve returns a chain, which can be read only if want is Filtered.
func solve(t *testing.T, m Kernel, theta []float64, options recursion.Options, want recursion.Want) *reader {
	t.Helper()
	p, err := m.Process(options)
	must(t, err)
	c, err := p.Chain(t.Context(), theta, want)
	must(t, err)
	if r, ok := c.(*reader); ok {
		return r
	}
	return &reader{chain: c.(*chain)}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func near(t *testing.T, what string, got, want, within float64) {
	t.Helper()
	if !(math.Abs(got-want) <= within) {
		t.Errorf("%s is %.10g, want %.10g within %.2g", what, got, want, within)
	}
}

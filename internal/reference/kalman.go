// Package reference holds independent methods that tests and benchmarks check lmmd against. The
// product never imports it, and it imports nothing of the product.
package reference

import (
	"math"

	"gonum.org/v1/gonum/mat"
)

// Linear is the model
//
//	x_k = Drift + Transition x_{k-1} + N(0, Noise),  y_kj = Offset_j + Loading_j·x_k + N(0, Tau_j²).
type Linear struct {
	Drift             []float64
	Transition, Noise [][]float64
	Offset            []float64
	Loading           [][]float64
	Tau               []float64
	// First is the law of the state at row 0, before its observation. Nil is the stationary law.
	First *Normal
}

// AR1 returns x_k = mu + phi (x_{k-1} − mu) + sigma η_k observed with noise of sd tau.
func AR1(mu, phi, sigma, tau float64) Linear {
	return Linear{
		Drift: []float64{mu * (1 - phi)}, Transition: [][]float64{{phi}}, Noise: [][]float64{{sigma * sigma}},
		Offset: []float64{0}, Loading: [][]float64{{1}}, Tau: []float64{tau},
	}
}

// Normal is a Gaussian law of the state.
type Normal struct {
	Mean       *mat.VecDense
	Covariance *mat.Dense
}

// Moments returns the mean and sd of one state.
func (n Normal) Moments(state int) (mean, sd float64) {
	return n.Mean.AtVec(state), math.Sqrt(n.Covariance.At(state, state))
}

// Kalman holds the exact laws of each row. Rows of NaN at the end give forecasts.
type Kalman struct {
	LogLikelihood                 float64
	Steps                         []float64 // log L_k
	Predicted, Filtered, Smoothed []Normal
}

// Observation returns the mean and sd of one observed column when the state has the given law.
func (l Linear) Observation(state Normal, column int) (mean, sd float64) {
	loading := mat.NewVecDense(len(l.Drift), l.Loading[column])
	variance := mat.Inner(loading, state.Covariance, loading) + l.Tau[column]*l.Tau[column]
	return l.Offset[column] + mat.Dot(loading, state.Mean), math.Sqrt(variance)
}

// Run applies the Kalman filter and the Rauch-Tung-Striebel smoother to the observed columns, in
// which NaN is missing.
func (l Linear) Run(columns ...[]float64) *Kalman {
	n := len(columns[0])
	out := &Kalman{Steps: make([]float64, n), Predicted: make([]Normal, n), Filtered: make([]Normal, n), Smoothed: make([]Normal, n)}
	state := l.first()
	for k := range n {
		out.Predicted[k] = state
		for j, y := range columns {
			if !math.IsNaN(y[k]) {
				mean, sd := l.Observation(state, j)
				out.Steps[k] += logNormal(y[k]-mean, sd*sd)
				state = update(state, l.Loading[j], y[k]-mean, sd*sd)
			}
		}
		out.LogLikelihood += out.Steps[k]
		out.Filtered[k], out.Smoothed[k] = state, state
		state = l.predict(state)
	}
	for k := n - 2; k >= 0; k-- {
		out.Smoothed[k] = l.smooth(out.Filtered[k], out.Predicted[k+1], out.Smoothed[k+1])
	}
	return out
}

func logNormal(deviation, variance float64) float64 {
	return -(math.Log(2*math.Pi*variance) + deviation*deviation/variance) / 2
}

func dense(rows [][]float64) *mat.Dense {
	m := mat.NewDense(len(rows), len(rows[0]), nil)
	for i, row := range rows {
		m.SetRow(i, row)
	}
	return m
}

func blank() Normal { return Normal{new(mat.VecDense), new(mat.Dense)} }

// first finds the stationary law by doubling the number of steps summed.
func (l Linear) first() Normal {
	if l.First != nil {
		return *l.First
	}
	law, power := Normal{mat.NewVecDense(len(l.Drift), l.Drift), dense(l.Noise)}, dense(l.Transition)
	for range 60 {
		law = affine(power, law, law)
		power.Mul(power, power)
	}
	return law
}

func (l Linear) predict(state Normal) Normal {
	return affine(dense(l.Transition), state, Normal{mat.NewVecDense(len(l.Drift), l.Drift), dense(l.Noise)})
}

// affine returns the law of a·x + shift, for independent x and shift.
func affine(a mat.Matrix, x, shift Normal) Normal {
	out := blank()
	out.Mean.MulVec(a, x.Mean)
	out.Mean.AddVec(out.Mean, shift.Mean)
	out.Covariance.Product(a, x.Covariance, a.T())
	out.Covariance.Add(out.Covariance, shift.Covariance)
	return out
}

func update(state Normal, loading []float64, innovation, variance float64) Normal {
	var cross mat.VecDense
	cross.MulVec(state.Covariance, mat.NewVecDense(len(loading), loading))
	out := blank()
	out.Mean.AddScaledVec(state.Mean, innovation/variance, &cross)
	out.Covariance.RankOne(state.Covariance, -1/variance, &cross, &cross)
	return out
}

// smooth returns a row's smoothed law from its filtered law and two laws of the next row.
func (l Linear) smooth(filtered, predicted, smoothed Normal) Normal {
	var cross, gain mat.Dense
	cross.Mul(dense(l.Transition), filtered.Covariance)
	if err := gain.Solve(predicted.Covariance, &cross); err != nil {
		panic("reference: the predicted covariance is singular")
	}
	change := blank()
	change.Mean.SubVec(smoothed.Mean, predicted.Mean)
	change.Covariance.Sub(smoothed.Covariance, predicted.Covariance)
	return affine(gain.T(), change, filtered)
}

// AR1LogLikelihood is AR1(mu, phi, sigma, tau).Run(y).LogLikelihood, fast enough to maximise.
func AR1LogLikelihood(y []float64, mu, phi, sigma, tau float64) (total float64) {
	mean, variance := mu, sigma*sigma/(1-phi*phi)
	for _, v := range y {
		if !math.IsNaN(v) {
			spread := variance + tau*tau
			total += logNormal(v-mean, spread)
			mean += variance / spread * (v - mean)
			variance *= tau * tau / spread
		}
		mean, variance = mu+phi*(mean-mu), phi*phi*variance+sigma*sigma
	}
	return total
}

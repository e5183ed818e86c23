package reference

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

func TestKalmanEqualsTheJointNormalLaw(t *testing.T) {
	const mu, phi, sigma, tau = 1.0, 0.8, 0.5, 0.7
	y := []float64{0.3, 1.9, math.NaN(), 1.2, -0.4}
	seen := []int{0, 1, 3, 4}
	auto := func(i, j int) float64 { return sigma * sigma / (1 - phi*phi) * math.Pow(phi, math.Abs(float64(i-j))) }
	covariance, deviations, cross := mat.NewSymDense(4, nil), mat.NewVecDense(4, nil), mat.NewVecDense(4, nil)
	for a, i := range seen {
		for b, j := range seen {
			covariance.SetSym(a, b, auto(i, j))
		}
		covariance.SetSym(a, a, auto(i, i)+tau*tau)
		deviations.SetVec(a, y[i]-mu)
		cross.SetVec(a, auto(i, 1))
	}
	var precision mat.Dense
	if err := precision.Inverse(covariance); err != nil {
		t.Fatal(err)
	}
	likelihood := -(4*math.Log(2*math.Pi) + math.Log(mat.Det(covariance)) + mat.Inner(deviations, &precision, deviations)) / 2
	want := []float64{likelihood, likelihood, mu + mat.Inner(cross, &precision, deviations), math.Sqrt(auto(1, 1) - mat.Inner(cross, &precision, cross))}

	k := AR1(mu, phi, sigma, tau).Run(y)
	mean, sd := k.Smoothed[1].Moments(0)
	if got := []float64{k.LogLikelihood, AR1LogLikelihood(y, mu, phi, sigma, tau), mean, sd}; !floats.EqualApprox(got, want, 1e-12) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestHessianOfAKnownFunction(t *testing.T) {
	got := Hessian(func(x []float64) float64 { return x[0] * x[0] * math.Exp(x[1]) }, []float64{3, 0}, 1e-3)
	if want := []float64{2, 6, 6, 9}; !floats.EqualApprox(got, want, 1e-7) {
		t.Errorf("got %v, want %v", got, want)
	}
}

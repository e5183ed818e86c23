package inference_test

import (
	"encoding/json"
	"fmt"
	"math"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/optimize"
	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/engine"
	"lmmd/internal/estimate"
	"lmmd/internal/estimate/estimatetest"
	"lmmd/internal/estimate/inference"
	"lmmd/internal/fault"
	"lmmd/internal/reference"
)

const gaussian = `{"family": "gaussian", "y": "y"}`

var must, near, warned = estimatetest.Must, estimatetest.Near, estimatetest.Warned

type values = map[string]float64

func series(t *testing.T, n int) []float64 {
	y := estimatetest.Simulate(t, gaussian, values{"mu": 2, "phi": 0.8, "sigma": 0.7, "tau": 0.8}, n, 1)
	y[10] = math.NaN()
	return y
}

func fit(t *testing.T, model string, y []float64, fixed values) (*estimate.Problem, *estimate.Result) {
	t.Helper()
	return estimatetest.Fit(t, estimate.Request{Model: json.RawMessage(model), Fixed: fixed, Derived: map[string]string{"double": "2*sigma"}}, estimatetest.Column(y))
}

// kalmanDerivatives returns the negative Hessian, and the scores with a row for each parameter.
func kalmanDerivatives(y, theta []float64) (a, scores *mat.Dense) {
	a = mat.NewDense(4, 4, reference.Hessian(func(v []float64) float64 { return -reference.AR1LogLikelihood(y, v[0], v[1], v[2], v[3]) }, theta, 5e-4))
	scores = mat.NewDense(4, len(y), nil)
	for i, row := range reference.Jacobian(func(v []float64) []float64 { return reference.AR1(v[0], v[1], v[2], v[3]).Run(y).Steps }, theta, 1e-4) {
		scores.SetRow(i, row)
	}
	return a, scores
}

func TestScoreAndHessianEqualKalman(t *testing.T) {
	y, theta := series(t, 200), []float64{1.7, 0.6, 0.9, 0.5}
	p, _ := fit(t, gaussian, y, nil)
	a, scores := kalmanDerivatives(y, theta)
	likelihood, err := p.Engine.Likelihood(p.Options(estimate.Run{}))
	must(t, err)
	want := engine.Want{Accuracy: engine.Accuracy{Tolerance: 1e-8}, Order: engine.Hessian}
	d, err := likelihood.Evaluate(t.Context(), theta, want)
	must(t, err)
	for i := range 4 {
		near(t, "gradient", d.Gradient[i], mat.Sum(scores.RowView(i)), 1e-5)
		for j := range 4 {
			near(t, "Hessian", d.Hessian[4*i+j], -a.At(i, j), 1e-3)
		}
	}
	rows := 0
	want.Scores = func(k int, score []float64) {
		rows++
		for i, s := range score {
			near(t, fmt.Sprint("score of row ", k), s, scores.At(i, k), 1e-6)
		}
	}
	_, err = likelihood.Evaluate(t.Context(), theta, want)
	must(t, err)
	near(t, "rows scored", float64(rows), float64(len(y)), 0)
}

func TestEveryCovarianceEqualsKalmans(t *testing.T) {
	y := series(t, 300)
	p, res := fit(t, gaussian, y, nil)
	a, scores := kalmanDerivatives(y, p.Theta(res))
	inverse := func(m mat.Matrix) *mat.Dense {
		var out mat.Dense
		must(t, out.Inverse(m))
		return &out
	}
	product := func(factors ...mat.Matrix) *mat.Dense {
		var out mat.Dense
		out.Product(factors...)
		return &out
	}
	const bandwidth = 7.5
	hac := func(weight func(x float64) float64) *mat.Dense {
		w := mat.NewDense(len(y), len(y), nil)
		w.Apply(func(k, l int, _ float64) float64 { return weight(math.Abs(float64(k-l)) / bandwidth) }, w)
		return product(inverse(a), scores, w, scores.T(), inverse(a))
	}
	cube := func(x float64) float64 { return math.Pow(max(x, 0), 3) }
	for r, want := range map[inference.InformationRequest]*mat.Dense{
		{Kind: "observed"}:                                         inverse(a),
		{Kind: "outer_product"}:                                    inverse(product(scores, scores.T())),
		{Kind: "sandwich"}:                                         product(inverse(a), scores, scores.T(), inverse(a)),
		{Kind: "hac", Bandwidth: new(bandwidth)}:                   hac(func(x float64) float64 { return max(0, 1-x) }),
		{Kind: "hac", Bandwidth: new(bandwidth), Kernel: "parzen"}: hac(func(x float64) float64 { return 2*cube(1-x) - 8*cube(0.5-x) }),
		{Kind: "hac", Bandwidth: new(bandwidth), Kernel: "quadratic_spectral"}: hac(func(x float64) float64 {
			if x == 0 {
				return 1
			}
			return 25 / (12 * math.Pi * math.Pi * x * x) * (math.Sin(1.2*math.Pi*x)/(1.2*math.Pi*x) - math.Cos(1.2*math.Pi*x))
		}),
	} {
		got, err := inference.Information(t.Context(), p, res, r, estimate.Run{})
		must(t, err)
		information := inverse(want)
		for i := range 4 {
			near(t, "standard error", float64(got.StdErrors[i])/math.Sqrt(want.At(i, i)), 1, 1e-4)
			for j := range 4 {
				near(t, r.Kind+r.Kernel, float64(got.Matrix[i][j]), want.At(i, j), 1e-4*math.Sqrt(want.At(i, i)*want.At(j, j)))
				near(t, r.Kind+" information", float64(got.Information[i][j]), information.At(i, j)/299, 1e-3)
			}
		}
		near(t, "derived error", float64(got.Derived[0].StdError), 2*float64(got.StdErrors[2]), 1e-12)
		warned(t, got.Warnings)
	}
}

func TestTheAutomaticBandwidthFollowsPersistenceAndNotUnits(t *testing.T) {
	bandwidth := func(scale float64, fixed values) float64 {
		y := series(t, 1000)
		for k := range y {
			y[k] *= scale
		}
		p, res := fit(t, gaussian, y, fixed)
		got, err := inference.Information(t.Context(), p, res, inference.InformationRequest{Kind: "hac"}, estimate.Run{})
		must(t, err)
		return *got.Bandwidth
	}
	right := bandwidth(1, nil)
	near(t, "bandwidth in other units", bandwidth(1000, nil), right, 0.01)
	// Taken as white noise, the mean's score has the series' autocorrelations, 0.68·0.8^j.
	sum, moment := 1+2*0.68*0.8/0.2, 2*0.68*0.8/(0.2*0.2)
	want := 1.1447 * math.Cbrt(1000*math.Pow(moment/sum, 2))
	if near(t, "bandwidth", bandwidth(1, values{"phi": 0, "sigma": 1, "tau": 1}), want, 0.25*want); right > want/3 {
		t.Errorf("the right model has bandwidth %g", right)
	}
}

func TestInformationRefusals(t *testing.T) {
	_, res := fit(t, gaussian, series(t, 100), nil)
	for r, pointer := range map[inference.InformationRequest]string{
		{Kind: "robust"}: "/kind", {Kernel: "parzen"}: "/kind", {Kind: "hac", Kernel: "tukey"}: "/kernel",
		{Kind: "hac", Bandwidth: new(0.0)}: "/bandwidth", {Kind: "hac", Bandwidth: new(500.0)}: "/bandwidth",
	} {
		estimatetest.Refused(t, r.Check(res), fault.Invalid, pointer)
	}
}

func TestProfileLimitsLieOnKalmansContour(t *testing.T) {
	y := series(t, 400)
	p, res := fit(t, gaussian, y, values{"tau": 0.8})
	got, err := inference.Profile(t.Context(), p, res, inference.ProfileRequest{Parameter: "phi", Level: 0.9}, estimate.Run{})
	must(t, err)
	for _, phi := range []estimate.Number{got.Lower, got.Upper} {
		loss := func(v []float64) float64 { return -reference.AR1LogLikelihood(y, v[0], float64(phi), v[1], 0.8) }
		best, err := optimize.Minimize(optimize.Problem{Func: loss}, []float64{2, 0.7}, nil, nil)
		must(t, err)
		near(t, "likelihood ratio", 2*(res.LogLikelihood+best.F), distuv.ChiSquared{K: 1}.Quantile(0.9), 1e-3)
	}
	if !(float64(got.Lower) < got.Estimate && got.Estimate < float64(got.Upper)) || got.LowerAtBound || got.UpperAtBound || len(got.Curve.Value) < 9 {
		t.Errorf("got %+v", got)
	}
	warned(t, got.Warnings)
	estimatetest.Refused(t, inference.ProfileRequest{Parameter: "tau"}.Check(res), fault.Invalid, "/parameter")
}

// steadyCounts vary less than Poisson counts do, so their state vanishes.
func steadyCounts() (y []float64) {
	for k := range 60 {
		y = append(y, []float64{3, 7, 5, 5, 8, 2}[k%6])
	}
	return y
}

func TestProfilesThatReachABound(t *testing.T) {
	p, res := fit(t, `{"family": "poisson", "y": "y"}`, steadyCounts(), values{"phi": 0})
	got, err := inference.Profile(t.Context(), p, res, inference.ProfileRequest{Parameter: "sigma"}, estimate.Run{})
	must(t, err)
	if got.Lower != 0 || !got.LowerAtBound || got.UpperAtBound {
		t.Errorf("got %+v, want an interval from 0", got)
	}
	_, atUpper := fit(t, `{"family": "poisson", "y": "y"}`, steadyCounts(), values{"phi": 0, "sigma": float64(got.Upper)})
	near(t, "likelihood ratio", 2*(res.LogLikelihood-atUpper.LogLikelihood), 3.8415, 1e-3)
	warned(t, got.Warnings, "boundary")

	sandwich, err := inference.Information(t.Context(), p, res, inference.InformationRequest{Kind: "sandwich"}, estimate.Run{})
	must(t, err)
	near(t, "robust error of the log mean", float64(sandwich.StdErrors[0]), math.Sqrt(260)/300, 1e-4)
	near(t, "error at the boundary", float64(sandwich.StdErrors[1]), math.NaN(), 0)

	p, res = fit(t, `{"family": "negative_binomial", "y": "y"}`, steadyCounts(), values{"phi": 0, "sigma": 0.01})
	got, err = inference.Profile(t.Context(), p, res, inference.ProfileRequest{Parameter: "size"}, estimate.Run{})
	if must(t, err); !got.UpperAtBound || !math.IsInf(float64(got.Upper), 1) || !(got.Lower > 5 && got.Lower < 100) {
		t.Errorf("got %+v, want an interval with no upper limit", got)
	}
}

func TestWald(t *testing.T) {
	p, res := fit(t, gaussian, series(t, 400), values{"tau": 0.8})
	wald := func(restrictions ...string) (*inference.Test, error) {
		return inference.Wald(p, res, restrictions, res.Covariance)
	}
	theta, v := p.Theta(res), func(i, j int) float64 { return float64(res.Covariance.Matrix[i][j]) }
	a, b := theta[1]-0.75, theta[2]-0.6
	for want, restrictions := range map[float64][]string{
		a * a / v(1, 1): {"phi == 0.75"},
		math.Pow(theta[1]-theta[2], 2) / (v(1, 1) + v(2, 2) - 2*v(1, 2)):                  {"phi - sigma"},
		(a*a*v(2, 2) - 2*a*b*v(1, 2) + b*b*v(1, 1)) / (v(1, 1)*v(2, 2) - v(1, 2)*v(1, 2)): {"phi = 0.75", "1.2 = 2*sigma"},
	} {
		got, err := wald(restrictions...)
		must(t, err)
		near(t, "statistic", float64(got.Statistic), want, 1e-9)
		near(t, "p-value", float64(got.PValue), 1-distuv.ChiSquared{K: float64(len(restrictions))}.CDF(want), 1e-9)
		warned(t, got.Warnings)
	}
	for _, restriction := range []string{"sigma^2 = 0", "phi = 1"} {
		got, err := wald(restriction)
		must(t, err)
		warned(t, got.Warnings, "boundary")
	}
	for _, restrictions := range [][]string{{"phi = 0", "2*phi = 0"}, {"tau = 1"}, {"phi >= 0"}, {"phi = rho"}, {"phi ="}, nil} {
		_, err := wald(restrictions...)
		estimatetest.Refused(t, err, fault.Invalid, "/restrictions")
	}
}

func TestLikelihoodRatio(t *testing.T) {
	y := series(t, 300)
	p, res := fit(t, gaussian, y, nil)
	against := func(model string, y []float64, fixed values) (*inference.Test, error) {
		other, otherRes := fit(t, model, y, fixed)
		return inference.LikelihoodRatio(other, otherRes, p, res)
	}
	got, err := against(gaussian, y, values{"mu": 2, "phi": 0.8, "sigma": 0.7, "tau": 0.8})
	must(t, err)
	want := 2 * (res.LogLikelihood - reference.AR1LogLikelihood(y, 2, 0.8, 0.7, 0.8))
	near(t, "statistic", float64(got.Statistic), want, 1e-5)
	near(t, "p-value", float64(got.PValue), math.Exp(-want/2)*(1+want/2), 1e-5)
	warned(t, got.Warnings)

	got, err = against(gaussian, y[5:], values{"mu": 2})
	must(t, err)
	warned(t, got.Warnings, "data_differ", "not_nested")
	got, err = against(`{"family": "gaussian", "y": "y", "state": "random_walk"}`, y, nil)
	must(t, err)
	warned(t, got.Warnings, "not_nested")
	_, err = against(gaussian, y, nil)
	estimatetest.Refused(t, err, fault.Invalid, "/against")

	y = estimatetest.Simulate(t, `{"family": "negative_binomial"}`, values{"mu": 2, "phi": 0.9, "sigma": 0.2, "size": 5}, 300, 1)
	p, res = fit(t, `{"family": "negative_binomial", "y": "y"}`, y, nil)
	got, err = against(`{"family": "poisson", "y": "y"}`, y, nil)
	must(t, err)
	warned(t, got.Warnings, "boundary", "not_nested")
}

package models_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"lmmd/internal/dataset"
	"lmmd/internal/engine"
	"lmmd/internal/estimate"
	et "lmmd/internal/estimate/estimatetest"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/fault"
	"lmmd/internal/reference"
)

// visits is a short series at uneven times, two of whose gaps are equal and one of which is long.
var visits = map[string][]float64{
	"time":  {0, 0.5, 1, 2.7, 40, 41.25},
	"u":     {0.3, -1, -1, 0.8, 0.1, -0.4},
	"y":     {-0.8, 0.4, math.NaN(), 2.1, 1.2, -0.3},
	"stage": {1, 1, 2, 1, 2, math.NaN()},
	"dead":  {0, 0, 0, 0, 0, 1},
}

func tableOf(columns map[string][]float64) *dataset.Table {
	table := dataset.NewTable(dataset.Floats("time", columns["time"]))
	for name, values := range columns {
		if name != "time" {
			table = table.With(dataset.Floats(name, values))
		}
	}
	return table
}

func customRequest(options string) estimate.Request {
	return estimate.Request{Model: json.RawMessage(`{"family": "custom", ` + options + `}`), Data: dataset.Options{Time: "time"}}
}

// pathModel is a model of visits written twice: as formulas, and as the density of the data with one path of regimes.
type pathModel struct {
	options string
	theta   []float64
	regimes int
	// lead is the number of regimes before the first row in a path.
	lead    int
	density func(theta []float64, path []int) float64
	// within is the error allowed in the log-likelihood, 1e-11 when zero.
	within float64
}

// paths calls visit with every path and its density.
func (m pathModel) paths(theta []float64, visit func(path []int, density float64)) {
	path := make([]int, m.lead+len(visits["time"]))
	for code := range int(math.Pow(float64(m.regimes), float64(len(path)))) {
		for k := range path {
			path[k], code = code%m.regimes, code/m.regimes
		}
		visit(path[m.lead:], m.density(theta, path))
	}
}

func (m pathModel) logLikelihood(theta []float64) float64 {
	sum := 0.0
	m.paths(theta, func(_ []int, density float64) { sum += density })
	return math.Log(sum)
}

// chainDensity is the density of a path that starts from first, and takes the matrix of each later row.
func chainDensity(path []int, first []float64, step func(k int) mat.Matrix) float64 {
	density := first[path[0]]
	for k := 1; k < len(path) && density > 0; k++ {
		density *= step(k).At(path[k-1], path[k])
	}
	return density
}

// exponentials keeps exp(Q·dt), which the sum over paths asks for many times.
var exponentials = map[string]*mat.Dense{}

func overGap(k, n int, rates ...float64) *mat.Dense {
	key := fmt.Sprint(k, rates)
	if exponentials[key] == nil {
		q := mat.NewDense(n, n, slices.Clone(rates))
		for i := range n {
			q.Set(i, i, -floats.Sum(q.RawRowView(i)))
		}
		q.Scale(visits["time"][k]-visits["time"][k-1], q)
		exponentials[key] = new(mat.Dense)
		exponentials[key].Exp(q)
	}
	return exponentials[key]
}

func normalsDensity(path []int, means []float64, sd float64) float64 {
	density := 1.0
	for k, y := range visits["y"] {
		if !math.IsNaN(y) {
			density *= dnorm(y, means[path[k]], sd)
		}
	}
	return density
}

// kalmanDensity is the density of y = x + noise, for a state that starts at a mean and a variance, and moves into
// each step of a path as move says. The steps before row 0 are negative.
func kalmanDensity(steps int, mean, variance, tau float64, move func(k int) (intercept, slope, sd float64)) float64 {
	density := 1.0
	for k := len(visits["y"]) - steps; k < len(visits["y"]); k++ {
		intercept, slope, sd := move(k)
		mean, variance = intercept+slope*mean, slope*slope*variance+sd*sd
		if k >= 0 && !math.IsNaN(visits["y"][k]) {
			y, total := visits["y"][k], variance+tau*tau
			density *= dnorm(y, mean, math.Sqrt(total))
			mean, variance = mean+variance/total*(y-mean), variance*tau*tau/total
		}
	}
	return density
}

func twoRegimes(stay, back float64) (stationary []float64, step func(int) mat.Matrix) {
	p := mat.NewDense(2, 2, []float64{stay, 1 - stay, back, 1 - back})
	return []float64{back / (1 - stay + back), (1 - stay) / (1 - stay + back)}, func(int) mat.Matrix { return p }
}

var pathModels = map[string]pathModel{
	"covariates and a free start": {
		options: `"parameters": {"m": {"by": "s"}, "sd": {"min": 0}}, "observations": {"y": "normal(m, sd)"},
			"states": {"s": {"regimes": 2, "covariates": ["u"], "initial": "free"}}`,
		theta: []float64{-0.5, 1, 0.8, 1, -0.7, 0.6, -0.3, 0.35}, regimes: 2,
		density: func(p []float64, path []int) float64 {
			return normalsDensity(path, p, p[2]) * chainDensity(path, []float64{p[7], 1 - p[7]}, func(k int) mat.Matrix {
				u := visits["u"][k]
				_, step := twoRegimes(1/(1+math.Exp(-p[3]-p[5]*u)), 1/(1+math.Exp(-p[4]-p[6]*u)))
				return step(k)
			})
		},
	},
	"listed moves": {
		options: `"parameters": {"m": {}, "a": {"min": 0, "max": 1}, "b": {}}, "observations": {"y": "normal(pick(s, -m, 0, m), 1)"},
			"states": {"s": {"regimes": 3, "moves": {"1>2": "a", "2>3": "a*plogis(b*u)", "3>1": "0.25"}, "initial": [0.5, 0.5, 0]}}`,
		theta: []float64{1.1, 0.4, 0.9}, regimes: 3,
		density: func(p []float64, path []int) float64 {
			return normalsDensity(path, []float64{-p[0], 0, p[0]}, 1) * chainDensity(path, []float64{0.5, 0.5, 0}, func(k int) mat.Matrix {
				on := p[1] / (1 + math.Exp(-p[2]*visits["u"][k]))
				return mat.NewDense(3, 3, []float64{1 - p[1], p[1], 0, 0, 1 - on, on, 0.25, 0, 0.75})
			})
		},
	},
	"stationary rates with a covariate": {
		options: `"parameters": {"m": {"by": "s"}, "q": {"by": "s", "min": 0}, "b": {}}, "observations": {"y": "normal(m, 0.9)"},
			"states": {"s": {"regimes": 2, "rates": {"1>2": "q*exp(b*u)", "2>1": "q*exp(-b^2)"}}}`,
		theta: []float64{-0.5, 1, 0.7, 2, 0.5}, regimes: 2,
		density: func(p []float64, path []int) float64 {
			out := func(k int) float64 { return p[2] * math.Exp(p[4]*visits["u"][k]) }
			back := p[3] * math.Exp(-p[4]*p[4])
			first := []float64{back / (out(0) + back), out(0) / (out(0) + back)}
			return normalsDensity(path, p, 0.9) * chainDensity(path, first, func(k int) mat.Matrix { return overGap(k, 2, 0, out(k), back, 0) })
		},
	},
	// The two regimes of the living are left at the same rate, so Q has no basis of eigenvectors.
	"stages read with error, and a death": {
		options: `"parameters": {"a": {"min": 0}, "b": {"min": 0}, "c": {"min": 0}, "e": {"min": 0, "max": 1}},
			"states": {"s": {"regimes": 3, "rates": {"1>2": "a", "1>3": "b", "2>3": "c"}, "events": {"3": "dead"}, "initial": [1, 0, 0]}},
			"observations": {"stage": "categorical(pick(s, 1 - e, e/2, 0), pick(s, e, 1 - e/2, 0), s == 3)"}`,
		theta: []float64{0.25, 0.125, 0.375, 0.2}, regimes: 3,
		density: func(p []float64, path []int) float64 {
			const last = 5
			reads := [][]float64{{1 - p[3], p[3]}, {p[3] / 2, 1 - p[3]/2}, {0, 0}}
			step := func(k int) mat.Matrix { return overGap(k, 3, 0, p[0], p[1], 0, 0, p[2], 0, 0, 0) }
			density := chainDensity(path[:last], []float64{1, 0, 0}, step)
			for k, j := range path[:last] {
				density *= reads[j][int(visits["stage"][k])-1]
			}
			if path[last] != 2 {
				return 0
			}
			return density * (step(last).At(path[last-1], 0)*p[1] + step(last).At(path[last-1], 1)*p[2])
		},
	},
	"a state with a start": {
		options: `"parameters": {"c": {"by": "s"}, "sd": {"by": "s", "min": 0}, "phi": {}, "tau": {"min": 0}}, "observations": {"y": "normal(x, tau)"},
			"states": {"s": {"regimes": 2}, "x": {"initial": "normal(phi, 2*tau)", "transition": "normal(c*u + phi*lag(x), sd)"}}`,
		theta: []float64{-0.5, 1, 0.4, 1.2, 0.7, 0.3, 0.8, 0.3}, regimes: 2, within: 1e-8,
		density: func(p []float64, path []int) float64 {
			first, step := twoRegimes(p[6], p[7])
			return chainDensity(path, first, step) * kalmanDensity(len(path), p[4], 4*p[5]*p[5], p[5], func(k int) (_, _, _ float64) {
				return p[path[k]] * visits["u"][k], p[4], p[2+path[k]]
			})
		},
	},
	// With so small a root, six earlier regimes decide the stationary law.
	"a stationary state": {
		options: `"parameters": {"c": {"by": "s"}, "sd": {"min": 0}}, "observations": {"y": "normal(x, 0.5)"},
			"states": {"x": {"transition": "normal(c + 0.04*lag(x), sd)"}, "s": {"regimes": 2}}`,
		theta: []float64{-0.5, 1, 0.6, 0.8, 0.3}, regimes: 2, lead: 6, within: 1e-8,
		density: func(p []float64, path []int) float64 {
			first, step := twoRegimes(p[3], p[4])
			return chainDensity(path, first, step) * kalmanDensity(len(path), 0, 0, 0.5, func(k int) (_, _, _ float64) { return p[path[6+k]], 0.04, p[2] })
		},
	},
	"a known state, read sharply": {
		options: `"parameters": {"sd": {"by": "s", "min": 0}}, "observations": {"y": "normal(x, 0.1)"},
			"states": {"s": {"regimes": 2, "initial": [0.3, 0.7]}, "x": {"initial": "0.5", "transition": "normal(lag(x), sd)"}}`,
		theta: []float64{0.5, 1.5, 0.8, 0.3}, regimes: 2, within: 1e-8,
		density: func(p []float64, path []int) float64 {
			_, step := twoRegimes(p[2], p[3])
			return chainDensity(path, []float64{0.3, 0.7}, step) * kalmanDensity(len(path), 0.5, 0, 0.1, func(k int) (_, _, _ float64) { return 0, 1, p[path[k]] })
		},
	},
	"rates and a state that moves by dt": {
		options: `"parameters": {"m": {"by": "s"}, "q": {"min": 0}, "a": {"min": 0}}, "observations": {"y": "normal(x, 0.5)"},
			"states": {"s": {"regimes": 2, "rates": {"1>2": "q", "2>1": "0.3"}, "initial": "free"},
			"x": {"initial": "normal(m, 1)", "transition": "normal(m + exp(-a*dt)*(lag(x) - m), sqrt(1 - exp(-2*a*dt)))"}}`,
		theta: []float64{-0.5, 1, 0.6, 0.8, 0.4}, regimes: 2, within: 1e-8,
		density: func(p []float64, path []int) float64 {
			chain := chainDensity(path, []float64{p[4], 1 - p[4]}, func(k int) mat.Matrix { return overGap(k, 2, 0, p[2], 0.3, 0) })
			return chain * kalmanDensity(len(path), p[path[0]], 1, 0.5, func(k int) (_, _, _ float64) {
				root := math.Exp(-p[3] * (visits["time"][k] - visits["time"][max(k-1, 0)]))
				return p[path[k]] * (1 - root), root, math.Sqrt(1 - root*root)
			})
		},
	},
}

func TestRegimesInFormulasMatchTheSumOverPaths(t *testing.T) {
	for name, m := range pathModels {
		t.Run(name, func(t *testing.T) {
			req := customRequest(m.options)
			p, err := estimate.Bind(req, tableOf(visits), nil, estimate.Limits{})
			et.Must(t, err)
			likelihood, err := p.Engine.Likelihood(p.Options(estimate.Run{}))
			et.Must(t, err)
			evaluate := func(theta []float64, order engine.Order) engine.Evaluation {
				found, err := likelihood.Evaluate(t.Context(), theta, engine.Want{Accuracy: engine.Accuracy{Tolerance: 1e-9}, Order: order})
				et.Must(t, err)
				return found
			}
			exact, want := evaluate(m.theta, engine.Hessian), m.logLikelihood(m.theta)
			et.Near(t, "log-likelihood", exact.Value, want, max(m.within, 1e-11))
			curvatures := slices.Concat(reference.Jacobian(func(theta []float64) []float64 { return evaluate(theta, engine.Gradient).Gradient }, m.theta, 1e-3)...)
			for i, slope := range reference.Gradient(m.logLikelihood, m.theta, 1e-3) {
				et.Near(t, "slope in "+p.Model.Parameters[i].Name, exact.Gradient[i], slope, 1e-6*(1+math.Abs(slope)))
			}
			for i, curvature := range curvatures {
				et.Near(t, fmt.Sprint("curvature ", i), exact.Hessian[i], curvature, 1e-5*(1+math.Abs(curvature)))
			}

			req.Fixed = map[string]float64{}
			for i, name := range p.Model.ParameterNames() {
				req.Fixed[name] = m.theta[i]
			}
			p, res := et.Fit(t, req, tableOf(visits))
			table, err := (&latent.Fit{Problem: p, Result: res}).Paths(t.Context(), 0)
			et.Must(t, err)
			inFirst, likeliest, most := make([]float64, p.Model.Rows), make([]float64, p.Model.Rows), 0.0
			m.paths(m.theta, func(path []int, density float64) {
				for k, j := range path {
					if j == 0 {
						inFirst[k] += density / math.Exp(want)
					}
					if density > most {
						likeliest[k] = float64(j + 1)
					}
				}
				most = max(most, density)
			})
			for k, got := range table.Column("s_1_smoothed") {
				et.Near(t, fmt.Sprint("smoothed probability at row ", k), got, inFirst[k], 1e-6)
			}
			if got := table.Column("s_most_likely"); len(p.Model.States) == 0 && !slices.Equal(got, likeliest) {
				t.Errorf("the likeliest path is %v, want %v", got, likeliest)
			}
		})
	}
}

func TestARandomEffectBesideARegimeIsIntegratedOut(t *testing.T) {
	req := customRequest(`"parameters": {"m": {"by": "s"}}, "observations": {"y": "normal(m + x, 0.7)"},
		"states": {"s": {"regimes": 2}, "x": {"initial": "normal(0, 1.5)", "transition": "lag(x)"}}`)
	req.Fixed = map[string]float64{"m_1": -0.5, "m_2": 1, "p_1_1": 0.8, "p_2_1": 0.3}
	_, res := et.Fit(t, req, tableOf(visits))
	first, step := twoRegimes(0.8, 0.3)
	m := pathModel{regimes: 2, density: func(means []float64, path []int) float64 {
		// The sum m + x moves by the change of m alone.
		return chainDensity(path, first, step) * kalmanDensity(len(path), means[path[0]], 1.5*1.5, 0.7, func(k int) (_, _, _ float64) {
			return means[path[k]] - means[path[max(k-1, 0)]], 1, 0
		})
	}}
	et.Near(t, "log-likelihood", res.LogLikelihood, m.logLikelihood([]float64{-0.5, 1}), 1e-6)
}

// With one way out at the rate q, the chain stays with the probability exp(−q·dt), and for 1/q on average.
func TestRatesGiveSojournsAndForecastEvents(t *testing.T) {
	req := customRequest(`"parameters": {"q": {"min": 0}}, "observations": {"y": "normal(0, 1)"},
		"states": {"s": {"regimes": 2, "rates": {"1>2": "q"}, "events": {"2": "dead"}, "initial": [1, 0]}}`)
	p, res := et.Fit(t, req, tableOf(visits))
	const life = 41.25
	et.Near(t, "q", res.Parameters[0].Estimate, 1/life, 1e-7)
	want := map[string][2]float64{"sojourn_1": {life, life}, "p_1_1": {math.Exp(-1 / life), math.Exp(-1/life) / life}}
	for _, d := range res.Derived {
		if own, ok := want[d.Name]; ok {
			et.Near(t, d.Name, float64(d.Estimate), own[0], 1e-4*own[0])
			et.Near(t, "error of "+d.Name, float64(d.StdError), own[1], 1e-3*own[1])
			delete(want, d.Name)
		}
	}
	if sojourns := res.Details["mean_sojourn_times"].([]any); len(want) > 0 || sojourns[1] != nil {
		t.Errorf("%v are not derived, and the sojourns are %v", want, sojourns)
	}
	table, err := (&latent.Fit{Problem: p, Result: res}).Paths(t.Context(), 0)
	et.Must(t, err)
	et.Near(t, "predicted survival", table.Column("s_1_predicted")[5], math.Exp(-1.25/life), 1e-6)

	req.Fixed = map[string]float64{"q": 0.1}
	p, res = et.Fit(t, req, tableOf(visits).Slice(0, 5))
	table, err = (&latent.Fit{Problem: p, Result: res}).Paths(t.Context(), 0)
	et.Must(t, err)
	ahead := latent.ForecastRequest{Horizon: 2, Columns: dataset.NewTable(dataset.Floats("time", []float64{43, 50}))}
	forecast, err := latent.Forecast(t.Context(), req, res, table.Resume, ahead, estimate.Limits{})
	et.Must(t, err)
	et.Near(t, "survival ten years on", forecast.Column("s_1")[1], math.Exp(-1), 1e-12)
}

func TestOnlyRegimesThatCanBeSwappedAreRenumbered(t *testing.T) {
	const free = `"parameters": {"m": {"by": "s"}}, `
	const listed = `"parameters": {"m": {"by": "s"}, "a": {"min": 0}, "b": {"min": 0}}, `
	for _, c := range []struct {
		options     string
		theta, want []float64
	}{
		{free + `"states": {"s": {"regimes": 2, "initial": "free"}}`, []float64{2, 1, 0.75, 0.5, 0.25}, []float64{1, 2, 0.5, 0.25, 0.75}},
		{free + `"states": {"s": {"regimes": 2, "initial": [1, 0]}}`, []float64{2, 1, 0.75, 0.5}, nil},
		{free + `"states": {"s": {"regimes": 2}, "x": {"transition": "normal(lag(x)/2, s)"}}`, []float64{2, 1, 0.75, 0.5}, nil},
		{listed + `"states": {"s": {"regimes": 2, "rates": {"1>2": "a*exp(u)", "2>1": "b*exp(u)"}}}`, []float64{2, 1, 3, 4}, []float64{1, 2, 4, 3}},
		{listed + `"states": {"s": {"regimes": 2, "rates": {"1>2": "a*exp(u)", "2>1": "b"}}}`, []float64{2, 1, 3, 4}, nil},
		{listed + `"states": {"s": {"regimes": 3, "moves": {"1>3": "a", "2>3": "b"}, "initial": [0.5, 0.5, 0]}}`, []float64{2, 1, 0, 0.1, 0.2}, []float64{1, 2, 0, 0.2, 0.1}},
	} {
		p, err := estimate.Bind(customRequest(c.options+`, "observations": {"y": "normal(m, 1)"}`), tableOf(visits), nil, estimate.Limits{})
		et.Must(t, err)
		if c.want == nil {
			c.want = c.theta
		}
		if got := p.Model.Relabel(c.theta); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", c.options, got, c.want)
		}
	}
}

func TestBadRegimesAreRefused(t *testing.T) {
	const chain = `"1>2": "a", "2>3": "a"`
	for _, c := range []struct{ states, law, pointer, says string }{
		{states: `"s": {"regimes": 1}`, pointer: "/model/states/s/regimes", says: "at least 2"},
		{states: `"s": {"regimes": 2}, "r": {"regimes": 2}`, pointer: "/model/states/r", says: "one state"},
		{states: `"s": {"moves": {"1>2": "a"}}`, pointer: "/model/states/s", says: "give their number"},
		{states: `"s": {"regimes": 2, "initial": [0.5, 0.6]}`, pointer: "/model/states/s/initial", says: "sum to 1.1"},
		{states: `"s": {"regimes": 2, "initial": [1]}`, pointer: "/model/states/s/initial", says: "one for each"},
		{states: `"s": {"regimes": 2, "initial": "flat"}`, pointer: "/model/states/s/initial", says: `"free"`},
		{states: `"s": {"regimes": 3, "moves": {` + chain + `}}`, pointer: "/model/states/s/initial", says: "regime 3 is never left"},
		{states: `"s": {"regimes": 3, "moves": {"1>2": "0.7", "1>3": "0.6"}}`, pointer: "/model/states/s/moves", says: "sum to 1.3"},
		{states: `"s": {"regimes": 2, "moves": {"1>2": "0.5 + abs(u)", "2>1": "a"}}`, pointer: "/model", says: "out of regime 1 sum to more than 1"},
		{states: `"s": {"regimes": 2, "rates": {"1>2": "u", "2>1": "a"}}`, pointer: "/model", says: "rate of the move 1>2 is negative"},
		{states: `"s": {"regimes": 2, "moves": {"1>3": "a"}}`, pointer: "/model/states/s/moves/1>3", says: "is no move"},
		{states: `"s": {"regimes": 2, "moves": {"1>1": "a"}}`, pointer: "/model/states/s/moves/1>1", says: "is not listed"},
		{states: `"s": {"regimes": 2, "events": {"2": "dead"}}`, pointer: "/model/states/s/events", says: "give rates"},
		{states: `"s": {"regimes": 3, "rates": {` + chain + `}, "events": {"1": "dead"}}`, pointer: "/model/states/s/events/1", says: "no rate leads"},
		{states: `"s": {"regimes": 3, "rates": {` + chain + `}, "events": {"3": "dead*a"}}`, pointer: "/model/states/s/events/3", says: "columns alone"},
		{states: `"s": {"regimes": 3}`, law: `"y": "normal(pick(s, a, 0), 1)"`, pointer: "/model/observations/y", says: "3 regimes"},
		{states: `"s": {"regimes": 2}`, law: `"y": "normal(a*lag(s), 1)"`, pointer: "/model/observations/y", says: "present regime"},
		{states: `"s": {"regimes": 2}, "x": {"transition": "normal(lag(x), 1)", "initial": "flat"}`, pointer: "/model/states/x/initial", says: "flat"},
		{states: `"s": {"regimes": 2}, "x": {"transition": "normal(a*lag(x), s)"}`, law: `"y": "normal(lag(x), 1)"`, pointer: "/model/observations/y", says: "its lag"},
		{states: `"s": {"regimes": 2, "rates": {"1>2": "a"}, "initial": [1, 0]}`, law: `"stage": "categorical(s == 1, s == 2)"`,
			pointer: "/model", says: "2.7), the data show a move from regime 2 to regime 1, which the model forbids"},
		{states: `"s": {"regimes": 2, "moves": {"2>1": "a"}, "initial": [0, 1]}`, law: `"stage": "categorical(s == 1, s == 2)"`, pointer: "/model", says: "forbids it to start"},
	} {
		if c.law == "" {
			c.law = `"y": "normal(a*s, 1)"`
		}
		req := customRequest(`"parameters": {"a": {"min": 0, "max": 1}}, "states": {` + c.states + `}, "observations": {` + c.law + `}`)
		_, err := estimate.Prepare(req, tableOf(visits), estimate.Limits{})
		et.Refused(t, err, fault.Invalid, c.pointer)
		if err == nil || !strings.Contains(err.Error(), c.says) {
			t.Errorf("%s: got %v, want %q", c.states, err, c.says)
		}
	}
}

func TestAForbiddenMoveNamesItsSeriesAndRow(t *testing.T) {
	table, err := dataset.Read([]byte("id,time,stage\nann,0,1\nann,2,2\nbob,0,1\nbob,1,2\nbob,3.5,1\n"), dataset.ReadOptions{}, dataset.Limits{})
	et.Must(t, err)
	req := customRequest(`"parameters": {"a": {"min": 0}}, "observations": {"stage": "categorical(s == 1, s == 2)"},
		"states": {"s": {"regimes": 2, "rates": {"1>2": "a"}, "initial": [1, 0]}}`)
	req.Data.Series = "id"
	_, err = estimate.Prepare(req, table, estimate.Limits{})
	et.Refused(t, err, fault.Invalid, "/model")
	if text := fmt.Sprint(err); !strings.Contains(text, "bob") || !strings.Contains(text, "3.5") {
		t.Errorf("got %v", err)
	}
}

const switchingSpread = `"parameters": {"level": {"by": "s"}, "spread": {"by": "s", "min": 0}}, "states": {"s": {"regimes": 2}}, "observations": {"y": "normal(level, spread)"}`

func TestACollapseNamesTheModelsOwnParameter(t *testing.T) {
	req := estimate.Request{Model: customRequest(switchingSpread).Model}
	y := et.Simulate(t, string(req.Model), map[string]float64{"level_1": 0, "level_2": 3, "spread_1": 1, "spread_2": 1, "p_1_1": 0.9, "p_2_1": 0.1}, 60, 1)
	p, err := estimate.Bind(req, et.Column(y), nil, estimate.Limits{})
	et.Must(t, err)
	if why := p.Model.Degenerate([]float64{0, y[7], 2, 1e-9, 0.9, 0.9}); !strings.Contains(why, "spread_2 = 1e-09") || strings.Contains(why, "sigma") {
		t.Errorf("got %q", why)
	}
}

// countedContext ends once it has been asked a number of times.
type countedContext struct {
	context.Context
	asked, allowed int
}

func (c *countedContext) Err() error {
	c.asked++
	if c.asked > c.allowed {
		return context.Canceled
	}
	return nil
}

func TestTheSearchAmongRegimesCanBeCancelled(t *testing.T) {
	req := estimate.Request{Model: customRequest(switchingSpread).Model}
	y := et.Simulate(t, string(req.Model), map[string]float64{"level_1": 0, "level_2": 3, "spread_1": 1, "spread_2": 1, "p_1_1": 0.9, "p_2_1": 0.1}, 60, 1)
	p, err := estimate.Prepare(req, et.Column(y), estimate.Limits{})
	et.Must(t, err)
	// A fit that searched without looking would get through Newton's method on so many looks.
	ctx := &countedContext{Context: t.Context(), allowed: 100}
	if _, err := p.Fit(ctx, estimate.Run{}); !errors.Is(err, context.Canceled) || ctx.asked > 2*ctx.allowed {
		t.Errorf("got %v after %d looks", err, ctx.asked)
	}
}

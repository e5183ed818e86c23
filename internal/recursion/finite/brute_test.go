package finite

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/system"
)

// toy is a switching autoregression written twice: as a System, and in plain arithmetic for sums
// over every path. Each regime has a mean, an sd, its lags' coefficients, and its row of the
// transition matrix, as probabilities or as intercepts and slopes of a logit in u.
type toy struct {
	regimes, lags   int
	meanForm, logit bool
	// y starts with the lags of row 0.
	y, u  []float64
	theta []float64
}

func newToy(seed uint64, regimes, lags, rows int, meanForm, logit bool) *toy {
	rng := rand.New(rand.NewPCG(seed, 1))
	t := &toy{regimes: regimes, lags: lags, meanForm: meanForm, logit: logit}
	for range rows + lags {
		t.y, t.u = append(t.y, 1.5*rng.NormFloat64()), append(t.u, rng.NormFloat64())
	}
	for j := range regimes {
		t.theta = append(t.theta, float64(j)-0.7, 0.6+rng.Float64())
		for range lags {
			t.theta = append(t.theta, (rng.Float64()-0.3)/float64(lags))
		}
		for range regimes - 1 {
			if logit {
				t.theta = append(t.theta, rng.NormFloat64(), rng.NormFloat64())
			} else {
				t.theta = append(t.theta, (0.2+rng.Float64())/float64(regimes+1))
			}
		}
	}
	return t
}

func (t *toy) rows() int { return len(t.y) - t.lags }

func (t toy) head(rows int) *toy {
	t.y = t.y[:t.lags+rows]
	return &t
}

// at returns the index of a regime's parameter.
func (t *toy) at(regime, offset int) int { return regime*(len(t.theta)/t.regimes) + offset }

func (t *toy) free() (all []int) {
	for i := range t.theta {
		all = append(all, i)
	}
	return all
}

func (t *toy) model() *system.System {
	g := formula.NewGraph()
	chain := &system.Regimes{Count: t.regimes}
	m := &system.System{Graph: g, Regimes: chain, Series: system.Series{Rows: t.rows(), Columns: []system.Column{{Values: t.u[t.lags:]}}}}
	for lag := range t.lags + 1 {
		m.Columns = append(m.Columns, system.Column{Values: t.y[t.lags-lag:][:t.rows()], Lag: lag})
	}
	own := func(lag, offset int) *formula.Expr {
		return m.Switch(lag, func(j int) *formula.Expr { return g.Var(formula.Param, t.at(j, offset)) })
	}
	ar, mean := system.Autoregression{Level: g.Const(0), Drift: own(0, 0), SD: own(0, 1)}, own(0, 0)
	if t.meanForm {
		chain.Memory, ar.Level, ar.Drift = t.lags, ar.Drift, ar.Level
	}
	for i := range t.lags {
		deviation := g.Var(formula.Column, 2+i)
		if t.meanForm {
			deviation = deviation.Sub(own(1+i, 0))
		}
		ar.Coefficients, ar.Deviations = append(ar.Coefficients, own(0, 2+i)), append(ar.Deviations, deviation)
		mean = mean.Add(own(0, 2+i).Mul(deviation))
	}
	m.Observations = []system.Observation{{Column: 1, Law: law.Normal.Of(mean, ar.SD)}}
	if t.lags > 0 {
		chain.Autoregression = &ar
	}
	for from := range t.regimes {
		m.Extras = append(m.Extras, system.Extra{Value: m.In(0, from), Probability: true})
		var row []*formula.Expr
		sum := g.Const(0)
		for to := range t.regimes - 1 {
			p := g.Var(formula.Param, t.at(from, 2+t.lags+to))
			if first := t.at(from, 2+t.lags+2*to); t.logit {
				p = g.Var(formula.Param, first).Add(g.Var(formula.Param, first+1).Mul(g.Var(formula.Column, 0))).Exp()
			}
			row, sum = append(row, p), sum.Add(p)
		}
		if !t.logit {
			chain.Transition = append(append(chain.Transition, row...), sum.Complement())
			continue
		}
		for _, odds := range append(row, g.Const(1)) {
			chain.Transition = append(chain.Transition, odds.Div(sum.Plus(1)))
		}
	}
	return m
}

func (t *toy) move(theta []float64, k, from, to int) float64 {
	row := make([]float64, t.regimes)
	for j := range t.regimes - 1 {
		if row[j] = theta[t.at(from, 2+t.lags+j)]; t.logit {
			first := t.at(from, 2+t.lags+2*j)
			row[j] = math.Exp(theta[first] + theta[first+1]*t.u[t.lags+max(k, 0)])
		}
	}
	if row[t.regimes-1] = 1; !t.logit {
		row[t.regimes-1] -= floats.Sum(row[:t.regimes-1])
	}
	return row[to] / floats.Sum(row)
}

// stationary takes a high power of row 0's matrix.
func (t *toy) stationary(theta []float64) []float64 {
	p := mat.NewDense(t.regimes, t.regimes, nil)
	p.Apply(func(i, j int, _ float64) float64 { return t.move(theta, 0, i, j) }, p)
	p.Pow(p, 1024)
	law := p.RawRowView(0)
	floats.Scale(1/floats.Sum(law), law)
	return law
}

// lead is the number of regimes before row 0 in a path.
func (t *toy) lead() int {
	if t.meanForm {
		return t.lags
	}
	return 0
}

// mean is E[y_k] on a path, NaN when a lag is missing.
func (t *toy) mean(theta []float64, path []int, k int) float64 {
	now := path[t.lead()+k]
	mean := theta[t.at(now, 0)]
	for i := range t.lags {
		past := t.y[t.lags+k-1-i]
		if t.meanForm {
			past -= theta[t.at(path[t.lead()+k-1-i], 0)]
		}
		mean += theta[t.at(now, 2+i)] * past
	}
	return mean
}

// paths returns every path, with the log of its joint density with the first seen rows.
func (t *toy) paths(theta []float64, seen int) (paths [][]int, logs []float64) {
	length, start := t.lead()+t.rows(), t.stationary(theta)
	for code := range int(math.Pow(float64(t.regimes), float64(length))) {
		path := make([]int, length)
		for i := range path {
			path[i], code = code%t.regimes, code/t.regimes
		}
		log := math.Log(start[path[0]])
		for i := 1; i < length; i++ {
			log += math.Log(t.move(theta, i-t.lead(), path[i-1], path[i]))
		}
		for k := range seen {
			sd := theta[t.at(path[t.lead()+k], 1)]
			if z := (t.y[t.lags+k] - t.mean(theta, path, k)) / sd; !math.IsNaN(z) {
				log -= z*z/2 + math.Log(sd*math.Sqrt(2*math.Pi))
			}
		}
		paths, logs = append(paths, path), append(logs, log)
	}
	return paths, logs
}

func (t *toy) logLikelihood(theta []float64, seen int) float64 {
	_, logs := t.paths(theta, seen)
	return floats.LogSumExp(logs)
}

// expect is the mean of a function of the path, given the first seen rows.
func (t *toy) expect(seen int, f func(path []int) float64) (mean float64) {
	paths, logs := t.paths(t.theta, seen)
	total := floats.LogSumExp(logs)
	for i, path := range paths {
		mean += math.Exp(logs[i]-total) * f(path)
	}
	return mean
}

// means is what Belief.Means should give at row k.
func (t *toy) means(seen, k int) []float64 {
	means := []float64{t.expect(seen, func(path []int) float64 { return t.mean(t.theta, path, k) })}
	for j := range t.regimes {
		means = append(means, t.expect(seen, func(path []int) float64 {
			if path[t.lead()+k] == j {
				return 1
			}
			return 0
		}))
	}
	return means
}

// forecast returns P(y_last <= x) given the rows before from, which may have gaps after the first
// lags. On each path it writes the series as a linear function of the shocks, and conditions on the
// values that were seen.
func (t *toy) forecast(from int, x float64) float64 {
	var (
		paths, logs = t.paths(t.theta, 0)
		n           = t.rows()
		seen        []int
		tails       []float64
	)
	for k := range from {
		if !math.IsNaN(t.y[t.lags+k]) {
			seen = append(seen, k)
		}
	}
	for p, path := range paths {
		noiseless := *t
		noiseless.y = slices.Clone(t.y)
		loads := mat.NewDense(n, n, nil)
		for k := range n {
			now := path[t.lead()+k]
			noiseless.y[t.lags+k] = noiseless.mean(t.theta, path, k)
			for i := range min(t.lags, k) {
				floats.AddScaled(loads.RawRowView(k), t.theta[t.at(now, 2+i)], loads.RawRowView(k-1-i))
			}
			loads.Set(k, k, t.theta[t.at(now, 1)])
		}
		var cov mat.Dense
		cov.Mul(loads, loads.T())
		mean := noiseless.y[t.lags:]
		for _, k := range seen {
			column, surprise := mat.Col(nil, k, &cov), t.y[t.lags+k]-mean[k]
			logs[p] -= (surprise*surprise/column[k] + math.Log(column[k])) / 2
			floats.AddScaled(mean, surprise/column[k], column)
			cov.RankOne(&cov, -1/column[k], mat.NewVecDense(n, column), mat.NewVecDense(n, column))
		}
		tails = append(tails, math.Erfc((mean[n-1]-x)/math.Sqrt(2*cov.At(n-1, n-1)))/2)
	}
	total, below := floats.LogSumExp(logs), 0.0
	for p, log := range logs {
		below += math.Exp(log-total) * tails[p]
	}
	return below
}

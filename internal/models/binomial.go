package models

import (
	"encoding/json"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
)

type binomialOptions struct {
	predictorOptions
	Link string `json:"link"`
	// Trials is a column's name or a number.
	Trials json.RawMessage `json:"trials"`
}

func init() {
	register(family[binomialOptions]{
		Info: Info{
			Name: "binomial", Summary: "Yes-or-no outcomes, or successes out of trials, with a drifting probability.",
			Equations: predictorEquations("y_k ~ binomial(trials_k, link(e_k))"),
			Options: predictorInfo(
				Option{Name: "link", Type: "choice", Choices: []string{"logit", "probit"}, Default: "logit", Description: "How e gives the probability."},
				Option{Name: "trials", Type: "column", Description: "The number of trials: a column, or one number for all rows. The default is 1."}),
			Parameters: []string{"mu", "phi", "sigma", "b_<column>", "g_<column>"},
			Example:    json.RawMessage(`{"model": {"family": "binomial", "y": "van_killed", "trials": "drivers_ksi"}}`), ExampleData: "van_drivers.csv",
		},
		build: buildBinomial,
	})
}

// decodeTrials returns the name of the column of trials, or else their number.
func decodeTrials(option json.RawMessage) (name string, number float64, err error) {
	number = 1
	if err := json.Unmarshal(option, &name); err == nil || option == nil {
		return name, number, nil
	}
	if err := json.Unmarshal(option, &number); err != nil || !law.IsCount(number) || number < 1 {
		return "", 1, fault.At("/model/trials", "trials is a column's name, or a whole number from 1")
	}
	return "", number, nil
}

// trials reads the trials of the successes y. It returns their formula, and their number at each of the
// model's rows once those are settled.
func (b *builder) trials(y *column, option json.RawMessage) (*formula.Expr, func(k int) float64) {
	name, number, err := decodeTrials(option)
	b.fail(err)
	trials, trialsAt := b.Graph.Const(number), func(int) float64 { return number }
	if name != "" {
		c := b.input(name, "/model/trials", 0)
		c.unless = y
		b.require(c, "a number of trials is a whole number from 0", law.IsCount)
		trials, trialsAt = b.value(c), func(row int) float64 { return c.whole[row] }
	}
	for row := 0; b.err == nil && row < len(y.whole); row++ {
		if y.whole[row] > trialsAt(row) {
			b.fail(fault.At("/data", "%q is %v in %s, more than its %v trial(s): give `trials`, or use the poisson family", y.name, y.whole[row], b.frame.Where(row), trialsAt(row)))
		}
	}
	return trials, func(k int) float64 { return trialsAt(b.frameRow(k)) }
}

func buildBinomial(o *binomialOptions, d *data) (*Model, error) {
	link, err := choose(o.Link, "/model/link", "logit", "probit")
	d.fail(err)
	y := d.counts(o.Y, "/model/y")
	p := newPredictor(newBuilder(d), &o.predictorOptions)
	trials, trialsAt := p.trials(y, o.Trials)
	probability, inverse := p.e.Logistic(), logit
	if link == "probit" {
		probability, inverse = p.e.Phi(), probit
	}
	p.observe(y, law.Binomial.Of(trials, probability))
	m, err := p.finish(func() proxy { return shareProxy(y.values, trialsAt, inverse) })
	if err != nil {
		return nil, err
	}
	const maxSigma = 5 // in the link's own spread; past it the likelihood only creeps toward its limit
	_, slope := inverse(0.5)
	m.Degenerate = func(theta []float64) string {
		if theta[p.Index("sigma")] < maxSigma*slope {
			return ""
		}
		return "sigma grows without limit: the sign of the state alone explains the outcomes, so its scale has no estimate. Fix sigma, or pool rows into more trials"
	}
	return m, nil
}

// logit and probit return e and its slope at a probability.
func logit(q float64) (e, slope float64) { return math.Log(q / (1 - q)), 1 / (q * (1 - q)) }

func probit(q float64) (e, slope float64) {
	e = distuv.UnitNormal.Quantile(q)
	return e, 1 / distuv.UnitNormal.Prob(e)
}

// shareProxy reads e from each share of successes, with the delta method's noise. It shrinks a share
// toward the overall one, as if by one more rare outcome, and then undoes that in e.
func shareProxy(y []float64, trials func(k int) float64, inverse func(q float64) (e, slope float64)) proxy {
	const extraTrials = 0.2 // tempers the delta method at one trial or two
	successes, all, rows := 0.5, 1.0, 0.0
	for k, v := range y {
		if n := trials(k); v >= 0 && n > 0 {
			successes, all, rows = successes+v, all+n, rows+1
		}
	}
	overall := successes / all
	prior := 1 / min(overall, 1-overall)
	middle, _ := inverse(overall)
	s := proxy{e: slices.Repeat([]float64{math.NaN()}, len(y)), unit: 1}
	for k, v := range y {
		if n := trials(k); v >= 0 && n > 0 {
			share := (v + prior*overall) / (n + prior)
			e, slope := inverse(share)
			s.e[k] = middle + (e-middle)*(n+prior)/n
			s.noise += slope * slope * share * (1 - share) / (n + extraTrials) / rows
		}
	}
	return s
}

package models

import (
	"encoding/json"
	"math"

	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/fault"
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
		observed: func(o *binomialOptions) []string { return []string{o.Y} },
		build:    buildBinomial,
	})
}

func buildBinomial(o *binomialOptions, d *data) (*Model, error) {
	link, err := choose(o.Link, "/model/link", "logit", "probit")
	d.fail(err)
	y := d.counts(o.Y, "/model/y")
	p := newPredictor(newBuilder(d), &o.predictorOptions)
	var (
		name   string
		number = 1.0
	)
	if o.Trials != nil && json.Unmarshal(o.Trials, &name) != nil && (json.Unmarshal(o.Trials, &number) != nil || !law.IsCount(number) || number < 1) {
		d.fail(fault.At("/model/trials", "trials is a column's name, or a whole number from 1"))
	}
	trials, trialsAt := p.Graph.Const(number), func(int) float64 { return number }
	if name != "" {
		c := d.input(name, "/model/trials", 0)
		c.unless = y
		d.require(c, "a number of trials is a whole number from 0", law.IsCount)
		trials, trialsAt = p.value(c), func(row int) float64 { return c.whole[row] }
	}
	for row := 0; d.err == nil && row < len(y.whole); row++ {
		if y.whole[row] > trialsAt(row) {
			d.fail(fault.At("/data", "%q is %v in %s, more than its %v trial(s): give `trials`, or use the poisson family", y.name, y.whole[row], d.frame.Where(row), trialsAt(row)))
		}
	}
	// inverse gives e and its slope at a probability.
	probability, inverse := p.e.Logistic(), func(q float64) (_, _ float64) { return math.Log(q / (1 - q)), 1 / (q * (1 - q)) }
	if link == "probit" {
		probability, inverse = p.e.Phi(), func(q float64) (_, _ float64) {
			e := distuv.UnitNormal.Quantile(q)
			return e, 1 / distuv.UnitNormal.Prob(e)
		}
	}
	p.observe(y, law.Binomial.Of(trials, probability))
	m, err := p.finish(func() sketch {
		successes, all, rows := 0.5, 1.0, 0.0
		for k, v := range y.values {
			if n := trialsAt(d.first + k); v >= 0 && n > 0 {
				successes, all, rows = successes+v, all+n, rows+1
			}
		}
		// Draw each share toward the overall one, as if by one more rare outcome, and undo that in e.
		overall := successes / all
		prior := 1 / min(overall, 1-overall)
		middle, _ := inverse(overall)
		s := sketch{e: make([]float64, len(y.values)), unit: 1}
		for k, v := range y.values {
			n := trialsAt(d.first + k)
			if s.e[k] = math.NaN(); v >= 0 && n > 0 {
				share := (v + prior*overall) / (n + prior)
				e, slope := inverse(share)
				s.e[k] = middle + (e-middle)*(n+prior)/n
				s.noise += slope * slope * share * (1 - share) / (n + 0.2) / rows
			}
		}
		return s
	})
	if err != nil {
		return nil, err
	}
	// Far past the link's own spread, the likelihood only creeps toward its limit at infinity.
	_, slope := inverse(0.5)
	m.Degenerate = func(theta []float64) string {
		if theta[p.Index("sigma")] < 5*slope {
			return ""
		}
		return "sigma grows without limit: the sign of the state alone explains the outcomes, so its scale has no estimate. Fix sigma, or pool rows into more trials"
	}
	return m, nil
}

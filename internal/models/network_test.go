package models_test

import (
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"
	"testing"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/fault"
)

var (
	banks        = []string{"A", "B", "C", "D"}
	networkTruth = map[string]float64{
		"mu": 0.2, "phi": 0.7, "sigma": 0.4,
		"sender_A": 0.5, "sender_B": -0.3, "sender_C": 0.1, "receiver_A": -0.4, "receiver_B": 0, "receiver_C": 0.6,
	}
	lastEffects = map[string]float64{"sender_D": -0.3, "receiver_D": -0.2}
)

// eachPair visits the pairs with the log of their weight.
func eachPair(visit func(sender, receiver string, effect float64)) {
	effect := func(name string) float64 { return networkTruth[name] + lastEffects[name] }
	for _, sender := range banks {
		for _, receiver := range banks {
			if sender != receiver {
				visit(sender, receiver, effect("sender_"+sender)+effect("receiver_"+receiver))
			}
		}
	}
}

func readCSV(t *testing.T, text string) *dataset.Table {
	t.Helper()
	table, err := dataset.Read([]byte(text), dataset.ReadOptions{}, dataset.Limits{})
	if err != nil {
		t.Fatal(err)
	}
	return table
}

// The reduction to totals must equal the product of every pair's Poisson probability.
func TestNetworkMatchesThePairsOneByOne(t *testing.T) {
	const rows, gap = 120, 5
	for _, slope := range []float64{0, 0.3} {
		options, truth := "", map[string]float64{}
		for name, value := range networkTruth {
			truth[name] = value
		}
		var inputs []*dataset.Column
		z := func(k int) float64 { return math.Cos(float64(k)) }
		w := func(k int, effect float64) float64 { return math.Sin(float64(k) * (1 + effect)) }
		column := func(name string, at func(int) float64) {
			values := make([]float64, rows)
			for k := range values {
				values[k] = at(k)
			}
			inputs = append(inputs, dataset.Floats(name, values))
		}
		if slope != 0 {
			options, truth["b_z"], truth["b_w"] = `, "covariates": "z", "pair_covariates": "w"`, -slope, slope
			column("z", z)
			eachPair(func(sender, receiver string, effect float64) {
				column("w["+sender+","+receiver+"]", func(k int) float64 { return w(k, effect) })
			})
		}
		wide := draw(t, json.RawMessage(`{"family": "network_poisson", "institutions": ["A", "B", "C", "D"]`+options+`}`), truth, rows, inputs...)

		long := "time,from,to,deals,z,w\n"
		for k := range rows {
			eachPair(func(sender, receiver string, effect float64) {
				count := strconv.Itoa(int(wide.Column(sender + "→" + receiver).Numbers[k]))
				if k == gap {
					count = ""
				}
				// A pair with no events needs no row, unless it has a covariate to give.
				if count != "0" || slope != 0 || sender == "A" {
					long += fmt.Sprintf("%d,%s,%s,%s,%v,%v\n", k+1, sender, receiver, count, z(k), w(k, effect))
				}
			})
		}
		table, model := readCSV(t, long), json.RawMessage(`{"family": "network_poisson", "y": "deals", "sender": "from", "receiver": "to"`+options+`}`)
		reference := brute{lo: -5, hi: 5, nodes: 200,
			move: func(_ int, lag, x float64) float64 { return dnorm(x, 0.2+0.7*(lag-0.2), 0.4) },
			see: func(k int, x float64) float64 {
				product := 1.0
				eachPair(func(sender, receiver string, effect float64) {
					if k != gap {
						product *= dpois(wide.Column(sender + "→" + receiver).Numbers[k], math.Exp(x+effect+slope*(w(k, effect)-z(k))))
					}
				})
				return product
			}}
		within(t, "the log-likelihood", solve(t, model, truth, table).LogLikelihood, reference.logLikelihood(0, rows), 1e-6)

		res := solve(t, model, nil, table)
		recovers(t, res, truth)
		if len(res.Derived) != 2 {
			t.Errorf("the implied effects are %v", res.Derived)
		}
		for _, d := range res.Derived {
			within(t, d.Name, float64(d.Estimate), lastEffects[d.Name], 4*float64(d.StdError))
		}
	}
}

func TestNetworkRefusals(t *testing.T) {
	const rows = "time,sender,receiver,count,z\n1,A,B,2,1\n1,B,C,1,2\n2,C,A,4,1\n"
	for want, c := range map[string][2]string{
		"rows 3 and 4 both give":     {"2,C,A,1,1\n", ""},
		"a whole number":             {"2,A,B,1.5,1\n", ""},
		"another pair's count":       {"2,A,B,,1\n", ""},
		"list it in pair_covariates": {"", `, "covariates": "z"`},
		"needed for every pair":      {"", `, "pair_covariates": "z"`},
		"not among the model's":      {"", `, "institutions": ["A", "B"]`},
		`did you mean "sender"`:      {"", `, "sender": "senders"`},
	} {
		model := json.RawMessage(`{"family": "network_poisson", "y": "count"` + c[1] + `}`)
		_, err := estimate.Prepare(estimate.Request{Model: model}, readCSV(t, rows+c[0]), estimate.Limits{})
		if fault.As(err) == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

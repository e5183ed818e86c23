package models_test

import (
	"encoding/json"
	"math"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	et "lmmd/internal/estimate/estimatetest"
	"lmmd/internal/fault"
)

// presentValue has the solution p = d/(1 − 0.9 a).
const presentValue = `{"family": "dsge", "parameters": {"a": {"start": 0.5, "min": -1, "max": 1}, "c": {"start": 0.3}},
	"variables": ["p", "d"], "shocks": ["e1"], "equations": ["p = 0.9*lead(p) + d", "d = a*lag(d) + c*e1"],
	"observations": {"u": "normal(p, 1)", "v": "normal(d, 0.5)"}}`

func TestDSGEMatchesItsSolution(t *testing.T) {
	const seen = `"u": "normal(p, 1)", "v": "normal(d, 0.5)"`
	solved := func(divisor string) json.RawMessage {
		return withShocks(`"p": {"transition": "(a*lag(d) + c*e1)/(`+divisor+`)"}, "d": {"transition": "a*lag(d) + c*e1"}`, seen)
	}
	edited := func(from, to string) json.RawMessage {
		return json.RawMessage(strings.Replace(presentValue, from, to, 1))
	}
	for name, pair := range map[string][2]json.RawMessage{
		"one lead":    {edited("", ""), solved("1 - 0.9*a")},
		"three leads": {edited("lead(p)", "lead(p, 3)"), solved("1 - 0.9*a^3")},
		"rearranged":  {edited("p = 0.9*lead(p) + d", "1e8*(p - d) = 9e7*lead(p)"), solved("1 - 0.9*a")},
	} {
		t.Run(name, func(t *testing.T) {
			sameFits(t, simulatedWithGaps(t, pair[0], 60), 1e-7, estimate.Request{Model: pair[0]}, estimate.Request{Model: pair[1]})
		})
	}
}

func TestDSGELagsAreThoseOfAnARMA(t *testing.T) {
	dsge := json.RawMessage(`{"family": "dsge", "parameters": {"a": {}, "c": {}}, "variables": ["x"], "shocks": ["e1"],
		"equations": ["x = 1 + a*lag(x, 2) + e1 + c*lag(e1)"], "observations": {"u": "x", "v": "normal(lag(x, 2), 1)"}}`)
	custom := withShocks(`"x": {"transition": "1 + a*lag(x1) + e1 + c*lag(m)"}, "x1": {"transition": "lag(x)"}, "m": {"transition": "e1"}`,
		`"u": "x", "v": "normal(lag(x1), 1)"`)
	table := simulatedWithGaps(t, dsge, 50)
	_, got := et.Fit(t, estimate.Request{Model: dsge, Fixed: shockTruth}, table)
	_, want := et.Fit(t, estimate.Request{Model: custom, Fixed: shockTruth}, table)
	et.Near(t, "log-likelihood", got.LogLikelihood, want.LogLikelihood, 1e-9)
}

func TestDSGESimulatesItsStationaryLaw(t *testing.T) {
	const a, c = 0.95, 0.5
	model := json.RawMessage(strings.Replace(presentValue, "lead(p)", "lead(p, 2)", 1))
	got := firstRows(t, model, map[string]float64{"a": a, "c": c}, "p", "d", "u", "v")
	et.Near(t, "sd of d", stat.StdDev(got["d"], nil), c/math.Sqrt(1-a*a), 0.06)
	et.Near(t, "p over d", got["p"][0]/got["d"][0], 1/(1-0.9*a*a), 1e-10)
}

func TestDSGERefusals(t *testing.T) {
	values := []float64{1, 0, 2, 5, 1, 3}
	table := dataset.NewTable(dataset.Floats("u", values), dataset.Floats("v", values), dataset.Floats("z", values))
	const first = "/model/equations/0"
	for edit, want := range map[[2]string][2]string{
		{`"p", "d"`, `"p", "d", "r"`}:               {"/model/equations", "2 equations for 3 variables"},
		{`"p", "d"`, `"p", "p"`}:                    {"/model/variables/1", "listed twice"},
		{`["e1"]`, `["e1", "e2"]`}:                  {"/model/shocks/1", "in no formula"},
		{`["e1"]`, `[]`}:                            {"/model/shocks", "name the shocks"},
		{"p = 0.9*lead(p) + d", "0 = lag(d)"}:       {"/model/variables/0", "in no equation"},
		{"p = 0.9*lead(p) + d", "a = e1"}:           {first, "names no variable"},
		{"p = ", "p == "}:                           {first, "two sides"},
		{"+ d", "+ dd"}:                             {first, "at position 19: unknown name"},
		{"+ d", "* d"}:                              {first, "a term in lead(p) and d is not linear"},
		{"+ d", "+ exp(lag(d, 2))"}:                 {first, "a term in lag(lag(d)) is not linear"},
		{"+ d", "+ z"}:                              {first, "cannot name a column"},
		{"+ d", "+ lead(e1)"}:                       {first, "only a variable has a lead"},
		{"+ d", "+ lag(d, 2000000000)"}:             {first, "past the limit"},
		{"normal(p, 1)", "normal(p^2, 1)"}:          {"/model/observations/u", "not linear"},
		{"normal(p, 1)", "poisson(exp(p))"}:         {"/model/observations/u", "linear formula"},
		{"normal(p, 1)", "lead(p)"}:                 {"/model/observations/u", "cannot have leads"},
		{"0.9*", "1.1*"}:                            {"/model", "many stable solutions"},
		{"a*lag(d)", "3*a*lag(d)"}:                  {"/model", "no stable solution"},
		{"a*lag(d)", "2*a*lag(d)"}:                  {"/model", "unit circle"},
		{"p = 0.9*lead(p) + d", "0*p + d = lag(d)"}: {"/model/variables/0", "in no equation"},
	} {
		_, err := estimate.Prepare(estimate.Request{Model: json.RawMessage(strings.Replace(presentValue, edit[0], edit[1], 1))}, table, estimate.Limits{})
		if e := fault.As(err); e == nil || e.Pointer != want[0] || !strings.Contains(e.Detail, want[1]) {
			t.Errorf("with %s for %s: got %v, want %q", edit[1], edit[0], err, want)
		}
	}
}

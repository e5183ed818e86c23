package latent_test

import (
	"encoding/json"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	et "lmmd/internal/estimate/estimatetest"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/fault"
)

const visits = `unit,year,y,z,kind
b,2003,5,0.2,small
a,2001,3,0.1,large
b,2001,9,-0.3,small
a,2002,4,0.7,large
c,2002,7,0.5,large
b,2002,6,0.4,small
a,2003,8,-0.2,large
a,2004,6,0.3,large
`

func readTable(t *testing.T, text string) *dataset.Table {
	t.Helper()
	table, err := dataset.Read([]byte(text), dataset.ReadOptions{}, dataset.Limits{})
	et.Must(t, err)
	return table
}

// atValues returns the fit of a request whose parameters are all fixed, with its paths.
func atValues(t *testing.T, req estimate.Request, text string) (*latent.Fit, *latent.Paths) {
	t.Helper()
	p, res := et.Fit(t, req, readTable(t, text))
	fit := &latent.Fit{Problem: p, Result: res}
	paths, err := fit.Paths(t.Context(), 0)
	et.Must(t, err)
	return fit, paths
}

func countsByUnit() estimate.Request {
	return estimate.Request{
		Model: json.RawMessage(`{"family": "poisson", "y": "y", "covariates": ["z", "kind", "t"]}`), Data: dataset.Options{Series: "unit"},
		Fixed: map[string]float64{"mu": 1.5, "phi": 0.7, "sigma": 0.4, "b_z": 0.3, "b_kind_small": 0.2, "b_t": 0.05},
	}
}

// sameRows requires that some rows of a table be another's, in the columns whose names hold a word.
func sameRows(t *testing.T, got *latent.Table, want *latent.Table, rows []int, word string) {
	t.Helper()
	for i, row := range rows {
		if got.Series[i] != want.Series[row] || got.Time[i] != want.Time[row] || len(got.Time) != len(rows) {
			t.Fatalf("the rows are %v %v, want rows %v of %v %v", got.Series, got.Time, rows, want.Series, want.Time)
		}
		for _, c := range want.Columns {
			if strings.Contains(c.Name, word) {
				et.Near(t, c.Name, got.Column(c.Name)[i], c.Values[row], 1e-5)
			}
		}
	}
}

func TestAppendingToAPanelIsFilteringAllOfIt(t *testing.T) {
	differenced := estimate.Request{
		Model: json.RawMessage(`{"family": "gaussian", "y": "y", "state": "random_walk"}`), Data: dataset.Options{Series: "unit", Transform: "diff", FillGaps: true},
		Fixed: map[string]float64{"sigma": 0.4, "tau": 2},
	}
	for _, c := range []struct {
		req          estimate.Request
		first, later []int
	}{{countsByUnit(), []int{7, 9, 10, 11}, []int{3, 13}}, {differenced, []int{5, 6, 7}, []int{2, 9}}} {
		fit, paths := atValues(t, c.req, visits)
		const header, first, later = "unit,year,y,z,kind\n", "d,2011,2,0,small\nc,2003,4,1,large\nd,2010,3,0.5,small\na,2005,11,0.2,large\n", "d,2012,5,0.1,small\nb,2004,4,0,small\n"
		resume, all := paths.Resume, visits
		for i, rows := range []string{first, later} {
			added, err := latent.Append(t.Context(), c.req, fit.Result, resume, readTable(t, header+rows), estimate.Limits{})
			et.Must(t, err)
			all += rows
			_, whole := atValues(t, c.req, all)
			sameRows(t, &added.Table, &whole.Table, [][]int{c.first, c.later}[i], "_mean")
			et.Near(t, "total", added.LogLikelihood, whole.LogLikelihood, 1e-6)
			et.Near(t, "rows", float64(added.Rows), float64(len(whole.Time)), 0)
			resume = added.Resume
		}
	}
}

func TestRowsAppendedToAPanelAreChecked(t *testing.T) {
	req := countsByUnit()
	fit, paths := atValues(t, req, visits)
	add := func(text string) (*latent.Appended, error) {
		return latent.Append(t.Context(), req, fit.Result, paths.Resume, readTable(t, text), estimate.Limits{})
	}
	// The time carries on, and a column that describes the series keeps its value.
	added, err := add("series,y,z\nb,4,0\nc,4,0\n")
	et.Must(t, err)
	_, whole := atValues(t, req, visits+"b,2004,4,0,small\nc,2003,4,0,large\n")
	sameRows(t, &added.Table, &whole.Table, []int{3, 9}, "_mean")

	for text, want := range map[string]string{
		"year,y,z\n2005,1,0\n":                      `give the series of each new row`,
		"unit,year,y,z\nb,2003,1,0\n":               `in series "b", the time 2003 is not after`,
		"unit,y,z,kind\ne,1,0,small\n":              `in series "e", column "year" is absent`,
		"unit,year,y,z,kind\ne,2001,1,0,huge\n":     `of series "e" of column "kind" holds "huge"`,
		"unit,year,y,z\na,2005,1,0\n,2005,1,0\n":    `row 2 has no series name`,
		"unit,year,y,z\na,2005,1,0\na,2005,2,0\n":   `in series "a", the time 2005 is given twice`,
		"unit,year,y,z,kind\ne,2001,-1,0,small\n":   `(2001) of series "e"`,
		"unit,year,y,z\na,2005,1,0\na,2006,2,NaN\n": `"z" is missing in row`,
	} {
		if _, err := add(text); fault.As(err) == nil || !strings.Contains(fault.As(err).Detail, want) {
			t.Errorf("appending %q gives %v, want %q", text, err, want)
		}
	}
}

func TestAPanelsForecastIsItsPredictionOfEmptyRows(t *testing.T) {
	req := countsByUnit()
	fit, paths := atValues(t, req, visits)
	forecast := func(r latent.ForecastRequest) (*latent.Table, error) {
		r.Horizon = 2
		return latent.Forecast(t.Context(), req, fit.Result, paths.Resume, r, estimate.Limits{})
	}
	_, whole := atValues(t, req, visits+"b,2004,,1,small\nb,2005,,2,small\na,2005,,1,large\na,2006,,2,large\nc,2003,,1,large\nc,2004,,2,large\n")
	predicted := &latent.Table{Series: whole.Series, Time: whole.Time, Columns: slices.Clone(whole.Columns)}
	for i, c := range predicted.Columns {
		predicted.Columns[i].Name = strings.Replace(c.Name, "_predicted_mean", "_mean", 1)
	}
	for _, c := range []struct {
		request latent.ForecastRequest
		rows    []int
	}{
		{latent.ForecastRequest{Columns: readTable(t, "z\n1\n2\n")}, []int{3, 4, 9, 10, 12, 13}},
		{latent.ForecastRequest{Columns: readTable(t, "z\n1\n2\n"), Series: []string{"a"}}, []int{9, 10}},
		{latent.ForecastRequest{Columns: readTable(t, "unit,z\nc,1\nb,1\nc,2\nb,2\n")}, []int{3, 4, 12, 13}},
	} {
		got, err := forecast(c.request)
		et.Must(t, err)
		sameRows(t, got, predicted, c.rows, "x_mean")
		sameRows(t, got, predicted, c.rows, "y_mean")
	}
	_, err := forecast(latent.ForecastRequest{Series: []string{"e"}})
	et.Refused(t, err, fault.Invalid, "/series")
	_, err = forecast(latent.ForecastRequest{Columns: readTable(t, "unit,z\nc,1\nb,1\nc,2\n")})
	et.Refused(t, err, fault.Invalid, "/columns/z")
}

// Draws are those of the smoother, and say nothing of the next series, on an engine that restarts and on one that moves.
func TestDrawsOfAPanel(t *testing.T) {
	const draws = 4000
	linear := estimate.Request{Model: json.RawMessage(`{"family": "gaussian", "y": "y"}`), Data: dataset.Options{Series: "unit"}, Fixed: map[string]float64{"mu": 6, "phi": 0.95, "sigma": 0.5, "tau": 3}}
	for _, req := range []estimate.Request{countsByUnit(), linear} {
		fit, paths := atValues(t, req, visits)
		drawn, err := fit.Samples(t.Context(), latent.SampleRequest{Draws: draws, Series: []string{"a", "c"}})
		et.Must(t, err)
		rows := make([][]float64, len(drawn.Time))
		for k := range rows {
			for _, c := range drawn.Columns {
				rows[k] = append(rows[k], c.Values[k])
			}
			mean, sd := stat.MeanStdDev(rows[k], nil)
			et.Near(t, "mean", mean, paths.Column("x_smoothed_mean")[3+k], 4*sd/math.Sqrt(draws))
			et.Near(t, "sd", sd, paths.Column("x_smoothed_sd")[3+k], 4*sd/math.Sqrt(2*draws))
		}
		et.Near(t, "correlation across a join", stat.Correlation(rows[3], rows[4], nil), 0, 4/math.Sqrt(draws))
	}
}

// A random effect's likelihood is one integral for each series.
func TestRandomEffects(t *testing.T) {
	for law, density := range map[string]func(y, u float64) float64{
		"normal(6 + 5*u, 2)": func(y, u float64) float64 { return math.Exp(-math.Pow((y-6-5*u)/2, 2)/2) / math.Sqrt(8*math.Pi) },
		"poisson(6*exp(u))": func(y, u float64) float64 {
			return math.Pow(6*math.Exp(u), y) * math.Exp(-6*math.Exp(u)) / math.Gamma(y+1)
		},
	} {
		const sd, spacing = 0.6, 0.01
		want := 0.0
		for _, series := range [][]float64{{9, 6, 5}, {3, 4, 8, 6}, {7}} {
			integral := 0.0
			for u := -6.0; u < 6; u += spacing {
				mass := spacing * math.Exp(-u*u/(2*sd*sd)) / (sd * math.Sqrt(2*math.Pi))
				for _, y := range series {
					mass *= density(y, u)
				}
				integral += mass
			}
			want += math.Log(integral)
		}
		model := `{"family": "custom", "parameters": {"sd": {"min": 0}}, "states": {"u": {"transition": "lag(u)", "initial": "normal(0, sd)"}}, "observations": {"y": "` + law + `"}}`
		fit, paths := atValues(t, estimate.Request{Model: json.RawMessage(model), Data: dataset.Options{Series: "unit"}, Fixed: map[string]float64{"sd": sd}}, visits)
		et.Near(t, law, fit.Result.LogLikelihood, want, 1e-6)
		effects := paths.Column("u_smoothed_mean")
		et.Near(t, "the effect at a series' two ends", effects[3], effects[6], 1e-6)
	}
}

func TestAFlatStartNeedsEverySeriesToPlaceIt(t *testing.T) {
	req := estimate.Request{Model: json.RawMessage(`{"family": "poisson", "y": "y", "state": "random_walk"}`), Data: dataset.Options{Series: "unit"}}
	et.Fit(t, req, readTable(t, visits+"d,2001,0,0,small\nd,2002,1,0,small\n"))
	for _, count := range []string{"0", ""} {
		_, err := estimate.Prepare(req, readTable(t, visits+"d,2001,"+count+",0,small\n"), estimate.Limits{})
		if fault.As(err) == nil || !strings.Contains(err.Error(), `series "d"`) {
			t.Errorf("a series whose one count is %q gives %v", count, err)
		}
	}
}

package api

import (
	"strings"
	"testing"
)

func TestAPanelOnEveryRoute(t *testing.T) {
	c := start(t, setup{})
	request := exampleRequest(t, c, object{"model": object{"family": "gaussian", "y": "output", "covariates": "labour"}, "data": object{"series": "firm"}}, "sim_firms.csv")
	fit := c.Run("/fits", request).Want("result.n_series", 200)
	path := "/fits/" + fit.ID()

	whole := c.Get(path + "/filter")
	rows := len(whole.List("columns.series"))
	own := c.Get(path + "/filter?series=F001")
	length := len(own.List("columns.series"))
	second := c.Get(path+"/filter?series=F002&to=1").Want("columns.series", []any{"F002"})
	second.Want("columns.x_smoothed_mean.0", whole.List("columns.x_smoothed_mean")[length])
	// A table at another level is computed, and not read.
	c.Get(path+"/filter?series=F003&series=F002&to=1&level=0.5").Want("columns.series", []any{"F002", "F003"})
	for _, year := range c.Get(path + "/filter?from=time:2015&to=time:2015").List("columns.time") {
		if year != "2015" {
			t.Fatalf("the rows of 2015 hold one of %v", year)
		}
	}
	c.Get(path+"/densities?series=F002&rows=0").Want("densities.0.series", "F002").Want("densities.0.time", second.Text("columns.time.0"))
	c.Do(200, "POST "+path+"/samples", object{"series": []string{"F002"}}).Want("columns.series.0", "F002")
	c.Run(path+"/information", object{"kind": "cluster"}).Want("result.warnings", []any{})
	c.Run("/studies", object{"fit": fit.ID(), "replications": 2, "covariance": object{"kind": "cluster"}})

	for file, parts := range map[string][]string{
		"state.svg":                            {"4 of 200 series", "|smoothed|"},
		"forecast.svg?series=F009&series=F007": {"2 of 200 series", "|firm F007|"},
		"density.svg?series=F009":              {"firm F009: Filtered density"},
		"acf.svg":                              {"Autocorrelations"},
	} {
		words := svgWords(t, c.Get(path+"/plots/"+file).Body)
		for _, part := range parts {
			if !strings.Contains(words, part) {
				t.Errorf("%s lacks %q: %s", file, part, words)
			}
		}
	}

	// The appended rows join their series in the table, and forecasts go on from them.
	c.Do(200, "POST "+path+"/observations", object{"columns": object{"firm": []string{"new", "F001"}, "year": []int{2030, 2030}, "output": []int{5, 4}, "labour": []int{3, 3}}}).
		Want("rows", rows+2)
	after := c.Get(path + "/filter?columns=series,time,x_filtered_mean")
	if series := after.List("columns.series"); series[length] != "F001" || series[rows+1] != "new" {
		t.Errorf("the appended rows are of %v and %v", series[length], series[rows+1])
	}
	c.Do(200, "POST "+path+"/forecasts", object{"horizon": 1, "series": []string{"new"}, "columns": object{"labour": []int{3}}}).Want("columns.time", []any{"2031"})
	c.Run(path+"/refit", nil).Want("result.n_series", 201)

	single := "/fits/" + c.Run("/fits", object{"model": object{"family": "gaussian", "y": "flow"}, "data": object{"csv": string(nile(t))}}).ID()
	for _, call := range []string{path + "/filter?series=F000", path + "/plots/state.svg?series=F000", single + "/filter?series=1", single + "/plots/state.svg?series=1"} {
		c.Do(422, "GET "+call, nil).Want("errors.0.pointer", "/series")
	}
	c.Do(422, "POST "+single+"/information", object{"kind": "cluster"})
}

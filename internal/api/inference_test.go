package api

import (
	"fmt"
	"math"
	"slices"
	"sync"
	"testing"

	"lmmd/internal/api/apitest"
	"lmmd/internal/store/storetest"
)

func TestInferenceOnAStoredFit(t *testing.T) {
	c := start(t, setup{})
	fit := c.Run("/fits", apitest.Fit(1, 400))
	path, phi := "/fits/"+fit.ID(), fit.Number("result.parameters.1.estimate")
	fit.Want("result.diagnostics.0.column", "y")

	c.Do(404, "GET "+path+"/covariance?kind=sandwich", nil)
	c.Do(422, "GET "+path+"/covariance?kind=toast", nil)
	c.Do(422, "POST "+path+"/information", object{"kind": "toast"})
	sandwich := c.Run(path+"/information", object{"kind": "sandwich"}).Want("fit", fit.ID())
	c.Get(path+"/covariance?kind=sandwich").Want("covariance", sandwich.At("result.covariance"))
	c.Do(404, "GET /fits/"+sandwich.ID(), nil)
	z := (phi - 0.5) / sandwich.Number("result.std_errors.1")
	c.Do(200, "POST "+path+"/tests", object{"restrictions": []string{"phi = 0.5"}, "covariance": "sandwich"}).Near("statistic", z*z, 1e-6)

	lower := c.Run(path+"/profiles", object{"parameter": "phi"}).Number("result.lower")
	null := c.Run("/fits", with(apitest.Fit(1, 400), "fixed", object{"phi": lower}))
	c.Do(200, "POST "+path+"/tests", object{"against": null.ID()}).Near("p_value", 0.05, 1e-3)

	last := c.Get(path + "/filter?from=-1")
	mu := fit.Number("result.parameters.0.estimate")
	c.Do(200, "POST "+path+"/forecasts", object{"horizon": 2}).Near("columns.x_mean.0", mu+phi*(last.Number("columns.x_filtered_mean.0")-mu), 1e-5)
	c.Get(path+"/densities?rows=0,-1&kind=filtered&points=11").Want("densities.1.row", 399)
	draws := c.Do(200, "POST "+path+"/samples", object{"draws": 2, "seed": 7})
	c.Do(200, "POST "+path+"/samples", object{"draws": 2, "seed": 7}).Want("columns.x_2", draws.List("columns.x_2"))

	c.Do(204, "DELETE "+path, nil)
	c.Do(404, "GET /jobs/"+sandwich.ID(), nil)
}

func years(from, to int) (labels []string) {
	for year := from; year < to; year++ {
		labels = append(labels, fmt.Sprint(year, "-01-01"))
	}
	return labels
}

func TestAppendsEqualAFullPass(t *testing.T) {
	each(t, setup{}, func(t *testing.T, c apitest.Client) {
		y := apitest.Returns(3, 110)
		rows := func(from, to int) object {
			return object{"columns": object{"date": years(1900+from, 1900+to), "y": y[from:to]}}
		}
		model := object{"family": "sv", "y": "y"}
		whole := c.Run("/fits", object{"model": model, "data": rows(0, 110), "fixed": held})
		want := c.Get("/fits/" + whole.ID() + "/filter")
		path := "/fits/" + c.Run("/fits", object{"model": model, "data": rows(0, 100), "fixed": held}).ID()

		c.Do(200, "POST "+path+"/observations", rows(100, 104)).Want("rows", 104)
		c.Do(409, "POST "+path+"/observations", rows(103, 105))
		c.Do(422, "POST "+path+"/observations", object{"columns": object{"date": years(2004, 2005), "why": []int{1}}})
		c.Do(200, "POST "+path+"/observations", rows(104, 110)).Near("log_likelihood", whole.Number("result.log_likelihood"), 1e-6)
		c.Get(path+"/filter?columns=time,x_filtered_mean&from=98").Want("columns.time", years(1998, 2010)).
			Near("columns.x_filtered_mean.11", want.Number("columns.x_filtered_mean.109"), 1e-6)
		for range 2 { // computed, and then stored
			c.Get(path+"/filter").Near("columns.x_smoothed_mean.99", want.Number("columns.x_smoothed_mean.99"), 1e-6)
		}
		c.Run(path+"/refit", nil).Want("result.n_obs", 110).Near("result.log_likelihood", whole.Number("result.log_likelihood"), 1e-9)
	})
}

func TestConcurrentAppendsFromTwoServersAreOrdered(t *testing.T) {
	storetest.Each(t, func(t *testing.T, database string) {
		servers := []apitest.Client{start(t, setup{database: database}), start(t, setup{database: database, idle: true})}
		c := servers[0]
		path := "/fits/" + c.Run("/fits", with(apitest.Fit(1, 50), "fixed", held)).ID()
		replies := make([]*apitest.Reply, 12)
		var group sync.WaitGroup
		for i := range replies {
			group.Go(func() {
				replies[i], _ = servers[i%2].Try("POST "+path+"/observations", object{"columns": object{"y": []int{i}}})
			})
		}
		group.Wait()
		stored := c.Get(path + "/filter")
		var total, totals = 0.0, []float64{}
		for _, step := range stored.List("columns.log_likelihood") {
			total += step.(float64)
			totals = append(totals, total)
		}
		for _, reply := range replies {
			row := int(reply.Number("rows")) - 1
			reply.Near("columns.y_residual.0", stored.Number(fmt.Sprint("columns.y_residual.", row)), 1e-5)
			reply.Near("log_likelihood", totals[row], 1e-5)
		}
		if len(totals) != 62 {
			t.Errorf("the fit has %d rows", len(totals))
		}
	})
}

func TestALongTableCrossesChunks(t *testing.T) {
	c := start(t, setup{})
	path := "/fits/" + c.Run("/fits", with(apitest.Fit(1, 9000), "fixed", held)).ID()
	// Another level is computed afresh, and has the same means.
	want := c.Get(path + "/filter?level=0.5&columns=x_smoothed_mean").List("columns.x_smoothed_mean")
	c.Get(path+"/filter?from=4090&to=8200").Want("columns.x_smoothed_mean", want[4090:8200])
	c.Get(path+"/filter?columns=x_smoothed_mean").Want("columns.x_smoothed_mean", want)
}

func TestABatchIsItsFits(t *testing.T) {
	each(t, setup{}, func(t *testing.T, c apitest.Client) {
		a, b, flat := apitest.Returns(1, 120), apitest.Returns(2, 120), make([]float64, 120)
		alone := c.Run("/fits", apitest.Fit(2, 120))
		var groups []string
		for _, label := range []string{"=a", "b", "flat"} {
			groups = append(groups, slices.Repeat([]string{label}, 120)...)
		}
		for _, request := range []object{
			{"model": object{"family": "sv"}, "data": object{"columns": object{"=a": a, "b": b, "flat": flat}}, "each": []string{"=a", "b", "flat"}},
			{"model": object{"family": "sv", "y": "y"}, "data": object{"columns": object{"g": groups, "y": slices.Concat(a, b, flat)}}, "by": "g"},
		} {
			batch := c.Run("/batches", request).Want("result.succeeded", 2).Want("result.failed", 1).Want("progress", object{"done": 3, "total": 3})
			table := c.Get("/batches/"+batch.ID()+"/results").Want("columns", batch.At("result.columns")).
				Want("columns.label", []string{"=a", "b", "flat"}).Want("columns.log_likelihood.1", alone.At("result.log_likelihood")).Want("columns.status.2", "failed")
			table.Text("columns.error.2")
			member := "/fits/" + table.Text("columns.fit.1")
			c.Do(200, "POST "+member+"/forecasts", object{"horizon": 1})
			c.Get(member+"/filter").Want("columns.x_news", c.Get("/fits/"+alone.ID()+"/filter").List("columns.x_news"))
			c.Get("/fits?parent="+batch.ID()).Want("items.0.label", "flat")
			c.Do(204, "DELETE /jobs/"+batch.ID(), nil)
			c.Do(404, "GET "+member, nil)
		}
		c.Do(422, "POST /batches", object{"model": object{"family": "sv", "error": "t"}, "data": object{"columns": object{"a": a}}, "each": []string{"a"}})
	})
}

func TestAStudyDependsOnlyOnItsRequest(t *testing.T) {
	var results []string
	each(t, setup{}, func(t *testing.T, c apitest.Client) {
		design := object{"model": object{"family": "poisson", "y": "n"}, "parameters": object{"mu": 2, "phi": 0.7, "sigma": 0.4}, "n": 100, "seed": 5}
		counts := c.Do(200, "POST /simulations", design).List("columns.n")
		study := c.Run("/studies", with(design, "replications", 8)).Want("result.failed", 0).Near("result.parameters.0.bias", 0, 0.2)
		if results = append(results, study.Result()); results[0] != study.Result() {
			t.Errorf("the two databases gave %s", results)
		}
		mean := 0.0
		for _, estimate := range c.Get("/studies/" + study.ID() + "/results").List("columns.mu_estimate") {
			mean += estimate.(float64) / 8
		}
		study.Near("result.parameters.0.mean", mean, 1e-12)
		c.Get("/jobs?parent="+study.ID()).Want("items.0.kind", "replication")

		z := make([]float64, len(counts))
		for i := range z {
			z[i] = math.Sin(float64(i))
		}
		fit := c.Run("/fits", object{"model": object{"family": "poisson", "y": "n", "covariates": []string{"z"}}, "data": object{"columns": object{"n": counts, "z": z}}})
		c.Run("/studies", object{"fit": fit.ID(), "replications": 3}).Want("result.parameters.3.truth", fit.At("result.parameters.3.estimate"))
		c.Do(422, "POST /studies", object{"fit": fit.ID(), "replications": 3, "n": 5})
	})
}

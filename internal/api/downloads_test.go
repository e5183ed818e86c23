package api

import (
	"fmt"
	"strings"
	"testing"

	"lmmd/internal/api/apitest"
)

// worldBankYears is the span of the World Bank's tables.
const worldBankFirst, worldBankYears = 1960, 65

// worldBank returns a table in the World Bank's layout, and its countries. The figures of the
// country at i are apitest.Returns with the seed i.
func worldBank(n int) (file string, countries []string) {
	var b strings.Builder
	b.WriteString("\"Data Source\",\"World Development Indicators\",\n\n\"Last Updated Date\",\"2025-06-02\",\n\n")
	b.WriteString(`"Country Name","Country Code","Indicator Name","Indicator Code",`)
	for year := range worldBankYears {
		fmt.Fprintf(&b, `"%d",`, worldBankFirst+year)
	}
	for i := range n {
		countries = append(countries, fmt.Sprintf("Land %d, Rep.", i))
		fmt.Fprintf(&b, "\n%q,\"L%d\",\"Growth (%%)\",\"NY.GR\",", countries[i], i)
		for _, v := range apitest.Returns(uint64(i), worldBankYears) {
			fmt.Fprintf(&b, `"%v",`, v)
		}
	}
	return b.String(), countries
}

var heldLevel = object{"mu": 0, "phi": 0.5, "sigma": 0.5, "tau": 1}

func TestAWorldBankTableIsFittedAsABatch(t *testing.T) {
	const n, last = 270, 269
	c := start(t, setup{})
	file, countries := worldBank(n)
	upload := c.Do(201, "POST /datasets", file).Want("reading.layout", "rows").
		Want("series.269.name", countries[last]).Want("series.269.labels", []string{"L269"})
	data := object{"dataset": upload.ID()}
	alone := c.Run("/fits", object{"model": object{"family": "gaussian", "y": "y"}, "fixed": heldLevel,
		"data": object{"columns": object{"y": apitest.Returns(last, worldBankYears)}}}).Number("result.log_likelihood")

	batch := c.Run("/batches", object{"model": object{"family": "gaussian"}, "fixed": heldLevel, "data": data, "each": countries}).
		Want("result.succeeded", n).Want("result.columns.label", countries).Near("result.columns.log_likelihood.269", alone, 1e-9)
	c.Get("/fits/"+batch.Text("result.columns.fit.269")+"/filter").Want("columns.time.0", "1960")
	c.Get("/datasets/"+upload.ID()+"/rows?columns=time,L269").Want("columns.L269", apitest.Returns(last, worldBankYears))
}

func TestASeriesFromARowIsExtendedAndRefitted(t *testing.T) {
	c := start(t, setup{})
	file, _ := worldBank(3)
	model := object{"family": "gaussian", "y": "L2"}
	path := "/fits/" + c.Run("/fits", object{"model": model, "data": object{"csv": file}, "fixed": heldLevel}).ID()
	c.Do(200, "POST "+path+"/forecasts", object{"horizon": 1}).Want("columns.time.0", "2025").Number("columns.L2_mean.0")
	appended := c.Do(200, "POST "+path+"/observations", object{"columns": object{"L2": []float64{0.5}}})
	c.Run(path+"/refit", nil).Want("result.n_obs", worldBankYears+1).Near("result.log_likelihood", appended.Number("log_likelihood"), 1e-6)

	c.Run("/batches", object{"model": object{"family": "gaussian", "y": "value"}, "data": object{"csv": file}, "fixed": heldLevel, "by": "Country Code"}).
		Want("result.columns.n_obs", []int{worldBankYears, worldBankYears, worldBankYears})
}

func TestACodeInACovariateIsWarnedOf(t *testing.T) {
	x := apitest.Returns(1, 40)
	x[3], x[20] = -99.99, -99.99
	start(t, setup{}).Run("/fits", object{
		"model": object{"family": "gaussian", "y": "y", "covariates": []string{"x"}},
		"data":  object{"columns": object{"x": x, "y": apitest.Returns(2, 40)}},
		"fixed": object{"mu": 0, "phi": 0.5, "sigma": 0.5, "tau": 1, "b_x": 0},
	}).Want("result.warnings.0.code", "missing_code")
}

func TestBrowserOffersTheRowsOfAWideTable(t *testing.T) {
	file, countries := worldBank(20)
	b := browse(t, start(t, setup{}).URL)
	b.upload("wdi.csv", file)
	b.await(".badge", "a series in each row")
	b.await(".series td", "L3")
	b.set(`[data-pointer="/model/y"] select`, countries[19])
	b.click("#fit", "")
	b.report()
	b.await("h1", "gaussian model of "+countries[19])
}

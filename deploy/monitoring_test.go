package deploy_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"lmmd/internal/api/apitest"
	"lmmd/internal/jobs"
	"lmmd/internal/servetest"
	"lmmd/internal/store"
	"lmmd/internal/store/storetest"
)

const dashboard = "grafana/dashboards/lmmd.json"

type object = apitest.Object

type rule struct{ Alert, Expr string }

func rules(t *testing.T) []rule {
	return documents[struct{ Groups []struct{ Rules []rule } }](t, "prometheus/alerts.yml")[0].Groups[0].Rules
}

func TestAlertRules(t *testing.T) {
	cases := string(read(t, "prometheus/alerts_test.yml"))
	for _, r := range rules(t) {
		if !strings.Contains(cases, "- alertname: "+r.Alert+"\n") {
			t.Errorf("no case makes %s fire", r.Alert)
		}
	}
	promtool := servetest.Need(t, "promtool")
	servetest.Output(t, servetest.Command(t, promtool, "check", "config", "prometheus/prometheus.yml"))
	servetest.Output(t, servetest.Command(t, promtool, "test", "rules", "prometheus/alerts_test.yml"))
}

// prometheus is a running server.
type prometheus struct {
	t     *testing.T
	url   string
	began time.Time
}

// startPrometheus scrapes the given servers, several times a second, under the job name of prometheus.yml.
func startPrometheus(t *testing.T, api, worker apitest.Client) prometheus {
	folder := t.TempDir()
	config := fmt.Sprintf("scrape_configs: [{job_name: %s, scrape_interval: 500ms, static_configs: [{targets: [%q, %q]}]}]",
		find(t, read(t, "prometheus/prometheus.yml"), `job_name: (.*)`), strings.TrimPrefix(api.URL, "http://"), strings.TrimPrefix(worker.URL, "http://"))
	if err := os.WriteFile(filepath.Join(folder, "prometheus.yml"), []byte(config), 0o600); err != nil {
		t.Fatal(err)
	}
	cmd := servetest.Command(t, "prometheus", "--web.listen-address=127.0.0.1:0", "--config.file=prometheus.yml", "--storage.tsdb.path=data")
	cmd.Dir = folder
	address := servetest.Start(t, cmd, regexp.MustCompile(`(?s)"Listening on".*? address=(\S+)\s.*Server is ready`))
	return prometheus{t, "http://" + address, time.Now()}
}

// peak returns the largest finite value that a query has had, or -Inf if it has had none.
func (p prometheus) peak(query string) float64 {
	p.t.Helper()
	response, err := http.PostForm(p.url+"/api/v1/query_range", url.Values{
		"query": {strings.NewReplacer("$__rate_interval", "1m", "$__range", "1h").Replace(query)},
		"start": {p.began.Format(time.RFC3339Nano)}, "end": {time.Now().Format(time.RFC3339Nano)}, "step": {"0.25"},
	})
	if err != nil {
		p.t.Fatal(err)
	}
	defer response.Body.Close()
	var reply struct {
		Error string
		Data  struct{ Result []struct{ Values [][2]any } }
	}
	if err := json.NewDecoder(response.Body).Decode(&reply); err != nil || reply.Error != "" {
		p.t.Fatalf("%s: %v %s", query, err, reply.Error)
	}
	peak := math.Inf(-1)
	for _, series := range reply.Data.Result {
		for _, sample := range series.Values {
			if v, _ := strconv.ParseFloat(sample[1].(string), 64); v > peak && !math.IsInf(v, 0) {
				peak = v
			}
		}
	}
	return peak
}

// queries returns each query to check, and whether it must rise above zero or need only have data:
// those of the dashboard, and the series that the alerts select.
func queries(t *testing.T) map[string]bool {
	var board struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	if err := json.Unmarshal(read(t, dashboard), &board); err != nil || len(board.Panels) == 0 {
		t.Fatalf("%s has no panels: %v", dashboard, err)
	}
	all := map[string]bool{}
	for _, r := range rules(t) {
		for _, selector := range regexp.MustCompile(`(up|lmmd_\w+)(\{.*?\})?`).FindAllString(r.Expr, -1) {
			// A working server gives no 5xx, so a 4xx stands in to check the labels.
			all[strings.Replace(selector, `"5.."`, `"4.."`, 1)] = false
		}
	}
	for _, panel := range board.Panels {
		for _, target := range panel.Targets {
			// No worker stops here, and a call is seldom computing just when it is scraped.
			all[target.Expr] = !strings.Contains(target.Expr, "requeues") && !strings.Contains(target.Expr, "calls_computing")
		}
	}
	return all
}

// showing narrows the one query of the dashboard that holds some text to its line for a label's value.
func showing(t *testing.T, text, label string, value any) string {
	matching := slices.DeleteFunc(slices.Collect(maps.Keys(queries(t))), func(query string) bool { return !strings.Contains(query, text) })
	if len(matching) != 1 {
		t.Fatalf("%d queries hold %s", len(matching), text)
	}
	return fmt.Sprintf(`(%s) and on (%s) label_replace(vector(1), "%[2]s", "%v", "", "")`, matching[0], label, value)
}

// work runs jobs of several kinds and fits on several engines. It returns the queries that show each.
func work(t *testing.T, api apitest.Client) (shown []string) {
	counts := object{"columns": object{"y": []int{0, 2, 1, 0, 3, 1, 0, 0, 4, 2, 1, 1, 0, 5, 2}}}
	var fits []*apitest.Reply
	for family, data := range map[string]any{"regime": apitest.Fit(1, 60)["data"], "gaussian": apitest.Fit(1, 60)["data"], "hawkes": counts} {
		fits = append(fits, api.Run("/fits", object{"model": object{"family": family, "y": "y"}, "data": data}))
	}
	fit := api.Run("/fits", apitest.Fit(1, 200))
	for _, fit := range append(fits, fit) {
		shown = append(shown, showing(t, "lmmd_engine_fits_total", "engine", fit.Text("result.numerics.engine")))
	}
	for stage := range fit.At("result.timings").(object) {
		shown = append(shown, showing(t, "lmmd_fit_stage_seconds", "stage", stage))
	}
	for path, body := range map[string]object{
		"/fits/" + fit.ID() + "/information": {},
		"/fits/" + fit.ID() + "/profiles":    {"parameter": "phi"},
		"/studies":                           {"fit": fit.ID(), "replications": 1},
		"/batches":                           {"model": object{"family": "sv"}, "data": apitest.Fit(1, 60)["data"], "each": []string{"y"}},
	} {
		shown = append(shown, showing(t, throughput, "kind", api.Run(path, body).Text("kind")))
	}
	for _, lane := range store.Lanes {
		shown = append(shown, showing(t, "lmmd_lane_wait_seconds", "lane", lane))
	}
	return shown
}

const throughput = "sum by (kind) (rate(lmmd_jobs_total"

// testMonitoring runs compose's two roles on one Postgres, and gives them work until every query has data.
func testMonitoring(t *testing.T, binary string) {
	servetest.Need(t, "prometheus")
	database := storetest.Postgres(t)
	api := composed(t, "api").serve(t, binary, database, "--max-stored", "1GiB")
	worker := composed(t, "worker").serve(t, binary, database, "--workers", "1", "--max-regimes", "2")
	p := startPrometheus(t, api, worker)
	apitest.Eventually(t, "both roles are scraped", func() bool { return p.peak("sum(up)") == 2 })

	inexact := apitest.Fit(1, 50)
	inexact["numerics"] = object{"truncation": "fejer", "order": 8, "box": object{"x": []int{-8, 8}}}
	inexact["fixed"] = object{"mu": 0, "phi": 0.5, "sigma": 1}
	// One slow fit runs, large enough to reserve memory, and the others queue behind it.
	var slow []string
	for range 3 {
		slow = append(slow, api.Do(http.StatusAccepted, "POST /fits", apitest.SlowFit(100_000)).ID())
	}
	apitest.Eventually(t, "a fit waits", func() bool { return p.peak("lmmd_queue_depth") > 0 && p.peak("lmmd_workers_busy") > 0 })
	for _, id := range slow {
		api.Do(http.StatusOK, "POST /jobs/"+id+"/cancel", nil)
	}
	// Only the worker has the limit on regimes, so this is accepted and then fails.
	failing := apitest.Fit(1, 50)
	failing["model"] = object{"family": "regime", "y": "y", "regimes": 3}
	api.Do(http.StatusOK, "POST /fits?wait=300", failing).Want("status", "failed")

	worker.Do(http.StatusNotFound, "GET /fits", nil)
	apitest.Eventually(t, "only the API serves the API", func() bool { return p.peak("sum(lmmd_serves_api)") == 1 })

	pending := queries(t)
	for _, kind := range jobs.Kinds {
		pending[showing(t, throughput, "kind", kind)] = false
	}
	for _, query := range work(t, api) {
		pending[query] = true
	}
	for deadline := time.Now().Add(time.Minute); len(pending) > 0; time.Sleep(500 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("these queries have no data, or only zeros:\n%s", strings.Join(slices.Sorted(maps.Keys(pending)), "\n"))
		}
		work(t, api)
		api.Run("/fits", inexact)
		api.Do(http.StatusNotFound, "GET /fits/none", nil)
		maps.DeleteFunc(pending, func(query string, positive bool) bool {
			peak := p.peak(query)
			return peak > 0 || peak == 0 && !positive
		})
	}
}

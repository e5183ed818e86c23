package main

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"lmmd/internal/api/apitest"
	"lmmd/internal/store/storetest"
)

// allowance is how far a process's memory may pass its budget.
const allowance = 200e6

var highWater = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)

// peakBytes returns the most memory that a running process has had.
func (p *process) peakBytes(t testing.TB) float64 {
	t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Process.Pid))
	check(t, err)
	kilobytes, err := strconv.ParseFloat(string(highWater.FindSubmatch(status)[1]), 64)
	check(t, err)
	return kilobytes * 1024
}

// bulkyFile returns a file of daily returns that takes far more memory than its length.
func bulkyFile(rows int) string {
	const notes = 20
	var file strings.Builder
	file.WriteString("date,y")
	for i := range notes {
		fmt.Fprint(&file, ",note", i)
	}
	day := time.Date(1700, 1, 1, 0, 0, 0, 0, time.UTC)
	for i, y := range apitest.Returns(1, rows) {
		fmt.Fprintf(&file, "\n%s,%v%s", day.AddDate(0, 0, i).Format(time.DateOnly), y, strings.Repeat(",ab", notes))
	}
	return file.String()
}

// regimeFit returns a request for a model that is quick to compute on many rows.
func regimeFit(data object) object {
	return object{"model": object{"family": "regime", "y": "y"}, "data": data}
}

func TestParallelCallsStayWithinTheBudget(t *testing.T) {
	const budget, rows, callers = 160 << 20, 60_000, 12
	s := serve(t, storetest.SQLite(t), fmt.Sprint("--memory-budget=", budget))
	s.Unchecked = true
	file := bulkyFile(rows)
	data := s.Do(201, "POST /datasets", file).ID()
	large := s.Client.Run("/fits", regimeFit(object{"dataset": data})).ID()
	grown := s.Client.Run("/fits", regimeFit(object{"columns": object{"y": apitest.Returns(1, 200)}})).ID()
	small := s.Client.Run("/fits", regimeFit(object{"columns": object{"y": apitest.Returns(1, 200)}})).ID()
	for range 4 {
		s.Do(200, "POST /fits/"+grown+"/observations?format=csv", object{"columns": object{"y": apitest.Returns(2, rows/2)}})
	}
	for _, route := range []struct {
		call   string
		body   any
		status int
	}{
		{"POST /datasets?name=" + strings.Repeat("n", 300), file, 422}, // it is read, and then refused
		{"GET /datasets/" + data + "/rows?to=1", nil, 200},
		{"GET /fits/" + large + "/filter?from=1750-01-01&to=1750-01-31", nil, 200},
		{"GET /fits/" + grown + "/filter?level=0.5&from=-1", nil, 200},
		{"GET /fits/" + large + "/plots/regimes.png?from=-50", nil, 200},
		{"POST /fits/" + small + "/tests", object{"against": large}, 422}, // likewise
		{"POST /studies", object{"fit": large, "replications": 1, "level": 2}, 422},
	} {
		var calls sync.WaitGroup
		var served atomic.Int32
		for range callers {
			calls.Go(func() {
				reply, err := s.Try(route.call, route.body)
				switch {
				case err != nil:
					t.Error(err)
				case reply.Status == route.status:
					served.Add(1)
				case reply.Status != 429:
					t.Errorf("%.80s: got %d: %.300s", route.call, reply.Status, reply.Body)
				}
			})
		}
		calls.Wait()
		peak := s.peakBytes(t)
		t.Logf("%.70s: %d served, %.0f MB so far", route.call, served.Load(), peak/1e6)
		if served.Load() == 0 || peak > budget+allowance {
			t.Fail()
		}
	}
	reaches(s, reserved, 0)
}

func TestAPlotLargerThanTheBudgetDoesNotWaitForItself(t *testing.T) {
	s := serve(t, storetest.SQLite(t), "--memory-budget=64MiB")
	// A batch's member has no stored paths, so its plot opens the fit, makes a pass and draws.
	batch := regimeFit(object{"columns": object{"y": apitest.Returns(1, 120_000)}})
	batch["model"], batch["each"] = object{"family": "regime"}, []string{"y"}
	member := s.Client.Run("/batches", batch).Text("result.columns.fit.0")
	s.Get("/fits/" + member + "/plots/regimes.svg?from=-50")
}

func TestCallsLoadOnlyTheColumnsThatTheyNeed(t *testing.T) {
	storetest.Each(t, func(t *testing.T, database string) {
		const rows, others = 140, 990
		s := serve(t, database)
		columns := object{"y": apitest.Returns(1, rows), "w": apitest.Returns(2, rows)}
		request := object{"model": object{"family": "gaussian", "y": "y", "covariates": []string{"w"}}, "data": object{"columns": columns}}
		want := s.Client.Run("/fits", request)
		for i := range others {
			columns[fmt.Sprintf("other_%03d", i)] = apitest.Returns(uint64(3+i), rows)
		}
		data := s.Do(201, "POST /datasets", object{"columns": columns}).ID()
		s.Get("/datasets/"+data+"/rows").Want("columns.other_989", columns["other_989"])
		request["data"] = object{"dataset": data}
		fit := s.Client.Run("/fits", request)
		if fit.Result() != want.Result() {
			t.Errorf("got %s\nwant %s", fit.Result(), want.Result())
		}

		// Whatever now loads one of the others fails.
		spoilt, err := storetest.Connect(t, database).Exec("UPDATE dataset_columns SET content = name WHERE length(name) > 1")
		check(t, err)
		if n, _ := spoilt.RowsAffected(); n != others {
			t.Fatalf("%d columns were spoilt", n)
		}
		s.Do(500, "GET /datasets/"+data+"/rows", nil)
		s.Get("/datasets/"+data+"/rows?columns=w").Want("columns", object{"w": columns["w"]})
		path := "/fits/" + fit.ID()
		s.Client.Run(path+"/information", object{"kind": "sandwich"})
		s.Do(200, "POST "+path+"/observations", object{"columns": object{"y": []int{1}, "w": []int{2}, "other_007": []int{3}}})
		s.Get(path+"/filter?from=-1").Want("columns.time.0", rows+1)
		s.Client.Run(path+"/refit", nil).Want("result.n_obs", rows+1)
	})
}

package api

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"mime/multipart"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"lmmd/internal/api/apitest"
	"lmmd/internal/budget"
	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/jobs"
	"lmmd/internal/store/storetest"
)

type object = apitest.Object

// setup holds what a test changes about its server.
type setup struct {
	database, keys string
	hosts          []string
	// idle starts no workers.
	idle      bool
	maxBody   int64
	maxQueued int
	data      dataset.Limits
	seconds   float64
}

func configure(t testing.TB, s setup) Config {
	t.Helper()
	db := storetest.Open(t, cmp.Or(s.database, storetest.SQLite(t)))
	log, registry := slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn})), prometheus.NewRegistry()
	s.data.Rows = cmp.Or(s.data.Rows, 100_000)
	service := jobs.New(db, jobs.Config{
		Data: s.data, Model: estimate.Limits{Memory: 2 << 30, Seconds: cmp.Or(s.seconds, 3600)}, MaxQueued: cmp.Or(s.maxQueued, 1000),
		Memory: budget.NewMemory(4<<30, 64<<20, s.keys != ""),
	}, registry, log)
	if !s.idle {
		ctx, stop := context.WithCancel(context.Background())
		stopped := service.Work(ctx, jobs.PoolConfig{Workers: 2, Lease: time.Minute, MaxAttempts: 3})
		t.Cleanup(func() { stop(); <-stopped })
	}
	keys, err := ParseKeys(s.keys)
	if err != nil {
		t.Fatal(err)
	}
	return Config{Store: db, Service: service, Registry: registry, Log: log, Keys: keys, AllowedHosts: s.hosts, MaxBody: cmp.Or(s.maxBody, 64<<20)}
}

func start(t testing.TB, s setup) apitest.Client {
	t.Helper()
	server := httptest.NewServer(New(configure(t, s)))
	t.Cleanup(server.Close)
	return apitest.Client{T: t, URL: server.URL}
}

// each runs a test against a server on each database.
func each(t *testing.T, s setup, test func(*testing.T, apitest.Client)) {
	storetest.Each(t, func(t *testing.T, database string) {
		s.database = database
		test(t, start(t, s))
	})
}

func nile(t testing.TB) []byte {
	content, err := os.ReadFile("../../examples/data/nile.csv")
	if err != nil {
		t.Fatal(err)
	}
	return content
}

// withForm returns a client and a body for a form of a file and some name=value fields.
func withForm(c apitest.Client, file []byte, fields ...string) (apitest.Client, []byte) {
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	part, _ := form.CreateFormFile("data", "upload.csv")
	part.Write(file)
	for _, field := range fields {
		name, value, _ := strings.Cut(field, "=")
		form.WriteField(name, value)
	}
	form.Close()
	return c.With("Content-Type", form.FormDataContentType()), body.Bytes()
}

// with returns a request with one more key.
func with(request object, key string, value any) object {
	request[key] = value
	return request
}

var held = object{"mu": 0, "phi": 0.9, "sigma": 0.5}

func TestFromUploadToFilter(t *testing.T) {
	each(t, setup{}, func(t *testing.T, c apitest.Client) {
		data := c.Do(201, "POST /datasets?name=nile", nile(t)).Want("rows", 100).Want("name", "nile")
		c.Get(data.Header.Get("Location")).Want("columns", data.At("columns")).Want("created_at", data.At("created_at"))
		y := data.Text("columns.1.name")
		c.Get("/datasets/"+data.ID()+"/rows?to=2&columns="+y).Want("columns", object{y: []int{1120, 1160}})

		queued := c.Do(202, "POST /fits", object{"model": object{"family": "gaussian", "y": y, "state": "random_walk"}, "data": object{"dataset": data.ID()}})
		path := queued.Header.Get("Location")
		// Durbin and Koopman's variances for the local level model are 1469.1 and 15099.
		fit := c.Get(path+"?wait=300").Want("status", "succeeded").Near("result.parameters.0.estimate", 38.33, 0.02).Near("result.parameters.1.estimate", 122.88, 0.02)
		c.Get("/jobs/"+fit.ID()).Want("result", fit.At("result"))
		c.Get("/fits?status=succeeded&dataset="+data.ID()).Want("items.0.id", fit.ID())
		c.Get(path+"/covariance").Near("std_errors.0", fit.Number("result.parameters.0.std_error"), 1e-9)

		c.Do(204, "DELETE /datasets/"+data.ID(), nil)
		c.Do(404, "GET /datasets/"+data.ID(), nil)
		whole := c.Get(path+"/filter").Want("columns.time.0", 1871).Near("columns.x_smoothed_mean.0", 1111.7, 0.1)
		c.Get(path+"/filter?level=0.5&from=-1").Want("columns.x_smoothed_mean.0", whole.At("columns.x_smoothed_mean.99")).
			Near("columns.x_smoothed_upper.0", whole.Number("columns.x_smoothed_mean.99")+0.67449*whole.Number("columns.x_smoothed_sd.99"), 0.05)
		for _, window := range []string{"from=29&to=31", "from=time:1900&to=time:1901"} {
			c.Get(path+"/filter?columns=time,x_news&"+window).Want("columns", object{"time": []int{1900, 1901}, "x_news": whole.List("columns.x_news")[29:31]})
		}
		c.Get(path+"/filter?from=100").Want("columns.x_news", []int{})
		c.Do(422, "GET "+path+"/filter?from=1900", nil)
		if got := string(c.With("Accept", "text/csv").Get(path + "/filter?columns=time&to=2").Body); got != "time\n1871\n1872\n" {
			t.Errorf("the CSV is %q", got)
		}

		for series, want := range map[string]float64{`lmmd_jobs_total{kind="fit",outcome="succeeded"}`: 1, `lmmd_fits_total{converged="true",family="gaussian"}`: 1,
			`lmmd_http_requests_total{code="202",method="POST",route="/fits"}`: 1, "lmmd_iterations_total": 1, "lmmd_recursion_steps_total": 100} {
			apitest.Eventually(t, series+" has counted", func() bool { return c.Metric(series) >= want })
		}
		c.Do(204, "DELETE "+path, nil)
		c.Do(404, "GET "+path+"/filter", nil)
	})
}

func TestAFormIsTheSameRequest(t *testing.T) {
	c := start(t, setup{})
	text := "\"a, b\";junk\n"
	for _, y := range apitest.Returns(1, 80) {
		text += strings.Replace(fmt.Sprintf("%.6f;x\n", y), ".", ",", 1)
	}
	want := c.Run("/fits", object{
		"model": object{"family": "sv", "y": "a, b"}, "data": object{"csv": text, "demean": true, "scale": 2, "decimal": ","},
		"fixed": object{"mu": 0, "phi": 0.5}, "derived": object{"v": "pow(sigma, 2)"}, "numerics": object{"tolerance": 1e-5},
	})
	form, body := withForm(c, []byte(text), "model=sv", "y=a, b", "demean=true", "scale=2", "decimal=,", "fixed=phi=.5",
		"derived=v=pow(sigma, 2)", "tolerance=1e-5", `spec={"fixed": {"mu": 0}}`)
	if got := form.Run("/fits", body); got.Result() != want.Result() {
		t.Errorf("the form gave %s, and JSON gave %s", got.Result(), want.Result())
	}
	for field, pointer := range map[string]string{"covariate=a": "/covariate", "scale=big": "/data/scale", "fixed=phi": "/fixed", "trials=junk": "/model"} {
		form, body := withForm(c, []byte(text), "model=sv", "y=a, b", field)
		if got := form.Do(422, "POST /fits", body).Text("errors.0.pointer"); !strings.HasPrefix(got, pointer) {
			t.Errorf("%s: the pointer is %s, want %s", field, got, pointer)
		}
	}
	form, body = withForm(c, []byte(text), "separator=;")
	form.Do(201, "POST /datasets", body).Want("name", "upload.csv").Want("columns.0.kind", "number")
}

func TestBadRequestsAreRefusedBeforeQueueing(t *testing.T) {
	c := start(t, setup{idle: true})
	for _, bad := range []struct {
		status  int
		call    string
		body    any
		pointer string
	}{
		{422, "POST /fits", `{"model": `, ""},
		{422, "POST /fits", nil, "/data"},
		{422, "POST /fits", with(apitest.Fit(1, 50), "fixd", held), "/fixd"},
		{422, "POST /fits", with(apitest.Fit(1, 50), "fixed", object{"phi": nil}), "/fixed/phi"},
		{422, "POST /fits", with(apitest.Fit(1, 50), "fixed", object{"phi": 2}), "/fixed/phi"},
		{422, "POST /fits", with(apitest.Fit(1, 50), "model", nil), "/model"},
		{422, "POST /fits", with(apitest.Fit(1, 50), "data", object{"dataset": "none"}), "/data/dataset"},
		{422, "POST /fits", with(apitest.Fit(1, 50), "data", object{"dataset": "x", "csv": "y\n1\n"}), "/data"},
		{422, "POST /fits?wait=soon", apitest.Fit(1, 50), "/wait"},
		{422, "POST /fits?wiat=1", apitest.Fit(1, 50), "/wiat"},
		{422, "POST /batches", apitest.Fit(1, 50), "/each"},
		{422, "POST /studies", object{"fit": "none", "replications": 2}, "/fit"},
		{422, "POST /datasets", object{"colums": object{}}, "/colums"},
		{422, "GET /fits?status=done", nil, "/status"},
		{422, "GET /fits?limit=0", nil, "/limit"},
		{422, "GET /jobs?cursor=1", nil, "/cursor"},
		{404, "GET /fits/%00", nil, ""},
		{404, "GET /nothing", nil, ""},
		{405, "PUT /fits", nil, ""},
	} {
		c.Do(bad.status, bad.call, bad.body).Want("errors.0.pointer", bad.pointer)
	}
	c.Get("/jobs").Want("items", []int{})
	if allow := c.Do(405, "DELETE /fits", nil).Header.Get("Allow"); allow != "GET, POST" {
		t.Errorf("Allow is %q", allow)
	}
}

func TestAQueuedFitCanBeListedAndCancelled(t *testing.T) {
	c := start(t, setup{idle: true})
	first := c.Do(202, "POST /fits?wait=0.01", apitest.Fit(1, 50)).Want("status", "queued").ID()
	second := c.Do(202, "POST /fits", apitest.Fit(2, 50)).ID()
	page := c.Get("/fits?limit=1").Want("items.0.id", second)
	c.Get("/fits?limit=1&cursor="+page.Text("next_cursor")).Want("items.0.id", first).Want("next_cursor", nil)
	if depth := c.Metric(`lmmd_queue_depth{lane="quick"}`); depth != 2 {
		t.Errorf("the depth is %v", depth)
	}
	c.Do(409, "GET /fits/"+first+"/filter", nil)
	for range 2 {
		c.Do(200, "POST /fits/"+first+"/cancel", nil).Want("status", "cancelled")
	}
	c.Get("/fits?status=queued").Want("items.0.id", second).Want("items.1", nil)
}

func TestIdempotencyKeysReplay(t *testing.T) {
	each(t, setup{}, func(t *testing.T, c apitest.Client) {
		twice := func(key string, status int, call string, body any) *apitest.Reply {
			t.Helper()
			first, second := c.With("Idempotency-Key", key).Do(status, call, body), c.With("Idempotency-Key", key).Do(status, call, body)
			if !bytes.Equal(first.Body, second.Body) || first.Header.Get("Location") != second.Header.Get("Location") {
				t.Errorf("%s: first %s, then %s", call, first.Body, second.Body)
			}
			return first
		}
		keyed := c.With("Idempotency-Key", "fit")
		keyed.Do(422, "POST /fits", "{}")
		id := twice("fit", 202, "POST /fits", apitest.Fit(1, 50)).ID()
		keyed.Run("/fits", apitest.Fit(1, 50)).Want("id", id)
		keyed.Do(422, "POST /fits", apitest.Fit(2, 50))
		c.Get("/fits").Want("items.1", nil)

		forecast := twice("forecast", 200, "POST /fits/"+id+"/forecasts", object{"horizon": 1})
		twice("append", 200, "POST /fits/"+id+"/observations", object{"columns": object{"y": []float64{3}}}).Want("rows", 51)
		twice("forecast", 200, "POST /fits/"+id+"/forecasts", object{"horizon": 1}).Want("columns", forecast.At("columns"))
		c.Get("/fits/"+id+"/filter?from=50").Want("columns.time", []int{51})

		for range 2 { // each form has a boundary of its own
			form, body := withForm(c.With("Idempotency-Key", "upload"), nile(t))
			form.Do(201, "POST /datasets", body)
		}
		c.Get("/datasets").Want("items.0.rows", 100).Want("items.1", nil)
	})
}

func TestUsersTextStaysText(t *testing.T) {
	each(t, setup{}, func(t *testing.T, c apitest.Client) {
		const name = "=cmd|'; DROP TABLE jobs; --\"<b>"
		fit := c.Run("/fits", object{
			"model": object{"family": "sv", "y": name}, "data": object{"columns": object{name: apitest.Returns(1, 50)}}, "fixed": held,
		})
		if header, _, _ := strings.Cut(string(c.Get("/fits/"+fit.ID()+"/filter?format=csv").Body), "\n"); !strings.Contains(header, `"'=cmd`) || strings.Contains(header, `"=cmd`) {
			t.Errorf("the header is %s", header)
		}
		id := c.Do(201, "POST /datasets", object{"name": "a\x00b", "columns": object{"n\x00": []string{"@x", "-1+1"}, "v": []int{-1, 2}}}).ID()
		if got := string(c.Get("/datasets/" + id + "/rows?format=csv").Body); !strings.HasSuffix(got, "\n'@x,-1\n'-1+1,2\n") {
			t.Errorf("the CSV is %q", got)
		}
	})
}

package api

import (
	"bytes"
	"compress/gzip"
	"io"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/go-chi/chi/v5"

	"lmmd/internal/api/apitest"
	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/estimate/inference"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/jobs"
	"lmmd/internal/request"
	"lmmd/internal/strict"
)

// documented returns each operation of openapi.yaml, and whether it needs a key.
func documented() map[string]bool {
	routes := map[string]bool{}
	for path, item := range apitest.Spec().Paths.Map() {
		for method, operation := range item.Operations() {
			routes[method+" "+path] = operation.Security == nil
		}
	}
	return routes
}

func TestTheRoutesAreThoseOfOpenAPI(t *testing.T) {
	if err := apitest.Spec().Validate(t.Context()); err != nil {
		t.Fatal(err)
	}
	missing := documented()
	chi.Walk(New(configure(t, setup{idle: true})).(chi.Routes), func(method, path string, _ http.Handler, _ ...func(http.Handler) http.Handler) error {
		page := path == "/" || path == "/docs" || strings.HasSuffix(path, "*")
		if _, ok := missing[method+" "+path]; !ok && !page {
			t.Errorf("%s %s is not documented", method, path)
		}
		delete(missing, method+" "+path)
		return nil
	})
	if len(missing) > 0 {
		t.Errorf("not served: %v", missing)
	}
}

func TestTheRequestsAreThoseOfOpenAPI(t *testing.T) {
	for name, value := range map[string]any{
		"DatasetRequest": datasetRequest{}, "FitRequest": request.Fit{}, "Data": request.Data{}, "Numerics": estimate.Numerics{},
		"BatchRequest": jobs.BatchRequest{}, "StudyRequest": jobs.StudyRequest{}, "SimulationRequest": simulationRequest{},
		"InformationRequest": inference.InformationRequest{}, "ProfileRequest": inference.ProfileRequest{}, "TestRequest": inference.TestRequest{},
		"ForecastRequest": forecastRequest{}, "SampleRequest": latent.SampleRequest{}, "AppendRequest": rows{},
	} {
		want := slices.Sorted(maps.Keys(apitest.Spec().Components.Schemas[name].Value.Properties))
		if got := slices.Sorted(maps.Keys(strict.Fields(reflect.TypeOf(value)))); !slices.Equal(got, want) {
			t.Errorf("%s takes %v, and is documented with %v", name, got, want)
		}
	}
	for key := range strict.Fields(reflect.TypeFor[dataset.Options]()) {
		if !slices.ContainsFunc(request.FitFields(), func(f request.Field) bool { return f.Name == key && f.Object == "data" }) {
			t.Errorf("forms and flags lack the option %s", key)
		}
	}
}

func TestAKeySeesOnlyItsOwn(t *testing.T) {
	each(t, setup{keys: "ann:ann-secret-1, ann:ann-secret-2\n# a comment\nbob-secret"}, func(t *testing.T, anyone apitest.Client) {
		ann, bob := anyone.With("Authorization", "Bearer ann-secret-1"), anyone.With("X-API-Key", "bob-secret")
		data := ann.With("Idempotency-Key", "k").Do(201, "POST /datasets", object{"columns": object{"y": apitest.Returns(1, 80)}}).ID()
		onData := func() object {
			// A linear model has every route.
			return object{"model": object{"family": "gaussian", "y": "y"}, "data": object{"dataset": data}}
		}
		fit := ann.Run("/fits", onData()).ID()
		batch := ann.Run("/batches", object{"model": object{"family": "sv"}, "data": object{"dataset": data}, "each": []string{"y"}}).ID()
		ids := map[string]string{"datasets": data, "fits": fit, "jobs": fit, "batches": batch, "studies": ann.Run("/studies", object{"fit": fit, "replications": 1}).ID()}

		for route, needsKey := range documented() {
			call := strings.NewReplacer("{id}", ids[strings.Split(route, "/")[1]], "{file}", "state.svg").Replace(route)
			if !needsKey {
				anyone.Do(200, call, nil)
				continue
			}
			anyone.Do(401, call, nil)
			anyone.With("Authorization", "Bearer ann:ann-secret-1").Do(401, call, nil)
			if strings.Contains(route, "{id}") {
				bob.Do(404, call, nil)
				if strings.HasPrefix(route, "GET") {
					anyone.With("X-API-Key", "ann-secret-2").Do(200, call, nil)
				}
			}
		}
		for _, list := range []string{"/datasets", "/fits", "/jobs", "/fits?dataset=" + data, "/jobs?parent=" + batch, "/jobs?fit=" + fit} {
			bob.Get(list).Want("items", []int{})
			ann.Get(list).Text("items.0.id")
		}
		bob.Do(422, "POST /fits", onData())
		bob.Do(422, "POST /batches", with(onData(), "by", "y")).Want("errors.0.pointer", "/data/dataset")
		bob.Do(422, "POST /studies", object{"fit": fit, "replications": 1})
		own := bob.With("Idempotency-Key", "k").Run("/fits", with(apitest.Fit(1, 80), "fixed", held)).ID()
		bob.Do(422, "POST /fits/"+own+"/tests", object{"against": fit}).Want("errors.0.pointer", "/against")
	})
}

func TestBadKeysAreRefusedUnquoted(t *testing.T) {
	for _, text := range []string{"hunter2", "ann:hunter2", "a b:hunter2hunter2", "hunter2/hunter2:x", "a:hunter2hunter2,b:hunter2hunter2"} {
		if _, err := ParseKeys(text); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v", text, err)
		}
	}
}

func TestACommentHoldsNoKeys(t *testing.T) {
	c := start(t, setup{idle: true, keys: "one:new#secret #was one:oldsecret123, two:oldsecret456\ntwo:second-secret"})
	for secret, status := range map[string]int{"new#secret": 200, "second-secret": 200, "oldsecret123": 401, "oldsecret456": 401} {
		c.With("X-API-Key", secret).Do(status, "GET /fits", nil)
	}
}

func TestWithoutKeysOtherSitesAreRefused(t *testing.T) {
	c := start(t, setup{idle: true, hosts: []string{"lab.example"}})
	for _, other := range []apitest.Client{
		c.With("Host", "other.example"), c.With("Host", "localhost.other.example"), c.With("Origin", "http://other.example"),
		c.With("Origin", "null"), c.With("Origin", "http://127.0.0.1:1"), c.With("Sec-Fetch-Site", "cross-site"),
	} {
		other.Do(403, "POST /datasets", "y\n1\n")
		other.Do(403, "GET /datasets", nil)
		other.Get("/readyz")
	}
	for _, own := range []apitest.Client{
		c.With("Origin", c.URL).With("Sec-Fetch-Site", "same-origin"), c.With("Host", "localhost:8080"), c.With("Host", "[::1]:8080"),
		c.With("Host", "LAB.example:80"), c.With("Origin", "https://lab.example"),
	} {
		own.Do(201, "POST /datasets", "y\n1\n")
	}
	c.With("Sec-Fetch-Site", "cross-site").With("Sec-Fetch-Dest", "document").Get("/docs")
}

func TestLimitsNameThemselves(t *testing.T) {
	c := start(t, setup{idle: true, maxBody: 1 << 20, maxQueued: 3, data: dataset.Limits{Rows: 100, Columns: 3, Unpacked: 1 << 20}})
	var packed bytes.Buffer
	zip := gzip.NewWriter(&packed)
	zip.Write(bytes.Repeat([]byte("1"), 8<<20))
	zip.Close()
	large := strings.Repeat("1", 1<<20+1)
	study := func(n, replications int) object {
		return object{"model": object{"family": "sv", "y": "y"}, "parameters": held, "n": n, "replications": replications}
	}
	c.Do(202, "POST /studies", study(50, 2))
	for _, past := range []struct {
		status int
		call   string
		body   any
	}{
		{413, "POST /datasets", large},
		{413, "POST /fits", io.MultiReader(strings.NewReader(large))}, // of no stated length
		{413, "POST /datasets", packed.Bytes()},
		{413, "POST /datasets", "a,b,c,d\n1,2,3,4\n"},
		{413, "POST /fits", apitest.Fit(1, 101)},
		{422, "POST /simulations", object{"model": object{"family": "sv", "y": "y"}, "parameters": held, "n": 101}},
		{422, "POST /studies", study(101, 1)},
		{422, "POST /studies", study(50, 4)},
		{429, "POST /studies", study(50, 2)},
	} {
		reply := c.Do(past.status, past.call, past.body)
		if !strings.Contains(reply.Text("detail"), "limit") || past.status == 429 && reply.Header.Get("Retry-After") == "" {
			t.Errorf("%s: got %v %s", past.call, reply.Header, reply.Body)
		}
	}
	id := c.Do(202, "POST /fits", apitest.Fit(1, 50)).ID()
	c.Do(429, "POST /fits", apitest.Fit(1, 50))
	c.Do(200, "POST /jobs/"+id+"/cancel", nil)
	c.Do(202, "POST /fits", apitest.Fit(1, 50))
}

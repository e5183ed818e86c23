// Package apitest is a client for tests. It checks every reply against openapi.yaml.
package apitest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/getkin/kin-openapi/routers/legacy"

	"lmmd"
)

// Object is a JSON object.
type Object = map[string]any

// Spec returns openapi.yaml, tightened so that a reply may hold no key that it does not describe.
var Spec = sync.OnceValue(func() *openapi3.T {
	spec, err := openapi3.NewLoader().LoadFromData(lmmd.OpenAPI)
	if err != nil {
		panic(err)
	}
	for name, schema := range spec.Components.Schemas {
		if s := schema.Value; len(s.Properties) > 0 && s.AdditionalProperties.Has == nil && name != "JobBase" {
			s.AdditionalProperties.Has = new(false)
		}
	}
	spec.Servers = nil
	return spec
})

var router = sync.OnceValue(func() routers.Router {
	router, err := legacy.NewRouter(Spec())
	if err != nil {
		panic(err)
	}
	return router
})

// Client calls one server.
type Client struct {
	T   testing.TB
	URL string
	// Header holds names and values in turn, to send with every request.
	Header []string
	// Unchecked spares a benchmark the cost of the check.
	Unchecked bool
}

// With returns a client that also sends a header.
func (c Client) With(name, value string) Client {
	c.Header = append(c.Header[:len(c.Header):len(c.Header)], name, value)
	return c
}

// Reply is an answer that has been read whole.
type Reply struct {
	t      testing.TB
	call   string
	Status int
	Header http.Header
	Body   []byte
}

// Try makes a call such as "GET /fits". A body that is not text, bytes or a reader is sent as JSON.
func (c Client) Try(call string, body any) (*Reply, error) {
	c.T.Helper()
	var content io.Reader
	switch b := body.(type) {
	case nil:
	case io.Reader:
		content = b
	case string:
		content = strings.NewReader(b)
	case []byte:
		content = bytes.NewReader(b)
	default:
		text, err := json.Marshal(b)
		if err != nil {
			return nil, err
		}
		content = bytes.NewReader(text)
	}
	method, path, _ := strings.Cut(call, " ")
	request, err := http.NewRequest(method, c.URL+path, content)
	if err != nil {
		return nil, err
	}
	for i := 0; i < len(c.Header); i += 2 {
		request.Header.Set(c.Header[i], c.Header[i+1])
	}
	request.Host = request.Header.Get("Host")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	r := &Reply{t: c.T, call: call, Status: response.StatusCode, Header: response.Header}
	if r.Body, err = io.ReadAll(response.Body); err != nil {
		return nil, err
	}
	if !c.Unchecked {
		r.check(request)
	}
	return r, nil
}

func (r *Reply) check(request *http.Request) {
	const largest = 1 << 18 // validation is slow on long arrays
	r.t.Helper()
	kind := r.Header.Get("Content-Type")
	if r.Status >= 400 && kind != "application/problem+json" {
		r.t.Errorf("%s: an error came as %q", r.call, kind)
	}
	route, parameters, err := router().FindRoute(request)
	if err != nil {
		return
	}
	err = openapi3filter.ValidateResponse(request.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: &openapi3filter.RequestValidationInput{Request: request, Route: route, PathParams: parameters},
		Status:                 r.Status, Header: r.Header, Body: io.NopCloser(bytes.NewReader(r.Body)),
		Options: &openapi3filter.Options{IncludeResponseStatus: true, ExcludeResponseBody: !strings.HasSuffix(kind, "json") || len(r.Body) > largest},
	})
	if err != nil {
		r.t.Errorf("%s: the reply breaks openapi.yaml: %.1500v", r.call, err)
	}
}

// Do makes a call that must be answered with the given status.
func (c Client) Do(status int, call string, body any) *Reply {
	c.T.Helper()
	r, err := c.Try(call, body)
	if err != nil {
		c.T.Fatalf("%s: %v", call, err)
	}
	if r.Status != status {
		c.T.Fatalf("%s: got %d, want %d: %.1000s", call, r.Status, status, r.Body)
	}
	return r
}

// Get makes a GET that must succeed.
func (c Client) Get(path string) *Reply {
	c.T.Helper()
	return c.Do(http.StatusOK, "GET "+path, nil)
}

// Run queues a job at a path, and returns it once it has succeeded.
func (c Client) Run(path string, body any) *Reply {
	c.T.Helper()
	return c.Do(http.StatusOK, "POST "+path+"?wait=300", body).Want("status", "succeeded")
}

// Finish returns a job once it has succeeded.
func (c Client) Finish(id string) *Reply {
	c.T.Helper()
	return c.Get("/jobs/"+id+"?wait=300").Want("status", "succeeded")
}

// Metric returns the value of a series, written as it is exposed, or 0 if there is none.
func (c Client) Metric(series string) float64 {
	c.T.Helper()
	for line := range strings.Lines(string(c.Get("/metrics").Body)) {
		if text, ok := strings.CutPrefix(line, series+" "); ok {
			value, _ := strconv.ParseFloat(strings.TrimSpace(text), 64)
			return value
		}
	}
	return 0
}

// At returns the value at a path such as "result.parameters.0.name", or nil.
func (r *Reply) At(path string) (value any) {
	r.t.Helper()
	if err := json.Unmarshal(r.Body, &value); err != nil {
		r.t.Fatalf("%s: %v: %.200s", r.call, err, r.Body)
	}
	for key := range strings.SplitSeq(path, ".") {
		list, isList := value.([]any)
		if i, err := strconv.Atoi(key); isList && err == nil && i < len(list) {
			value = list[i]
		} else {
			object, _ := value.(Object)
			value = object[key]
		}
	}
	return value
}

func as[T any](r *Reply, path string) T {
	r.t.Helper()
	value, ok := r.At(path).(T)
	if !ok {
		r.t.Fatalf("%s: %s is not a %T: %.1000s", r.call, path, value, r.Body)
	}
	return value
}

// Text returns the string at a path.
func (r *Reply) Text(path string) string { r.t.Helper(); return as[string](r, path) }

// Number returns the number at a path.
func (r *Reply) Number(path string) float64 { r.t.Helper(); return as[float64](r, path) }

// List returns the array at a path.
func (r *Reply) List(path string) []any { r.t.Helper(); return as[[]any](r, path) }

// ID returns the id of the data set or job in the reply.
func (r *Reply) ID() string { r.t.Helper(); return r.Text("id") }

// Want checks that the value at a path prints as want does.
func (r *Reply) Want(path string, want any) *Reply {
	r.t.Helper()
	if got := r.At(path); fmt.Sprint(got) != fmt.Sprint(want) {
		r.t.Fatalf("%s: %s is %.300v, want %.300v: %.600s", r.call, path, fmt.Sprint(got), fmt.Sprint(want), r.Body)
	}
	return r
}

// Near checks the number at a path.
func (r *Reply) Near(path string, want, within float64) *Reply {
	r.t.Helper()
	if got := r.Number(path); !(math.Abs(got-want) <= within) {
		r.t.Errorf("%s: %s is %v, want %v within %v", r.call, path, got, want, within)
	}
	return r
}

// Result returns a job's result as text, without its run times.
func (r *Reply) Result() string {
	r.t.Helper()
	result := as[Object](r, "result")
	delete(result, "seconds")
	delete(result, "timings")
	return fmt.Sprint(result)
}

// Eventually polls until a condition holds.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// Returns simulates a series with stochastic volatility.
func Returns(seed uint64, n int) []float64 {
	rng, x := rand.New(rand.NewPCG(seed, 1)), 0.0
	y := make([]float64, n)
	for k := range y {
		x = 0.9*x + 0.5*rng.NormFloat64()
		y[k] = math.Round(1e6*math.Exp(x/2)*rng.NormFloat64()) / 1e6
	}
	return y
}

// Fit returns a request to fit a volatility model to Returns.
func Fit(seed uint64, n int) Object {
	return Object{"model": Object{"family": "sv", "y": "y"}, "data": Object{"columns": Object{"y": Returns(seed, n)}}}
}

// SlowFit returns a request that is small, but takes a long time in proportion to its rows.
func SlowFit(n int) Object {
	request := Fit(1, n)
	request["numerics"] = Object{"truncation": "plain", "order": 200, "box": Object{"x": []int{-8, 8}}}
	return request
}

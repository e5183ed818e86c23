package lmmd_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"math"
	"net/http"
	"os"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"lmmd/internal/servetest"
	lmmd "lmmd/sdk/go"
)

func ExampleClient_Fit() {
	client, err := lmmd.New("http://127.0.0.1:8080", lmmd.Config{APIKey: os.Getenv("LMMD_API_KEY")})
	if err != nil {
		log.Fatal(err)
	}
	fit, err := client.Fit(context.Background(), lmmd.FitRequest{
		Model: lmmd.Model{Family: "poisson", AdditionalProperties: map[string]any{"y": "cases"}},
		Data:  lmmd.Data{Columns: lmmd.Columns{"cases": {2, 3, 6, 9, 14, 11, 7, 4, 1, 0, nil, 3, 5, 12}}},
	})
	if err != nil {
		log.Fatal(err)
	}
	for _, p := range fit.Result.Parameters {
		fmt.Println(p.Name, p.Estimate)
	}
}

const key = "a-key-for-tests"

var counts = []float64{2, 3, 6, 9, 14, 11, 7, 8, 4, 1, 2, 0, math.NaN(), 3, 5, 12, 16, 13, 9, 4, 5, 2, 1, 2}

func poisson(y string) lmmd.FitRequest {
	return lmmd.FitRequest{
		Model: lmmd.Model{Family: "poisson", AdditionalProperties: map[string]any{"y": y}},
		Data:  lmmd.Data{Columns: lmmd.Columns{"cases": lmmd.Numbers(counts)}},
	}
}

// must ends a test, by a panic that shows the line, on an error that it does not expect.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func wantProblem(t *testing.T, err error, status int, text string) {
	t.Helper()
	if p, ok := errors.AsType[*lmmd.Problem](err); !ok || p.Status != status || !strings.Contains(p.Error(), text) {
		t.Errorf("got %v, want a %d problem with %q", err, status, text)
	}
}

// mishaps befall requests in turn. "lose" and "cut" reach the server, and then lose all or part of
// its answer. "busy" is a 503 that asks for a second's pause.
type mishaps []string

func (m *mishaps) Do(request *http.Request) (*http.Response, error) {
	if len(*m) == 0 {
		return http.DefaultClient.Do(request)
	}
	mishap := (*m)[0]
	*m = (*m)[1:]
	if mishap == "busy" {
		return &http.Response{StatusCode: 503, Header: http.Header{"Retry-After": {"1"}}, Body: io.NopCloser(strings.NewReader("<h1>busy</h1>"))}, nil
	}
	response := must(http.DefaultClient.Do(request))
	response.Body.Close()
	if mishap == "lose" {
		return nil, io.EOF
	}
	response.Body = io.NopCloser(iotest.ErrReader(io.ErrUnexpectedEOF))
	return response, nil
}

func TestClient(t *testing.T) {
	binary, ctx := servetest.Build(t), t.Context()
	server := servetest.Serve(t, binary, "--api-keys", key)
	client := must(lmmd.New(server, lmmd.Config{APIKey: key}))
	unreliable := func(script ...string) *lmmd.Client {
		return must(lmmd.New(server, lmmd.Config{APIKey: key, HTTP: (*mishaps)(&script)}))
	}

	t.Run("the Nile has the variances of Durbin and Koopman", func(t *testing.T) {
		file := must(os.Open("../../examples/data/nile.csv"))
		data := must(unreliable("lose").CreateDatasetWithBodyWithResponse(ctx, nil, "text/csv", file)).JSON201
		fit := must(client.Fit(ctx, lmmd.FitRequest{
			Model: lmmd.Model{Family: "gaussian", AdditionalProperties: map[string]any{"y": "flow", "state": "random_walk"}},
			Data:  lmmd.Data{Dataset: &data.ID},
		}))
		for i, want := range []float64{1469.1, 15099} {
			if p := fit.Result.Parameters[i]; math.Abs(p.Estimate*p.Estimate/want-1) > 2e-4 {
				t.Errorf("%s is %v, want the root of %v", p.Name, p.Estimate, want)
			}
		}
	})

	t.Run("tables and other jobs", func(t *testing.T) {
		fit := must(client.Fit(ctx, poisson("cases")))
		table := must(client.GetFilterWithResponse(ctx, fit.ID, &lmmd.GetFilterParams{Columns: []string{"cases_residual", "x_news"}})).JSON200
		if residuals := must(table.Columns.Numbers("cases_residual")); len(residuals) != len(counts) || !math.IsNaN(residuals[12]) || math.IsNaN(residuals[11]) {
			t.Errorf("the residuals are %v, want one missing, at 12", residuals)
		}
		if _, err := table.Columns.Numbers("x_smoothed_mean"); err == nil {
			t.Error("a column that was not asked for has numbers")
		}
		queued := must(client.CreateProfileWithResponse(ctx, fit.ID, nil, lmmd.ProfileRequest{Parameter: "phi"})).JSON202
		profile := must(must(client.Wait(ctx, queued.ID)).Result.AsProfile())
		if phi := fit.Result.Parameters[1].Estimate; profile.Estimate != phi || *profile.Lower >= phi {
			t.Errorf("the profile is %+v, around %v", profile, phi)
		}
	})

	t.Run("problems", func(t *testing.T) {
		_, err := client.Fit(ctx, poisson("casse"))
		wantProblem(t, err, 422, "at /model/y")
		_, err = must(lmmd.New(server, lmmd.Config{})).ListModelsWithResponse(ctx)
		wantProblem(t, err, 401, "key")
		_, err = client.DeleteFitWithResponse(ctx, "none")
		wantProblem(t, err, 404, "not_found")
		if _, err := lmmd.New("localhost:8080", lmmd.Config{}); err == nil {
			t.Error("a URL without a scheme was taken")
		}
	})

	t.Run("a lost answer repeats nothing", func(t *testing.T) {
		stored := func() int { return len(must(client.ListFitsWithResponse(ctx, nil)).JSON200.Items) }
		before := stored()
		fit := must(unreliable("lose", "cut").Fit(ctx, poisson("cases")))
		row := lmmd.AppendRequest{Columns: lmmd.Columns{"cases": {4}}}
		if rows := must(unreliable("cut").AppendObservationsWithResponse(ctx, fit.ID, nil, row)).JSON200.Rows; rows != len(counts)+1 {
			t.Errorf("the fit has %d rows, want %d", rows, len(counts)+1)
		}
		must(unreliable("lose").DeleteFitWithResponse(ctx, fit.ID))
		if after := stored(); after != before {
			t.Errorf("%d fits were left behind", after-before)
		}
	})

	t.Run("Retry-After", func(t *testing.T) {
		began := time.Now()
		if must(unreliable("busy").ListModelsWithResponse(ctx)); time.Since(began) < time.Second {
			t.Error("the call was repeated too soon")
		}
		hasty := must(lmmd.New(server, lmmd.Config{RetryFor: time.Second / 2, HTTP: &mishaps{"busy"}}))
		_, err := hasty.ListModelsWithResponse(ctx)
		wantProblem(t, err, 503, "busy")
	})

	t.Run("a wait that is given up", func(t *testing.T) {
		idle := must(lmmd.New(servetest.Serve(t, binary, "--role", "api"), lmmd.Config{}))
		id := must(idle.CreateFitWithResponse(ctx, nil, poisson("cases"))).JSON202.ID
		brief, cancel := context.WithTimeout(ctx, 100*time.Millisecond)
		defer cancel()
		if _, err := idle.WaitFit(brief, id); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v, want the context's error", err)
		}
		must(idle.CancelFitWithResponse(ctx, id))
		_, err := idle.WaitFit(ctx, id)
		wantProblem(t, err, 409, "cancelled")
	})
}

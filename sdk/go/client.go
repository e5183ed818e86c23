// Package lmmd is a client for lmmd, the service that estimates latent Markov models.
//
// The types, and a method ending in WithResponse for each route, are generated from openapi.yaml.
// A [Client] adds to all of them: a call is repeated under one idempotency key while the server is
// away or busy, and a refusal is returned as a *[Problem]. [Client.Fit] and [Client.Wait] wait for jobs.
package lmmd

//go:generate go run github.com/oapi-codegen/oapi-codegen/v2/cmd/oapi-codegen@v2.9.0 -config oapi-codegen.yaml ../../openapi.yaml

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"time"
)

// Config holds a client's settings. Its zero value suits a server without keys.
type Config struct {
	APIKey string
	// RetryFor is how long a call is repeated after its first failure. Zero means 30 seconds, and a
	// negative time means never.
	RetryFor time.Duration
	// HTTP makes each attempt. The default follows no redirects, which would turn a POST into a GET.
	HTTP HttpRequestDoer
}

// Client calls one server. It is safe for concurrent use.
type Client struct{ *ClientWithResponses }

// New returns a client for the server at an address such as http://127.0.0.1:8080.
func New(server string, config Config) (*Client, error) {
	if address, err := url.Parse(server); err != nil || address.Host == "" || address.Scheme != "http" && address.Scheme != "https" {
		return nil, errors.New("lmmd: write the server's URL as http://host:port")
	}
	config.RetryFor = cmp.Or(config.RetryFor, 30*time.Second)
	if config.HTTP == nil {
		config.HTTP = &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	}
	generated, err := NewClientWithResponses(server, WithHTTPClient(transport(config)))
	if err != nil {
		return nil, err
	}
	return &Client{generated}, nil
}

// hold is the seconds for one call to wait, which is less than proxies allow a silent connection.
const hold = 20

// Fit queues a fit and waits for it to succeed. Read its result's Converged and Warnings before
// trusting the estimates. An error that comes after the fit was queued comes with the fit, whose ID
// can be waited on again or cancelled: the end of ctx stops the waiting, and not the job.
func (c *Client) Fit(ctx context.Context, request FitRequest) (*Fit, error) {
	reply, err := c.CreateFitWithResponse(ctx, nil, request)
	if err != nil {
		return nil, err
	}
	queued := cmp.Or(reply.JSON202, reply.JSON200)
	if queued == nil {
		return nil, unexpected(reply.HTTPResponse)
	}
	fit, err := c.WaitFit(ctx, queued.ID)
	return cmp.Or(fit, queued), err
}

// WaitFit is [Client.Wait] for a fit, whose result has a type of its own.
func (c *Client) WaitFit(ctx context.Context, id string) (fit *Fit, err error) {
	err = poll(ctx, func() (JobStatus, *Problem, error) {
		reply, err := c.GetFitWithResponse(ctx, id, &GetFitParams{Wait: new(Wait(hold))})
		if err != nil {
			return "", nil, err
		}
		if reply.JSON200 == nil {
			return "", nil, unexpected(reply.HTTPResponse)
		}
		fit = reply.JSON200
		return fit.Status, fit.Error, nil
	})
	return fit, err
}

// Wait returns a job of any kind once it has ended. If it failed or was cancelled, the error is a
// *[Problem] that says why.
func (c *Client) Wait(ctx context.Context, id string) (job *Job, err error) {
	err = poll(ctx, func() (JobStatus, *Problem, error) {
		reply, err := c.GetJobWithResponse(ctx, id, &GetJobParams{Wait: new(Wait(hold))})
		if err != nil {
			return "", nil, err
		}
		if reply.JSON200 == nil {
			return "", nil, unexpected(reply.HTTPResponse)
		}
		job = reply.JSON200
		return job.Status, job.Error, nil
	})
	return job, err
}

// poll looks at a job until it has ended.
func poll(ctx context.Context, look func() (JobStatus, *Problem, error)) error {
	for {
		switch status, problem, err := look(); {
		case err != nil || status == JobStatusSucceeded:
			return err
		case status == JobStatusFailed || status == JobStatusCancelled:
			return cmp.Or(problem, &Problem{Status: http.StatusConflict, Code: "cancelled", Detail: "the job was cancelled"})
		}
		// A server that is shutting down answers at once.
		if err := sleep(ctx, 50*time.Millisecond); err != nil {
			return err
		}
	}
}

func unexpected(response *http.Response) error {
	return fmt.Errorf("lmmd: the answer was %s with %q, not a job; check the server's URL", response.Status, response.Header.Get("Content-Type"))
}

// Numbers returns a column of numbers, in which NaN is a missing value.
func Numbers(values []float64) []any {
	column := make([]any, len(values))
	for i, v := range values {
		if !math.IsNaN(v) {
			column[i] = v
		}
	}
	return column
}

// Numbers returns the named column of a table from the server, with NaN for each null.
func (c Columns) Numbers(name string) ([]float64, error) {
	column, ok := c[name]
	if !ok {
		return nil, fmt.Errorf("lmmd: the table has no column %q", name)
	}
	values := make([]float64, len(column))
	for i, cell := range column {
		if cell == nil {
			values[i] = math.NaN()
		} else if values[i], ok = cell.(float64); !ok {
			return nil, fmt.Errorf("lmmd: column %q holds a %T at index %d", name, cell, i)
		}
	}
	return values, nil
}

package lmmd

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	mathrand "math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"time"
)

// Error gives the cause and the remedy, then the status, the code and any JSON pointers.
func (p *Problem) Error() string {
	where := ""
	for _, e := range p.Errors {
		if e.Pointer != "" {
			where += " at " + e.Pointer
		}
	}
	return fmt.Sprintf("lmmd: %s (%d %s%s)", p.Detail, p.Status, p.Code, where)
}

// transient lists the statuses after which a call is repeated.
var transient = []int{http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout}

// transport lies under every generated method.
type transport Config

// Do repeats a request until it is answered for good, or RetryFor has passed.
func (t transport) Do(request *http.Request) (*http.Response, error) {
	if t.APIKey != "" {
		request.Header.Set("Authorization", "Bearer "+t.APIKey)
	}
	if request.Method == http.MethodPost && request.Header.Get("Idempotency-Key") == "" {
		request.Header.Set("Idempotency-Key", rand.Text())
	}
	var body []byte
	if request.Body != nil {
		defer request.Body.Close()
		var err error
		if body, err = io.ReadAll(request.Body); err != nil {
			return nil, fmt.Errorf("lmmd: read the request's body: %w", err)
		}
	}
	var deadline time.Time
	for backoff := 100 * time.Millisecond; ; backoff = min(2*backoff, 4*time.Second) {
		pause := backoff/2 + mathrand.N(backoff/2)
		response, content, err := t.attempt(request, body)
		if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
			return nil, err
		}
		if err == nil {
			// A repeated DELETE finds nothing when only the answer to the first was lost.
			if response.StatusCode == http.StatusNotFound && request.Method == http.MethodDelete && !deadline.IsZero() {
				response.StatusCode, response.Status, content = http.StatusNoContent, "204 No Content", nil
			}
			if response.StatusCode < 300 {
				response.Body = io.NopCloser(bytes.NewReader(content))
				return response, nil
			}
			if err = problem(response, content); !slices.Contains(transient, response.StatusCode) {
				return nil, err
			}
			pause += retryAfter(response.Header.Get("Retry-After"))
		}
		if deadline.IsZero() {
			deadline = time.Now().Add(t.RetryFor)
		}
		if time.Until(deadline) < pause {
			return nil, err
		}
		if ended := sleep(request.Context(), pause); ended != nil {
			return nil, fmt.Errorf("%w, after: %w", ended, err)
		}
	}
}

// attempt sends a request once and reads the whole answer, so that one cut short is repeated too.
func (t transport) attempt(request *http.Request, body []byte) (*http.Response, []byte, error) {
	request = request.Clone(request.Context())
	request.Body, request.ContentLength = http.NoBody, int64(len(body))
	if len(body) > 0 {
		request.Body = io.NopCloser(bytes.NewReader(body))
	}
	response, err := t.HTTP.Do(request)
	if err != nil {
		return nil, nil, err
	}
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	return response, content, err
}

// problem returns the server's problem, or describes an answer from something in front of the server.
func problem(response *http.Response, content []byte) *Problem {
	var p Problem
	if json.Unmarshal(content, &p) != nil || p.Code == "" {
		return &Problem{Status: response.StatusCode, Code: "http", Detail: fmt.Sprintf("%s: %.200s", response.Status, bytes.TrimSpace(content))}
	}
	return &p
}

// retryAfter returns the pause that a Retry-After header, a count of seconds or a date, asks for.
func retryAfter(header string) time.Duration {
	if seconds, err := strconv.ParseUint(header, 10, 32); err == nil {
		return time.Duration(seconds) * time.Second
	}
	date, _ := http.ParseTime(header) // the zero time if it is malformed
	return max(0, time.Until(date))
}

func sleep(ctx context.Context, pause time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(pause):
		return nil
	}
}

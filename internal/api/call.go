package api

import (
	"bytes"
	"context"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-chi/chi/v5"

	"lmmd/internal/budget"
	"lmmd/internal/fault"
	"lmmd/internal/jobs"
	"lmmd/internal/request"
	"lmmd/internal/store"
	"lmmd/internal/strict"
)

// maxWait bounds the query parameter wait, in seconds.
const maxWait = 3600

// listParameters are the query parameters that may be given more than once.
var listParameters = []string{"columns", "rows", "variables", "shocks", "series"}

// call is one request in progress.
type call struct {
	*server
	w     http.ResponseWriter
	r     *http.Request
	ctx   context.Context
	owner string
	query url.Values
	body  []byte
	// wait is how long the call may hold for a job to end.
	wait time.Duration
	// key and fingerprint identify a POST that has an Idempotency-Key.
	key, fingerprint string
	// repeated is true when the key has been answered before, and the answer is computed again from basis.
	repeated bool
	basis    *store.FitState
	// fit is the fit that the route is about, or nil.
	fit *jobs.Fit
	// account holds the memory of a call that has a key.
	account *budget.Account
	// began is when the headers had arrived, and received when the body had.
	began, received time.Time
}

// open adapts a route that needs no key.
func (s *server) open(handle func(*call) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		c := &call{server: s, w: w, r: r, ctx: r.Context(), began: time.Now()}
		if err := handle(c); err != nil {
			s.refuse(w, r, err)
		}
	}
}

// keyed adapts a route that needs a key, and takes the given query parameters.
func (s *server) keyed(handle func(*call) error, parameters []string) http.HandlerFunc {
	return s.open(func(c *call) (err error) {
		if c.owner, err = s.authenticate(c.r); err != nil {
			return err
		}
		c.account = s.Service.Account(c.owner)
		defer c.account.Close()
		c.ctx = c.account.With(c.ctx)
		c.w.Header().Set("Cache-Control", "no-store")
		if err := c.readQuery(parameters); err != nil {
			return err
		}
		if c.r.Method != http.MethodPost {
			return handle(c)
		}
		if err := c.readBody(); err != nil {
			return err
		}
		return c.idempotently(handle)
	})
}

func (c *call) readQuery(known []string) (err error) {
	// A semicolon is a likely separator of a file, and no longer one of queries.
	if c.query, err = url.ParseQuery(strings.ReplaceAll(c.r.URL.RawQuery, ";", "%3B")); err != nil {
		return fault.New(jobs.CodeMalformed, "", "the query is malformed: %v", err)
	}
	for name, values := range c.query {
		if !slices.Contains(known, name) {
			return fault.At(fault.Pointer(name), "this route has no query parameter %.80q%s", name, fault.Suggest(name, known))
		}
		if len(values) > 1 && !slices.Contains(listParameters, name) {
			return fault.At("/"+name, "the query parameter %s is given twice; keep one", name)
		}
	}
	if _, err := c.choice("format", "json", "csv"); err != nil {
		return err
	}
	seconds, err := c.number("wait", 0, 0, maxWait)
	c.wait = time.Duration(seconds * float64(time.Second))
	return err
}

// number returns a query parameter that must lie from low to high.
func (c *call) number(name string, otherwise, low, high float64) (float64, error) {
	if !c.query.Has(name) {
		return otherwise, nil
	}
	v, err := strconv.ParseFloat(c.query.Get(name), 64)
	if err != nil || !(low <= v && v <= high) {
		return 0, fault.At("/"+name, "%s must be a number from %.10g to %.10g, not %.40q", name, low, high, c.query.Get(name))
	}
	return v, nil
}

// count returns a query parameter that must be a whole number from 1 to high.
func (c *call) count(name string, otherwise, high int) (int, error) {
	v, err := c.number(name, float64(otherwise), 1, float64(high))
	if err == nil && v != math.Trunc(v) {
		err = fault.At("/"+name, "%s must be a whole number, not %v", name, v)
	}
	return int(v), err
}

// choice returns a query parameter that must be one of some words, or "" if it is absent.
func (c *call) choice(name string, choices ...string) (string, error) {
	v := c.query.Get(name)
	if v != "" && !slices.Contains(choices, v) {
		return "", fault.At("/"+name, "there is no %s %.40q%s", name, v, fault.Suggest(v, choices))
	}
	return v, nil
}

func (c *call) id() string { return chi.URLParam(c.r, "id") }

func (c *call) window() request.Window {
	return request.Window{From: c.query.Get("from"), To: c.query.Get("to"), Columns: c.query["columns"], Series: c.query["series"]}
}

func (c *call) page() (store.Page, error) {
	cursor := c.query.Get("cursor")
	if cursor != "" && !store.ValidID(cursor) {
		return store.Page{}, fault.At("/cursor", "cursor must be the next_cursor of the previous page")
	}
	limit, err := c.count("limit", 50, 1000)
	// One item more than asked for shows whether another page follows.
	return store.Page{Before: cursor, Limit: limit + 1}, err
}

// decode reads a JSON body. An empty one stands for {}.
func (c *call) decode(target any) error {
	if len(bytes.TrimSpace(c.body)) == 0 {
		return nil
	}
	return strict.Decode(c.body, target, "")
}

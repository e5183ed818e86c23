package api

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-chi/chi/v5"

	"lmmd/internal/fault"
	"lmmd/internal/jobs"
	"lmmd/internal/request"
	"lmmd/internal/store"
	"lmmd/internal/strict"
)

const (
	// bodiesAtOnce is how many requests of the largest size may be in progress.
	bodiesAtOnce = 2
	// smallBody is the size up to which a request is not counted among them.
	smallBody = 256 << 10
	// transferTimeout bounds the reading of a request, and the writing of a reply.
	transferTimeout = 5 * time.Minute
	// maxWait bounds the query parameter wait, in seconds.
	maxWait = 3600
)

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
	// releaseBody gives back the body's share of memory.
	releaseBody func()
}

// open adapts a route that needs no key.
func (s *server) open(handle func(*call) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		c := &call{server: s, w: w, r: r, ctx: r.Context(), releaseBody: func() {}}
		defer func() { c.releaseBody() }()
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
		if len(values) > 1 && name != "columns" && name != "rows" {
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
	return request.Window{From: c.query.Get("from"), To: c.query.Get("to"), Columns: c.query["columns"]}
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

// readBody reads the request into memory. A large one first waits for room among the others.
func (c *call) readBody() error {
	tooLarge := fault.New(fault.TooLarge, "", "the request is larger than the limit of %d bytes (--max-body); "+
		"compress the file with gzip, or send fewer columns", c.MaxBody)
	if c.r.ContentLength > c.MaxBody {
		return tooLarge
	}
	control := http.NewResponseController(c.w)
	_ = control.SetReadDeadline(time.Now().Add(transferTimeout)) // only a test's recorder has no deadlines
	defer control.SetReadDeadline(time.Time{})
	source := http.MaxBytesReader(c.w, c.r.Body, c.MaxBody)
	var body bytes.Buffer
	n, err := body.ReadFrom(io.LimitReader(source, smallBody+1))
	if err == nil && n > smallBody {
		size := c.r.ContentLength
		if size < 0 {
			size = c.MaxBody
		}
		if err := c.admit(size); err != nil {
			return err
		}
		body.Grow(int(max(c.r.ContentLength-n, 0)) + bytes.MinRead)
		_, err = body.ReadFrom(source)
	}
	if _, past := errors.AsType[*http.MaxBytesError](err); past {
		return tooLarge
	} else if err != nil {
		return fault.New(jobs.CodeMalformed, "", "the request's body did not arrive whole; send it again")
	}
	c.body = body.Bytes()
	return nil
}

// admit waits until a body of the given size may be held and parsed.
func (c *call) admit(size int64) error {
	c.releaseBody()
	ctx, cancel := context.WithTimeout(c.ctx, 30*time.Second)
	defer cancel()
	if c.bodies.Acquire(ctx, size) != nil {
		return fault.New(jobs.CodeBusy, "", "the server is reading as many large requests as it can; try again shortly")
	}
	c.releaseBody = func() {
		c.bodies.Release(size)
		c.releaseBody = func() {}
	}
	return nil
}

// admitFile counts a compressed file, however small, as a request of the largest size.
func (c *call) admitFile(content []byte) error {
	if bytes.HasPrefix(content, []byte("\x1f\x8b")) || bytes.HasPrefix(content, []byte("PK\x03\x04")) {
		return c.admit(c.MaxBody)
	}
	return nil
}

// admitDataset counts a call that loads a large stored table, if it names one, as a large request.
func (c *call) admitDataset(id string) error {
	if id == "" {
		return nil
	}
	size, err := c.Store.DatasetSize(c.ctx, c.owner, id)
	if err != nil || size <= smallBody {
		return err
	}
	return c.admit(min(size, c.MaxBody))
}

// decode reads a JSON body. An empty one stands for {}.
func (c *call) decode(target any) error {
	if len(bytes.TrimSpace(c.body)) == 0 {
		return nil
	}
	return strict.Decode(c.body, target, "")
}

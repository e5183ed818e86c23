package api

import (
	"bytes"
	"encoding/json"
	"io"
	"mime"
	"net/http"
	"strconv"
	"strings"

	"github.com/go-chi/chi/v5"

	"lmmd/internal/dataset"
	"lmmd/internal/fault"
	"lmmd/internal/jobs"
	"lmmd/internal/store"
)

const (
	jsonType = "application/json"
	csvType  = "text/csv; charset=utf-8"
	// statusAbandoned is counted for a request whose client left before the answer.
	statusAbandoned = 499
)

// refuse answers with the problem that err stands for.
func (s *server) refuse(w http.ResponseWriter, r *http.Request, err error) {
	if r.Context().Err() != nil && fault.As(err) == nil {
		w.WriteHeader(statusAbandoned)
		return
	}
	problem := jobs.Explain(err)
	if problem.Status >= http.StatusInternalServerError && fault.As(err) == nil {
		s.Log.Error("request failed", "route", chi.RouteContext(r.Context()).RoutePattern(), "status", problem.Status, "error", err)
	}
	switch problem.Status {
	case http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", "Bearer")
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		w.Header().Set("Retry-After", "2")
	}
	s.begin(w, problem.Status, "application/problem+json").Write(append(problem.JSON(), '\n'))
}

// begin writes the header, and returns the writer of the body.
func (s *server) begin(w http.ResponseWriter, status int, contentType string) io.Writer {
	body := &pacedWriter{w, s.newPace(http.NewResponseController(w).SetWriteDeadline)}
	body.allow()
	w.Header().Set("Content-Type", contentType)
	w.WriteHeader(status)
	return body
}

// keepOnly gives back all the call's memory but that of its reply, which a client may be slow to take.
func (c *call) keepOnly(bytes int64) {
	c.body = nil
	if c.account != nil {
		c.account.Keep(bytes)
	}
}

func (c *call) send(reply *store.Reply) {
	if reply.Location != "" {
		c.w.Header().Set("Location", reply.Location)
	}
	c.w.Header().Set("Content-Length", strconv.Itoa(len(reply.Body)))
	c.keepOnly(int64(cap(reply.Body)))
	c.begin(c.w, reply.Status, reply.ContentType).Write(reply.Body)
}

// encode returns a JSON reply.
func encode(status int, location string, value any) (*store.Reply, error) {
	body, err := json.Marshal(value)
	return &store.Reply{Status: status, Location: location, ContentType: jsonType, Body: append(body, '\n')}, err
}

// json answers 200 to a call that changed nothing.
func (c *call) json(value any) error {
	reply, err := encode(http.StatusOK, "", value)
	if err != nil {
		return err
	}
	if err := c.remember(reply); err != nil {
		return err
	}
	c.send(reply)
	return nil
}

// wantsCSV reports whether the query, or else the Accept header, prefers CSV to JSON.
func (c *call) wantsCSV() bool {
	if format := c.query.Get("format"); format != "" {
		return format == "csv"
	}
	best, csv := 0.0, false
	for accepted := range strings.SplitSeq(c.r.Header.Get("Accept"), ",") {
		kind, parameters, _ := mime.ParseMediaType(accepted)
		weight, err := strconv.ParseFloat(parameters["q"], 64)
		if err != nil {
			weight = 1
		}
		if (kind == "text/csv" || kind == jsonType) && weight > best {
			best, csv = weight, kind == "text/csv"
		}
	}
	return csv
}

// tableBody is a table in JSON.
type tableBody struct {
	Columns  *dataset.Table  `json:"columns"`
	Warnings []fault.Warning `json:"warnings,omitempty"`
}

// tableReply encodes a table as CSV if that is wanted, and otherwise encodes body.
func (c *call) tableReply(table *dataset.Table, body any) (*store.Reply, error) {
	if !c.wantsCSV() {
		return encode(http.StatusOK, "", body)
	}
	var text bytes.Buffer
	err := table.WriteCSV(&text)
	return &store.Reply{Status: http.StatusOK, ContentType: csvType, Body: text.Bytes()}, err
}

// table answers 200 with a table. A large one is written as it is encoded.
func (c *call) table(table *dataset.Table) error {
	const smallCells = 50_000
	c.w.Header().Add("Vary", "Accept")
	if err := c.remember(&store.Reply{Status: store.Recomputed}); err != nil {
		return err
	}
	if table.Rows*len(table.Columns) <= smallCells {
		reply, err := c.tableReply(table, tableBody{table, table.Warnings})
		if err == nil {
			c.send(reply)
		}
		return err
	}
	c.keepOnly(jobs.ReplyBytes(table))
	// Once the header has gone, an error can only mean that the client has left.
	if c.wantsCSV() {
		_ = table.WriteCSV(c.begin(c.w, http.StatusOK, csvType))
		return nil
	}
	out := c.begin(c.w, http.StatusOK, jsonType)
	if len(table.Warnings) > 0 {
		warnings, _ := json.Marshal(table.Warnings) // strings always marshal
		out = &withKey{out, append(append([]byte(`{"warnings":`), warnings...), ',')}
	}
	_ = table.WriteJSON(out)
	return nil
}

// withKey puts a further key in a JSON object as it is written, in place of its opening brace.
type withKey struct {
	io.Writer
	opening []byte
}

func (w *withKey) Write(text []byte) (int, error) {
	if w.opening == nil {
		return w.Writer.Write(text)
	}
	_, err := w.Writer.Write(append(w.opening, text[1:]...))
	w.opening = nil
	return len(text), err
}

// list answers with a page of items, which were fetched with one more than the page holds.
func list[T any](c *call, page store.Page, items []T, id func(T) string, view func(T) any) error {
	body := struct {
		Items []any   `json:"items"`
		Next  *string `json:"next_cursor"`
	}{Items: []any{}}
	if len(items) == page.Limit {
		items = items[:len(items)-1]
		body.Next = new(id(items[len(items)-1]))
	}
	for _, item := range items {
		body.Items = append(body.Items, view(item))
	}
	return c.json(body)
}

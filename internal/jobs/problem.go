package jobs

import (
	"encoding/json"
	"errors"
	"net/http"

	"lmmd/internal/budget"
	"lmmd/internal/fault"
	"lmmd/internal/store"
)

// The codes of errors that only the service gives.
const (
	CodeMalformed    fault.Code = "malformed"
	CodeUnauthorized fault.Code = "unauthorized"
	CodeForbidden    fault.Code = "forbidden"
	CodeMethod       fault.Code = "method_not_allowed"
	CodeBusy         fault.Code = "busy"
	CodeUnavailable  fault.Code = "unavailable"
	codeQueueFull    fault.Code = "queue_full"
	codeTimeout      fault.Code = "timeout"
	codeCrashed      fault.Code = "crashed"
	codeInternal     fault.Code = "internal"
)

var statuses = map[fault.Code]int{
	fault.Invalid:         http.StatusUnprocessableEntity,
	fault.Conflict:        http.StatusConflict,
	fault.NotFound:        http.StatusNotFound,
	fault.TooLarge:        http.StatusRequestEntityTooLarge,
	CodeMalformed:         http.StatusBadRequest,
	CodeUnauthorized:      http.StatusUnauthorized,
	CodeForbidden:         http.StatusForbidden,
	CodeMethod:            http.StatusMethodNotAllowed,
	CodeBusy:              http.StatusTooManyRequests,
	CodeUnavailable:       http.StatusServiceUnavailable,
	codeQueueFull:         http.StatusTooManyRequests,
	store.CodeStorageFull: http.StatusRequestEntityTooLarge,
	codeTimeout:           http.StatusUnprocessableEntity,
	codeCrashed:           http.StatusInternalServerError,
	codeInternal:          http.StatusInternalServerError,
}

// Problem is an error as users see it (RFC 9457): the body of a refusal, and the error of a job.
type Problem struct {
	Type   string         `json:"type"`
	Title  string         `json:"title"`
	Status int            `json:"status"`
	Code   fault.Code     `json:"code"`
	Detail string         `json:"detail"`
	Errors []ProblemError `json:"errors"`
}

// ProblemError points at the part of a request that a Problem is about.
type ProblemError struct {
	Pointer string `json:"pointer"`
	Detail  string `json:"detail"`
}

var errUnavailable = &fault.Error{Code: CodeUnavailable, Detail: "the database is unreachable, stalled, read-only or full; try again shortly, with an Idempotency-Key if the call creates something"}

// Explain turns any error into a Problem. Only the text of a *fault.Error reaches users.
func Explain(err error) *Problem {
	e := fault.As(err)
	switch {
	case e != nil:
	case errors.Is(err, budget.ErrBusy):
		e = &fault.Error{Code: CodeBusy, Detail: "running work holds the memory that this needs (--memory-budget); try again shortly"}
	case store.Unavailable(err):
		e = errUnavailable
	default:
		e = &fault.Error{Code: codeInternal, Detail: "lmmd met a fault of its own; the server's log has the cause"}
	}
	status := statuses[e.Code]
	return &Problem{"about:blank", http.StatusText(status), status, e.Code, e.Detail, []ProblemError{{e.Pointer, e.Detail}}}
}

// JSON encodes the problem.
func (p *Problem) JSON() json.RawMessage {
	text, _ := json.Marshal(p) // strings and ints always marshal
	return text
}

// Package fault holds the errors and warnings that reach users.
//
// Every layer reports bad input as an *Error with one of a few codes. The API maps the codes to
// HTTP in one place, and the command line prints the detail. Any other error is a fault of lmmd.
package fault

import (
	"errors"
	"fmt"
	"strings"
)

// Code classifies an Error.
type Code string

// The codes.
const (
	Invalid  Code = "invalid"   // the request cannot be carried out as written
	Conflict Code = "conflict"  // the request clashes with what is stored
	NotFound Code = "not_found" // the request names something that does not exist
	TooLarge Code = "too_large" // an upload is past a size limit
)

// Error is a problem that the user can mend.
type Error struct {
	Code Code
	// Pointer is the JSON pointer of the offending part of the request, or empty.
	Pointer string
	// Detail names the cause, the row, column or formula position, and the remedy.
	Detail string
}

func (e *Error) Error() string {
	if e.Pointer == "" {
		return e.Detail
	}
	return e.Pointer + ": " + e.Detail
}

// New returns an Error whose detail is formatted as by fmt.Sprintf.
func New(code Code, pointer, format string, args ...any) error {
	return &Error{Code: code, Pointer: pointer, Detail: fmt.Sprintf(format, args...)}
}

// At returns an Invalid error for the part of the request at pointer.
func At(pointer, format string, args ...any) error {
	return New(Invalid, pointer, format, args...)
}

// As returns the *Error in err's chain, or nil.
func As(err error) *Error {
	var e *Error
	errors.As(err, &e)
	return e
}

var pointerEscapes = strings.NewReplacer("~", "~0", "/", "~1")

// Pointer joins keys, which may be users' text, into a JSON pointer.
func Pointer(keys ...string) string {
	var b strings.Builder
	for _, key := range keys {
		b.WriteString("/" + pointerEscapes.Replace(key))
	}
	return b.String()
}

// Warning qualifies a result without refusing it.
type Warning struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

// Warn returns a Warning whose message is formatted as by fmt.Sprintf.
func Warn(code, format string, args ...any) Warning {
	return Warning{Code: code, Message: fmt.Sprintf(format, args...)}
}

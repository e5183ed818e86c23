package store

import (
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"
	sqlitecodes "modernc.org/sqlite/lib"

	"lmmd/internal/fault"
)

// orphaned reports whether err is the refusal of a row that refers to one that is gone.
func orphaned(err error) bool {
	return postgresCode(err) == codeForeignKey || sqliteCode(err) == sqlitecodes.SQLITE_CONSTRAINT_FOREIGNKEY
}

// NewID returns an identifier. Identifiers sort by the time at which they were made.
func NewID() string { return uuid.Must(uuid.NewV7()).String() }

// ValidID reports whether id has the form of an identifier.
func ValidID(id string) bool {
	parsed, err := uuid.Parse(id)
	return err == nil && parsed.String() == id
}

// found turns the absence of a row into the error that users see. Another owner's row is absent.
func found(err error, what, id string) error {
	if errors.Is(err, sql.ErrNoRows) {
		return fault.New(fault.NotFound, "", "there is no %s with the id %.80q", what, id)
	}
	return err
}

// NoDataset returns the error for a data set that is absent or has been deleted.
func NoDataset(id string) error { return found(sql.ErrNoRows, "data set", id) }

// key is the argument for an id that came from a user. One of the wrong form matches no row.
func key(id string) any {
	if !ValidID(id) {
		return nil
	}
	return id
}

// text makes users' text acceptable to a text column.
func text(s string) string {
	return strings.ReplaceAll(strings.ToValidUTF8(s, "\uFFFD"), "\x00", "\uFFFD")
}

// document is the argument for a json column.
func document(raw json.RawMessage) any {
	if raw == nil {
		return nil
	}
	return text(string(raw))
}

// nullable scans a text, uuid or json column, and leaves its target empty for NULL.
type nullable[T ~string | ~[]byte] struct{ target *T }

func orEmpty[T ~string | ~[]byte](target *T) sql.Scanner { return nullable[T]{target} }

func (n nullable[T]) Scan(value any) error {
	var s sql.NullString
	err := s.Scan(value)
	if s.Valid {
		*n.target = T(s.String)
	}
	return err
}

// Now returns the time of creation for a new row, at the precision that both databases keep.
func Now() time.Time { return time.Now().UTC().Truncate(time.Millisecond) }

// stamp is the argument for a time column.
func stamp(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000Z") }

// instant scans a time in either dialect, and leaves its target zero for NULL.
type instant struct{ target *time.Time }

func (i instant) Scan(value any) (err error) {
	switch v := value.(type) {
	case nil:
	case time.Time:
		*i.target = v.UTC()
	case string:
		*i.target, err = time.Parse(time.RFC3339, v)
	default:
		err = fmt.Errorf("cannot read a %T as a time", value)
	}
	return err
}

// Page selects part of a list that runs from the newest item to the oldest.
type Page struct {
	// Before is the id of the last item of the previous page, or empty.
	Before string
	Limit  int
}

// conditions builds a WHERE clause.
type conditions struct {
	clauses []string
	args    []any
}

// add appends a clause whose argument is written as ?.
func (c *conditions) add(clause string, arg any) {
	c.args = append(c.args, arg)
	c.clauses = append(c.clauses, strings.Replace(clause, "?", "$"+strconv.Itoa(len(c.args)), 1))
}

// page returns the end of a query for one page of the matching rows.
func (c *conditions) page(p Page) string {
	if p.Before != "" {
		c.add("id < ?", key(p.Before))
	}
	return " WHERE " + strings.Join(c.clauses, " AND ") + " ORDER BY id DESC LIMIT " + strconv.Itoa(p.Limit)
}

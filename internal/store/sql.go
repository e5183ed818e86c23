package store

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgconn"
	sqlitedriver "modernc.org/sqlite"
	sqlitecodes "modernc.org/sqlite/lib"

	"lmmd/internal/fault"
)

// session runs statements on a pool or in a transaction.
type session struct {
	ctx   context.Context
	store *Store
	on    interface {
		ExecContext(context.Context, string, ...any) (sql.Result, error)
		QueryContext(context.Context, string, ...any) (*sql.Rows, error)
		QueryRowContext(context.Context, string, ...any) *sql.Row
	}
}

func (s *Store) read(ctx context.Context) session  { return session{ctx, s, s.reader} }
func (s *Store) write(ctx context.Context) session { return session{ctx, s, s.writer} }

// exec returns the number of rows that the statement changed.
func (s session) exec(query string, args ...any) (int64, error) {
	result, err := s.on.ExecContext(s.ctx, s.store.dialect.macros.Replace(query), args...)
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}

func (s session) row(query string, args ...any) *sql.Row {
	return s.on.QueryRowContext(s.ctx, s.store.dialect.macros.Replace(query), args...)
}

type scanner interface{ Scan(dest ...any) error }

// collect reads every row of a query.
func collect[T any](s session, scan func(scanner) (T, error), query string, args ...any) ([]T, error) {
	rows, err := s.on.QueryContext(s.ctx, s.store.dialect.macros.Replace(query), args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var all []T
	for rows.Next() {
		item, err := scan(rows)
		if err != nil {
			return nil, err
		}
		all = append(all, item)
	}
	return all, rows.Err()
}

func scanOne[T any](row scanner) (value T, err error) {
	err = row.Scan(&value)
	return value, err
}

// insert adds rows to a table, many to a statement. values is the SQL of one row, with a ? for
// each element of a row.
func (s session) insert(into, values string, rows [][]any) error {
	const perStatement = 50
	pieces := strings.Split(values, "?")
	for ; len(rows) > 0; rows = rows[min(perStatement, len(rows)):] {
		var tuples []string
		var args []any
		for _, row := range rows[:min(perStatement, len(rows))] {
			tuple := "(" + pieces[0]
			for i, value := range row {
				args = append(args, value)
				tuple += "$" + strconv.Itoa(len(args)) + pieces[i+1]
			}
			tuples = append(tuples, tuple+")")
		}
		if _, err := s.exec("INSERT INTO "+into+" VALUES "+strings.Join(tuples, ", "), args...); err != nil {
			return err
		}
	}
	return nil
}

// transaction is a session whose events are announced if it commits.
type transaction struct {
	session
	tx     *sql.Tx
	topics map[string]bool
}

// transact runs body in a transaction, and again if Postgres ends it to break a deadlock.
func (s *Store) transact(ctx context.Context, body func(*transaction) error) error {
	const deadlock, tries = "40P01", 3
	for try := 1; ; try++ {
		err := s.transactOnce(ctx, body)
		if postgresCode(err) != deadlock || try == tries {
			return err
		}
	}
}

func (s *Store) transactOnce(ctx context.Context, body func(*transaction) error) error {
	tx, err := s.writer.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer tx.Rollback()
	t := &transaction{session{ctx, s, tx}, tx, map[string]bool{}}
	if err := body(t); err != nil {
		return err
	}
	if s.dialect == postgres {
		for topic := range t.topics {
			if _, err := t.exec("SELECT pg_notify($1, $2)", channel, s.events.origin+" "+topic); err != nil {
				return err
			}
		}
	}
	if err := tx.Commit(); err != nil {
		return err
	}
	for topic := range t.topics {
		s.events.publish(topic)
	}
	return nil
}

func postgresCode(err error) string {
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		return e.Code
	}
	return ""
}

func sqliteCode(err error) int {
	if e, ok := errors.AsType[*sqlitedriver.Error](err); ok {
		return e.Code()
	}
	return 0
}

// Unavailable reports whether err means that the database is down, full or overloaded, so that
// the same call may succeed later.
func Unavailable(err error) bool {
	if code := postgresCode(err); code != "" {
		switch code[:2] {
		case "08", "40", "53", "57", "58": // connection, rollback, resources, shutdown, input and output
			return true
		}
		return code == "25006" || code == "25P03" // read-only, as during a failover; idle too long
	}
	switch sqliteCode(err) & 0xff {
	case sqlitecodes.SQLITE_BUSY, sqlitecodes.SQLITE_LOCKED, sqlitecodes.SQLITE_FULL, sqlitecodes.SQLITE_IOERR,
		sqlitecodes.SQLITE_CANTOPEN, sqlitecodes.SQLITE_READONLY, sqlitecodes.SQLITE_NOMEM, sqlitecodes.SQLITE_INTERRUPT:
		return true
	}
	var network net.Error // context.DeadlineExceeded is one
	var connect *pgconn.ConnectError
	return errors.As(err, &network) || errors.As(err, &connect) || pgconn.SafeToRetry(err) ||
		errors.Is(err, pgconn.ErrConnClosed) || errors.Is(err, driver.ErrBadConn) || errors.Is(err, sql.ErrConnDone) || errors.Is(err, sql.ErrTxDone) ||
		errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF)
}

// orphaned reports whether err is the refusal of a row that refers to one that is gone.
func orphaned(err error) bool {
	return postgresCode(err) == "23503" || sqliteCode(err) == sqlitecodes.SQLITE_CONSTRAINT_FOREIGNKEY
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

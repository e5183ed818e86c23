package store

import (
	"context"
	"database/sql"
	"strconv"
	"strings"
	"time"
)

// session runs statements on a pool or in a transaction, each within the time limit.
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

// limited returns the context for one statement. finish takes the statement's error, and returns
// the one to report.
func (s session) limited() (ctx context.Context, finish func(error) error) {
	ctx, cancel := context.WithTimeoutCause(s.ctx, s.store.options.Timeout, errStalled)
	return ctx, func(err error) error {
		defer cancel()
		return s.store.diagnose(ctx, err)
	}
}

// exec returns the number of rows that the statement changed.
func (s session) exec(query string, args ...any) (int64, error) {
	ctx, finish := s.limited()
	result, err := s.on.ExecContext(ctx, s.store.dialect.macros.Replace(query), args...)
	if err := finish(err); err != nil {
		return 0, err
	}
	return result.RowsAffected()
}

type scanner interface{ Scan(dest ...any) error }

// oneRow is a query that runs when it is scanned.
type oneRow struct {
	session
	query string
	args  []any
}

func (s session) row(query string, args ...any) scanner { return oneRow{s, query, args} }

func (r oneRow) Scan(dest ...any) error {
	ctx, finish := r.limited()
	return finish(r.on.QueryRowContext(ctx, r.store.dialect.macros.Replace(r.query), r.args...).Scan(dest...))
}

// collect reads every row of a query.
func collect[T any](s session, scan func(scanner) (T, error), query string, args ...any) (all []T, err error) {
	ctx, finish := s.limited()
	defer func() { err = finish(err) }()
	rows, err := s.on.QueryContext(ctx, s.store.dialect.macros.Replace(query), args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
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

// transact runs body in a transaction. It tries again if Postgres ends that to break a deadlock,
// or if the connection is read-only, which a new one may not be.
func (s *Store) transact(ctx context.Context, body func(*transaction) error) (err error) {
	const tries = 3
	for range tries {
		err = s.transactOnce(ctx, body)
		code := postgresCode(err)
		if code != codeDeadlock && code != codeReadOnly {
			break
		}
	}
	return err
}

func (s *Store) transactOnce(ctx context.Context, body func(*transaction) error) error {
	// Beginning and ending a transaction take no context of their own, so one that stalls ends the whole.
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	inTime := func(step func() error) error {
		limit := time.AfterFunc(s.options.Timeout, func() { abort(errStalled) })
		defer limit.Stop()
		return s.diagnose(ctx, step())
	}
	var tx *sql.Tx
	err := inTime(func() (err error) {
		tx, err = s.writer.BeginTx(ctx, nil)
		return err
	})
	if err != nil {
		return err
	}
	defer inTime(func() error {
		_ = tx.Rollback() // it fails after a commit, and adds nothing to an earlier error
		return nil
	})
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
	if err := inTime(tx.Commit); err != nil {
		return err
	}
	for topic := range t.topics {
		s.events.publish(topic)
	}
	return nil
}

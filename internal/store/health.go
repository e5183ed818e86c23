package store

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	sqlitecodes "modernc.org/sqlite/lib"
)

// errStalled means that a statement passed the time limit.
var errStalled = errors.New("the database did not answer in time")

// Unavailable reports whether err means that the database is down, full, read-only or overloaded,
// so that the same call may succeed later.
func Unavailable(err error) bool {
	if errors.Is(err, errStalled) {
		return true
	}
	if code := postgresCode(err); code != "" {
		switch code[:2] {
		case "08", "40", "53", "57", "58": // connection, rollback, resources, shutdown, input and output
			return true
		}
		return code == codeReadOnly || code == codeIdleTooLong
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

// health remembers when the database last failed a statement, and when it last passed a probe.
type health struct {
	mu             sync.Mutex
	failed, probed time.Time
}

func (h *health) note(event *time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	*event = time.Now()
}

func (h *health) times() (failed, probed time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.failed, h.probed
}

// diagnose returns the error to report for a statement that ran under ctx, and acts on what that
// error says about the database.
func (s *Store) diagnose(ctx context.Context, err error) error {
	if err == nil || errors.Is(err, sql.ErrNoRows) {
		return err
	}
	stalled := errors.Is(context.Cause(ctx), errStalled)
	if stalled {
		err = fmt.Errorf("%w (%v): %v", errStalled, s.options.Timeout, err)
	}
	callerLeft := ctx.Err() != nil && !stalled
	if callerLeft || !Unavailable(err) {
		return err
	}
	s.health.note(&s.health.failed)
	// The idle connections lead to the same server, and would each fail a call of their own.
	if s.dialect == postgres && (stalled || postgresCode(err) == codeReadOnly) {
		s.discardIdle()
	}
	return err
}

// LastFailure returns when a statement last found the database unavailable, or the zero time.
func (s *Store) LastFailure() time.Time {
	failed, _ := s.health.times()
	return failed
}

// Ping reports whether the database answers.
func (s *Store) Ping(ctx context.Context) error {
	_, err := scanOne[int64](s.read(ctx).row("SELECT writes FROM probe"))
	return err
}

// Probe commits a small write.
func (s *Store) Probe(ctx context.Context) error {
	_, err := s.write(ctx).exec("UPDATE probe SET writes = writes + 1")
	if err == nil {
		s.health.note(&s.health.probed)
	}
	return err
}

// Writable reports whether the database takes writes. Callers that need no key ask this, so a good
// answer stands for a second unless a statement fails meanwhile.
func (s *Store) Writable(ctx context.Context) error {
	failed, probed := s.health.times()
	if probed.After(failed) && time.Since(probed) < time.Second {
		return nil
	}
	return s.Probe(ctx)
}

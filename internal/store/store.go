// Package store holds all of lmmd's SQL, for Postgres and SQLite.
//
// The jobs table is the truth about every job. River only delivers tickets: a ticket is a River
// job that names one of ours, is inserted in the same transaction, and is good for one Claim. A
// claim starts a numbered attempt under a lease, which the worker renews. Every write by a worker
// is fenced by that number, so an attempt that was given up for dead can store nothing, and a job
// ends exactly once. Reap gives a new ticket to each job whose lease or ticket was lost. Leases
// run on the database's clock.
//
// Statements are written once, with $n placeholders and the macros of dialect.
package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver"
	"github.com/riverqueue/river/riverdriver/riverdatabasesql"
	"github.com/riverqueue/river/riverdriver/riversqlite"
	_ "modernc.org/sqlite" // registers the driver
)

// Store is a connection to one database. It is safe for concurrent use.
type Store struct {
	// writer and reader are one pool on Postgres. SQLite has one writing connection.
	writer, reader *sql.DB
	dialect        *dialect
	driver         riverdriver.Driver[*sql.Tx]
	tickets        *river.Client[*sql.Tx]
	events         *events
	log            *slog.Logger
	where          string
}

// dialect holds what differs between the databases.
type dialect struct {
	name string
	// macros expands {now}, {after $n} (now plus $n seconds) and {lock} (lock the selected rows).
	macros *strings.Replacer
}

func newDialect(name, now, after, lock string) *dialect {
	return &dialect{name, strings.NewReplacer("{now}", now, "{after $1}", after, "{lock}", lock)}
}

var (
	postgres = newDialect("postgres", "statement_timestamp()",
		"(statement_timestamp() + make_interval(secs => $1))", "FOR UPDATE")
	sqlite = newDialect("sqlite", "strftime('%Y-%m-%dT%H:%M:%fZ', 'now')",
		"strftime('%Y-%m-%dT%H:%M:%fZ', 'now', $1 || ' seconds')", "")
)

// warningsOnly drops River's running commentary.
type warningsOnly struct{ slog.Handler }

func (h warningsOnly) Enabled(ctx context.Context, level slog.Level) bool {
	return level >= slog.LevelWarn && h.Handler.Enabled(ctx, level)
}

// isPostgres reports whether a --database value is a Postgres URL, and not a SQLite file.
func isPostgres(database string) bool {
	return strings.HasPrefix(database, "postgres://") || strings.HasPrefix(database, "postgresql://")
}

// Open prepares at most the given number of connections to a Postgres URL or a SQLite file. It
// does not touch the database: call Migrate first. No error holds the URL's password.
func Open(database string, connections int, log *slog.Logger) (*Store, error) {
	s := &Store{log: slog.New(warningsOnly{log.Handler()}), events: newEvents()}
	open := s.openSQLite
	if isPostgres(database) {
		open = s.openPostgres
	}
	if err := open(database); err != nil {
		return nil, err
	}
	s.reader.SetMaxOpenConns(connections)
	s.reader.SetMaxIdleConns(connections)
	s.driver = wakingDriver{s.driver, s.events}
	var err error
	if s.tickets, err = river.NewClient(s.driver, &river.Config{Logger: s.log}); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Store) openPostgres(database string) error {
	config, err := pgx.ParseConfig(database)
	if err != nil {
		// The parser's error quotes the URL, and cannot find the password in one that is malformed.
		return errors.New("the database URL is not valid: write postgres://user:password@host:5432/name?sslmode=…, and percent-encode the password")
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = 5 * time.Second
	}
	if config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = "lmmd"
	}
	s.writer = stdlib.OpenDB(*config, stdlib.OptionAfterConnect(func(ctx context.Context, conn *pgx.Conn) error {
		// A machine that vanishes inside a transaction must not keep its jobs locked.
		_, err := conn.Exec(ctx, "SET idle_in_transaction_session_timeout = '15s'")
		return err
	}))
	s.reader, s.dialect, s.driver = s.writer, postgres, riverdatabasesql.New(s.writer)
	s.where = fmt.Sprintf("postgres %s:%d/%s", config.Host, config.Port, config.Database)
	s.events.relay(config)
	return nil
}

func (s *Store) openSQLite(file string) error {
	if file == "" || file == ":memory:" || strings.Contains(file, "://") || strings.Contains(file, "password=") {
		return errors.New("the database must be the path of a SQLite file or a URL that begins with postgres://")
	}
	path, err := filepath.Abs(file)
	if err != nil {
		return err
	}
	// SQLite would create the file readable by all, and its error for a bad path names no cause.
	if _, err := os.Stat(path); err != nil {
		created, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
		if err != nil {
			return fmt.Errorf("create the database: %w", err)
		}
		created.Close()
	}
	source := "file:" + (&url.URL{Path: filepath.ToSlash(path)}).EscapedPath() + "?_pragma=busy_timeout(10000)"
	s.writer, err = sql.Open("sqlite", source+"&_txlock=immediate&_pragma=journal_mode(WAL)&_pragma=synchronous(FULL)"+
		"&_pragma=foreign_keys(1)&_pragma=journal_size_limit(67108864)")
	if err != nil {
		return err
	}
	s.writer.SetMaxOpenConns(1)
	s.dialect, s.driver, s.where = sqlite, riversqlite.New(s.writer), "sqlite "+path
	s.reader, err = sql.Open("sqlite", source+"&_pragma=query_only(1)")
	return err
}

// String names the database without its credentials.
func (s *Store) String() string { return s.where }

// Ping reports whether the database answers.
func (s *Store) Ping(ctx context.Context) error {
	var n int
	return s.read(ctx).row("SELECT count(*) FROM (SELECT 1 FROM jobs LIMIT 1) one").Scan(&n)
}

// Close releases the connections.
func (s *Store) Close() error {
	s.events.close()
	return errors.Join(s.reader.Close(), s.writer.Close())
}

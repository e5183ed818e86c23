// Package store holds all of lmmd's SQL, for Postgres and SQLite.
//
// The jobs table is the truth about every job. A worker that hears of a new one, by an event or by
// its River ticket, claims the job whose turn it is. A claim starts a numbered attempt under a
// lease, which the worker renews. Every write by a worker is fenced by that number, so an attempt
// that was given up for dead can store nothing, and a job ends exactly once. Leases run on the
// database's clock.
//
// Every statement has a time limit. Whatever reads a table charges the budget.Account in its
// context first, and fails without one.
//
// Statements are written once, with $n placeholders and the macros of dialect.
package store

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"log/slog"
	"strings"
	"time"

	"github.com/riverqueue/river"
	"github.com/riverqueue/river/rivermigrate"
)

// DefaultTimeout leaves a call that meets a silent database time to answer 503 within 15 s.
const DefaultTimeout = 10 * time.Second

// connectionLifetime bounds how long a process keeps to a server that its address no longer names.
const connectionLifetime = 5 * time.Minute

// Options holds the settings of a Store.
type Options struct {
	// Connections is the most that are open at once, apart from those that listen.
	Connections int
	// Timeout bounds one statement, with its wait for a connection. Zero means DefaultTimeout.
	Timeout time.Duration
	// MaxStored bounds the bytes that one owner stores. Zero means no limit.
	MaxStored int64
}

// Store is a connection to one database. It is safe for concurrent use.
type Store struct {
	options Options
	// writer and reader are one pool on Postgres. SQLite has one writing connection.
	writer, reader *sql.DB
	dialect        *dialect
	// file is the path of a SQLite database.
	file  string
	where string

	// These two hold River's driver for the database.
	newQueueClient   func(*river.Config) (*river.Client[*sql.Tx], error)
	newQueueMigrator func(*rivermigrate.Config) (*rivermigrate.Migrator[*sql.Tx], error)
	tickets          *river.Client[*sql.Tx]

	events *events
	health health
	eraser eraser
	log    *slog.Logger
	// stopListening ends the connections that listen to Postgres.
	stopListening func()
}

// dialect holds what differs between the databases.
type dialect struct {
	name string
	// macros expands {now}, {after $1} (now plus $1 seconds), {lock} (lock the selected rows) and
	// {lock or skip} (the same, passing over rows that are locked already).
	macros *strings.Replacer
}

var (
	postgres = &dialect{"postgres", strings.NewReplacer(
		"{now}", "statement_timestamp()",
		"{after $1}", "(statement_timestamp() + make_interval(secs => $1))",
		"{lock}", "FOR UPDATE",
		"{lock or skip}", "FOR NO KEY UPDATE SKIP LOCKED",
	)}
	sqlite = &dialect{"sqlite", strings.NewReplacer(
		"{now}", "strftime('%Y-%m-%dT%H:%M:%fZ', 'now')",
		"{after $1}", "strftime('%Y-%m-%dT%H:%M:%fZ', 'now', $1 || ' seconds')",
		"{lock}", "",
		"{lock or skip}", "",
	)}
)

// warningsOnly drops River's running commentary.
type warningsOnly struct{ slog.Handler }

func (h warningsOnly) Enabled(ctx context.Context, level slog.Level) bool {
	return level >= slog.LevelWarn && h.Handler.Enabled(ctx, level)
}

// Open prepares connections to a Postgres URL or a SQLite file. It does not touch the database:
// call Migrate first. No error holds the URL's password.
func Open(database string, options Options, log *slog.Logger) (*Store, error) {
	options.Timeout = cmp.Or(options.Timeout, DefaultTimeout)
	s := &Store{options: options, log: slog.New(warningsOnly{log.Handler()}), events: newEvents(), stopListening: func() {}}
	open := s.openSQLite
	if isPostgres(database) {
		open = s.openPostgres
	}
	err := open(database)
	if err != nil {
		return nil, err
	}
	s.reader.SetMaxOpenConns(options.Connections)
	s.reader.SetMaxIdleConns(options.Connections)
	s.reader.SetConnMaxLifetime(connectionLifetime)
	s.writer.SetConnMaxLifetime(connectionLifetime)
	s.tickets, err = s.newQueueClient(&river.Config{Logger: s.log})
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// String names the database without its credentials.
func (s *Store) String() string { return s.where }

// Options returns the store's settings.
func (s *Store) Options() Options { return s.options }

// Close releases the connections.
func (s *Store) Close() error {
	s.stopListening()
	s.eraser.close()
	return errors.Join(s.reader.Close(), s.writer.Close())
}

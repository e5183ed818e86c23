package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver/riverdatabasesql"
	"github.com/riverqueue/river/rivermigrate"
)

// The codes of Postgres's errors that the store acts on.
const (
	codeDeadlock    = "40P01"
	codeReadOnly    = "25006"
	codeIdleTooLong = "25P03"
	codeForeignKey  = "23503"
)

// connectTimeout leaves time, within DefaultTimeout, to try the second host of a URL.
const connectTimeout = 5 * time.Second

// isPostgres reports whether a --database value is a Postgres URL, and not a SQLite file.
func isPostgres(database string) bool {
	return strings.HasPrefix(database, "postgres://") || strings.HasPrefix(database, "postgresql://")
}

func (s *Store) openPostgres(database string) error {
	listenerConfig, err := pgxpool.ParseConfig(database)
	if err != nil {
		// The parser's error quotes the URL, and cannot find the password in one that is malformed.
		return errors.New("the database URL is not valid: write postgres://user:password@host:5432/name?sslmode=…, and percent-encode the password")
	}
	listenerConfig.MaxConns = 1
	config := listenerConfig.ConnConfig
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = connectTimeout
	}
	if config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = "lmmd"
	}
	// A connection that is read-only may stay so after a failover, so it is closed.
	keepsByDefault := config.OnPgError
	config.OnPgError = func(conn *pgconn.PgConn, e *pgconn.PgError) bool {
		return e.Code != codeReadOnly && keepsByDefault(conn, e)
	}
	listeners, err := pgxpool.NewWithConfig(context.Background(), listenerConfig)
	if err != nil {
		return err
	}
	s.writer = stdlib.OpenDB(*config, stdlib.OptionAfterConnect(func(ctx context.Context, conn *pgx.Conn) error {
		// A machine that vanishes inside a transaction must not keep its jobs locked.
		_, err := conn.Exec(ctx, "SET idle_in_transaction_session_timeout = '15s'")
		return err
	}))
	s.reader = s.writer
	s.dialect = postgres
	s.where = fmt.Sprintf("postgres %s:%d/%s", config.Host, config.Port, config.Database)

	driver := riverdatabasesql.NewWithPgxListener(s.writer, listeners)
	s.newQueueClient = func(c *river.Config) (*river.Client[*sql.Tx], error) { return river.NewClient(driver, c) }
	s.newQueueMigrator = func(c *rivermigrate.Config) (*rivermigrate.Migrator[*sql.Tx], error) {
		return rivermigrate.New(driver, c)
	}
	stopRelay := s.events.relay(config, s.options.Timeout)
	s.stopListening = func() {
		stopRelay()
		listeners.Close()
	}
	return nil
}

// discardIdle closes the connections that are not in use, so that the next calls make new ones.
func (s *Store) discardIdle() {
	s.writer.SetMaxIdleConns(0)
	s.writer.SetMaxIdleConns(s.options.Connections)
}

func postgresCode(err error) string {
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		return e.Code
	}
	return ""
}

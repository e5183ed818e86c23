package store

import (
	"context"
	"fmt"
	"io/fs"

	"github.com/pressly/goose/v3"
	"github.com/riverqueue/river/rivermigrate"

	"lmmd/migrations"
)

// Postgres advisory locks: one process migrates at a time, and one fills an owner's queue at a time.
const (
	takeMigrationLock = "SELECT pg_advisory_xact_lock(1819110756, 0)"
	takeQueueLock     = "SELECT pg_advisory_xact_lock(1819110757, hashtext($1))"
)

// Migrate brings River's tables and lmmd's up to date, and returns the version of lmmd's schema.
// It refuses a database that a later release has migrated.
func (s *Store) Migrate(ctx context.Context) (int64, error) {
	dialect := goose.DialectSQLite3
	if s.dialect == postgres {
		dialect = goose.DialectPostgres
		lock, err := s.writer.BeginTx(ctx, nil)
		if err != nil {
			return 0, err
		}
		defer lock.Rollback()
		if _, err := lock.ExecContext(ctx, "SET LOCAL idle_in_transaction_session_timeout = 0; "+takeMigrationLock); err != nil {
			return 0, err
		}
	}
	files, err := fs.Sub(migrations.FS, s.dialect.name)
	if err != nil {
		return 0, err
	}
	provider, err := goose.NewProvider(dialect, s.writer, files, goose.WithTableName("lmmd_migrations"))
	if err != nil {
		return 0, err
	}
	current, latest, err := provider.GetVersions(ctx)
	if err != nil {
		return 0, err
	}
	if current > latest {
		return 0, fmt.Errorf("the database has schema version %d, and this lmmd knows only up to %d: run a later release, or restore a backup", current, latest)
	}
	queue, err := rivermigrate.New(s.driver, &rivermigrate.Config{Logger: s.log})
	if err != nil {
		return 0, err
	}
	if _, err := queue.Migrate(ctx, rivermigrate.DirectionUp, nil); err != nil {
		return 0, err
	}
	_, err = provider.Up(ctx)
	return latest, err
}

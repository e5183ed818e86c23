package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/pressly/goose/v3"
	"github.com/riverqueue/river/rivermigrate"

	"lmmd/migrations"
)

// Postgres advisory locks: one process migrates at a time, and one adds to an owner's queue or storage at a time.
const (
	takeMigrationLock = "SELECT pg_advisory_xact_lock(1819110756, 0)"
	takeOwnerLock     = "SELECT pg_advisory_xact_lock(1819110757, hashtext($1))"
)

// Migrate brings River's tables and lmmd's up to date, and returns the version of lmmd's schema.
// It refuses a database that a later release has migrated.
func (s *Store) Migrate(ctx context.Context) (int64, error) {
	dialect, lock := goose.DialectSQLite3, s.lockSQLite
	if s.dialect == postgres {
		dialect, lock = goose.DialectPostgres, s.lockPostgres
	}
	unlock, err := lock(ctx)
	if err != nil {
		return 0, err
	}
	defer unlock()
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
	queue, err := s.newQueueMigrator(&rivermigrate.Config{Logger: s.log})
	if err != nil {
		return 0, err
	}
	if _, err := queue.Migrate(ctx, rivermigrate.DirectionUp, nil); err != nil {
		return 0, err
	}
	_, err = provider.Up(ctx)
	return latest, err
}

// lockPostgres waits for any other process to finish migrating.
func (s *Store) lockPostgres(ctx context.Context) (unlock func() error, err error) {
	tx, err := s.writer.BeginTx(ctx, nil)
	if err != nil {
		return nil, err
	}
	if _, err := tx.ExecContext(ctx, "SET LOCAL idle_in_transaction_session_timeout = 0; "+takeMigrationLock); err != nil {
		return nil, errors.Join(err, tx.Rollback())
	}
	return tx.Rollback, nil
}

// lockSQLite waits for any other process to finish migrating. The migrations commit one by one, so
// the lock is a transaction on an empty database beside the real one.
func (s *Store) lockSQLite(ctx context.Context) (unlock func() error, err error) {
	const patience = time.Hour // a migration may rewrite every row
	path := s.file + "-lock"
	if err := createPrivately(path); err != nil {
		return nil, err
	}
	db, err := connectSQLite(path, patience, "&_txlock=immediate")
	if err != nil {
		return nil, err
	}
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return func() error { return errors.Join(tx.Rollback(), db.Close()) }, nil
}

package store

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// Backup copies a SQLite database, as it stands at one moment, to a new file that only its owner
// may read. It holds up no writer, and changes nothing in the database.
func Backup(ctx context.Context, database, target string) error {
	if isPostgres(database) {
		return errors.New("backup copies a SQLite file; for Postgres, use pg_dump --format=custom")
	}
	source, err := sqlitePath(database)
	if err != nil {
		return err
	}
	if _, err := os.Stat(source); err != nil {
		return fmt.Errorf("find the database (--database): %w", err)
	}
	if _, err := os.Lstat(target); err == nil {
		return fmt.Errorf("%s exists already; name a new file", target)
	}
	// The copy gets its name only when it is whole. CreateTemp makes it private.
	partial, err := os.CreateTemp(filepath.Dir(target), filepath.Base(target)+".partial-")
	if err != nil {
		return fmt.Errorf("create the backup: %w", err)
	}
	defer os.Remove(partial.Name())
	err = vacuumInto(ctx, source, partial.Name())
	if err := errors.Join(err, partial.Sync(), partial.Close()); err != nil {
		return fmt.Errorf("copy %s: %w", source, err)
	}
	return os.Rename(partial.Name(), target)
}

func vacuumInto(ctx context.Context, source, target string) error {
	target, err := filepath.Abs(target)
	if err != nil {
		return err
	}
	db, err := connectSQLite(source, DefaultTimeout, "")
	if err != nil {
		return err
	}
	defer db.Close()
	_, err = db.ExecContext(ctx, "VACUUM INTO $1", target)
	return err
}

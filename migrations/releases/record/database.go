package main

import (
	"bytes"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"

	_ "github.com/jackc/pgx/v5/stdlib" // the driver "pgx"
	_ "modernc.org/sqlite"             // the driver "sqlite"

	"lmmd/migrations/releases"
)

// database is an empty database for a release to fill.
type database struct {
	// address is the value of --database.
	address string
	files   releases.Files
	// export returns the fixture. No server may be running.
	export func() ([]byte, error)
}

// detach removes what ties a database to the recording machine. The queue holds its host name. Its
// clock would hold the queued jobs back on a machine whose own is earlier, and have the idempotency
// keys forgotten on one whose own is a day later.
const detach = `
	UPDATE river_job SET attempted_by = NULL, scheduled_at = '2020-01-01 00:00:00.000';
	DELETE FROM river_leader;
	UPDATE replies SET created_at = '2200-01-01 00:00:00.000';`

func withSQLite(use func(database) error) error {
	folder, err := os.MkdirTemp("", "lmmd")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	path := filepath.Join(folder, "lmmd.db")
	return use(database{path, releases.SQLite, func() ([]byte, error) { return exportSQLite(path) }})
}

func exportSQLite(path string) ([]byte, error) {
	// Until a vacuum, free pages still hold what was deleted.
	if err := execute("sqlite", path, detach+"VACUUM"); err != nil {
		return nil, err
	}
	return os.ReadFile(path)
}

func withPostgres(server string, use func(database) error) error {
	parsed, err := url.Parse(server)
	if err != nil {
		return err
	}
	name := "lmmd_record_" + strings.ToLower(rand.Text())
	if err := execute("pgx", server, "CREATE DATABASE "+name); err != nil {
		return err
	}
	parsed.Path = "/" + name
	address := parsed.String()
	err = use(database{address, releases.Postgres, func() ([]byte, error) { return exportPostgres(address) }})
	return errors.Join(err, execute("pgx", server, "DROP DATABASE "+name+" WITH (FORCE)"))
}

// unportable matches the lines of a dump to leave out: comments, commands that only psql knows, and
// timeouts, one of which servers before Postgres 17 refuse.
var unportable = regexp.MustCompile(`^(--|\\|SET \w+_timeout )`)

func exportPostgres(address string) ([]byte, error) {
	if err := execute("pgx", address, detach); err != nil {
		return nil, err
	}
	cmd := exec.Command("pg_dump", "--inserts", "--no-owner", "--no-privileges", address)
	cmd.Stderr = os.Stderr
	dump, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("pg_dump: %w", err)
	}
	var statements []byte
	for line := range bytes.Lines(dump) {
		if !unportable.Match(line) {
			statements = append(statements, line...)
		}
	}
	return statements, nil
}

// execute runs statements on a connection of their own.
func execute(driver, address, statements string) error {
	db, err := sql.Open(driver, address)
	if err != nil {
		return err
	}
	_, err = db.Exec(statements)
	return errors.Join(err, db.Close())
}

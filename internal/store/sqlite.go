package store

import (
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver/riversqlite"
	"github.com/riverqueue/river/rivermigrate"
	sqlitedriver "modernc.org/sqlite"
)

// writerSettings makes each commit durable, and has SQLite overwrite what it deletes.
const writerSettings = "&_txlock=immediate&_pragma=journal_mode(WAL)&_pragma=synchronous(FULL)&_pragma=foreign_keys(1)" +
	"&_pragma=journal_size_limit(67108864)&_pragma=secure_delete(1)"

// privateFile is the mode of a file that only its owner may read.
const privateFile = 0o600

func (s *Store) openSQLite(file string) (err error) {
	s.file, err = sqlitePath(file)
	if err != nil {
		return err
	}
	if err := createPrivately(s.file); err != nil {
		return fmt.Errorf("create the database: %w", err)
	}
	s.writer, err = connectSQLite(s.file, s.options.Timeout, writerSettings)
	if err != nil {
		return err
	}
	s.writer.SetMaxOpenConns(1)
	s.dialect = sqlite
	s.where = "sqlite " + s.file
	s.eraser.file = s.file

	driver := riversqlite.New(s.writer)
	s.newQueueClient = func(c *river.Config) (*river.Client[*sql.Tx], error) { return river.NewClient(driver, c) }
	s.newQueueMigrator = func(c *rivermigrate.Config) (*rivermigrate.Migrator[*sql.Tx], error) {
		return rivermigrate.New(driver, c)
	}
	s.reader, err = connectSQLite(s.file, s.options.Timeout, "&_pragma=query_only(1)")
	return err
}

// sqlitePath returns the absolute path of the file that a --database value names.
func sqlitePath(file string) (string, error) {
	if file == "" || file == ":memory:" || strings.Contains(file, "://") || strings.Contains(file, "password=") {
		return "", errors.New("the database must be the path of a SQLite file or a URL that begins with postgres://")
	}
	return filepath.Abs(file)
}

// createPrivately makes an empty file unless there is one. SQLite would create it readable by all,
// and its error for a bad path names no cause.
func createPrivately(path string) error {
	if _, err := os.Stat(path); err == nil {
		return nil
	}
	created, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, privateFile)
	if err != nil {
		return err
	}
	return created.Close()
}

// connectSQLite returns a pool whose connections wait for a lock for as long as patience.
func connectSQLite(path string, patience time.Duration, settings string) (*sql.DB, error) {
	escaped := (&url.URL{Path: filepath.ToSlash(path)}).EscapedPath()
	return sql.Open("sqlite", fmt.Sprintf("file:%s?_pragma=busy_timeout(%d)%s", escaped, patience.Milliseconds(), settings))
}

func sqliteCode(err error) int {
	if e, ok := errors.AsType[*sqlitedriver.Error](err); ok {
		return e.Code()
	}
	return 0
}

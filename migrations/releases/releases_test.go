package releases

import (
	"compress/gzip"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"lmmd/internal/servetest"
	"lmmd/internal/store/storetest"
)

// This fails when a migration, a stored format or an engine would lose or change what users have.
func TestReleasedDatabasesKeepWorking(t *testing.T) {
	folders, err := filepath.Glob("testdata/*")
	if err != nil || len(folders) == 0 {
		t.Fatalf("no release in testdata: %v", err)
	}
	binary := servetest.Build(t)
	for _, folder := range folders {
		t.Run(filepath.Base(folder), func(t *testing.T) {
			t.Run("sqlite", func(t *testing.T) {
				database := restoreSQLite(t, filepath.Join(folder, SQLite.Database))
				replay(t, binary, database, filepath.Join(folder, SQLite.Transcript))
			})
			t.Run("postgres", func(t *testing.T) {
				database := restorePostgres(t, filepath.Join(folder, Postgres.Database))
				replay(t, binary, database, filepath.Join(folder, Postgres.Transcript))
			})
		})
	}
}

// replay serves a database, and runs each script of its transcript as a subtest.
func replay(t *testing.T, binary, database, transcript string) {
	var scripts []Script
	err := json.Unmarshal(decompress(t, transcript), &scripts)
	if err != nil || len(scripts) == 0 {
		t.Fatalf("no script in %s: %v", transcript, err)
	}
	url := servetest.Start(t, servetest.Command(t, binary, ServeArguments(database)...), servetest.Listening)
	for _, script := range scripts {
		t.Run(script.Name, func(t *testing.T) {
			t.Parallel()
			run(t, url, script)
		})
	}
}

// shownDifferences keeps the report of one wrong table to a screen.
const shownDifferences = 12

// run stops at the first answer that differs, since the later ones build on it.
func run(t *testing.T, url string, script Script) {
	margins := newMargins(script.Tolerance)
	for i, e := range script.Exchanges {
		got, err := e.Ask(url)
		if err != nil {
			t.Fatalf("call %d: %v", i, err)
		}
		if strings.HasSuffix(e.Call, "/forecasts") {
			margins.learnScales(e.Answer)
		}
		found := differences(got, e.Answer, e.Source, margins)
		if len(found) > 0 {
			shown := strings.Join(found[:min(len(found), shownDifferences)], "\n")
			t.Fatalf("call %d: %.100s differs from the release's %s answer in %d places:\n%s", i, e.Call, e.Source, len(found), shown)
		}
	}
}

func restoreSQLite(t *testing.T, fixture string) string {
	database := storetest.SQLite(t)
	if err := os.WriteFile(database, decompress(t, fixture), 0o600); err != nil {
		t.Fatal(err)
	}
	return database
}

func restorePostgres(t *testing.T, fixture string) string {
	database := storetest.Postgres(t)
	conn, err := pgx.Connect(t.Context(), database)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(t.Context())
	if _, err := conn.Exec(t.Context(), string(decompress(t, fixture))); err != nil {
		t.Fatal(err)
	}
	return database
}

func decompress(t *testing.T, path string) []byte {
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	reader, err := gzip.NewReader(file)
	if err != nil {
		t.Fatal(err)
	}
	content, err := io.ReadAll(reader)
	if err != nil {
		t.Fatal(err)
	}
	return content
}

// Command record has a release of lmmd fill a SQLite and a Postgres database, and saves each with a
// transcript of the release's answers about it. It runs from the project's root, and needs pg_dump.
package main

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"flag"
	"log"
	"os"
	"path/filepath"
	"slices"

	"lmmd/migrations/releases"
)

func main() {
	binary := flag.String("binary", "", "the release's lmmd")
	postgres := flag.String("postgres", "", "the URL of a Postgres server, on which a database is created and dropped")
	out := flag.String("out", "", "the folder to write to")
	flag.Parse()
	if *binary == "" || *postgres == "" || *out == "" {
		flag.Usage()
		os.Exit(2)
	}
	if err := recordBoth(*binary, *postgres, *out); err != nil {
		log.Fatal(err)
	}
}

func recordBoth(binary, postgres, out string) error {
	if err := os.MkdirAll(out, 0o755); err != nil {
		return err
	}
	err := withSQLite(func(db database) error { return record(binary, db, slices.Concat(fits, variants), out) })
	if err != nil {
		return err
	}
	return withPostgres(postgres, func(db database) error { return record(binary, db, fits, out) })
}

func record(binary string, db database, fits []fit, out string) error {
	var finished, queued []releases.Script
	err := serve(binary, db.address, "all", func(s *server) (err error) {
		finished, err = storeFinished(s, fits)
		return err
	})
	if err != nil {
		return err
	}
	err = serve(binary, db.address, "api", func(s *server) (err error) {
		queued, err = storeQueued(s)
		return err
	})
	if err != nil {
		return err
	}
	fixture, err := db.export()
	if err != nil {
		return err
	}

	// The calls change the database, so they come after its export.
	scripts := slices.Concat(queued, finished)
	err = serve(binary, db.address, "all", func(s *server) error { return s.answer(scripts) })
	if err != nil {
		return err
	}
	transcript, err := json.Marshal(scripts)
	if err != nil {
		return err
	}
	return errors.Join(
		writeCompressed(filepath.Join(out, db.files.Database), fixture),
		writeCompressed(filepath.Join(out, db.files.Transcript), transcript))
}

func writeCompressed(path string, content []byte) error {
	var packed bytes.Buffer
	writer, err := gzip.NewWriterLevel(&packed, gzip.BestCompression)
	if err != nil {
		return err
	}
	if _, err := writer.Write(content); err != nil {
		return err
	}
	if err := writer.Close(); err != nil {
		return err
	}
	return os.WriteFile(path, packed.Bytes(), 0o644)
}

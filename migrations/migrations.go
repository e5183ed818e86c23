// Package migrations embeds the database schema, as one folder of goose migrations for each
// dialect. The folders hold the same versions and define the same tables and columns. A released
// migration is never edited: a change is a new file in both folders.
package migrations

import "embed"

// FS holds the folders postgres and sqlite.
//
//go:embed postgres/*.sql sqlite/*.sql
var FS embed.FS

// Package releases holds databases that released builds of lmmd wrote, with a transcript of what each
// build then answered. Its test makes the same calls to the present build. The program in record makes
// the files, and this package is what the two share.
package releases

// The API keys of a fixture. The main key owns the finished jobs, and the other the queued ones.
const (
	MainKey  = "main-fixture-key"
	OtherKey = "other-fixture-key"
)

// ServeArguments are those of an lmmd that serves a fixture on a free loopback port.
func ServeArguments(database string) []string {
	keys := "main:" + MainKey + ",other:" + OtherKey
	return []string{"serve", "--listen", "127.0.0.1:0", "--database", database, "--api-keys", keys}
}

// Files names a database and its transcript in a release's folder. Both are compressed with gzip.
type Files struct {
	Database   string
	Transcript string
}

// A SQLite database is kept as its file, and a Postgres one as plain SQL.
var (
	SQLite   = Files{Database: "sqlite.db.gz", Transcript: "sqlite.json.gz"}
	Postgres = Files{Database: "postgres.sql.gz", Transcript: "postgres.json.gz"}
)

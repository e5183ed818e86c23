package store

import (
	"sync"
	"time"
)

const (
	// erasePatience is how long writers may be held up while the readers of the log finish.
	erasePatience = 250 * time.Millisecond
	// eraseAgainAfter is the pause after a long reader, such as a backup, was in the way.
	eraseAgainAfter = 5 * time.Second
)

// eraser empties SQLite's write-ahead log after a deletion. SQLite overwrites deleted rows in new
// pages, but the log and the file keep the old ones until then.
type eraser struct {
	mu sync.Mutex
	// file is empty on Postgres, and once the store has closed.
	file  string
	retry *time.Timer
}

// erase empties the log now if it can, and otherwise keeps trying in the background.
func (e *eraser) erase() {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.file == "" {
		return
	}
	if e.retry != nil {
		e.retry.Stop()
	}
	emptied := emptyLog(e.file)
	if !emptied {
		e.retry = time.AfterFunc(eraseAgainAfter, e.erase)
	}
}

func (e *eraser) close() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.file = ""
}

func emptyLog(file string) (emptied bool) {
	db, err := connectSQLite(file, erasePatience, "")
	if err != nil {
		return false
	}
	defer db.Close()
	var blocked, pages, moved int
	err = db.QueryRow("PRAGMA wal_checkpoint(TRUNCATE)").Scan(&blocked, &pages, &moved)
	return err == nil && blocked == 0
}

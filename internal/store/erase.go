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
	file string
	// retrying is true while a later try is due, which will serve any deletion until then.
	retrying bool
}

// erase empties the log now if it can, and otherwise keeps trying in the background.
func (e *eraser) erase() {
	e.mu.Lock()
	defer e.mu.Unlock()
	if !e.retrying {
		e.try()
	}
}

func (e *eraser) try() {
	if e.file == "" {
		return
	}
	emptied := emptyLog(e.file)
	e.retrying = !emptied
	if emptied {
		return
	}
	time.AfterFunc(eraseAgainAfter, func() {
		e.mu.Lock()
		defer e.mu.Unlock()
		e.try()
	})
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

package budget

import (
	"math"
	"runtime/debug"
	"sync"
)

const (
	// heapSlack is how far Go's memory may pass the budget before the collector works harder. It
	// covers the part of small work that is outside the budget, and the process's own needs.
	heapSlack = Small + 48<<20
	// eagerPercent keeps the heap near its live size during large work, where by default it grows
	// to twice that. The arrays of such work hold no pointers, so further collections cost little.
	eagerPercent = 30
)

// collector tunes Go's garbage collector to the reservations, so that what has been given back
// does not stay in memory beside what takes its place. The zero value does nothing.
type collector struct {
	mu sync.Mutex
	on bool
	// limit is 0 where the operator has set GOMEMLIMIT.
	limit        int64
	eager        bool
	usualPercent int
}

// TuneCollector has the garbage collector follow this budget. A process has one collector, so only
// one Memory may call it.
func (m *Memory) TuneCollector() {
	c := &m.collector
	c.mu.Lock()
	defer c.mu.Unlock()
	c.on = true
	const query = -1
	given := debug.SetMemoryLimit(query)
	if given == math.MaxInt64 {
		c.limit = m.budget + heapSlack
		debug.SetMemoryLimit(c.limit)
	}
}

// retune follows a change of the reservations.
func (m *Memory) retune() {
	c := &m.collector
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.on {
		return
	}
	// Work that is larger than the budget runs alone, and must not be collected to a standstill.
	large := m.large.Held()
	limit := max(m.budget, large) + heapSlack
	if c.limit != 0 && c.limit != limit {
		c.limit = limit
		debug.SetMemoryLimit(limit)
	}
	eager := large > Small
	if eager && !c.eager {
		c.usualPercent = debug.SetGCPercent(eagerPercent)
	}
	if !eager && c.eager {
		debug.SetGCPercent(c.usualPercent)
	}
	c.eager = eager
}

package budget

import (
	"context"
	"sync"
)

// Intake is the memory for bodies of requests, which are charged as they arrive.
//
// It always keeps room for the largest body to grow to the limit, so bodies that have half arrived
// cannot block each other. Of the remaining room, an owner's further bodies may take a quarter.
type Intake struct {
	// ceiling is the most that one body is charged, and rest the room for all but the largest.
	ceiling, rest, share int64

	mu     sync.Mutex
	bodies map[*Body]bool
	// freed is closed, and replaced, when a body is released.
	freed chan struct{}
}

func newIntake(capacity, largestBody int64, shared bool) *Intake {
	in := &Intake{ceiling: min(largestBody, capacity/2), bodies: map[*Body]bool{}, freed: make(chan struct{})}
	in.rest = capacity - in.ceiling
	in.share = in.rest
	if shared {
		in.share = in.rest / 4
	}
	return in
}

// Body is the charge for one request's body. It is not safe for concurrent use.
type Body struct {
	intake *Intake
	owner  string
	size   int64
}

// Body returns an empty charge.
func (in *Intake) Body(owner string) *Body { return &Body{intake: in, owner: owner} }

// Held returns the sum of the charges.
func (in *Intake) Held() (sum int64) {
	in.mu.Lock()
	defer in.mu.Unlock()
	for b := range in.bodies {
		sum += b.size
	}
	return sum
}

// Add charges for further bytes. It waits for room until ctx ends.
func (b *Body) Add(ctx context.Context, bytes int64) error {
	for {
		added, freed := b.try(bytes)
		if added {
			return nil
		}
		select {
		case <-freed:
		case <-ctx.Done():
			return ErrBusy
		}
	}
}

func (b *Body) try(bytes int64) (added bool, freed <-chan struct{}) {
	in := b.intake
	in.mu.Lock()
	defer in.mu.Unlock()
	size := min(b.size+bytes, in.ceiling)
	all, own := tally{size, size}, tally{size, size}
	for other := range in.bodies {
		if other == b {
			continue
		}
		all.add(other.size)
		if other.owner == b.owner {
			own.add(other.size)
		}
	}
	if all.beyondLargest() > in.rest || own.beyondLargest() > in.share {
		return false, in.freed
	}
	b.size = size
	in.bodies[b] = true
	return true, nil
}

// Release gives back all that was charged.
func (b *Body) Release() {
	if b.size == 0 {
		return
	}
	in := b.intake
	in.mu.Lock()
	defer in.mu.Unlock()
	delete(in.bodies, b)
	b.size = 0
	close(in.freed)
	in.freed = make(chan struct{})
}

type tally struct{ sum, largest int64 }

func (t *tally) add(size int64) {
	t.sum += size
	t.largest = max(t.largest, size)
}

func (t tally) beyondLargest() int64 { return t.sum - t.largest }

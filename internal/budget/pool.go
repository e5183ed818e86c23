// Package budget shares what a process has too little of, such as memory, among the owners of its
// calls and jobs, so that no owner can keep the others out.
package budget

import (
	"context"
	"errors"
	"slices"
	"sync"
)

// ErrBusy means that there was no room in the time that the caller could wait.
var ErrBusy = errors.New("there is no room")

// Pool is a quantity that owners claim parts of.
//
// In a shared pool an owner may hold half of what the others leave, or one claim of any size.
// Owners who wait take turns. A claim for more than the whole pool gets the whole pool.
type Pool struct {
	capacity int64
	shared   bool

	mu sync.Mutex
	// holding has the claims that hold something, and waiting those that want more, in turn.
	holding, waiting []*Claim
	// clock orders requests and grants.
	clock int64
}

// NewPool returns a pool. One that is not shared has a single owner, who may hold all of it.
func NewPool(capacity int64, shared bool) *Pool {
	return &Pool{capacity: capacity, shared: shared}
}

// Claim is one call's or job's part of a pool. It is not safe for concurrent use.
type Claim struct {
	pool  *Pool
	owner string
	// size is what was granted. It may be larger than the pool.
	size      int64
	grantedAt int64

	wanted  int64
	askedAt int64
	answer  chan error
	// answered is called, under the pool's lock, once answer has been sent.
	answered func()
}

// Claim returns an empty claim.
func (p *Pool) Claim(owner string) *Claim { return &Claim{pool: p, owner: owner} }

// Held returns the sum of the claims.
func (p *Pool) Held() (sum int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, c := range p.holding {
		sum += c.size
	}
	return sum
}

// Raise makes the claim at least size. It waits until ctx ends, and tries once even if it has ended.
func (c *Claim) Raise(ctx context.Context, size int64) error {
	if size <= c.size {
		return nil
	}
	answer := c.ask(size, func() {})
	select {
	case err := <-answer:
		return err
	case <-ctx.Done():
		c.withdraw()
		return <-answer
	}
}

// Try is Raise without the wait. It reports whether the claim was raised.
func (c *Claim) Try(size int64) bool { return c.Raise(ended, size) == nil }

// ended is a context that allows no waiting.
var ended = func() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}()

// Lower makes the claim at most size.
func (c *Claim) Lower(size int64) {
	if size >= c.size {
		return
	}
	p := c.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	c.size = size
	if size == 0 {
		p.holding = without(p.holding, c)
	}
	p.serve()
}

func (c *Claim) ask(size int64, answered func()) <-chan error {
	p := c.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	p.clock++
	c.wanted, c.askedAt = size, p.clock
	c.answer, c.answered = make(chan error, 1), answered
	p.waiting = append(p.waiting, c)
	p.serve()
	return c.answer
}

// withdraw refuses a claim's request, unless it has just been answered.
func (c *Claim) withdraw() {
	p := c.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	if slices.Contains(p.waiting, c) {
		p.reply(c, ErrBusy)
		p.serve()
	}
}

func (p *Pool) reply(c *Claim, err error) {
	p.waiting = without(p.waiting, c)
	c.wanted = 0
	c.answer <- err
	c.answered()
}

// serve grants every request that can be granted.
func (p *Pool) serve() {
	for c := p.next(); c != nil; c = p.next() {
		p.grant(c)
	}
	// Holders who all wait for each other would do so for ever, so one gives way.
	working := func(c *Claim) bool { return c.wanted == 0 }
	if len(p.holding) > 0 && !slices.ContainsFunc(p.holding, working) {
		p.reply(p.holding[len(p.holding)-1], ErrBusy)
	}
}

// next returns the request to grant now, or nil.
func (p *Pool) next() *Claim {
	// A holder that needs more goes first, since others may be waiting for it to finish.
	for _, c := range p.holding {
		if c.wanted > 0 && p.withinShare(c) && p.fitsBeside(c, p.clock) {
			return c
		}
	}
	seen := map[string]bool{}
	for _, c := range p.waiting {
		if seen[c.owner] {
			continue
		}
		seen[c.owner] = true
		switch {
		case !p.withinShare(c):
		case p.fitsBeside(c, p.clock):
			return c
		case p.fitsBeside(c, c.askedAt):
			// Only those who have passed it are now in its way, so no more may pass.
			return nil
		}
	}
	return nil
}

// fitsBeside reports whether there is room for a request beside the claims granted up to a time.
func (p *Pool) fitsBeside(c *Claim, until int64) bool {
	sum := min(c.wanted, p.capacity)
	for _, other := range p.holding {
		if other != c && other.grantedAt <= until {
			sum += other.size
		}
	}
	return sum <= p.capacity
}

func (p *Pool) withinShare(c *Claim) bool {
	var own, others int64
	alone := true
	for _, other := range p.holding {
		switch {
		case other == c:
		case other.owner != c.owner:
			others += other.size
		default:
			own += other.size
			alone = alone && other.wanted > 0 && c.size > 0
		}
	}
	return !p.shared || alone || own+c.wanted <= (p.capacity-others)/2
}

// grant gives a claim what it wants, and sends its owner's other requests to the back.
func (p *Pool) grant(c *Claim) {
	if c.size == 0 {
		p.clock++
		c.grantedAt = p.clock
		p.holding = append(p.holding, c)
	}
	c.size = c.wanted
	p.reply(c, nil)
	var others, own []*Claim
	for _, waiter := range p.waiting {
		if waiter.owner == c.owner {
			own = append(own, waiter)
		} else {
			others = append(others, waiter)
		}
	}
	p.waiting = append(others, own...)
}

func without(claims []*Claim, c *Claim) []*Claim {
	return slices.DeleteFunc(claims, func(other *Claim) bool { return other == c })
}

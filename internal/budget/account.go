package budget

import (
	"context"
	"errors"
	"time"
)

// Account is the one reservation of memory that a call or a job has. Since there is only one, a
// call never waits for itself. It is not safe for concurrent use.
//
// An account travels in the context. Whatever loads a table calls Charge first, which fails without
// an account, so nothing is loaded outside the budget. A caller that knows all that it will need
// calls Reserve before it loads anything, and so does not hold memory while it waits for more.
type Account struct {
	memory   *Memory
	owner    string
	patience time.Duration
	// At most one of the claims holds anything.
	small, large *Claim
	// used is the part of reserved that loaded tables take.
	reserved, used int64
	// refused is the size of the last reservation that found no room.
	refused int64
	// queued is the request that Queue has left waiting, or nil.
	queued *queuedRequest
}

// Account opens an account, whose reservations wait for room for as long as patience.
func (m *Memory) Account(owner string, patience time.Duration) *Account {
	return &Account{memory: m, owner: owner, patience: patience, small: m.small.Claim(owner), large: m.large.Claim(owner)}
}

type accountKey struct{}

// With returns a context that carries the account.
func (a *Account) With(ctx context.Context) context.Context {
	return context.WithValue(ctx, accountKey{}, a)
}

var errNoAccount = errors.New("budget: memory was asked for outside any call or job")

// From returns the account in a context.
func From(ctx context.Context) (*Account, error) {
	if a, ok := ctx.Value(accountKey{}).(*Account); ok {
		return a, nil
	}
	return nil, errNoAccount
}

// Reserve makes room for bytes beside what the context's account has loaded.
func Reserve(ctx context.Context, bytes int64) error {
	a, err := From(ctx)
	if err != nil {
		return err
	}
	if a.used+bytes <= a.reserved {
		return nil
	}
	waiting, cancel := context.WithTimeout(ctx, a.patience)
	defer cancel()
	return a.Raise(waiting, a.used+bytes)
}

// Charge is Reserve for something that is about to be loaded, and will then stay in memory.
func Charge(ctx context.Context, bytes int64) error {
	a, err := From(ctx)
	if err != nil {
		return err
	}
	if err := Reserve(ctx, bytes); err != nil {
		return err
	}
	a.used += bytes
	return nil
}

// Mark returns a function that gives back whatever the context's account reserves and loads from now on.
func Mark(ctx context.Context) (restore func()) {
	a, err := From(ctx)
	if err != nil {
		return func() {} // nothing can be loaded
	}
	reserved, used := a.reserved, a.used
	return func() {
		a.Keep(reserved)
		a.used = used
	}
}

// Owner returns the owner whose share the account draws on.
func (a *Account) Owner() string { return a.owner }

// Refused returns the size of the last reservation that found no room.
func (a *Account) Refused() int64 { return a.refused }

// Raise makes the whole reservation at least total. It waits until ctx ends, and tries once even
// if it has ended.
func (a *Account) Raise(ctx context.Context, total int64) error {
	if total <= a.reserved {
		return nil
	}
	if total <= trivial {
		a.reserved = total
		return nil
	}
	if err := a.claim(ctx, total); err != nil {
		a.refused = total
		return err
	}
	a.reserved = total
	a.memory.retune()
	return nil
}

// Try is Raise without the wait. It reports whether there was room.
func (a *Account) Try(total int64) bool { return a.Raise(ended, total) == nil }

// claim moves the reservation to the pool that suits its size. Small work that finds its own pool
// full may use what large work leaves.
func (a *Account) claim(ctx context.Context, total int64) error {
	claim, other := a.large, a.small
	if total <= Small {
		claim, other = a.poolsForSmall(total)
	}
	err := claim.Raise(ctx, total)
	if err == nil {
		other.Lower(0)
	}
	return err
}

// poolsForSmall returns first the claim that has found room for small work, or is to wait for it.
func (a *Account) poolsForSmall(total int64) (claim, other *Claim) {
	inSmall := a.small.Try(total)
	if inSmall {
		return a.small, a.large
	}
	inLarge := a.large.Try(total)
	if inLarge {
		return a.large, a.small
	}
	return a.small, a.large
}

// Keep says that only the given bytes are still in use, and gives back the rest.
func (a *Account) Keep(bytes int64) {
	a.used = min(bytes, a.reserved)
	if bytes >= a.reserved {
		return
	}
	claimed := a.reserved > trivial
	a.reserved = bytes
	if !claimed {
		return
	}
	if bytes <= trivial {
		bytes = 0
	}
	a.small.Lower(bytes)
	a.large.Lower(bytes)
	// What has become small must not stand in the way of a job that needs all the large pool.
	moved := bytes <= Small && a.small.Try(bytes)
	if moved {
		a.large.Lower(0)
	}
	a.memory.retune()
}

// Close gives back the whole reservation. The account may be used again.
func (a *Account) Close() {
	a.leaveQueue()
	a.Keep(0)
}

// queuedRequest is a reservation that waits with no one waiting for it.
type queuedRequest struct {
	claim  *Claim
	total  int64
	answer <-chan error
}

// Queue is Try for an empty account, except that a reservation that finds no room keeps its turn.
// granted, which must not block, is called when Queue is worth calling again.
func (a *Account) Queue(total int64, granted func()) bool {
	if a.Waiting() && a.queued.total == total {
		return false
	}
	a.leaveQueue()
	reserved := a.Try(total)
	if reserved {
		return true
	}
	a.Keep(0)
	claim := a.large
	if total <= Small {
		claim = a.small
	}
	a.queued = &queuedRequest{claim, total, claim.ask(total, granted)}
	return false
}

// Waiting reports whether a reservation that Queue has left waiting has yet to be granted.
func (a *Account) Waiting() bool { return a.queued != nil && len(a.queued.answer) == 0 }

// leaveQueue withdraws the waiting reservation, or keeps it if it has been granted.
func (a *Account) leaveQueue() {
	queued := a.queued
	if queued == nil {
		return
	}
	a.queued = nil
	queued.claim.withdraw()
	err := <-queued.answer
	if err == nil {
		a.reserved = queued.total
		a.memory.retune()
	}
}

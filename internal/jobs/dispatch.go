package jobs

import (
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"time"

	"lmmd/internal/budget"
	"lmmd/internal/store"
)

const (
	// retryContested is the pause after another process was seen claiming the same job.
	retryContested = 10 * time.Millisecond
	// never is the pause of a lane that has nothing to do until it is woken.
	never = time.Duration(math.MaxInt64)
)

// lane starts the jobs of one store.Lane on this process's places for it.
// A job that must wait for memory takes no place, and holds up only its own owner.
type lane struct {
	*pool
	name store.Lane
	// roused receives when a place or memory has come free.
	roused chan struct{}

	mu sync.Mutex
	// free counts the places.
	free  int
	turns *turns

	// inLine has the account of each owner whose next job waits for memory. Only the goroutine in
	// dispatch uses it.
	inLine map[string]*budget.Account
}

func newLane(p *pool, name store.Lane) *lane {
	return &lane{
		pool: p, name: name, roused: make(chan struct{}, 1), free: p.Workers,
		turns: newTurns(name), inLine: map[string]*budget.Account{},
	}
}

// rouse has the lane look for a job to start.
func (l *lane) rouse() {
	select {
	case l.roused <- struct{}{}:
	default:
	}
}

// take gives an owner some places if they are free, and returns nil if not.
func (l *lane) take(owner string, places int) (release func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.free < places {
		return nil
	}
	l.free -= places
	l.turns.begin(owner, places)
	began := time.Now()
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.free += places
		l.turns.end(owner, places, began, time.Now())
		l.rouse()
	}
}

func (l *lane) full() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.free == 0
}

// dispatch starts jobs until ctx ends.
func (l *lane) dispatch(ctx context.Context) {
	arrived, stop := l.store.Arrivals(l.name)
	defer stop()
	defer l.leaveLine(func(string, *budget.Account) bool { return true })
	for ctx.Err() == nil {
		wait := l.startNext(ctx)
		select {
		case <-arrived:
		case <-l.roused:
		case <-time.After(wait):
		case <-ctx.Done():
		}
	}
}

// startNext starts at most one job, and returns how long to wait before the next try.
func (l *lane) startNext(ctx context.Context) time.Duration {
	if l.full() {
		// Memory that was granted for a job without a place would lie idle.
		l.leaveLine(func(_ string, account *budget.Account) bool { return !account.Waiting() })
		return never
	}
	heads, err := l.store.Heads(ctx, l.name)
	if err != nil {
		return heartbeat // the reaper reports an outage
	}
	l.leaveLine(func(owner string, _ *budget.Account) bool {
		return !slices.ContainsFunc(heads, func(head store.Head) bool { return head.Owner == owner })
	})
	l.sortByTurn(heads)
	wait := never
	for _, head := range heads {
		err := l.start(head)
		switch {
		case err == nil:
			return 0
		case errors.Is(err, errNoMemory):
		case errors.Is(err, errNoPlace):
			return never
		case errors.Is(err, store.ErrSuperseded):
			wait = retryContested
		default:
			l.log.Warn("could not claim a job", "error", err)
			return time.Second
		}
	}
	return wait
}

func (l *lane) sortByTurn(heads []store.Head) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.turns.sort(heads, time.Now())
}

// leaveLine closes the accounts in line that match.
func (l *lane) leaveLine(matches func(owner string, account *budget.Account) bool) {
	for owner, account := range l.inLine {
		if matches(owner, account) {
			account.Close()
			delete(l.inLine, owner)
		}
	}
}

// The reasons for which a job cannot start yet.
var (
	errNoMemory = errors.New("the job waits for memory")
	errNoPlace  = errors.New("the job waits for a place")
)

// start claims and runs an owner's next job, if there is room for it.
func (l *lane) start(head store.Head) error {
	account := l.inLine[head.Owner]
	if account == nil {
		account = l.Memory.Account(head.Owner, jobPatience)
	}
	reserved := account.Queue(head.Bytes, l.rouse)
	if !reserved {
		l.inLine[head.Owner] = account
		return errNoMemory
	}
	delete(l.inLine, head.Owner)
	places := 1
	if head.Crashes >= store.SuspectCrashes {
		places = l.Workers // it runs alone, so that another crash is not charged to others
	}
	release := l.take(head.Owner, places)
	if release == nil {
		account.Close()
		return errNoPlace
	}
	job, err := l.store.Claim(l.attempts, head, l.id, l.Lease)
	if err != nil {
		account.Close()
		release()
		l.ignoreRousing()
		return err
	}
	l.log.Debug("job started", "job", job.ID, "kind", job.Kind, "lane", job.Lane, "attempt", job.Attempt)
	l.launch(job, account, release)
	return nil
}

// ignoreRousing forgets that the lane was roused, as it is by giving back a place that it could
// not use. The caller must try again after a pause.
func (l *lane) ignoreRousing() {
	select {
	case <-l.roused:
	default:
	}
}

package jobs

import (
	"context"
	"sync"
)

// locks has a lock for each id, so that a call waits only for those about the same thing.
type locks struct {
	// held maps an id to a channel that closes when its lock is free.
	held sync.Map
}

func (l *locks) lock(ctx context.Context, id string) (unlock func(), err error) {
	freed := make(chan struct{})
	for {
		other, taken := l.held.LoadOrStore(id, freed)
		if !taken {
			return func() {
				l.held.Delete(id)
				close(freed)
			}, nil
		}
		select {
		case <-other.(chan struct{}):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

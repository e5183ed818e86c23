package store

import (
	"context"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
)

// channel is the Postgres channel that carries events between processes.
const channel = "lmmd"

// events wakes those who wait on a topic: a job's id when it ends, or a lane when it gains a
// ticket. An event is only a hint and may be lost, so every waiter also polls.
type events struct {
	// origin marks this store's notifications, which it has already published to itself.
	origin  string
	mu      sync.Mutex
	waiters map[string]map[chan struct{}]bool
	close   func()
}

func newEvents() *events {
	return &events{origin: NewID(), waiters: map[string]map[chan struct{}]bool{}, close: func() {}}
}

func (e *events) subscribe(topic string) (<-chan struct{}, func()) {
	wake := make(chan struct{}, 1)
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.waiters[topic] == nil {
		e.waiters[topic] = map[chan struct{}]bool{}
	}
	e.waiters[topic][wake] = true
	return wake, func() {
		e.mu.Lock()
		defer e.mu.Unlock()
		if delete(e.waiters[topic], wake); len(e.waiters[topic]) == 0 {
			delete(e.waiters, topic)
		}
	}
}

func (e *events) publish(topic string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for wake := range e.waiters[topic] {
		select {
		case wake <- struct{}{}:
		default:
		}
	}
}

// relay publishes other processes' events here, until close is called.
func (e *events) relay(config *pgx.ConnConfig) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	e.close = func() { cancel(); running.Wait() }
	running.Go(func() {
		for {
			_ = e.listen(ctx, config) // an outage is reported by the calls that it fails
			select {
			case <-ctx.Done():
				return
			case <-time.After(500 * time.Millisecond):
			}
		}
	})
}

func (e *events) listen(ctx context.Context, config *pgx.ConnConfig) error {
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	if _, err := conn.Exec(ctx, "LISTEN "+channel); err != nil {
		return err
	}
	for {
		notification, err := conn.WaitForNotification(ctx)
		if err != nil {
			return err
		}
		if origin, topic, _ := strings.Cut(notification.Payload, " "); origin != e.origin {
			e.publish(topic)
		}
	}
}

// Wait returns a job once it has ended, or as it stands when until is closed.
func (s *Store) Wait(ctx context.Context, owner, id string, until <-chan struct{}) (*Job, error) {
	ended, unsubscribe := s.events.subscribe(id)
	defer unsubscribe()
	poll := time.NewTicker(time.Second)
	defer poll.Stop()
	for last := false; ; {
		job, err := s.Job(ctx, owner, id)
		if err != nil || last || job.Status.Ended() {
			return job, err
		}
		select {
		case <-ended:
		case <-poll.C:
		case <-until:
			last = true
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

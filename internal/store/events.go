package store

import (
	"context"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// channel is the Postgres channel that carries events between processes.
const channel = "lmmd"

// events wakes those who wait on a topic: a job's id when it ends, or a lane when it gains a
// job. An event is only a hint and may be lost, so those who wait for a job also poll, and a lane
// has its tickets.
type events struct {
	// origin marks this store's notifications, which it has already published to itself.
	origin  string
	mu      sync.Mutex
	waiters map[string]map[chan struct{}]bool
}

func newEvents() *events {
	return &events{origin: NewID(), waiters: map[string]map[chan struct{}]bool{}}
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

// relay publishes other processes' events here, until stop is called. timeout is how long the
// server may take to answer.
func (e *events) relay(config *pgx.ConnConfig, timeout time.Duration) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		for {
			err := e.listen(ctx, config, timeout)
			if err == nil {
				continue
			}
			// An outage is reported by the calls that it fails.
			select {
			case <-ctx.Done():
				return
			case <-time.After(reconnectAfter):
			}
		}
	})
	return func() {
		cancel()
		running.Wait()
	}
}

// listen relays events for the lifetime of one connection.
func (e *events) listen(ctx context.Context, config *pgx.ConnConfig, timeout time.Duration) error {
	inTime := func(step func(context.Context) error) error {
		ctx, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		return step(ctx)
	}
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return err
	}
	defer inTime(conn.Close)
	err = inTime(func(ctx context.Context) error {
		_, err := conn.Exec(ctx, "LISTEN "+channel)
		return err
	})
	// Jobs may have come while no one listened.
	for _, lane := range Lanes {
		e.publish(string(lane))
	}
	for began := time.Now(); err == nil && time.Since(began) < connectionLifetime; {
		err = inTime(func(ctx context.Context) error { return e.hear(ctx, conn) })
		if pgconn.Timeout(err) { // either nothing has happened, or the server has gone
			err = inTime(conn.Ping)
		}
	}
	return err
}

// hear waits for one notification.
func (e *events) hear(ctx context.Context, conn *pgx.Conn) error {
	notification, err := conn.WaitForNotification(ctx)
	if err != nil {
		return err
	}
	origin, topic, _ := strings.Cut(notification.Payload, " ")
	if origin != e.origin {
		e.publish(topic)
	}
	return nil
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

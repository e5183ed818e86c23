package store

import (
	"context"
	"time"

	"github.com/riverqueue/river"
)

// ticket is a River job that says that one of ours has joined a lane. It commits with that job, so
// it reaches a worker even when the event does not: one that has lost its listener, or that shares
// a SQLite file with the process that took the request.
type ticket struct {
	Job string `json:"job"`
}

// Kind names tickets among River's jobs.
func (ticket) Kind() string { return "ticket" }

// issue announces a job in a lane, and returns the number of its ticket.
func (t *transaction) issue(job string, lane Lane) (int64, error) {
	t.topics[string(lane)] = true
	ctx, finish := t.limited()
	inserted, err := t.store.tickets.InsertTx(ctx, t.tx, ticket{job}, &river.InsertOpts{Queue: string(lane)})
	if err := finish(err); err != nil {
		return 0, err
	}
	return inserted.Job.ID, nil
}

// Arrivals returns a channel that receives when a job may have joined a lane, until stop is called.
// Deliver must be running for it to hear of every job.
func (s *Store) Arrivals(lane Lane) (arrived <-chan struct{}, stop func()) {
	return s.events.subscribe(string(lane))
}

const (
	// ticketsAtOnce lets one fetch take all the tickets that have gathered since the last.
	ticketsAtOnce = 200
	// ticketLifetime is how long River keeps a ticket that was spent, or whose worker died with it.
	ticketLifetime = time.Minute
	// reconnectAfter is the pause before another try at a database that is unavailable.
	reconnectAfter = 500 * time.Millisecond
)

// Deliver turns tickets into arrivals until ctx ends. It outlasts a database that is unavailable.
func (s *Store) Deliver(ctx context.Context) error {
	registry := river.NewWorkers()
	river.AddWorker(registry, river.WorkFunc(func(_ context.Context, job *river.Job[ticket]) error {
		s.events.publish(job.Queue)
		return nil
	}))
	queues := map[string]river.QueueConfig{}
	for _, lane := range Lanes {
		queues[string(lane)] = river.QueueConfig{MaxWorkers: ticketsAtOnce}
	}
	config := &river.Config{
		Queues:                      queues,
		Workers:                     registry,
		Logger:                      s.log,
		RescueStuckJobsAfter:        ticketLifetime,
		CompletedJobRetentionPeriod: ticketLifetime,
		DiscardedJobRetentionPeriod: ticketLifetime,
	}
	for {
		client, err := s.newQueueClient(config)
		if err != nil {
			return err
		}
		err = client.Start(ctx)
		if err == nil {
			<-client.Stopped()
			return nil
		}
		if ctx.Err() == nil && !Unavailable(err) {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(reconnectAfter):
		}
	}
}

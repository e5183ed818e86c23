package store

import (
	"context"
	"database/sql"
	"fmt"
	"time"

	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver"
)

// Lane is a queue with workers of its own, so that what waits in one never holds up the other.
type Lane string

// The lanes.
const (
	Quick Lane = "quick" // lone jobs that are expected to be small
	Long  Lane = "long"  // large jobs, and the members of batches and studies
)

// Ticket entitles a worker to claim a job once.
type Ticket struct {
	Job string `json:"job"`
	// Bytes is the job's estimated memory, and Crashes how many workers died while running it.
	Bytes   int64 `json:"bytes"`
	Crashes int   `json:"crashes"`

	Lane   Lane `json:"-"`
	number int64
}

// Kind names tickets among River's jobs.
func (Ticket) Kind() string { return "ticket" }

// priority ranks a ticket by how many its owner already has waiting, so that one key's backlog
// yields to another's first jobs. River starts priority 1 first.
func priority(ahead int) int {
	rank := 1
	for limit := 16; ahead >= limit && rank < 4; limit *= 16 {
		rank++
	}
	return rank
}

// issue queues tickets behind the given number of the owner's others, and numbers them.
func (t *transaction) issue(ahead int, tickets ...*Ticket) error {
	const perStatement = 500
	for first := 0; first < len(tickets); first += perStatement {
		var params []river.InsertManyParams
		for i, ticket := range tickets[first:min(first+perStatement, len(tickets))] {
			t.topics[string(ticket.Lane)] = true
			params = append(params, river.InsertManyParams{Args: *ticket, InsertOpts: &river.InsertOpts{
				Queue: string(ticket.Lane), Priority: priority(ahead + first + i), MaxAttempts: 1,
			}})
		}
		inserted, err := t.store.tickets.InsertManyTx(t.ctx, t.tx, params)
		if err != nil {
			return err
		}
		for i, result := range inserted {
			tickets[first+i].number = result.Job.ID
		}
	}
	return nil
}

// Consume hands tickets to work, on at most the given number of goroutines for each lane, until
// ctx ends. The channel closes when every call has returned. A ticket that work does not claim
// or return is replaced by Reap.
func (s *Store) Consume(ctx context.Context, workers int, work func(Ticket)) (<-chan struct{}, error) {
	registry := river.NewWorkers()
	river.AddWorker(registry, river.WorkFunc(func(_ context.Context, job *river.Job[Ticket]) error {
		job.Args.Lane, job.Args.number = Lane(job.Queue), job.ID
		work(job.Args)
		return nil
	}))
	client, err := river.NewClient(s.driver, &river.Config{
		Queues:                      map[string]river.QueueConfig{string(Quick): {MaxWorkers: workers}, string(Long): {MaxWorkers: workers}},
		Workers:                     registry,
		Logger:                      s.log,
		FetchCooldown:               time.Millisecond,
		JobTimeout:                  -1,
		CompletedJobRetentionPeriod: time.Minute,
		DiscardedJobRetentionPeriod: time.Minute,
	})
	if err != nil {
		return nil, err
	}
	if err := client.Start(ctx); err != nil {
		return nil, err
	}
	return client.Stopped(), nil
}

// wakingDriver has River hear of new tickets from the store's events. River's own notice comes up
// to 50 ms late on SQLite, and on Postgres is withheld from an insert that closely follows another.
type wakingDriver struct {
	riverdriver.Driver[*sql.Tx]
	events *events
}

func (wakingDriver) SupportsListener() bool     { return true }
func (wakingDriver) SupportsListenNotify() bool { return false }

func (d wakingDriver) GetListener(*riverdriver.GetListenenerParams) riverdriver.Listener {
	quick, _ := d.events.subscribe(string(Quick))
	long, _ := d.events.subscribe(string(Long))
	return laneListener{quick, long}
}

// laneListener is a riverdriver.Listener with no connection to manage.
type laneListener struct{ quick, long <-chan struct{} }

func (l laneListener) WaitForNotification(ctx context.Context) (*riverdriver.Notification, error) {
	lane := Quick
	select {
	case <-l.quick:
	case <-l.long:
		lane = Long
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	return &riverdriver.Notification{Topic: "river_insert", Payload: fmt.Sprintf(`{"queue": %q}`, lane)}, nil
}

func (laneListener) Close(context.Context) error            { return nil }
func (laneListener) Connect(context.Context) error          { return nil }
func (laneListener) Listen(context.Context, string) error   { return nil }
func (laneListener) Ping(context.Context) error             { return nil }
func (laneListener) Schema() string                         { return "" }
func (laneListener) SetAfterConnectExec(string)             {}
func (laneListener) Unlisten(context.Context, string) error { return nil }

// Backlog describes the tickets that wait in a lane.
type Backlog struct {
	Depth  int
	Oldest time.Duration
}

// Backlogs returns the backlog of each lane, over all owners.
func (s *Store) Backlogs(ctx context.Context) (map[Lane]Backlog, error) {
	backlogs := map[Lane]Backlog{Quick: {}, Long: {}}
	_, err := collect(s.read(ctx), func(row scanner) (lane Lane, err error) {
		var depth int
		var oldest, now time.Time
		err = row.Scan(&lane, &depth, instant{&oldest}, instant{&now})
		backlogs[lane] = Backlog{depth, now.Sub(oldest)}
		return lane, err
	}, "SELECT lane, count(*), min(queued_at), {now} FROM jobs WHERE ticket IS NOT NULL GROUP BY lane")
	return backlogs, err
}

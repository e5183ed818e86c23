// Package jobs is the service behind the API: it checks requests, queues them, runs them on a pool
// of workers, and answers questions about stored fits.
//
// A Plan method does all the validation and returns what is to be queued; Submit commits it. Any
// process that shares the database may then perform the job, from the stored request alone.
package jobs

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"lmmd/internal/budget"
	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/fault"
	"lmmd/internal/store"
)

// The kinds of job. They are stored, and so never change.
const (
	KindFit         = "fit"
	KindInformation = "information"
	KindProfile     = "profile"
	KindBatch       = "batch"
	KindStudy       = "study"
	KindReplication = "replication"
)

// Kinds lists the kinds of job.
var Kinds = []string{KindFit, KindInformation, KindProfile, KindBatch, KindStudy, KindReplication}

// Config holds the limits of a Service. Model.Memory and Model.Seconds must be set.
type Config struct {
	Data  dataset.Limits
	Model estimate.Limits
	// MaxQueued bounds the queued jobs of one owner.
	MaxQueued int
	// MaxCallTime bounds a computation inside a request, unless it is 0 or Model.Seconds is less.
	MaxCallTime time.Duration
	// Memory is shared by the calls and jobs of this process.
	Memory *budget.Memory
}

// smallBytes is the estimated memory up to which a job may take the quick lane.
const smallBytes = budget.Small

// placesPerCore is how many computations may run inside requests for each core. Most are short,
// and spend part of their time on the database.
const placesPerCore = 4

// Service is safe for concurrent use. A method that loads or computes a table needs an Account in
// its context.
type Service struct {
	Config
	store   *store.Store
	log     *slog.Logger
	metrics *metrics
	// direct has the places for computations that run inside requests.
	direct *budget.Pool
	// computing counts the computations in progress, queued or direct.
	computing atomic.Int64
	// appending spares appends to one fit from racing each other within this process.
	appending locks
	shared    sharedTable
}

// New returns a Service that queues jobs. Work makes it run them too.
func New(db *store.Store, config Config, registry prometheus.Registerer, log *slog.Logger) *Service {
	return &Service{
		Config: config, store: db, log: log, metrics: newMetrics(registry, db, config.Memory),
		direct: budget.NewPool(int64(placesPerCore*runtime.GOMAXPROCS(0)), config.Memory.Shared()),
	}
}

// newJob returns a job that is ready to be queued.
func newJob(owner, kind string, request any) (*store.Job, error) {
	text, err := json.Marshal(request)
	return &store.Job{
		ID: store.NewID(), Owner: owner, Kind: kind, Status: store.Queued, Lane: store.Long, Created: store.Now(), Request: text,
	}, err
}

// Submit queues a plan, and commits reply with it.
func (s *Service) Submit(ctx context.Context, plan *store.Submission, reply *store.Reply) error {
	err := s.store.Submit(ctx, plan, s.MaxQueued, reply)
	if errors.Is(err, store.ErrQueueFull) {
		return fault.New(codeQueueFull, "", "this would pass the limit of %d queued jobs for one API key (--max-queued); wait for some to finish, or cancel some", s.MaxQueued)
	}
	if err != nil {
		return err
	}
	s.metrics.submitted.WithLabelValues(plan.Job.Kind).Inc()
	if len(plan.Members) > 0 {
		s.metrics.submitted.WithLabelValues(plan.Members[0].Kind).Add(float64(len(plan.Members)))
	}
	return nil
}

// checkMembers refuses a job with more members than could ever be queued.
func (s *Service) checkMembers(n int, pointer string) error {
	if n > s.MaxQueued {
		return fault.At(pointer, "this makes %d jobs, and the limit is %d queued jobs for one API key (--max-queued); split the request", n, s.MaxQueued)
	}
	return nil
}

// Cancel stops a job and its members.
func (s *Service) Cancel(ctx context.Context, job *store.Job) error {
	kinds, err := s.store.Cancel(ctx, job)
	if err != nil {
		return err
	}
	for _, kind := range kinds {
		s.metrics.ended.WithLabelValues(kind, string(store.Cancelled)).Inc()
	}
	return nil
}

// perform computes the outcome of a job.
func (s *Service) perform(ctx context.Context, job *store.Job, run estimate.Run) (*store.Outcome, error) {
	switch job.Kind {
	case KindFit:
		return s.performFit(ctx, job, run)
	case KindInformation:
		return s.performInformation(ctx, job, run)
	case KindProfile:
		return s.performProfile(ctx, job, run)
	case KindBatch:
		return s.performBatch(ctx, job)
	case KindStudy:
		return s.performStudy(ctx, job)
	case KindReplication:
		return s.performReplication(ctx, job, run)
	}
	return nil, fmt.Errorf("this release has no job of the kind %q", job.Kind)
}

// succeeded returns the outcome of a job whose result is value.
func succeeded(value any) (*store.Outcome, error) {
	text, err := json.Marshal(value)
	return &store.Outcome{Result: text}, err
}

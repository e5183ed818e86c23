package jobs

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/prometheus/client_golang/prometheus"

	"lmmd/internal/api/apitest"
	"lmmd/internal/budget"
	"lmmd/internal/estimate"
	"lmmd/internal/store"
	"lmmd/internal/store/storetest"
)

// rig is a pool whose jobs do what their requests say: "panic", "grow", "block" until told, or nothing.
type rig struct {
	*testing.T
	*pool
	// began receives each attempt that blocks.
	began    chan blocked
	shutDown func()
}

type blocked struct {
	job     *store.Job
	ctx     context.Context
	run     estimate.Run
	release chan struct{}
}

func newRig(t *testing.T, workers int, seconds float64) *rig {
	t.Parallel()
	config := Config{Model: estimate.Limits{Seconds: seconds}, MaxQueued: 1000, Memory: budget.NewMemory(3*smallBytes, 0, false)}
	service := New(storetest.Open(t, storetest.SQLite(t)), config, prometheus.NewRegistry(), slog.New(slog.DiscardHandler))
	r := &rig{T: t, began: make(chan blocked, 100)}
	r.pool = &pool{Service: service, PoolConfig: PoolConfig{Workers: workers, Lease: time.Minute, MaxAttempts: 3}}
	r.pool.perform = func(ctx context.Context, job *store.Job, run estimate.Run) (*store.Outcome, error) {
		switch string(job.Request) {
		case `"panic"`:
			panic("a secret of the process")
		case `"grow"`:
			if err := budget.Charge(ctx, 2*smallBytes); err != nil {
				return nil, err
			}
		case `"block"`:
			release := make(chan struct{})
			r.began <- blocked{job, ctx, run, release}
			select {
			case <-release:
			case <-ctx.Done():
				return nil, ctx.Err()
			}
		}
		return succeeded(true)
	}
	ctx, stop := context.WithCancel(context.Background())
	stopped := r.work(ctx)
	r.shutDown = func() { stop(); <-stopped }
	t.Cleanup(r.shutDown)
	return r
}

func (r *rig) submit(request string, lane store.Lane, bytes int64) *store.Job {
	r.Helper()
	return r.submitAs("", request, lane, bytes)
}

func (r *rig) submitAs(owner, request string, lane store.Lane, bytes int64) *store.Job {
	r.Helper()
	job, _ := newJob(owner, KindFit, request)
	job.Lane, job.Bytes = lane, bytes
	if err := r.Submit(r.Context(), &store.Submission{Job: job}, nil); err != nil {
		r.Fatal(err)
	}
	return job
}

func (r *rig) until(job *store.Job, what string, holds func(*store.Job) bool) *store.Job {
	r.Helper()
	apitest.Eventually(r, what, func() bool {
		now, err := r.store.Job(r.Context(), job.Owner, job.ID)
		if err != nil {
			r.Fatal(err)
		}
		job = now
		return holds(job)
	})
	return job
}

func (r *rig) ends(job *store.Job, want store.Status) *store.Job {
	r.Helper()
	if job = r.until(job, "the job ends", func(j *store.Job) bool { return j.Status.Ended() }); job.Status != want {
		r.Fatalf("the job is %s, want %s: %s", job.Status, want, job.Error)
	}
	return job
}

func TestAPanicFailsOnlyItsJob(t *testing.T) {
	r := newRig(t, 1, 3600)
	if job := r.ends(r.submit("panic", store.Quick, 0), store.Failed); strings.Contains(string(job.Error), "secret") || job.Attempt != 1 {
		t.Errorf("got %+v", job)
	}
	r.ends(r.submit("", store.Quick, 0), store.Succeeded)
}

func TestAJobPastItsTimeFails(t *testing.T) {
	r := newRig(t, 1, 0.05)
	var problem Problem
	if json.Unmarshal(r.ends(r.submit("block", store.Long, 0), store.Failed).Error, &problem); problem.Code != codeTimeout {
		t.Errorf("got %+v", problem)
	}
}

func TestProgressIsLiveAndCancellingStopsTheWork(t *testing.T) {
	r := newRig(t, 1, 3600)
	job := r.submit("block", store.Long, 0)
	running := <-r.began
	if cores := running.run.Cores(); cores != runtime.GOMAXPROCS(0) {
		t.Errorf("a lone job has %d cores", cores)
	}
	running.run.Progress(estimate.Progress{Iteration: 7, LogLikelihood: -1})
	r.until(job, "progress shows", func(j *store.Job) bool { return string(j.Progress) == `{"iteration":7,"log_likelihood":-1}` })
	if err := r.Cancel(t.Context(), job); err != nil {
		t.Fatal(err)
	}
	<-running.ctx.Done()
	r.ends(r.submit("", store.Long, 0), store.Succeeded)
	r.ends(job, store.Cancelled)
}

func TestLongJobsDoNotStarveASmallOne(t *testing.T) {
	r := newRig(t, 1, 3600)
	// Both were taken for small. The first keeps its work; the second finds no place and starts again.
	first, second := r.submit("block", store.Quick, 0), r.submit("block", store.Quick, 0)
	kept, dropped := <-r.began, <-r.began
	r.ends(r.submit("", store.Quick, 0), store.Succeeded)
	if kept.ctx.Err() != nil || dropped.ctx.Err() == nil {
		t.Fatalf("the first has %v, and the second %v", kept.ctx.Err(), dropped.ctx.Err())
	}
	close(kept.release)
	close((<-r.began).release)
	if first, second = r.ends(first, store.Succeeded), r.ends(second, store.Succeeded); first.Attempt != 1 || second.Lane != store.Long || second.Crashes != 0 {
		t.Errorf("got %+v and %+v", first, second)
	}
}

func TestLargeJobsShareTheMemoryBudget(t *testing.T) {
	r := newRig(t, 3, 3600)
	r.submit("block", store.Long, 2*smallBytes)
	holder := <-r.began
	// This is larger than the whole budget, and so must run alone.
	waiter := r.submit("", store.Long, 5*smallBytes)
	r.ends(r.submitAs("bob", "", store.Long, smallBytes), store.Succeeded)
	grower := r.submitAs("cat", "grow", store.Long, 0)
	r.until(grower, "it is queued with its true size", func(j *store.Job) bool { return j.Status == store.Queued && j.Bytes == 2*smallBytes })
	if waiter = r.until(waiter, "it is read", func(*store.Job) bool { return true }); waiter.Attempt != 0 {
		t.Errorf("it ran beside another: %+v", waiter)
	}
	close(holder.release)
	r.ends(waiter, store.Succeeded)
	r.ends(grower, store.Succeeded)
}

func TestOwnersTakeTurns(t *testing.T) {
	r := newRig(t, 1, 3600)
	r.submitAs("ann", "block", store.Long, 0)
	running := <-r.began
	for _, owner := range strings.Fields("ann ann ann bob bob cat") {
		r.submitAs(owner, "block", store.Long, 0)
	}
	var order []string
	for range 6 {
		close(running.release)
		running = <-r.began
		order = append(order, running.job.Owner)
	}
	if got, want := strings.Join(order, " "), "bob cat ann bob ann ann"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestTheQuickLanePrefersAQuietOwner(t *testing.T) {
	order, now := newTurns(store.Quick), time.Now()
	serve := func(owner string, took time.Duration) {
		order.begin(owner, 1)
		order.end(owner, 1, now, now.Add(took))
		now = now.Add(took)
	}
	first := func() string {
		heads := []store.Head{{Owner: "ann"}, {Owner: "bob"}, {Owner: "quiet"}}
		order.sort(heads, now)
		return heads[0].Owner
	}
	serve("ann", slice)
	serve("bob", slice)
	// It keeps its lead, though it was served last, until it has had about as much as the others.
	turns := 0
	for ; first() == "quiet"; turns++ {
		serve("quiet", slice/10)
	}
	if turns != 10 || first() != "ann" {
		t.Errorf("after %d turns comes %s", turns, first())
	}
}

func TestShutdownQueuesUnfinishedJobsAgain(t *testing.T) {
	r := newRig(t, 1, 3600)
	job := r.submit("block", store.Long, 0)
	<-r.began
	r.shutDown()
	if job = r.until(job, "it is queued", func(j *store.Job) bool { return j.Status == store.Queued }); job.Crashes != 0 {
		t.Errorf("got %+v", job)
	}
}

func TestABrokenConnectionDoesNotFailAJob(t *testing.T) {
	odd := errors.New("an error of no known kind")
	for _, c := range []struct {
		errs []error
		want error
	}{
		{[]error{pgconn.ErrConnClosed, pgconn.ErrConnClosed, nil}, nil},
		{[]error{odd, &pgconn.PgError{Code: "57P01"}, nil}, nil},
		{[]error{odd, odd}, odd},
		{[]error{store.ErrSuperseded}, store.ErrSuperseded},
	} {
		calls := 0
		if err := persist(t.Context(), func() error { calls++; return c.errs[calls-1] }); err != c.want {
			t.Errorf("%v: got %v, want %v", c.errs, err, c.want)
		}
	}
}

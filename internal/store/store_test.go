package store_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"lmmd/internal/api/apitest"
	"lmmd/internal/budget"
	"lmmd/internal/fault"
	"lmmd/internal/store"
	"lmmd/internal/store/storetest"
)

const (
	owner = "ann"
	// expired is a lease that has run out as soon as it is taken.
	expired = -time.Second
)

var (
	done    = &store.Outcome{Result: json.RawMessage(`{"ok":true}`)}
	failure = json.RawMessage(`{"code":"crashed"}`)
)

// rig is a store under test.
type rig struct {
	*testing.T
	*store.Store
	database string
	// ctx has an account.
	ctx context.Context
}

func each(t *testing.T, test func(rig)) {
	t.Parallel()
	storetest.Each(t, func(t *testing.T, database string) {
		account := budget.NewMemory(1<<30, 0, false).Account(owner, 0)
		test(rig{t, storetest.Open(t, database), database, account.With(t.Context())})
	})
}

func (r rig) check(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r rig) want(err, want error) {
	r.Helper()
	if !errors.Is(err, want) {
		r.Fatalf("got error %v, want %v", err, want)
	}
}

func (r rig) wantCode(err error, code fault.Code) {
	r.Helper()
	if e := fault.As(err); e == nil || e.Code != code {
		r.Fatalf("got error %v, want %s", err, code)
	}
}

func newJob(owner string) *store.Job {
	return &store.Job{ID: store.NewID(), Owner: owner, Kind: "fit", Lane: store.Quick, Created: store.Now(), Request: json.RawMessage(`{"a":"\u0000"}`)}
}

func (r rig) submit(job *store.Job, members int) *store.Job {
	r.Helper()
	sub := &store.Submission{Job: job}
	for range members {
		sub.Members = append(sub.Members, newJob(""))
	}
	r.check(r.Submit(r.ctx, sub, 1000, nil))
	return job
}

// heads returns the next job of each owner in each lane.
func (r rig) heads() (all []store.Head) {
	r.Helper()
	for _, lane := range store.Lanes {
		heads, err := r.Heads(r.ctx, lane)
		r.check(err)
		all = append(all, heads...)
	}
	return all
}

func (r rig) claim(lease time.Duration) *store.Job {
	r.Helper()
	heads := r.heads()
	if len(heads) == 0 {
		r.Fatal("no job waits")
	}
	job, err := r.Claim(r.ctx, heads[0], store.NewID(), lease)
	r.check(err)
	return job
}

func (r rig) status(job *store.Job, want store.Status) *store.Job {
	r.Helper()
	got, err := r.Job(r.ctx, job.Owner, job.ID)
	r.check(err)
	if got.Status != want {
		r.Fatalf("the job is %s, want %s", got.Status, want)
	}
	return got
}

func (r rig) reap(maxCrashes, want int) {
	r.Helper()
	lost, err := r.Expired(r.ctx)
	r.check(err)
	if len(lost) != want {
		r.Fatalf("%d leases have run out, want %d", len(lost), want)
	}
	for _, job := range lost {
		_, err := r.Recover(r.ctx, job, maxCrashes, failure)
		r.check(err)
	}
}

func TestAJobRunsOnceAndKeepsItsResult(t *testing.T) {
	each(t, func(r rig) {
		submitted := r.submit(newJob(owner), 0)
		head := r.heads()[0]
		job := r.claim(time.Minute)
		_, err := r.Claim(r.ctx, head, store.NewID(), time.Minute)
		r.want(err, store.ErrSuperseded)
		r.check(r.Renew(r.ctx, job, time.Minute, json.RawMessage(`{"iteration":3}`)))
		if got := r.status(job, store.Running); string(got.Progress) != `{"iteration":3}` || !got.Finished.IsZero() {
			r.Errorf("while running: %+v", got)
		}
		r.reap(3, 0)
		r.check(r.Finish(r.ctx, job, done))
		r.want(r.Finish(r.ctx, job, &store.Outcome{Error: failure}), store.ErrSuperseded)
		got := r.status(job, store.Succeeded)
		if string(got.Result) != string(done.Result) || string(got.Request) != string(submitted.Request) || got.Error != nil ||
			!got.Created.Equal(submitted.Created) || got.Finished.Before(got.Started) || got.Attempt != 1 {
			r.Errorf("when finished: %+v", got)
		}
	})
}

func TestAnAttemptGivenUpForDeadStoresNothing(t *testing.T) {
	each(t, func(r rig) {
		r.submit(newJob(owner), 0)
		zombie := r.claim(expired)
		r.reap(3, 1)
		r.want(r.Finish(r.ctx, zombie, done), store.ErrSuperseded)
		second := r.claim(time.Minute)
		r.want(r.Renew(r.ctx, zombie, time.Minute, nil), store.ErrSuperseded)
		r.want(r.Requeue(r.ctx, zombie), store.ErrSuperseded)
		r.want(r.Finish(r.ctx, zombie, fitted(100_000)), store.ErrSuperseded)
		if chunks, err := r.Chunks(r.ctx, zombie, 0, 100_000); err != nil || len(chunks) > 0 {
			r.Errorf("the dead attempt left %d chunks: %v", len(chunks), err)
		}
		r.check(r.Finish(r.ctx, second, done))
		if got := r.status(second, store.Succeeded); got.Attempt != 2 || got.Crashes != 1 {
			r.Errorf("got %+v", got)
		}
	})
}

func TestOnlyCrashesUseUpAttempts(t *testing.T) {
	each(t, func(r rig) {
		job := r.submit(newJob(owner), 0)
		for range 4 {
			r.check(r.Requeue(r.ctx, r.claim(time.Minute)))
		}
		for _, lane := range []store.Lane{store.Quick, store.Quick, store.Long} {
			if got := r.claim(expired); got.Lane != lane {
				r.Errorf("after %d crashes the lane is %s, want %s", got.Crashes, got.Lane, lane)
			}
			r.reap(3, 1)
		}
		if got := r.status(job, store.Failed); string(got.Error) != string(failure) {
			r.Errorf("the error is %s", got.Error)
		}
	})
}

func TestALeaseThatWasRenewedInTimeIsNoCrash(t *testing.T) {
	each(t, func(r rig) {
		r.submit(newJob(owner), 0)
		job := r.claim(expired)
		r.check(r.Renew(r.ctx, job, time.Minute, nil))
		_, err := r.Recover(r.ctx, job, 3, failure)
		r.want(err, store.ErrSuperseded)
	})
}

func TestATicketReachesAWorkerThatMissedTheEvent(t *testing.T) {
	each(t, func(r rig) {
		r.submit(newJob(owner), 0)
		worker := storetest.Open(r, r.database)
		arrived, stop := worker.Arrivals(store.Quick)
		defer stop()
		var delivering sync.WaitGroup
		r.Cleanup(delivering.Wait)
		delivering.Go(func() {
			if err := worker.Deliver(r.ctx); err != nil {
				r.Error(err)
			}
		})
		<-arrived
		db := storetest.Connect(r, r.database)
		apitest.Eventually(r, "the ticket is spent", func() bool {
			return storetest.Count(r, db, "SELECT count(*) FROM river_job WHERE state = 'completed'") == 1
		})
	})
}

func TestTheLastMemberQueuesItsParent(t *testing.T) {
	each(t, func(r rig) {
		parent := r.submit(newJob(owner), 8)
		r.status(parent, store.Queued)
		var members []*store.Job
		for range 8 {
			members = append(members, r.claim(time.Minute))
		}
		r.status(parent, store.Running)
		r.wantCode(r.Delete(r.ctx, members[0]), fault.Conflict)
		_, err := r.Cancel(r.ctx, members[0])
		r.check(err)
		var group sync.WaitGroup
		for _, member := range members[1:] {
			group.Go(func() {
				if err := r.Finish(r.ctx, member, done); err != nil {
					r.Error(err)
				}
			})
		}
		group.Wait()
		if got := r.claim(time.Minute); got.ID != parent.ID || got.Members != 8 || got.Pending != 0 {
			r.Errorf("got %+v", got)
		}
		listed, err := r.Members(r.ctx, parent)
		if err != nil || len(listed) != 8 || listed[7].Position != 7 {
			r.Errorf("got %d members: %v", len(listed), err)
		}
	})
}

func TestCancellingReachesMembersAndWaiters(t *testing.T) {
	each(t, func(r rig) {
		other := storetest.Open(r, r.database)
		parent := r.submit(newJob(owner), 3)
		first, second, third := r.claim(time.Minute), r.claim(time.Minute), r.heads()[0]
		r.check(r.Finish(r.ctx, first, done))
		waited := make(chan *store.Job)
		go func() {
			job, _ := other.Wait(r.ctx, owner, parent.ID, nil)
			waited <- job
		}()
		if kinds, err := r.Cancel(r.ctx, parent); err != nil || len(kinds) != 3 {
			r.Fatalf("cancelled %v: %v", kinds, err)
		}
		if job := <-waited; job == nil || job.Status != store.Cancelled {
			r.Errorf("the waiter got %+v", job)
		}
		r.status(first, store.Succeeded)
		r.want(other.Renew(r.ctx, second, time.Minute, nil), store.ErrSuperseded)
		_, err := r.Claim(r.ctx, third, store.NewID(), time.Minute)
		r.want(err, store.ErrSuperseded)
	})
}

func TestEachOwnerHasOneJobAtTheHeadOfALane(t *testing.T) {
	each(t, func(r rig) {
		r.submit(newJob("zoe"), 100)
		large := newJob("bob")
		large.Bytes = 7
		r.submit(large, 0)
		r.submit(newJob("bob"), 0)
		if backlogs, err := r.Backlogs(r.ctx); err != nil || backlogs[store.Quick].Depth != 102 || backlogs[store.Long].Depth != 0 {
			r.Errorf("got %v, %v", backlogs, err)
		}
		want := []store.Head{{Owner: "zoe", Lane: store.Quick}, {Owner: "bob", Lane: store.Quick, Bytes: 7}}
		if got := r.heads(); !slices.Equal(got, want) {
			r.Errorf("got %v, want %v", got, want)
		}
	})
}

// race runs a call from many goroutines, and counts those that succeed. The others must fail with loser.
func (r rig) race(loser error, call func() error) int {
	var winners atomic.Int32
	var group sync.WaitGroup
	for range 12 {
		group.Go(func() {
			if err := call(); err == nil {
				winners.Add(1)
			} else if !errors.Is(err, loser) {
				r.Error(err)
			}
		})
	}
	group.Wait()
	return int(winners.Load())
}

func (r rig) count(owner string, filter store.JobFilter) int {
	r.Helper()
	jobs, err := r.Jobs(r.ctx, owner, filter, store.Page{Limit: 1000})
	r.check(err)
	return len(jobs)
}

func TestTheQueueLimitHoldsUnderConcurrency(t *testing.T) {
	each(t, func(r rig) {
		accepted := r.race(store.ErrQueueFull, func() error { return r.Submit(r.ctx, &store.Submission{Job: newJob(owner)}, 5, nil) })
		if stored := r.count(owner, store.JobFilter{}); accepted != 5 || stored != 5 {
			r.Errorf("accepted %d and stored %d, want 5", accepted, stored)
		}
		r.check(r.Submit(r.ctx, &store.Submission{Job: newJob("bob")}, 5, nil))
	})
}

func TestAKeyCommitsWithItsJob(t *testing.T) {
	each(t, func(r rig) {
		submit := func(owner string, limit int) error {
			job := newJob(owner)
			return r.Submit(r.ctx, &store.Submission{Job: job}, limit, &store.Reply{Key: "k\xff", Status: 202, Body: []byte(job.ID)})
		}
		r.want(submit(owner, 0), store.ErrQueueFull)
		if winners := r.race(store.ErrAnswered, func() error { return submit(owner, 100) }); winners != 1 || r.count(owner, store.JobFilter{}) != 1 {
			r.Fatalf("%d submissions won", winners)
		}
		reply, err := r.Reply(r.ctx, owner, "k\xff")
		r.check(err)
		r.status(&store.Job{ID: string(reply.Body), Owner: owner}, store.Queued)
		r.check(submit("bob", 100))
	})
}

func TestListsArePagedAndPrivate(t *testing.T) {
	each(t, func(r rig) {
		var want, got []string
		for range 5 {
			want = slices.Insert(want, 0, r.submit(newJob(owner), 2).ID)
			r.submit(newJob("bob"), 0)
		}
		for page := (store.Page{Limit: 2}); len(got) < 5; page.Before = got[len(got)-1] {
			jobs, err := r.Jobs(r.ctx, owner, store.JobFilter{Kind: "fit", Status: "queued"}, page)
			if err != nil || len(jobs) == 0 {
				r.Fatalf("after %d jobs: %v", len(got), err)
			}
			for _, job := range jobs {
				got = append(got, job.ID)
			}
		}
		if !slices.Equal(got, want) {
			r.Errorf("got %v, want %v", got, want)
		}
		if r.count(owner, store.JobFilter{Parent: want[0]}) != 2 || r.count("bob", store.JobFilter{Parent: want[0]}) != 0 ||
			r.count(owner, store.JobFilter{Status: "failed"}) != 0 || r.count(owner, store.JobFilter{Dataset: "'; --"}) != 0 {
			r.Error("a filter matched the wrong jobs")
		}
		for _, id := range []string{want[0], "not an id\x00"} {
			_, err := r.Job(r.ctx, "bob", id)
			r.wantCode(err, fault.NotFound)
		}
	})
}

func (r rig) addDataset() *store.Dataset {
	d := &store.Dataset{ID: store.NewID(), Name: "a\x00b", Created: store.Now(), Summary: json.RawMessage(`{}`), Content: []byte{0, 1, 255}}
	r.check(r.AddDataset(r.ctx, owner, d, nil))
	return d
}

func TestADeletedDatasetLastsAsLongAsItsFits(t *testing.T) {
	each(t, func(r rig) {
		d, job := r.addDataset(), newJob(owner)
		job.Dataset = d.ID
		r.submit(job, 0)
		r.wantCode(r.DeleteDataset(r.ctx, "bob", d.ID), fault.NotFound)
		r.check(r.DeleteDataset(r.ctx, owner, d.ID))
		_, err := r.Dataset(r.ctx, owner, d.ID)
		r.wantCode(err, fault.NotFound)
		outline, err := r.Outline(r.ctx, owner, d.ID)
		r.check(err)
		if content, err := r.Load(r.ctx, outline, nil, nil); err != nil || !slices.Equal(content, d.Content) {
			r.Errorf("got %v, %v", content, err)
		}
		r.check(r.Delete(r.ctx, job))
		_, err = r.Outline(r.ctx, owner, d.ID)
		r.wantCode(err, fault.NotFound)
		job.ID = store.NewID()
		r.wantCode(r.Submit(r.ctx, &store.Submission{Job: job}, 10, nil), fault.Conflict)
	})
}

func TestNoTableIsLoadedWithoutAnAccount(t *testing.T) {
	each(t, func(r rig) {
		outline, err := r.Outline(r.ctx, owner, r.addDataset().ID)
		r.check(err)
		job, ctx := r.submit(newJob(owner), 1), r.Context()
		_, loadErr := r.Load(ctx, outline, nil, nil)
		_, appendedErr := r.Appended(ctx, job, 1)
		_, chunksErr := r.Chunks(ctx, job, 0, 1)
		_, membersErr := r.Members(ctx, job)
		_, want := budget.From(ctx)
		for _, err := range []error{loadErr, appendedErr, chunksErr, membersErr} {
			r.want(err, want)
		}
	})
}

func paths(rows int, mark string) *store.Paths {
	return &store.Paths{Rows: rows, Resume: []byte(mark), Encode: func(first, end int) []byte { return fmt.Append(nil, mark, first, end) }}
}

func fitted(rows int) *store.Outcome {
	return &store.Outcome{
		Result:     done.Result,
		Covariance: &store.Covariance{Kind: "observed", Content: json.RawMessage(`[[1]]`)},
		Fit: &store.Fit{Family: "sv", Paths: paths(rows, "fit"), Estimates: []store.Estimate{
			{Name: "phi", Role: "free", Estimate: 0.9, StdError: math.NaN()},
		}},
	}
}

func (r rig) chunks(fit *store.Job, from, to int, want string) {
	r.Helper()
	chunks, err := r.Chunks(r.ctx, fit, from, to)
	r.check(err)
	var got []string
	for _, c := range chunks {
		got = append(got, fmt.Sprintf("%d-%d:%s", c.First, c.End, c.Content))
	}
	if strings.Join(got, ", ") != want {
		r.Errorf("rows %d to %d are in %q, want %q", from, to, got, want)
	}
}

func TestPathsAreReadByRangeAndGrowByAppends(t *testing.T) {
	each(t, func(r rig) {
		r.submit(newJob(owner), 0)
		fit := r.claim(time.Minute)
		r.check(r.Finish(r.ctx, fit, fitted(20_000)))
		if content, err := r.Covariance(r.ctx, fit, "observed"); err != nil || string(content) != "[[1]]" {
			r.Errorf("got %s, %v", content, err)
		}
		want := len(fit.Request) + len(done.Result) + len("[[1]]") + len("fit0 4096fit4096 8192fit8192 12288fit12288 16384fit16384 20000")
		if total, _, err := r.Storage(r.ctx); err != nil || total != int64(want) {
			r.Errorf("%d bytes are stored, want %d: %v", total, want, err)
		}
		r.chunks(fit, 4095, 4097, "0-4096:fit0 4096, 4096-8192:fit4096 8192")
		r.chunks(fit, 4096, 8192, "4096-8192:fit4096 8192")

		before, err := r.FitState(r.ctx, fit)
		r.check(err)
		if winners := r.race(store.ErrSuperseded, func() error { return r.Append(r.ctx, fit, before, []byte("rows"), paths(3, "new"), nil) }); winners != 1 {
			r.Fatalf("%d appends to one revision won", winners)
		}
		r.chunks(fit, 19_999, 30_000, "16384-20000:fit16384 20000, 20000-20003:new0 3")
		if batches, err := r.Appended(r.ctx, fit, 1); err != nil || len(batches) != 1 {
			r.Errorf("got %q, %v", batches, err)
		}
		r.want(r.PutPaths(r.ctx, fit, 0, paths(20_000, "old")), store.ErrSuperseded)
		r.check(r.PutPaths(r.ctx, fit, 1, paths(20_003, "all")))
		r.chunks(fit, 19_999, 30_000, "16384-20003:all16384 20003")
		if after, err := r.FitState(r.ctx, fit); err != nil || after.Rows != 20_003 || !after.Smoothed || string(after.Resume) != "new" {
			r.Errorf("got %+v, %v", after, err)
		}
		r.check(r.Delete(r.ctx, fit))
		r.chunks(fit, 0, 30_000, "")
	})
}

func TestRetentionSparesWhatIsRecentOrInUse(t *testing.T) {
	each(t, func(r rig) {
		unusedData, usedData := r.addDataset(), r.addDataset()
		idle, builtOn := newJob(owner), newJob(owner)
		builtOn.Dataset = usedData.ID
		for _, job := range []*store.Job{idle, builtOn} {
			r.submit(job, 0)
			r.check(r.Finish(r.ctx, r.claim(time.Minute), fitted(1)))
		}
		about := newJob(owner)
		about.Fit = builtOn.ID
		r.submit(about, 0)
		time.Sleep(20 * time.Millisecond) // so that everything is older than the shortest retention
		for _, c := range []struct {
			retention time.Duration
			deleted   int64
		}{{0, 0}, {time.Hour, 0}, {5 * time.Millisecond, 2}} {
			if deleted, err := r.Sweep(r.ctx, c.retention); err != nil || deleted != c.deleted {
				r.Errorf("a retention of %v deleted %d, want %d: %v", c.retention, deleted, c.deleted, err)
			}
		}
		r.status(builtOn, store.Succeeded)
		_, err := r.Dataset(r.ctx, owner, unusedData.ID)
		r.wantCode(err, fault.NotFound)
	})
}

func TestStoresMayMigrateTogether(t *testing.T) {
	storetest.Each(t, func(t *testing.T, database string) {
		var group sync.WaitGroup
		for range 8 {
			s, err := store.Open(database, store.Options{Connections: 2}, slog.New(slog.DiscardHandler))
			if err != nil {
				t.Fatal(err)
			}
			defer s.Close()
			group.Go(func() {
				if _, err := s.Migrate(t.Context()); err != nil {
					t.Error(err)
				}
			})
		}
		group.Wait()
	})
}

func TestErrorsHoldNoPassword(t *testing.T) {
	for _, database := range []string{"postgres://u:hunter2@host:port/db", "postgres://u:hun/ter2hunter2@h/db?sslmode=x", "postgress://u:hunter2@h/db", "host=h password=hunter2"} {
		if _, err := store.Open(database, store.Options{Connections: 2}, slog.New(slog.DiscardHandler)); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v", database, err)
		}
	}
}

package main

import (
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sys/unix"

	"lmmd/internal/api/apitest"
	"lmmd/internal/store/storetest"
)

const (
	shortLease = "--lease=1s"
	// A fit of brief rows runs long enough to be interrupted. One of endless rows is never left to end.
	brief, endless = 200, 20_000
)

func TestAKilledJobRunsAgainToTheSameResult(t *testing.T) {
	want := serve(t, storetest.SQLite(t)).Client.Run("/fits", apitest.SlowFit(brief)).Result()
	storetest.Each(t, func(t *testing.T, database string) {
		first := serve(t, database, shortLease, "--workers=1")
		id := first.Do(202, "POST /fits", apitest.SlowFit(brief)).ID()
		queued := first.With("Idempotency-Key", "k").Do(202, "POST /fits", apitest.Fit(1, 100)).ID()
		started(first.Client, id, 1)
		first.kill()

		second := serve(t, database, shortLease)
		if job := second.Finish(id); job.Result() != want || job.Number("attempts") < 2 {
			t.Errorf("after the kill: %s\nundisturbed: %s", job.Body, want)
		}
		second.With("Idempotency-Key", "k").Run("/fits", apitest.Fit(1, 100)).Want("id", queued)
	})
}

func TestAKilledJobGoesBeforeTheBacklog(t *testing.T) {
	storetest.Each(t, func(t *testing.T, database string) {
		db := storetest.Connect(t, database)
		front, doomed := serve(t, database, "--role=api"), serve(t, database, "--role=worker", "--workers=1", shortLease)
		submit := func() string { return front.Do(202, "POST /fits", apitest.SlowFit(endless)).ID() }
		killed, next, backlog := submit(), submit(), submit()
		started(front.Client, killed, 1)
		apitest.Eventually(t, "no ticket stays with the running job", func() bool {
			return storetest.Count(t, db, "SELECT count(*) FROM river_job WHERE state <> 'completed'") == 0
		})
		doomed.kill()

		heir := serve(t, database, "--role=worker", "--workers=1", shortLease)
		reaches(heir, `lmmd_job_requeues_total{reason="crash"}`, 1)
		front.Do(200, "POST /jobs/"+next+"/cancel", nil)
		started(front.Client, killed, 2)
		front.Get("/jobs/"+backlog).Want("attempts", 0)
	})
}

func TestAJobThatKeepsKillingWorkersFails(t *testing.T) {
	storetest.Each(t, func(t *testing.T, database string) {
		front := serve(t, database, "--role=api")
		id := front.Do(202, "POST /fits", apitest.SlowFit(endless)).ID()
		flags := []string{"--role=worker", shortLease, "--max-attempts=3"}
		for range 3 {
			worker := serve(t, database, flags...)
			apitest.Eventually(t, "the worker has the job", func() bool { return worker.Metric("lmmd_workers_busy") == 1 })
			worker.kill()
		}
		serve(t, database, flags...)
		front.Get("/fits/"+id+"?wait=120").Want("status", "failed").Want("error.code", "crashed")
		front.Client.Run("/fits", apitest.Fit(1, 100))
	})
}

func TestAFrozenWorkerCannotStoreASecondResult(t *testing.T) {
	database := storetest.Postgres(t)
	front, frozen := serve(t, database, "--role=api"), serve(t, database, "--role=worker", shortLease)
	id := front.Do(202, "POST /fits", apitest.SlowFit(brief)).ID()
	started(front.Client, id, 1)
	frozen.Process.Signal(syscall.SIGSTOP)
	serve(t, database, "--role=worker", shortLease)
	job := front.Finish(id)
	frozen.Process.Signal(syscall.SIGCONT)
	apitest.Eventually(t, "the thawed worker gives up", func() bool { return frozen.Metric("lmmd_workers_busy") == 0 })
	front.Get("/jobs/"+id).Want("finished_at", job.At("finished_at")).Want("result", job.At("result"))
	if n := frozen.Metric(`lmmd_jobs_total{kind="fit",outcome="succeeded"}`); n != 0 {
		t.Errorf("the thawed worker stored %v results", n)
	}
}

func TestTerminationDrains(t *testing.T) {
	storetest.Each(t, func(t *testing.T, database string) {
		terminate := func(rows int, drain string) string {
			s := serve(t, database, drain)
			id := s.Do(202, "POST /fits", apitest.SlowFit(rows)).ID()
			started(s.Client, id, 1)
			s.Process.Signal(syscall.SIGTERM)
			if <-s.exited; !s.ProcessState.Success() {
				t.Errorf("the server ended with %v", s.ProcessState)
			}
			return id
		}
		finished, unfinished := terminate(brief, "--drain=5m"), terminate(endless, "--drain=10ms")
		front := serve(t, database, "--role=api")
		front.Get("/fits/"+finished).Want("status", "succeeded")
		front.Get("/fits/"+unfinished).Want("status", "queued")
	})
}

func TestAKilledPostgresGives503sAndThenRecovers(t *testing.T) {
	postgres := newCluster(t)
	const key = "api-secret-hunter2"
	s := await(t, program(t, "LMMD_DATABASE="+postgres.url(), "LMMD_API_KEYS="+key, "serve", "--listen=127.0.0.1:0", "--log-level=debug", "--workers=1", shortLease))
	c := s.With("X-API-Key", key)
	running := c.Do(202, "POST /fits", apitest.SlowFit(brief)).ID()
	queued := c.Do(202, "POST /fits", apitest.Fit(1, 100)).ID()
	started(c, running, 1)
	postgres.kill()

	apitest.Eventually(t, "the outage shows", func() bool { return s.Metric("lmmd_database_up") == 0 })
	for range 10 { // as many as the server has connections
		c.Do(503, "GET /readyz", nil)
	}
	c.Do(503, "GET /fits/"+running, nil)
	if c.Do(503, "POST /fits", apitest.Fit(1, 100)).Header.Get("Retry-After") == "" {
		t.Error("the 503 has no Retry-After")
	}
	c.Get("/healthz")
	c.Do(422, "GET /fits?key="+key, nil)

	postgres.start()
	apitest.Eventually(t, "the outage ends", func() bool { return s.Metric("lmmd_database_up") == 1 })
	c.Finish(running)
	c.Finish(queued)
	c.Run("/fits", apitest.Fit(2, 100))
	c.Get("/fits").Want("items.3", nil)
	if log := s.log.String(); strings.Contains(log, "hunter2") {
		t.Errorf("a secret is in the log:\n%s", log)
	}
}

// survivesAFullDisk checks a server whose writes fail while fill(true) is in force.
func survivesAFullDisk(s server, fill func(bool)) {
	done := s.Client.Run("/fits", apitest.Fit(1, 100)).ID()
	running := s.Do(202, "POST /fits", apitest.SlowFit(brief)).ID()
	started(s.Client, running, 1)
	fill(true)
	s.Do(503, "POST /fits", apitest.Fit(2, 100))
	s.Get("/fits/" + done + "/filter")
	s.Get("/fits/"+running+"?wait=2").Want("finished_at", nil)
	fill(false)
	s.Finish(running)
	s.Client.Run("/fits", apitest.Fit(2, 100))
	s.Get("/fits").Want("items.3", nil)
}

func TestAFullDiskGives503sAndThenRecovers(t *testing.T) {
	t.Run("sqlite", func(t *testing.T) {
		s := serve(t, storetest.SQLite(t))
		// The kernel refuses the process's writes to any file.
		survivesAFullDisk(s, func(full bool) {
			limit := unix.Rlimit{Cur: unix.RLIM_INFINITY, Max: unix.RLIM_INFINITY}
			if full {
				limit.Cur = 0
			}
			if err := unix.Prlimit(s.Process.Pid, unix.RLIMIT_FSIZE, &limit, nil); err != nil {
				t.Fatal(err)
			}
		})
	})
	t.Run("postgres", func(t *testing.T) {
		database := storetest.Postgres(t)
		conn, err := pgx.Connect(t.Context(), database)
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close(t.Context())
		// A trigger gives the error that Postgres gives when it cannot extend a table.
		survivesAFullDisk(serve(t, database), func(full bool) {
			statement := "DROP FUNCTION full_disk CASCADE"
			if full {
				statement = `CREATE FUNCTION full_disk() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
					CREATE TRIGGER full_disk BEFORE INSERT OR UPDATE ON jobs EXECUTE FUNCTION full_disk()`
			}
			if _, err := conn.Exec(t.Context(), statement); err != nil {
				t.Fatal(err)
			}
		})
	})
}

func TestSeveralProcessesShareOnePostgres(t *testing.T) {
	database := storetest.Postgres(t)
	one, other := serve(t, database, "--role=api"), serve(t, database, "--role=api")
	worker := func() server { return serve(t, database, "--role=worker", "--workers=1", shortLease) }
	workers := []server{worker(), worker()}
	workers[0].Do(404, "GET /fits", nil)
	total := func(series string) float64 { return workers[0].Metric(series) + workers[1].Metric(series) }

	slow := one.Do(202, "POST /fits", apitest.SlowFit(10*brief)).ID()
	apitest.Eventually(t, "progress shows elsewhere", func() bool { return other.Get("/fits/"+slow).At("progress.iteration") != nil })
	other.Finish(one.Do(202, "POST /fits", apitest.Fit(1, 100)).ID())
	other.Do(200, "POST /fits/"+slow+"/cancel", nil).Want("status", "cancelled")
	apitest.Eventually(t, "the computation stops", func() bool { return total("lmmd_workers_busy") == 0 })

	request := object{"model": object{"family": "sv", "y": "y"}, "parameters": object{"mu": 0, "phi": 0.9, "sigma": 0.5}, "n": 300, "seed": 1, "replications": 60}
	study := one.Do(202, "POST /studies", request).ID()
	const replicated = `lmmd_jobs_total{kind="replication",outcome="succeeded"}`
	apitest.Eventually(t, "both workers take part", func() bool { return workers[0].Metric(replicated) > 0 && workers[1].Metric(replicated) > 0 })
	workers[0].kill()
	if got, want := other.Finish(study).Result(), one.Client.Run("/studies", request).Result(); got != want {
		t.Errorf("two workers and a crash gave %s\none worker gave %s", got, want)
	}
}

package main

import (
	"context"
	"io"
	"net"
	"net/url"
	"strings"
	"sync"
	"testing"

	"lmmd/internal/api/apitest"
	"lmmd/internal/store/storetest"
)

// setReadOnly makes one Postgres database refuse writes, as a failover does, or take them again.
// Connections that were made meanwhile stay read-only.
func setReadOnly(t testing.TB, database string, on bool) {
	t.Helper()
	address, err := url.Parse(database)
	check(t, err)
	db := storetest.Connect(t, database)
	defer db.Close()
	db.SetMaxOpenConns(1)
	setting := map[bool]string{true: "on", false: "off"}[on]
	statements := []string{"SET default_transaction_read_only = off", "ALTER DATABASE " + address.Path[1:] + " SET default_transaction_read_only = " + setting}
	if on {
		statements = append(statements, "SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'lmmd'")
	}
	for _, statement := range statements {
		_, err := db.Exec(statement)
		check(t, err)
	}
}

// lockSQLite holds the write lock of a file until unlock is called.
func lockSQLite(t testing.TB, database string) (unlock func()) {
	t.Helper()
	tx, err := storetest.Connect(t, database).Begin()
	check(t, err)
	return func() { check(t, tx.Rollback()) }
}

// freezer is a proxy in front of Postgres. While it is locked it accepts connections and passes nothing on.
type freezer struct {
	sync.RWMutex
	url string
}

func newFreezer(t *testing.T, database string) *freezer {
	address, err := url.Parse(database)
	check(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	context.AfterFunc(t.Context(), func() { listener.Close() })
	target := address.Host
	address.Host = listener.Addr().String()
	f := &freezer{url: address.String()}
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			postgres, err := net.Dial("tcp", target)
			if err != nil {
				client.Close()
				continue
			}
			go f.pass(client, postgres)
			go f.pass(postgres, client)
		}
	}()
	return f
}

func (f *freezer) pass(from io.Reader, to io.WriteCloser) {
	defer to.Close()
	buffer := make([]byte, 1<<16)
	for {
		n, readErr := from.Read(buffer)
		f.RLock()
		_, writeErr := to.Write(buffer[:n])
		f.RUnlock()
		if readErr != nil || writeErr != nil {
			return
		}
	}
}

// survivesAnOutage checks three processes on a database that takes no writes from begin until end.
// Two of them run a job each, and one of those two dies meanwhile.
func survivesAnOutage(t *testing.T, database string, readable bool, begin func() (end func())) {
	start := func(role string) server {
		return serve(t, database, "--role="+role, "--workers=1", "--lease=2s", "--db-timeout=2s")
	}
	front := start("api")
	runLong := func() (server, string) {
		worker := start("worker")
		id := front.Do(202, "POST /fits", apitest.SlowFit(endless)).ID()
		started(front.Client, id, 1)
		return worker, id
	}
	living, kept := runLong()
	doomed, lost := runLong()
	done := front.Client.Run("/fits", apitest.Fit(1, 100)).ID()
	bystander := start("worker")
	observer := storetest.Open(t, database)

	end := begin()
	doomed.kill()
	reaches(front, "lmmd_database_writable", 0)
	var calls sync.WaitGroup
	for i := range 40 { // more than the server has connections
		calls.Go(func() {
			call, body := "POST /fits", apitest.Fit(2, 100)
			if i%2 == 0 {
				call, body = "POST /fits/"+done+"/observations", object{"columns": object{"y": []int{1}}}
			}
			reply, err := front.Try(call, body)
			if err != nil || reply.Status != 503 || reply.Header.Get("Retry-After") == "" {
				t.Errorf("got %v, %v", reply, err)
			}
		})
	}
	detail := front.Do(503, "GET /readyz", nil).Text("detail")
	if readable {
		front.With("Idempotency-Key", "k").Do(200, "POST /fits/"+done+"/forecasts", object{"horizon": 1})
		apitest.Eventually(t, "both leases have run out", func() bool {
			expired, _ := observer.Expired(t.Context()) // its connections are ended too
			return len(expired) == 2
		})
	} else {
		front.Do(503, "GET /fits/"+done, nil)
	}
	calls.Wait()
	if strings.Contains(detail, "no writes") != readable {
		t.Errorf("/readyz says: %s", detail)
	}
	end()

	reaches(front, "lmmd_database_writable", 1)
	front.Get("/readyz")
	front.Client.Run("/fits", apitest.Fit(2, 100))
	started(front.Client, lost, 2)
	front.Get("/jobs/"+kept).Want("status", "running").Want("attempts", 1)
	const crashes = `lmmd_job_requeues_total{reason="crash"}`
	apitest.Eventually(t, "the one crash is counted", func() bool { return living.Metric(crashes)+bystander.Metric(crashes) == 1 })
}

func TestAnOutageGives503sAndCountsAsNoCrash(t *testing.T) {
	t.Run("read-only Postgres", func(t *testing.T) {
		database := storetest.Postgres(t)
		survivesAnOutage(t, database, true, func() func() {
			setReadOnly(t, database, true)
			return func() { setReadOnly(t, database, false) }
		})
	})
	t.Run("frozen Postgres", func(t *testing.T) {
		proxy := newFreezer(t, storetest.Postgres(t))
		survivesAnOutage(t, proxy.url, false, func() func() {
			proxy.Lock()
			return proxy.Unlock
		})
	})
	t.Run("locked SQLite", func(t *testing.T) {
		database := storetest.SQLite(t)
		survivesAnOutage(t, database, true, func() func() { return lockSQLite(t, database) })
	})
}

package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"lmmd/internal/api/apitest"
	"lmmd/internal/store/storetest"
)

const (
	twoKeys  = "--api-keys=greedy:greedy-secret,quiet:quiet-secret"
	reserved = "lmmd_memory_reserved_bytes"
)

// as returns a client with an owner's key.
func (s server) as(owner string) apitest.Client { return s.With("X-API-Key", owner+"-secret") }

// sendRaw opens a connection, sends an owner's POST as far as the end of body, and reads nothing.
// header says how long the body is.
func (s server) sendRaw(owner, path, header string, body []byte) (net.Conn, error) {
	conn, err := net.Dial("tcp", strings.TrimPrefix(s.URL, "http://"))
	if err != nil {
		return nil, err
	}
	s.T.Cleanup(func() { conn.Close() })
	// The server may stop reading, so the write may never end. Closing the connection ends it.
	go fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: localhost\r\nX-API-Key: %s-secret\r\n%s\r\n\r\n%s", path, owner, header, body)
	return conn, nil
}

// stallUpload sends the first chunk of a data set, and no more.
func (s server) stallUpload(owner string, size int) (net.Conn, error) {
	chunk := fmt.Appendf(nil, "%x\r\n%s\r\n", size, bytes.Repeat([]byte("1"), size))
	return s.sendRaw(owner, "/datasets", "Transfer-Encoding: chunked", chunk)
}

// leaveUnread asks for a simulation of some rows, and does not read it.
func (s server) leaveUnread(owner string, rows int) (net.Conn, error) {
	body, _ := json.Marshal(simulation(rows))
	return s.sendRaw(owner, "/simulations", fmt.Sprint("Content-Length: ", len(body)), body)
}

func simulation(rows int) object {
	return object{"model": object{"family": "sv", "y": "y"}, "parameters": object{"mu": 0, "phi": 0.9, "sigma": 0.5}, "n": rows, "seed": 1}
}

func studyRequest(rows, replications int) object {
	request := simulation(rows)
	request["replications"] = replications
	return request
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// awaitHeader returns the status of the reply on a connection, and leaves its body unread.
func awaitHeader(t *testing.T, conn net.Conn) int {
	t.Helper()
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	check(t, err)
	return response.StatusCode
}

// unreadRows makes a reply that is too long for the kernel's buffers.
const unreadRows = 600_000

func TestStalledUploadsKeepNoOtherKeyOut(t *testing.T) {
	s := serve(t, storetest.SQLite(t), twoKeys, "--role=api", "--max-body=1MiB", "--stall-timeout=1h")
	for range 8 {
		_, err := s.stallUpload("greedy", 1000<<10)
		check(t, err)
	}
	apitest.Eventually(t, "the uploads have filled their share", func() bool { return s.Metric(reserved) > 1400<<10 })
	s.as("quiet").Do(202, "POST /fits", apitest.Fit(1, 90_000)) // nearly the largest body
}

func TestAnUnreadReplyHoldsOnlyItsOwnMemory(t *testing.T) {
	s := serve(t, storetest.SQLite(t), twoKeys, "--memory-budget=128MiB", "--stall-timeout=1h")
	conn, err := s.leaveUnread("greedy", unreadRows) // computing it takes the whole budget
	check(t, err)
	if status := awaitHeader(t, conn); status != 200 || s.Metric(reserved) == 0 {
		t.Fatalf("got %d, with %v bytes reserved", status, s.Metric(reserved))
	}
	quiet := s.as("quiet")
	started(quiet, quiet.Do(202, "POST /fits", apitest.SlowFit(150_000)).ID(), 1) // and so does this
	if sent := s.Metric(`lmmd_http_requests_total{code="200",method="POST",route="/simulations"}`); sent > 0 {
		t.Error("the reply had gone before the fit started")
	}
}

func TestATransferThatStallsIsDropped(t *testing.T) {
	s := serve(t, storetest.SQLite(t), twoKeys, "--stall-timeout=300ms")
	upload, err := s.stallUpload("greedy", 1<<20)
	check(t, err)
	reply, err := s.leaveUnread("greedy", unreadRows)
	check(t, err)
	if got := [2]int{awaitHeader(t, upload), awaitHeader(t, reply)}; got != [2]int{400, 200} {
		t.Errorf("got %v", got)
	}
	reaches(s, reserved, 0)
}

// slowToForecast returns the path of a fit's forecasts, of which those far ahead take very long.
func slowToForecast(c apitest.Client) (path string, far object) {
	request := evaluation(apitest.SlowFit(5))
	request["numerics"].(object)["order"] = 600
	return "/fits/" + c.Run("/fits", request).ID() + "/forecasts", object{"horizon": 10_000}
}

func TestLongCallsLeavePlacesForOtherKeys(t *testing.T) {
	const places = 4
	s := await(t, program(t, "GOMAXPROCS=1", "serve", "--listen=127.0.0.1:0", "--database", storetest.SQLite(t), twoKeys))
	greedy, quiet := s.as("greedy"), s.as("quiet")
	own := quiet.Run("/fits", apitest.Fit(1, 100)).ID()
	path, far := slowToForecast(greedy)
	var calls sync.WaitGroup
	var answered atomic.Int32
	for range 2 * places {
		calls.Go(func() {
			if reply, err := greedy.Try("POST "+path, far); err == nil && reply.Status == 200 {
				answered.Add(1)
			}
		})
	}
	reaches(s, "lmmd_calls_computing", places/2)
	quiet.Do(200, "POST /fits/"+own+"/forecasts", object{"horizon": 1})
	if computing := s.Metric("lmmd_calls_computing"); answered.Load() > 0 || computing != places/2 {
		t.Errorf("%d long calls had ended, and %v were computing", answered.Load(), computing)
	}
	s.kill()
	calls.Wait()
}

func TestACallPastItsTimeIsRefused(t *testing.T) {
	s := serve(t, storetest.SQLite(t), "--max-call-time=50ms")
	path, far := slowToForecast(s.Client)
	if detail := s.Do(422, "POST "+path, far).Want("code", "timeout").Text("detail"); !strings.Contains(detail, "--max-call-time") {
		t.Errorf("got %s", detail)
	}
}

func TestKeysTakeTurnsInBothLanes(t *testing.T) {
	storetest.Each(t, func(t *testing.T, database string) {
		const members = 20
		front := serve(t, database, twoKeys, "--role=api")
		greedy, quiet := front.as("greedy"), front.as("quiet")
		for range 20 {
			greedy.Do(202, "POST /fits", apitest.Fit(1, 100))
		}
		greedy.Do(202, "POST /studies", studyRequest(50, members))
		ids := []string{quiet.Do(202, "POST /fits", apitest.Fit(1, 100)).ID(), quiet.Do(202, "POST /studies", studyRequest(50, members)).ID()}
		for range 4 {
			greedy.Do(202, "POST /studies", studyRequest(50, members/2))
		}
		serve(t, database, "--role=worker", "--workers=1")
		for _, id := range ids {
			quiet.Finish(id)
		}
		db := storetest.Connect(t, database)
		for kind, turns := range map[string]int64{"fit": 1, "replication": members} {
			ahead := storetest.Count(t, db, `SELECT count(*) FROM jobs WHERE owner = 'greedy' AND kind = $1
				AND started_at < (SELECT max(started_at) FROM jobs WHERE owner = 'quiet' AND kind = $1)`, kind)
			// It neither waits for the backlog nor shuts it out. Two jobs may start in one millisecond.
			if ahead > turns || ahead < turns-1 {
				t.Errorf("%d of the greedy key's jobs of the kind %s went before the quiet key's %d", ahead, kind, turns)
			}
		}
	})
}

func TestAKeyStoresNoMoreThanItsLimit(t *testing.T) {
	storetest.Each(t, func(t *testing.T, database string) {
		const limit, stored = 100 << 10, "lmmd_key_stored_bytes"
		s := serve(t, database, twoKeys, fmt.Sprint("--max-stored=", limit))
		greedy := s.as("greedy")
		table := object{"columns": object{"y": apitest.Returns(1, 8000)}} // 64 kB
		data := greedy.Do(201, "POST /datasets", table).ID()
		for call, body := range map[string]any{"POST /datasets": table, "POST /fits": apitest.Fit(1, 8000)} {
			if detail := greedy.Do(413, call, body).Want("code", "storage_full").Text("detail"); !strings.Contains(detail, "100 KiB (--max-stored)") {
				t.Errorf("got %s", detail)
			}
		}
		other := s.as("quiet").Do(201, "POST /datasets", table).ID()

		// This fit is accepted, and there is no room for its paths.
		fit := "/fits/" + greedy.Run("/fits", evaluation(apitest.Fit(1, 500))).ID()
		row := object{"columns": object{"y": []int{1}}}
		greedy.Get(fit+"/filter?from=-1").Want("columns.time.0", 500)
		greedy.Do(200, "POST "+fit+"/forecasts", object{"horizon": 1})
		greedy.Do(413, "POST "+fit+"/observations", row)
		apitest.Eventually(t, "the gauge has the fit", func() bool { return s.Metric(stored) > 68_000 })
		if got := s.Metric(stored); got > limit || s.Metric("lmmd_key_stored_limit_bytes") != limit {
			t.Errorf("the key stores %v bytes", got)
		}

		small := "/fits/" + greedy.Run("/fits", evaluation(apitest.Fit(1, 20))).ID()
		greedy.Do(413, "POST "+small+"/observations", object{"columns": object{"y": apitest.Returns(1, 500)}})
		greedy.Do(204, "DELETE /datasets/"+data, nil)
		greedy.Do(200, "POST "+small+"/observations", row)
		for _, path := range []string{fit, small} {
			greedy.Do(204, "DELETE "+path, nil)
		}
		s.as("quiet").Do(204, "DELETE /datasets/"+other, nil)
		reaches(s, "lmmd_stored_bytes", 0)
	})
}

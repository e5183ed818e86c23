package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"lmmd/internal/api/apitest"
	"lmmd/internal/store/storetest"
)

const (
	soakBudget = 512 << 20
	// soakLease is short, so that there is time for calm between the faults.
	soakLease = 3 * time.Second
	// soakCalm is the time before each fault, and after the last.
	soakCalm = 12 * time.Second
	// soakSpell is how long the database takes no writes. It outlasts the lease, and the time limit of a statement.
	soakSpell = 12 * time.Second
)

var soakOwners = strings.Fields("greedy stalling quiet ann bob cat dan eve fay gus")

// TestSoakWithTenKeys has seven keys call every route, one take all it can, one stall its
// transfers, and one send a small fit now and then. Meanwhile each process is killed in turn, and
// the database takes no writes for a spell.
func TestSoakWithTenKeys(t *testing.T) {
	if os.Getenv("LMMD_TEST_SOAK") != "1" {
		t.Skip("set LMMD_TEST_SOAK=1 to run the soak")
	}
	t.Run("sqlite", func(t *testing.T) {
		database := storetest.SQLite(t)
		newCrowd(t, database, "all").endure(func() func() { return lockSQLite(t, database) })
	})
	t.Run("postgres", func(t *testing.T) {
		database := storetest.Postgres(t)
		newCrowd(t, database, "api", "worker", "worker").endure(func() func() {
			setReadOnly(t, database, true)
			return func() { setReadOnly(t, database, false) }
		})
	})
}

// crowd is a service under ten keys.
type crowd struct {
	*testing.T
	database string
	roles    []string
	servers  []server
	// front is the first server as it started. Its address stays the same.
	front server
	// logs has the output of every process so far.
	logs []*transcript
	peak float64

	mu sync.Mutex
	// accepted has the owner of each job that must succeed, and answered each route that has succeeded.
	accepted       map[string]string
	answered       map[string]bool
	calls, retries int
	// waits has each of the quiet key's fits that met no fault.
	waits []wait
	// faults counts the beginnings and the ends of faults, so it is odd during one.
	faults int
}

// wait is a fit's time in the queue.
type wait struct {
	job      string
	accepted time.Time
	seconds  float64
}

func newCrowd(t *testing.T, database string, roles ...string) *crowd {
	c := &crowd{T: t, database: database, roles: roles, accepted: map[string]string{}, answered: map[string]bool{}}
	for _, role := range roles {
		c.servers = append(c.servers, c.start(role, "127.0.0.1:0"))
	}
	c.front = c.servers[0]
	c.front.Unchecked = true
	return c
}

func (c *crowd) start(role, address string) server {
	var keys []string
	for _, owner := range soakOwners {
		keys = append(keys, owner+":"+owner+"-secret")
	}
	s := serve(c.T, c.database, "--log-level=debug", "--role="+role, "--listen="+address, "--workers=1", "--api-keys="+strings.Join(keys, ","),
		fmt.Sprint("--memory-budget=", soakBudget), fmt.Sprint("--lease=", soakLease), "--max-attempts=10", "--stall-timeout=5s")
	c.logs = append(c.logs, &s.log)
	return s
}

func (c *crowd) locked(do func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	do()
}

// call repeats a call under one idempotency key until it is neither cut off nor put off. The ids
// stand for the braces of the route. It returns nil if the call failed, or the soak is over.
func (c *crowd) call(owner, route string, body any, ids ...string) *apitest.Reply {
	pattern, _, _ := strings.Cut(route, "?")
	for i, id := range ids {
		route = strings.Replace(route, []string{"{id}", "{file}"}[i], id, 1)
	}
	client := c.front.as(owner).With("Idempotency-Key", rand.Text())
	for repeated := false; c.Context().Err() == nil; repeated = true {
		reply, err := client.Try(route, body)
		if err != nil || reply.Status == 429 || reply.Status == 503 {
			c.locked(func() { c.retries++ })
			time.Sleep(200 * time.Millisecond)
			continue
		}
		deletedAlready := repeated && reply.Status == 404 && strings.HasPrefix(route, "DELETE")
		if reply.Status >= 300 && !deletedAlready {
			c.Errorf("%s: %s: %d %.300s", owner, route, reply.Status, reply.Body)
			return nil
		}
		c.locked(func() {
			c.calls++
			c.answered[pattern] = true
		})
		return reply
	}
	return nil
}

// submit queues a job that must succeed, and returns its id.
func (c *crowd) submit(owner, route string, body any, ids ...string) string {
	reply := c.call(owner, route, body, ids...)
	if reply == nil {
		runtime.Goexit()
	}
	c.locked(func() { c.accepted[reply.ID()] = owner })
	return reply.ID()
}

// finish returns a job once it has ended.
func (c *crowd) finish(owner, id string) *apitest.Reply {
	for {
		job := c.call(owner, "GET /jobs/{id}?wait=60", nil, id)
		if job == nil {
			runtime.Goexit()
		}
		if job.At("finished_at") != nil {
			return job
		}
	}
}

// remove deletes a job that must have succeeded.
func (c *crowd) remove(owner, route, id string) {
	if job := c.finish(owner, id); job.Text("status") != "succeeded" {
		c.Errorf("%s: %.500s", owner, job.Body)
	}
	c.locked(func() { delete(c.accepted, id) })
	c.call(owner, route, nil, id)
}

// tour calls every route once.
func (c *crowd) tour(owner string) {
	const rows = 150
	upload := c.call(owner, "POST /datasets", object{"columns": object{"y": apitest.Returns(1, rows)}})
	if upload == nil {
		runtime.Goexit()
	}
	data := upload.ID()
	onData := object{"model": object{"family": "sv", "y": "y"}, "data": object{"dataset": data}}
	fit := c.submit(owner, "POST /fits", onData)
	c.finish(owner, fit)
	for _, route := range strings.Fields("/healthz /readyz /metrics /openapi.yaml /models /datasets /fits /jobs /datasets/{id} /datasets/{id}/rows") {
		c.call(owner, "GET "+route, nil, data)
	}
	for _, route := range []string{"", "/filter", "/covariance", "/densities", "/plots", "/plots/{file}"} {
		c.call(owner, "GET /fits/{id}"+route, nil, fit, "state.svg")
	}
	for route, body := range map[string]any{"tests": object{"restrictions": []string{"phi = 0.5"}}, "forecasts": object{"horizon": 5}, "samples": nil, "cancel": nil} {
		c.call(owner, "POST /fits/{id}/"+route, body, fit)
	}
	c.call(owner, "POST /simulations", simulation(rows))
	c.call(owner, "POST /jobs/{id}/cancel", nil, fit)
	if appended := c.call(owner, "POST /fits/{id}/observations", object{"columns": object{"y": []int{1}}}, fit); appended != nil {
		appended.Want("rows", rows+1)
	}
	c.submit(owner, "POST /fits/{id}/information", nil, fit)
	c.submit(owner, "POST /fits/{id}/profiles", object{"parameter": "phi"}, fit)
	refit := c.submit(owner, "POST /fits/{id}/refit", nil, fit)
	study := c.submit(owner, "POST /studies", object{"fit": fit, "replications": 2}, fit)
	batch := c.submit(owner, "POST /batches", object{"model": object{"family": "sv"}, "data": onData["data"], "each": []string{"y"}})
	c.call(owner, "GET /studies/{id}/results", nil, study)
	c.call(owner, "GET /batches/{id}/results", nil, batch)
	linear := c.submit(owner, "POST /fits", object{"model": object{"family": "gaussian", "y": "y"}, "data": onData["data"]})
	c.finish(owner, linear)
	c.call(owner, "GET /fits/{id}/responses?horizon=4", nil, linear)
	c.remove(owner, "DELETE /fits/{id}", refit)
	c.remove(owner, "DELETE /jobs/{id}", batch)
	c.call(owner, "DELETE /datasets/{id}", nil, data)
}

// habits returns what the keys do over and over, each on a goroutine of its own.
func (c *crowd) habits() (all []func()) {
	file := bulkyFile(100_000)
	data := c.front.as("greedy").Do(201, "POST /datasets", file).ID()
	onData := regimeFit(object{"dataset": data})
	large := c.front.as("greedy").Run("/fits", onData).ID()
	c.accepted[large] = "greedy"
	run := func(route string, body any) func() {
		return func() { c.finish("greedy", c.submit("greedy", route, body)) }
	}
	for _, greed := range []func(){
		run("POST /fits", apitest.Fit(1, 5000)),
		run("POST /fits", apitest.Fit(2, 5000)),
		run("POST /fits", apitest.Fit(3, 5000)),
		run("POST /studies", studyRequest(200, 50)),
		func() { c.call("greedy", "GET /fits/{id}/filter?level=0.5&from=1750-01-01", nil, large) },
		func() { c.call("greedy", "GET /fits/{id}/plots/{file}?from=-50", nil, large, "regimes.png") },
		func() {
			if upload := c.call("greedy", "POST /datasets", file); upload != nil {
				c.call("greedy", "DELETE /datasets/{id}", nil, upload.ID())
			}
		},
	} {
		all = append(all, greed, greed)
	}
	all = append(all, run("POST /fits", onData), c.stall, c.askQuietly)
	for _, owner := range soakOwners[3:] {
		all = append(all, func() {
			c.tour(owner)
			time.Sleep(2 * time.Second)
		})
	}
	return all
}

// stall leaves two uploads half sent and a reply unread. The server may be down meanwhile.
func (c *crowd) stall() {
	for range 2 {
		_, _ = c.front.stallUpload("stalling", 20<<20)
	}
	_, _ = c.front.leaveUnread("stalling", unreadRows)
	time.Sleep(5 * time.Second)
}

// askQuietly runs one small fit, and notes how long it waited unless it met a fault.
func (c *crowd) askQuietly() {
	var faults int
	c.locked(func() { faults = c.faults })
	id := c.submit("quiet", "POST /fits", apitest.Fit(1, 100))
	w := wait{job: id, accepted: time.Now()}
	w.seconds = c.finish("quiet", id).Number("result.timings.queue")
	c.locked(func() {
		if faults == c.faults && faults%2 == 0 {
			c.waits = append(c.waits, w)
		}
	})
	time.Sleep(3 * time.Second)
}

// suffer waits out a calm, and then causes a fault.
func (c *crowd) suffer(fault func()) {
	time.Sleep(soakCalm)
	c.locked(func() { c.faults++ })
	fault()
	c.locked(func() { c.faults++ })
}

func (c *crowd) endure(refuseWrites func() (end func())) {
	const kills = 3
	busy, rest := context.WithCancel(c.Context())
	defer rest()
	var keys sync.WaitGroup
	for _, habit := range c.habits() {
		keys.Go(func() {
			for busy.Err() == nil {
				habit()
			}
		})
	}
	began := time.Now()
	for kill := range kills {
		c.suffer(func() {
			i := kill % len(c.servers)
			victim := c.servers[i]
			c.peak = max(c.peak, victim.peakBytes(c))
			victim.kill()
			c.servers[i] = c.start(c.roles[i], strings.TrimPrefix(victim.URL, "http://"))
		})
	}
	c.suffer(func() {
		end := refuseWrites()
		time.Sleep(soakSpell)
		end()
		apitest.Eventually(c, "writes work again", func() bool { return c.front.Metric("lmmd_database_writable") == 1 })
	})
	time.Sleep(soakCalm)
	rest()
	keys.Wait()
	c.Logf("%d kills and a spell of %v in %v", kills, soakSpell, time.Since(began).Round(time.Second))
	c.judge()
}

func (c *crowd) judge() {
	for id, owner := range c.accepted {
		c.front.as(owner).Finish(id)
	}
	db := storetest.Connect(c, c.database)
	if stored := storetest.Count(c, db, "SELECT count(*) FROM jobs WHERE parent_id IS NULL"); stored != int64(len(c.accepted)) {
		c.Errorf("%d jobs were accepted and kept, and %d are stored", len(c.accepted), stored)
	}
	if failed := storetest.Count(c, db, "SELECT count(*) FROM jobs WHERE status <> 'succeeded'"); failed > 0 {
		c.Errorf("%d jobs or members did not succeed", failed)
	}
	for path, item := range apitest.Spec().Paths.Map() {
		for method := range item.Operations() {
			if !c.answered[method+" "+path] {
				c.Errorf("no key called %s %s", method, path)
			}
		}
	}
	for _, s := range c.servers {
		c.peak = max(c.peak, s.peakBytes(c))
	}
	c.Logf("%d calls, %d tries cut off or put off, %d jobs kept, %d of all jobs lost a worker", c.calls, c.retries, len(c.accepted),
		storetest.Count(c, db, "SELECT count(*) FROM jobs WHERE crashes > 0"))
	c.Logf("peak memory %.0f MB with a budget of %.0f MB", c.peak/1e6, soakBudget/1e6)
	if c.peak > soakBudget+allowance {
		c.Error("that is too much")
	}
	c.judgeWaits()
}

var quickStart = regexp.MustCompile(`time=(\S+) level=DEBUG msg="job started" job=(\S+) \S+ lane=quick`)

// judgeWaits counts the jobs that went before each of the quiet key's fits, which does not depend
// on the speed of the machine. A worker may have been claiming one job when the fit was accepted.
func (c *crowd) judgeWaits() {
	if len(c.waits) == 0 {
		c.Fatal("every fit of the quiet key met a fault")
	}
	starts := map[string]time.Time{}
	for _, log := range c.logs {
		for _, match := range quickStart.FindAllStringSubmatch(log.String(), -1) {
			at, err := time.Parse(time.RFC3339, match[1])
			check(c, err)
			starts[match[2]] = at
		}
	}
	var mostGreedy, most int
	for _, w := range c.waits {
		own, logged := starts[w.job]
		if !logged {
			c.Fatalf("no log has the start of %s", w.job)
		}
		var greedy, all int
		for id, at := range starts {
			if at.Before(w.accepted) || !at.Before(own) {
				continue
			}
			all++
			if c.accepted[id] == "greedy" {
				greedy++
			}
		}
		mostGreedy, most = max(mostGreedy, greedy), max(most, all)
	}
	slices.SortFunc(c.waits, func(a, b wait) int { return cmp.Compare(a.seconds, b.seconds) })
	c.Logf("the quiet key's %d fits waited %.3f s at the median, and %.3f s at most; at most %d jobs started meanwhile, %d of them the greedy key's",
		len(c.waits), c.waits[len(c.waits)/2].seconds, c.waits[len(c.waits)-1].seconds, most, mostGreedy)
	workers := len(slices.DeleteFunc(slices.Clone(c.roles), func(role string) bool { return role == "api" }))
	if mostGreedy > workers {
		c.Error("that is more than one for each worker")
	}
}

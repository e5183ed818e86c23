package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"lmmd/internal/api/apitest"
	"lmmd/internal/store/storetest"
)

// TestSoak runs 2,000 fits through 20 kills, and compares each with an undisturbed run. On Postgres
// the kills fall in turn on the workers, the API and the database itself.
func TestSoak(t *testing.T) {
	if os.Getenv("LMMD_TEST_SOAK") != "1" {
		t.Skip("set LMMD_TEST_SOAK=1 to run the soak")
	}
	calm, want := serve(t, storetest.SQLite(t)), make([]string, soakFits)
	for i := range want {
		want[i] = calm.Client.Run("/fits", soakFit(i)).Result()
	}
	calm.kill()

	t.Run("sqlite", func(t *testing.T) {
		database := storetest.SQLite(t)
		s := serve(t, database)
		soak(t, want, s.Client, func(int) apitest.Client {
			s.kill()
			s = serve(t, database)
			return s.Client
		})
	})
	t.Run("postgres", func(t *testing.T) {
		postgres := newCluster(t)
		roles := []string{"--role=worker", "--role=worker", "--role=api"}
		var servers []server
		for _, role := range roles {
			servers = append(servers, serve(t, postgres.url(), role))
		}
		soak(t, want, servers[2].Client, func(kill int) apitest.Client {
			if victim := kill % 4; victim == len(servers) {
				postgres.kill()
				postgres.start()
			} else {
				servers[victim].kill()
				servers[victim] = serve(t, postgres.url(), roles[victim])
			}
			return servers[2].Client
		})
	})
}

const soakFits, soakKills = 2000, 20

func soakFit(i int) object { return apitest.Fit(uint64(i), 100+i%200) }

// soak submits every fit, retrying under its key, while kill is called at even steps of the way.
func soak(t *testing.T, want []string, first apitest.Client, kill func(int) apitest.Client) {
	var front atomic.Pointer[apitest.Client]
	front.Store(&first)
	ids, due := make([]string, soakFits), make(chan int)
	var retries atomic.Int32
	began := time.Now()
	go func() {
		defer close(due)
		for i := range ids {
			if i%(soakFits/soakKills) == soakFits/soakKills/2 {
				due <- i / (soakFits / soakKills)
			}
			for ids[i] == "" && t.Context().Err() == nil {
				reply, err := front.Load().With("Idempotency-Key", fmt.Sprint(i)).Try("POST /fits", soakFit(i))
				if err == nil && reply.Status == 202 {
					ids[i] = reply.ID()
					break
				}
				if err == nil && reply.Status != 503 {
					t.Errorf("fit %d: %d %s", i, reply.Status, reply.Body)
					return
				}
				retries.Add(1)
				time.Sleep(20 * time.Millisecond)
			}
		}
	}()
	rng := rand.New(rand.NewPCG(1, 1))
	for n := range due {
		time.Sleep(time.Duration(rng.IntN(50)) * time.Millisecond)
		front.Store(new(kill(n)))
	}
	c, again := *front.Load(), 0
	for i, id := range ids {
		job := c.Finish(id)
		if job.Result() != want[i] {
			t.Errorf("fit %d: got %s\nwant %s", i, job.Result(), want[i])
		}
		c.Get("/fits/"+id+"/filter?from=-1").Want("columns.time.0", job.At("result.n_obs"))
		if job.Number("attempts") > 1 {
			again++
		}
	}
	// A third page would hold a fit that was accepted twice.
	c.Get("/fits?limit=1000&cursor="+c.Get("/fits?limit=1000").Text("next_cursor")).Want("next_cursor", nil)
	t.Logf("%d fits, %d kills, %d retried requests, %d fits run again, %v in all",
		soakFits, soakKills, retries.Load(), again, time.Since(began).Round(time.Second))
}

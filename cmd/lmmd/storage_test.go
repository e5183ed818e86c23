package main

import (
	"bytes"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"lmmd/internal/api/apitest"
	"lmmd/internal/store/storetest"
)

func TestABackupOfABusyServiceRestores(t *testing.T) {
	database, folder := storetest.SQLite(t), t.TempDir()
	s := serve(t, database, shortLease)
	fit := s.Client.Run("/fits", apitest.Fit(1, 100))
	running := s.Do(202, "POST /fits", apitest.SlowFit(endless)).ID()
	started(s.Client, running, 1)
	backup := filepath.Join(folder, "copy.db")
	if out, err := program(t, "backup", "--database", database, backup).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	info, err := os.Stat(backup)
	check(t, err)
	if runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("the copy has the mode %v", info.Mode())
	}
	for complaint, args := range map[string][]string{
		"exists already":    {database, backup},
		"find the database": {filepath.Join(folder, "absent.db"), filepath.Join(folder, "other.db")},
		"pg_dump":           {"postgres://lmmd@127.0.0.1/lmmd", filepath.Join(folder, "other.db")},
	} {
		if out, err := program(t, "backup", "--database", args[0], args[1]).CombinedOutput(); err == nil || !strings.Contains(string(out), complaint) {
			t.Errorf("%v: got %v: %s", args, err, out)
		}
	}
	if files, _ := os.ReadDir(folder); len(files) != 1 {
		t.Errorf("the folder holds %v", files)
	}
	filter := "/fits/" + fit.ID() + "/filter"
	want := s.Get(filter).At("columns")
	s.kill()

	restored := serve(t, backup, shortLease)
	restored.Get("/fits/"+fit.ID()).Want("result", fit.At("result"))
	restored.Get(filter).Want("columns", want)
	started(restored.Client, running, 2)
}

func TestTablesAreComputedAgainForAReplay(t *testing.T) {
	storetest.Each(t, func(t *testing.T, database string) {
		s, db := serve(t, database), storetest.Connect(t, database)
		fit := "/fits/" + s.Client.Run("/fits", apitest.Fit(1, 200)).ID()
		grow := func() { s.Do(200, "POST "+fit+"/observations", object{"columns": object{"y": []int{3, -4}}}) }
		calls := map[string]any{
			"POST " + fit + "/samples":   object{"draws": 20},
			"POST " + fit + "/forecasts": object{"horizon": 20},
			"POST /simulations":          simulation(200),
		}
		ask := func(call string) *apitest.Reply { return s.With("Idempotency-Key", call).Do(200, call, calls[call]) }
		grow()
		first := map[string][]byte{}
		for call := range calls {
			first[call] = ask(call).Body
		}
		grow()
		for call, want := range first {
			if got := ask(call); !bytes.Equal(got.Body, want) || got.Header.Get("Idempotent-Replayed") != "true" {
				t.Errorf("%s: first %.200s, then %v %.200s", call, want, got.Header, got.Body)
			}
		}
		if kept := storetest.Count(t, db, "SELECT count(*) FROM replies WHERE length(body) > 0"); kept > 0 {
			t.Errorf("%d replies were stored", kept)
		}
		s.Do(204, "DELETE "+fit, nil)
		if kept := storetest.Count(t, db, "SELECT count(*) FROM checkpoints"); kept > 0 {
			t.Errorf("%d states of the filter outlived the fit", kept)
		}
	})
}

// withCovariate returns a request for a batch of one fit, whose bootstrap stores a data set.
func withCovariate(name string) object {
	return object{
		"model": object{"family": "gaussian", "covariates": []string{name}}, "each": []string{"y"},
		"data": object{"columns": object{"y": apitest.Returns(1, 60), name: apitest.Returns(2, 60)}},
	}
}

func TestDeletingABatchLeavesNothingOfItsMembers(t *testing.T) {
	storetest.Each(t, func(t *testing.T, database string) {
		s, db := serve(t, database), storetest.Connect(t, database)
		batch := s.Client.Run("/batches", withCovariate("w"))
		s.Client.Run("/studies", object{"fit": batch.Text("result.columns.fit.0"), "replications": 1})
		const datasets = "SELECT count(*) FROM datasets"
		before := storetest.Count(t, db, datasets)
		s.Do(204, "DELETE /jobs/"+batch.ID(), nil)
		if after := storetest.Count(t, db, datasets); before != 2 || after != 0 {
			t.Errorf("%d of %d data sets are left", after, before)
		}
	})
}

func TestDeletedTextLeavesTheSQLiteFiles(t *testing.T) {
	const secret = "confidential"
	database := storetest.SQLite(t)
	s := serve(t, database)
	present := func() bool {
		files, _ := filepath.Glob(database + "*")
		for _, file := range files {
			content, err := os.ReadFile(file)
			check(t, err)
			if bytes.Contains(content, []byte(secret)) {
				return true
			}
		}
		return false
	}
	upload := func(status int) *apitest.Reply {
		return s.With("Idempotency-Key", "upload").Do(status, "POST /datasets?name="+secret, "y,note\n"+strings.Repeat("1,"+secret+"\n", 5000))
	}
	data := upload(201).ID()
	batch := s.With("Idempotency-Key", "batch").Run("/batches", withCovariate(secret)).ID()
	s.Do(204, "DELETE /datasets/"+data, nil)
	if !present() {
		t.Fatal("the batch's text is not in the files")
	}
	s.Do(204, "DELETE /jobs/"+batch, nil)
	apitest.Eventually(t, "the text has gone", func() bool { return !present() })
	upload(404)
}

func TestProcessesMayMigrateTogether(t *testing.T) {
	storetest.Each(t, func(t *testing.T, database string) {
		var all []*process
		for range 6 {
			all = append(all, launch(t, program(t, "migrate", "--database", database)))
		}
		for _, p := range all {
			<-p.exited
			if !p.ProcessState.Success() {
				t.Errorf("one ended with %v", p.ProcessState)
			}
		}
	})
}

func TestFailedMembersAreListedAsFailed(t *testing.T) {
	s := serve(t, storetest.SQLite(t))
	batch := s.Client.Run("/batches", object{
		"model": object{"family": "sv"}, "each": []string{"y", "flat"},
		"data": object{"columns": object{"y": apitest.Returns(1, 60), "flat": make([]int, 60)}},
	}).ID()
	s.Get("/jobs?status=failed").Want("items.0.label", "flat").Want("items.0.parent", batch).Want("items.1", nil)
	s.Get("/jobs?status=succeeded").Want("items.0.id", batch).Want("items.1", nil)
}

func TestTimingsDivideTheTimeSinceArrival(t *testing.T) {
	database := storetest.SQLite(t)
	front := serve(t, database, "--role=api")
	id := front.Do(202, "POST /fits", apitest.Fit(1, 200)).ID()
	serve(t, database, "--role=worker")
	fit := front.Finish(id)
	for _, stage := range []string{"receive", "check", "queue", "load", "fit", "paths"} {
		if seconds := fit.Number("result.timings." + stage); seconds <= 0 {
			t.Errorf("%s took %v", stage, seconds)
		}
	}
	at := func(key string) time.Time {
		moment, err := time.Parse(time.RFC3339, fit.Text(key))
		check(t, err)
		return moment
	}
	// The job was created while it was checked, and started before it was loaded. Its times are in milliseconds.
	waited := at("started_at").Sub(at("created_at")).Seconds()
	if got := fit.Number("result.timings.check") + fit.Number("result.timings.queue"); got < waited-0.002 {
		t.Errorf("the job waited %v s, and its timings have %v", waited, got)
	}
}

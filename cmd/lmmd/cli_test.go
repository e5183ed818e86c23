package main

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"lmmd/internal/estimate"
	"lmmd/internal/store/storetest"
)

const nileFile = "../../examples/data/nile.csv"

// run returns the output of a command that must succeed.
func run(t *testing.T, stdin string, args ...string) string {
	t.Helper()
	var complaint bytes.Buffer
	cmd := program(t, args...)
	cmd.Stdin, cmd.Stderr = strings.NewReader(stdin), &complaint
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v: %s", args, err, &complaint)
	}
	return string(out)
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(strings.Join(strings.Fields(text), " "), part) {
			t.Errorf("%q is not in:\n%s", part, text)
		}
	}
}

func TestFitGivesWhatTheServerGives(t *testing.T) {
	content, err := os.ReadFile(nileFile)
	if err != nil {
		t.Fatal(err)
	}
	s := serve(t, storetest.SQLite(t))
	fit := s.Client.Run("/fits", object{"model": object{"family": "gaussian", "y": "flow", "state": "random_walk"}, "data": object{"csv": string(content)}})

	paths := filepath.Join(t.TempDir(), "paths.csv")
	summary := run(t, "", "fit", "--model", "gaussian", "--y", "flow", "--state", "random_walk", "--filter", paths, nileFile)
	contains(t, summary, "1871 to 1970", "sigma 38.3", "tau 122.8", "converged in")
	if written, err := os.ReadFile(paths); err != nil || !bytes.Equal(written, s.Get("/fits/"+fit.ID()+"/filter?format=csv").Body) {
		t.Errorf("the filter table differs from the server's: %v", err)
	}

	spec, _ := json.Marshal(fit.At("request"))
	var result estimate.Result
	if err := json.Unmarshal([]byte(run(t, string(spec), "fit", "--spec", "-", "--json", nileFile)), &result); err != nil {
		t.Fatal(err)
	}
	fit.Want("result.log_likelihood", result.LogLikelihood)
	contains(t, run(t, string(content), "fit", "--model=gaussian", "--y=flow", "--demean", "--fixed=mu=0", "--header_row=1", "-"), "mu 0.0000 fixed")
	contains(t, run(t, "y\n1\n2\n", "fit", "--model=binomial", "--y=y", "--trials=2", "--fixed=mu=0,phi=0,sigma=1e-4", "-"), "log-likelihood -2.0794")
	run(t, "", "health", "--listen", strings.TrimPrefix(s.URL, "http://"))
}

func TestCommasInsideATermSurviveFlags(t *testing.T) {
	summary := run(t, "", "fit", "--model=gaussian", "--y=flow", "--covariates", "t >= 29,fourier(12, 1), lag(`flow`, 2)",
		"--fixed", "b_fourier(12, 1)_sin1=3,b_t >= 29=-250", nileFile)
	contains(t, summary, "b_t >= 29 -250.0000 fixed", "b_fourier(12, 1)_sin1 3.0000 fixed", "b_fourier(12, 1)_cos1", "b_lag(`flow`, 2)")
}

func TestStudyIsTheSameWithAnyWorkers(t *testing.T) {
	args := []string{"study", "--model=poisson", "--y=n", "--parameters=mu=2,phi=0.7,sigma=0.4", "--n=100", "--replications=6", "--seed=3"}
	one := run(t, "", append(args, "--workers=1")...)
	contains(t, one, "6 replications", "phi 0.7000")
	if three := run(t, "", append(args, "--workers=3")...); three != one {
		t.Errorf("one worker:\n%s\nthree:\n%s", one, three)
	}
}

func TestSmallCommands(t *testing.T) {
	contains(t, run(t, "", "version"), "lmmd")
	contains(t, run(t, "", "models"), "poisson", "sv")
	contains(t, run(t, "", "models", "poisson"), "--exposure")
	storetest.Each(t, func(t *testing.T, database string) {
		contains(t, run(t, "", "LMMD_DATABASE="+database, "migrate"), "schema version")
	})
}

func TestFitSaysWhichSeriesAFileOffers(t *testing.T) {
	fit := func(file, y string) string {
		return run(t, file, "fit", "--model", "gaussian", "--y", y, "--fixed", "mu=0,phi=0.5,sigma=1,tau=1", "-")
	}
	contains(t, fit("name,code,2019,2020,2021\nAland,ALA,1,2,3\nBorea,BOR,3,1,2\n", "BOR"),
		"model of BOR: 3 observations, 2019 to 2021", `each row is a series: "Aland" (or "ALA"), "Borea" (or "BOR")`)
	contains(t, fit("Series Id:,CU00\n\nyear,rate\n2019,1\n2020,3\n2021,2\n", "rate"), `"rate" also answers to ["CU00"]`)
}

func TestMistakesNameTheRemedy(t *testing.T) {
	for command, remedy := range map[string]string{
		"fit " + nileFile:                                   "give --model or --spec",
		"fit --model sv --y flow":                           "name the data file",
		"fit --model sv --y flow absent.csv":                "absent.csv",
		"fit --model gaussian --y flo " + nileFile:          `did you mean "flow"`,
		"fit --model gaussian --covariate x " + nileFile:    `did you mean "--covariates"`,
		"fit --model gaussian --max-rows 10 " + nileFile:    "limit of 10 rows",
		"serve --role cook":                                 "all, api or worker",
		"LMMD_WORKERS=many serve":                           "LMMD_WORKERS",
		"LMMD_API_KEYS=, serve":                             "none was given",
		"serve --listen 127.0.0.1:0 --database absent/x.db": "no such file",
	} {
		out, err := program(t, strings.Fields(command)...).CombinedOutput()
		if err == nil {
			t.Errorf("%s succeeded", command)
		}
		contains(t, string(out), remedy)
	}
}

func TestOnlyLoopbackIsOpenByDefault(t *testing.T) {
	for _, c := range []struct {
		settings
		allowed bool
	}{
		{settings{listen: defaultListen}, true},
		{settings{listen: "[::1]:0"}, true},
		{settings{listen: ":8080"}, false},
		{settings{listen: "0.0.0.0:8080"}, false},
		{settings{listen: ":8080", anonymous: true}, true},
		{settings{listen: ":8080", keys: "ann:long-enough"}, true},
		{settings{listen: ":8080", role: "worker"}, true},
	} {
		keys, _ := c.readKeys()
		if _, err := c.address(keys); (err == nil) != c.allowed {
			t.Errorf("%+v: got %v", c.settings, err)
		}
	}
}

func TestEquationsAsFlagsGiveTheirResponses(t *testing.T) {
	out := run(t, "", "fit", "--model=dsge", "--variables=p,d", "--shocks=e", "--equations=p = 0.5*lead(p) + d", "--equations=d = 0.4*lag(d) + max(s, 1)*e",
		`--parameters={"s": {}}`, `--observations={"flow": "normal(900 + p, 100)"}`, "--fixed=s=80", "--responses=-", "--horizon=2", nileFile)
	rows, err := csv.NewReader(strings.NewReader(out)).ReadAll()
	if err != nil || len(rows) != 3 || rows[0][1] != "p_e" {
		t.Fatalf("got %v from:\n%s", err, out)
	}
	if got, _ := strconv.ParseFloat(rows[2][1], 64); math.Abs(got-0.4*80/(1-0.5*0.4)) > 1e-9 {
		t.Errorf("the price responds by %v after one row", got)
	}
	contains(t, run(t, "", "models", "dsge"), "--equations formula", "--shocks list")
}

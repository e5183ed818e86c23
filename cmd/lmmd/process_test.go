package main

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"lmmd/internal/api/apitest"
)

type object = apitest.Object

// asProgram makes the test binary act as lmmd, so that tests start and kill the real program.
const asProgram = "RUN_AS_LMMD"

func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		main()
		return
	}
	http.DefaultTransport.(*http.Transport).MaxIdleConnsPerHost = 32
	os.Exit(m.Run())
}

// program returns a command that runs lmmd. Arguments such as A=b, before the others, are variables.
func program(t testing.TB, args ...string) *exec.Cmd {
	env := slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "LMMD_") })
	for ; strings.Contains(args[0], "="); args = args[1:] {
		env = append(env, args[0])
	}
	cmd := exec.CommandContext(t.Context(), os.Args[0], args...)
	cmd.Env = append(env, asProgram+"=1")
	return cmd
}

// transcript collects a process's output.
type transcript struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *transcript) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *transcript) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// process is a running child, which is killed when its test ends.
type process struct {
	*exec.Cmd
	log    transcript
	exited chan struct{}
}

func launch(t testing.TB, cmd *exec.Cmd) *process {
	t.Helper()
	p := &process{Cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = &p.log, &p.log
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() { cmd.Wait(); close(p.exited) }()
	t.Cleanup(func() {
		if p.kill(); t.Failed() {
			t.Logf("%v wrote:\n%.3000s", cmd.Args[1:], p.log.String())
		}
	})
	return p
}

func (p *process) kill() {
	p.Process.Kill()
	<-p.exited
}

func (p *process) ended() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// server is a running `lmmd serve`.
type server struct {
	*process
	apitest.Client
}

var listening = regexp.MustCompile(`msg=listening url=(\S+)`)

// serve starts a server on a free loopback port.
func serve(t testing.TB, database string, flags ...string) server {
	t.Helper()
	return await(t, program(t, append([]string{"serve", "--listen", "127.0.0.1:0", "--database", database}, flags...)...))
}

func await(t testing.TB, cmd *exec.Cmd) server {
	t.Helper()
	p := launch(t, cmd)
	apitest.Eventually(t, "the server listens", func() bool { return p.ended() || listening.MatchString(p.log.String()) })
	if p.ended() {
		t.Fatal("the server did not start")
	}
	return server{p, apitest.Client{T: t, URL: listening.FindStringSubmatch(p.log.String())[1]}}
}

// started waits until a job is in the given attempt.
func started(c apitest.Client, id string, attempt int) {
	c.T.Helper()
	apitest.Eventually(c.T, "the job runs", func() bool {
		job := c.Get("/jobs/" + id)
		if job.At("finished_at") != nil {
			c.T.Fatalf("the job ended before attempt %d could be interrupted: %s", attempt, job.Body)
		}
		return job.Text("status") == "running" && int(job.Number("attempts")) >= attempt
	})
}

// reaches waits until a series of a server's metrics has a value.
func reaches(s server, series string, want float64) {
	s.T.Helper()
	apitest.Eventually(s.T, fmt.Sprint(series, " is ", want), func() bool { return s.Metric(series) == want })
}

// evaluation returns a request for a fit with nothing to estimate.
func evaluation(request object) object {
	request["fixed"] = object{"mu": 0, "phi": 0.9, "sigma": 0.5}
	return request
}

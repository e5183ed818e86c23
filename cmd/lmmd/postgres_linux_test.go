package main

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"lmmd/internal/api/apitest"
	"lmmd/internal/store/storetest"
)

// cluster is a Postgres server that belongs to one test.
type cluster struct {
	t        testing.TB
	bin, dir string
	port     int
	*process
}

const clusterPassword = "pg-secret-hunter2"

// newCluster makes and starts a server. Postgres will not run as root, so root runs it as nobody.
func newCluster(t testing.TB) *cluster {
	t.Helper()
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	if path, err := exec.LookPath("initdb"); err == nil {
		found = append(found, path)
	}
	if len(found) == 0 {
		storetest.Missing(t, "Postgres's initdb")
	}
	dir, err := os.MkdirTemp("", "lmmd-postgres")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	c := &cluster{t: t, bin: filepath.Dir(found[len(found)-1]), dir: dir}
	probe, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	c.port = probe.Addr().(*net.TCPAddr).Port
	probe.Close()
	initdb := c.command("initdb", "--no-sync", "--auth=trust", "--username=lmmd", "--encoding=UTF8", "--locale=C")
	if owner := initdb.SysProcAttr.Credential; owner != nil {
		if err := os.Chown(dir, int(owner.Uid), int(owner.Gid)); err != nil {
			t.Fatal(err)
		}
	}
	if out, err := initdb.CombinedOutput(); err != nil {
		t.Fatalf("initdb: %v: %s", err, out)
	}
	c.start()
	return c
}

func (c *cluster) command(name string, args ...string) *exec.Cmd {
	const nobody = 65534
	cmd := exec.Command(filepath.Join(c.bin, name), append([]string{"-D", c.dir}, args...)...)
	cmd.Dir, cmd.SysProcAttr = c.dir, &syscall.SysProcAttr{}
	if os.Geteuid() == 0 {
		cmd.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	}
	return cmd
}

// start runs the server. After a kill it refuses to start until its old backends have gone.
func (c *cluster) start() {
	c.t.Helper()
	apitest.Eventually(c.t, "Postgres starts", func() bool {
		if c.process == nil || c.ended() {
			p := launch(c.t, c.command("postgres", "-h", "127.0.0.1", "-p", fmt.Sprint(c.port), "-k", "", "-c", "shared_buffers=16MB"))
			// An orderly stop frees the shared memory that a kill would leave behind.
			c.t.Cleanup(func() { p.Process.Signal(syscall.SIGQUIT); <-p.exited })
			c.process = p
		}
		return strings.Contains(c.log.String(), "ready to accept connections")
	})
}

func (c *cluster) url() string {
	return fmt.Sprintf("postgres://lmmd:%s@127.0.0.1:%d/postgres", clusterPassword, c.port)
}

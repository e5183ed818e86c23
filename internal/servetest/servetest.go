// Package servetest builds and runs lmmd, and the programs around it, for the tests of sdk and deploy.
package servetest

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"lmmd/internal/api/apitest"
	"lmmd/internal/store/storetest"
)

// Command returns a command that ends with the test, and inherits none of lmmd's settings.
func Command(t testing.TB, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(entry string) bool {
		return strings.HasPrefix(entry, "LMMD_") && !strings.HasPrefix(entry, "LMMD_TEST_")
	})
	return cmd
}

// Output runs a command that must succeed, and returns what it wrote to standard output.
func Output(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	var complaints strings.Builder
	cmd.Stderr = &complaints
	output, err := cmd.Output()
	if err != nil {
		t.Fatalf("%.200v: %v\n%s%s", cmd, err, output, &complaints)
	}
	return string(output)
}

// Need returns the path of a program, and skips the test if it is not installed.
func Need(t testing.TB, program string) string {
	t.Helper()
	path, err := exec.LookPath(program)
	if err != nil {
		storetest.Missing(t, program)
	}
	return path
}

// Sources lists the module's files that go into the binary. Since it looks at each, go test runs the
// calling test again when one changes.
func Sources(t testing.TB) []string {
	t.Helper()
	format := `{{if and .Module .Module.Main}}`
	for _, kind := range []string{".GoFiles", ".SFiles", ".EmbedFiles"} {
		format += `{{range ` + kind + `}}{{$.Dir}}/{{.}}{{"\n"}}{{end}}`
	}
	list := Output(t, Command(t, "go", "list", "-buildvcs=false", "-deps", "-f", format+"{{end}}", "lmmd/cmd/lmmd"))
	files := strings.FieldsFunc(list, func(r rune) bool { return r == '\n' })
	for _, file := range files {
		if _, err := os.Stat(file); err != nil {
			t.Fatal(err)
		}
	}
	return files
}

// Build compiles lmmd and returns its path, unless LMMD_TEST_BINARY names one to use.
func Build(t testing.TB) string {
	t.Helper()
	if binary := os.Getenv("LMMD_TEST_BINARY"); binary != "" {
		return binary
	}
	Sources(t)
	folder := t.TempDir()
	Output(t, Command(t, "go", "build", "-buildvcs=false", "-ldflags=-s", "-o", folder, "lmmd/cmd/lmmd"))
	return Need(t, filepath.Join(folder, "lmmd"))
}

// Start runs a server until the test ends, and returns what the pattern's group first matches in its log.
func Start(t testing.TB, cmd *exec.Cmd, pattern *regexp.Regexp) string {
	t.Helper()
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	exited := make(chan struct{})
	go func() { cmd.Wait(); close(exited) }()
	t.Cleanup(func() { <-exited })
	var match [][]byte
	apitest.Eventually(t, cmd.Path+" listens", func() bool {
		text, _ := os.ReadFile(log.Name())
		select {
		case <-exited:
			t.Fatalf("%v stopped:\n%s", cmd, text)
		default:
		}
		match = pattern.FindSubmatch(text)
		return match != nil
	})
	return string(match[1])
}

// Listening finds the URL in lmmd's log, of either format.
var Listening = regexp.MustCompile(`listening.*?(http://[\d.:]+)[ "]`)

// Serve starts lmmd on a free loopback port and an empty SQLite file, and returns its URL.
func Serve(t testing.TB, binary string, flags ...string) string {
	t.Helper()
	args := append([]string{"serve", "--listen", "127.0.0.1:0", "--database", storetest.SQLite(t)}, flags...)
	return Start(t, Command(t, binary, args...), Listening)
}

package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"lmmd/internal/store/storetest"
)

var (
	shellBlock = regexp.MustCompile("(?s)```sh\n(.*?)```")
	anyBlock   = regexp.MustCompile("(?s)```.*?```")
	// elsewhere matches commands that build, serve, or need another system. Other tests cover them.
	elsewhere = regexp.MustCompile(`\b(go (run|test|install|generate|build|get)|lmmd (serve|migrate)|docker|kubectl|pip|pg_dump|pg_restore|psql|sqlite3|promtool|openssl)\b`)
	link      = regexp.MustCompile(`\]\(([^)#:]+)[#)]`)
)

func manual(t *testing.T) map[string]string {
	paths, _ := filepath.Glob("../../docs/*.md")
	pages := map[string]string{}
	for _, path := range append(paths, "../../README.md") {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		pages[path] = string(text)
	}
	return pages
}

// Each page's shell blocks run in order, as one script, against a real server.
func TestTheManualsCommandsRun(t *testing.T) {
	for _, tool := range []string{"bash", "curl", "jq"} {
		if _, err := exec.LookPath(tool); err != nil {
			storetest.Missing(t, tool)
		}
	}
	examples, _ := filepath.Abs("../../examples")
	self, _ := filepath.Abs(os.Args[0])
	address := strings.TrimPrefix(serve(t, storetest.SQLite(t)).URL, "http://")
	// A failure inside a pipe or a substitution leaves its mark in a file.
	const prelude = `set -eu
		lmmd() { ` + asProgram + `=1 "$PROGRAM" "$@" > out || { echo "lmmd $*" >> failures; return 1; }; cat out; }
		curl() {
			local reply=$(mktemp -p .)
			command curl --noproxy '*' --fail-with-body "$@" > $reply && ! grep -aq '"status":"failed"' $reply || { echo "curl $*"; cat $reply; } >> failures
			cat $reply
		}
	`
	for path, text := range manual(t) {
		script := ""
		for _, block := range shellBlock.FindAllStringSubmatch(text, -1) {
			if !elsewhere.MatchString(block[1]) {
				script += strings.NewReplacer("localhost:8080", address, "127.0.0.1:8080", address).Replace(block[1])
			}
		}
		if script == "" {
			continue
		}
		t.Run(filepath.Base(path), func(t *testing.T) {
			cmd := exec.CommandContext(t.Context(), "bash", "-c", prelude+script)
			cmd.Dir, cmd.Env = t.TempDir(), append(os.Environ(), "PROGRAM="+self)
			if err := os.Symlink(examples, filepath.Join(cmd.Dir, "examples")); err != nil {
				t.Fatal(err)
			}
			var complaints strings.Builder
			cmd.Stderr = &complaints
			err := cmd.Run()
			if failures, _ := os.ReadFile(filepath.Join(cmd.Dir, "failures")); err != nil || len(failures) > 0 {
				t.Errorf("%v\n%.2000s\n%.2000s", err, failures, complaints.String())
			}
		})
	}
}

func TestTheManualsLinksLeadSomewhere(t *testing.T) {
	for path, text := range manual(t) {
		for _, target := range link.FindAllStringSubmatch(anyBlock.ReplaceAllString(text, ""), -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(path), target[1])); err != nil {
				t.Errorf("%s links to %s", filepath.Base(path), target[1])
			}
		}
	}
}

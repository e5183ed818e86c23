// Package sdk_test runs the Python client's tests, and the Python and R of docs/clients.md, against lmmd.
package sdk_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"lmmd/internal/api/apitest"
	"lmmd/internal/servetest"
	"lmmd/internal/store/storetest"
)

// python returns an interpreter that has the given modules. Debian's packages install them for the
// system's own, which may not be the first on the PATH.
func python(t *testing.T, modules ...string) string {
	t.Helper()
	const check = "import importlib.util as u, sys; assert sys.version_info >= (3, 10) and all(map(u.find_spec, sys.argv[1:]))"
	for _, program := range []string{"python3", "/usr/bin/python3"} {
		if servetest.Command(t, program, append([]string{"-c", check}, modules...)...).Run() == nil {
			return program
		}
	}
	storetest.Missing(t, "Python 3.10 or later with "+strings.Join(modules, ", "))
	return ""
}

// checkout copies the Python client, and the data that its tests read, so that neither pip nor
// Python writes into the repository. It returns the client's folder.
func checkout(t *testing.T) string {
	t.Helper()
	root := t.TempDir()
	for _, folder := range []string{"sdk/python", "examples/data"} {
		files, err := fs.Sub(os.DirFS(".."), folder)
		if err == nil {
			err = os.CopyFS(filepath.Join(root, folder), files)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	return filepath.Join(root, "sdk", "python")
}

// recipe returns the blocks of code in one language in docs/clients.md, as one script.
func recipe(t *testing.T, language string) (script string) {
	t.Helper()
	manual, err := os.ReadFile("../docs/clients.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, block := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllSubmatch(manual, -1) {
		script += string(block[1])
	}
	return script
}

// Python's fit sends any keyword that it does not know to the model, so it must know all the others.
func TestPythonKnowsEveryKeyOfARequest(t *testing.T) {
	source, err := os.ReadFile("python/src/lmmd/_client.py")
	if err != nil {
		t.Fatal(err)
	}
	for _, schema := range []string{"BatchRequest", "Data"} {
		for key := range apitest.Spec().Components.Schemas[schema].Value.Properties {
			if key != "csv" && !strings.Contains(string(source), `"`+key+`"`) {
				t.Errorf("_client.py lacks the key %s of %s", key, schema)
			}
		}
	}
}

func TestClients(t *testing.T) {
	const key = "a-key-for-tests"
	binary, client := servetest.Build(t), checkout(t)
	server := servetest.Serve(t, binary, "--api-keys", key)
	run := func(t *testing.T, folder, pythonPath, program string, args ...string) string {
		t.Helper()
		cmd := servetest.Command(t, program, args...)
		cmd.Dir = folder
		cmd.Env = append(cmd.Env, "PYTHONPATH="+pythonPath, "LMMD_TEST_BINARY="+binary, "LMMD_URL="+server, "LMMD_API_KEY="+key, "no_proxy=127.0.0.1")
		return servetest.Output(t, cmd)
	}
	want := func(t *testing.T, output, pattern string) {
		t.Helper()
		if !regexp.MustCompile(pattern).MatchString(output) {
			t.Errorf("the output does not match %s:\n%s", pattern, output)
		}
	}
	source := filepath.Join(client, "src")

	t.Run("Python", func(t *testing.T) {
		run(t, filepath.Join(client, "tests"), source, python(t), "-m", "unittest", "test_client")
	})
	t.Run("pandas", func(t *testing.T) {
		run(t, filepath.Join(client, "tests"), source, python(t, "pandas"), "-m", "unittest", "test_pandas")
	})
	t.Run("the Python recipe, installed by pip", func(t *testing.T) {
		program, target := python(t, "pandas", "pip", "setuptools", "wheel"), t.TempDir()
		run(t, client, "", program, "-m", "pip", "install", "--no-index", "--no-build-isolation", "--no-cache-dir", "--target", target, ".")
		if _, err := os.Stat(filepath.Join(target, "lmmd", "py.typed")); err != nil {
			t.Error(err)
		}
		want(t, run(t, "..", target, program, "-c", recipe(t, "python")), `(?s)sv: \d+ observations, converged.*\nphi +0\.9.*422 /model/y`)
	})
	t.Run("the R recipe", func(t *testing.T) {
		if servetest.Command(t, "Rscript", "-e", "library(httr); library(jsonlite)").Run() != nil {
			storetest.Missing(t, "R with httr and jsonlite")
		}
		script := filepath.Join(t.TempDir(), "recipe.R")
		refused := `cat(tryCatch(lmmd_fit(vans, list(family = "poison")), error = conditionMessage))`
		if err := os.WriteFile(script, []byte(recipe(t, "r")+refused), 0o600); err != nil {
			t.Fatal(err)
		}
		want(t, run(t, "..", "", "Rscript", script), `(?s)b_law +-0\.\d.*1985-01.*"poisson"`)
	})
}

package conformance

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

// layers lists the internal packages from the top down. A package, with those under its path,
// imports only packages that come after it.
var layers = []string{
	"api", "web", "jobs", "store", "budget", "request", "estimate", "models", "plan", "recursion", "engine", "system",
	"expectations", "polynomial", "jet", "law", "formula", "simd", "dataset", "strict", "fault",
}

func layerOf(path string) int {
	name, _, _ := strings.Cut(strings.TrimPrefix(path, "lmmd/internal/"), "/")
	return slices.Index(layers, name)
}

// isEngine reports whether a package is an engine's implementation, or a part of one.
func isEngine(path string) bool {
	return strings.HasPrefix(path, "lmmd/internal/recursion") || strings.HasPrefix(path, "lmmd/internal/engine/")
}

func TestImportsRunOneWay(t *testing.T) {
	out, err := exec.Command("go", "list", "-f", "{{.ImportPath}} {{join .Imports \" \"}}", "lmmd/internal/...").Output()
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(out)) {
		fields := strings.Fields(line)
		own, layer := fields[0], layerOf(fields[0])
		if strings.HasSuffix(own, "test") || own == "lmmd/internal/reference" || own == "lmmd/internal/conformance" {
			continue
		}
		if layer < 0 {
			t.Errorf("%s has no layer", own)
		}
		for _, imported := range fields[1:] {
			if strings.HasPrefix(imported, "lmmd/internal/") && layerOf(imported) < layer {
				t.Errorf("%s imports %s, which is above it or only for tests", own, imported)
			}
			if isEngine(imported) && !isEngine(own) && own != "lmmd/internal/plan" {
				t.Errorf("%s imports the engine %s, which only plan may choose", own, imported)
			}
			if strings.HasPrefix(own, "lmmd/internal/models") && (imported == "lmmd/internal/plan" || imported == "lmmd/internal/engine") {
				t.Errorf("%s imports %s, and a family knows no engine", own, imported)
			}
			serves := imported == "net/http" || imported == "database/sql" || strings.Contains(imported, "prometheus")
			if serves && layer >= slices.Index(layers, "estimate") {
				t.Errorf("%s imports %s", own, imported)
			}
		}
	}
}

// Package deploy_test checks the deployment files as far as can be done without Docker, Kubernetes or Grafana.
package deploy_test

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v4"

	"lmmd/internal/api/apitest"
	"lmmd/internal/servetest"
	"lmmd/internal/store/storetest"
)

func read(t *testing.T, name string) []byte {
	t.Helper()
	content, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	return content
}

// documents decodes each document of a YAML or JSON file.
func documents[T any](t *testing.T, name string) (all []T) {
	t.Helper()
	for decoder := yaml.NewDecoder(bytes.NewReader(read(t, name))); ; {
		var document T
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return all
		} else if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		all = append(all, document)
	}
}

// find returns what a pattern's group matches in some text.
func find(t *testing.T, text []byte, pattern string) string {
	t.Helper()
	match := regexp.MustCompile("(?m)" + pattern).FindSubmatch(text)
	if match == nil {
		t.Fatalf("nothing matches %s", pattern)
	}
	return string(match[1])
}

// container is how a manifest runs lmmd.
type container struct {
	env   map[string]string
	grace time.Duration // from SIGTERM to SIGKILL
	paths []string      // that are probed
}

// image returns the Dockerfile's own settings.
func image(t *testing.T) container {
	c := container{env: map[string]string{}}
	for entry := range strings.FieldsSeq(find(t, read(t, "../Dockerfile"), `^ENV (.*)`)) {
		name, value, _ := strings.Cut(entry, "=")
		c.env[name] = value
	}
	return c
}

type composeService struct {
	Build       string
	Environment map[string]string
	Ports       []string
	Volumes     []string
	Grace       time.Duration `yaml:"stop_grace_period"`
}

func compose(t *testing.T) map[string]composeService {
	return documents[struct{ Services map[string]composeService }](t, "../docker-compose.yml")[0].Services
}

// composed returns a service of the compose file, with each of its variables at the default.
func composed(t *testing.T, name string) container {
	c, service := image(t), compose(t)[name]
	for name, value := range service.Environment {
		c.env[name] = regexp.MustCompile(`\$\{\w+:-(.*)\}`).ReplaceAllString(value, "$1")
	}
	c.grace = service.Grace
	return c
}

// command returns lmmd with a container's settings, but on loopback and the given database.
func (c container) command(t *testing.T, binary, database string, args ...string) *exec.Cmd {
	cmd := servetest.Command(t, binary, args...)
	for name, value := range c.env {
		if name != "PGPASSWORD" {
			cmd.Env = append(cmd.Env, name+"="+value)
		}
	}
	cmd.Env = append(cmd.Env, "LMMD_LISTEN=127.0.0.1:0", "LMMD_DATABASE="+database)
	return cmd
}

func (c container) serve(t *testing.T, binary, database string, flags ...string) apitest.Client {
	cmd := c.command(t, binary, database, append([]string{"serve"}, flags...)...)
	return apitest.Client{T: t, URL: servetest.Start(t, cmd, servetest.Listening)}
}

// check requires that lmmd knows a container's variables, starts with them, and answers its probes.
func (c container) check(t *testing.T, binary string) {
	help := servetest.Output(t, servetest.Command(t, binary, "serve", "--help"))
	for name := range c.env {
		if flag, ours := strings.CutPrefix(name, "LMMD_"); ours && !strings.Contains(help, "  --"+strings.ToLower(strings.ReplaceAll(flag, "_", "-"))+" ") {
			t.Errorf("%s is no setting of lmmd serve", name)
		}
	}
	if drain, err := time.ParseDuration(find(t, []byte(help), `--drain .*\(default (\w+)\)`)); err != nil || c.grace < drain+5*time.Second {
		t.Errorf("lmmd is killed after %v, but drains for %v", c.grace, drain)
	}
	if c.env["LMMD_ROLE"] != "worker" && c.env["LMMD_API_KEYS"] == "" && c.env["LMMD_ALLOW_ANONYMOUS"] != "true" {
		t.Errorf("lmmd would refuse to listen on %s", c.env["LMMD_LISTEN"])
	}
	database := storetest.SQLite(t)
	server := c.serve(t, binary, database)
	for _, path := range c.paths {
		server.Get(path)
	}
	health := c.command(t, binary, database, find(t, read(t, "../Dockerfile"), `^HEALTHCHECK .*lmmd", "(\w+)"\]`))
	health.Env = append(health.Env, "LMMD_LISTEN="+strings.TrimPrefix(server.URL, "http://"))
	servetest.Output(t, health)
}

// build runs the Dockerfile's build command, and returns the binary.
func build(t *testing.T) string {
	dockerfile, binary := read(t, "../Dockerfile"), filepath.Join(t.TempDir(), "lmmd")
	cmd := servetest.Command(t, servetest.Need(t, "sh"), "-c", strings.Replace(find(t, dockerfile, `^RUN (.*go build.*)`), "/out/lmmd", `"$0"`, 1), binary)
	cmd.Dir, cmd.Env = "..", append(cmd.Env, "VERSION=v1.2.3")
	servetest.Output(t, cmd)
	if version := servetest.Output(t, servetest.Command(t, binary, "version")); !strings.Contains(version, "v1.2.3") {
		t.Errorf("the image's version is %q", version)
	}
	if tag := find(t, dockerfile, `^FROM golang:(\S+)`); tag != find(t, read(t, "../go.mod"), `^go (\d+\.\d+)`) {
		t.Errorf("the image builds with Go %s, which is not go.mod's", tag)
	}
	return binary
}

func TestDeployments(t *testing.T) {
	sources, binary := servetest.Sources(t), build(t)
	t.Run("the build context has every source", func(t *testing.T) {
		root, _ := filepath.Abs("..")
		allowed := strings.Fields(string(read(t, "../.dockerignore")))
		for _, file := range sources {
			name, _ := filepath.Rel(root, file)
			if top, _, _ := strings.Cut(filepath.ToSlash(name), "/"); !slices.Contains(allowed, "!"+top) {
				t.Errorf(".dockerignore leaves out %s", name)
			}
		}
	})
	for name, service := range compose(t) {
		if service.Build != "" {
			t.Run("compose "+name, func(t *testing.T) { composed(t, name).check(t, binary) })
		}
	}
	for name, c := range pods(t) {
		t.Run("Kubernetes "+name, func(t *testing.T) { c.check(t, binary) })
	}
	t.Run("monitoring", func(t *testing.T) { testMonitoring(t, binary) })
}

func TestComposeAcceptsItsFile(t *testing.T) {
	command := []string{"docker", "compose"}
	if err := servetest.Command(t, "docker", "compose", "version").Run(); err != nil {
		command = []string{servetest.Need(t, "docker-compose")}
	}
	args := append(command[1:], "--file", "../docker-compose.yml", "config", "--services")
	listed := strings.Fields(servetest.Output(t, servetest.Command(t, command[0], args...)))
	slices.Sort(listed)
	if want := slices.Sorted(maps.Keys(compose(t))); !slices.Equal(listed, want) {
		t.Errorf("Compose finds the services %v, want %v", listed, want)
	}
}

func TestComposeStaysOnLoopbackAndFindsItsFiles(t *testing.T) {
	services := compose(t)
	for name, service := range services {
		for _, port := range service.Ports {
			if !strings.HasPrefix(port, "127.0.0.1:") {
				t.Errorf("%s publishes %s beyond loopback", name, port)
			}
		}
		for _, volume := range service.Volumes {
			if source, _, _ := strings.Cut(volume, ":"); strings.HasPrefix(source, "./") {
				if _, err := os.Stat("../" + source); err != nil {
					t.Errorf("%s: %v", name, err)
				}
			}
		}
	}
	folder := find(t, read(t, "grafana/provisioning/dashboards/lmmd.yml"), `path: (.*)`)
	home := services["grafana"].Environment["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
	if !slices.Contains(services["grafana"].Volumes, "./deploy/"+path.Dir(dashboard)+":"+folder+":ro") || home != path.Join(folder, path.Base(dashboard)) {
		t.Errorf("Grafana would not find the dashboard in %s, or at %s", folder, home)
	}
	scraped := strings.Split(find(t, read(t, "prometheus/prometheus.yml"), `names: \[(.*)\]`), ", ")
	maps.DeleteFunc(services, func(_ string, service composeService) bool { return service.Build == "" })
	if ours := slices.Sorted(maps.Keys(services)); !slices.Equal(scraped, ours) {
		t.Errorf("Prometheus scrapes %v, not %v", scraped, ours)
	}
}

// pods returns the containers of the Kubernetes manifests, with a made-up value for each secret.
func pods(t *testing.T) map[string]container {
	type probe struct {
		Get struct{ Path string } `yaml:"httpGet"`
	}
	type resource struct {
		Metadata struct{ Name string }
		Data     map[string]string
		Spec     struct {
			Template struct {
				Spec struct {
					Grace      int `yaml:"terminationGracePeriodSeconds"`
					Containers []struct {
						Env []struct {
							Name  string
							Value *string
						}
						Startup   probe `yaml:"startupProbe"`
						Liveness  probe `yaml:"livenessProbe"`
						Readiness probe `yaml:"readinessProbe"`
					}
				}
			}
		}
	}
	shared, found := documents[resource](t, "kubernetes/settings.yaml")[0].Data, map[string]container{}
	for _, file := range documents[struct{ Resources []string }](t, "kubernetes/kustomization.yaml")[0].Resources {
		for _, r := range documents[resource](t, "kubernetes/"+file) {
			for _, spec := range r.Spec.Template.Spec.Containers {
				c := image(t)
				maps.Copy(c.env, shared)
				for _, variable := range spec.Env {
					c.env[variable.Name] = "from-a-secret"
					if variable.Value != nil {
						c.env[variable.Name] = *variable.Value
					}
				}
				c.grace = time.Duration(r.Spec.Template.Spec.Grace) * time.Second
				c.paths = []string{spec.Startup.Get.Path, spec.Liveness.Get.Path, spec.Readiness.Get.Path}
				found[r.Metadata.Name] = c
			}
		}
	}
	if len(found) != 2 {
		t.Fatalf("found %d deployments, want one for each role", len(found))
	}
	return found
}

// Command paper reproduces the simulations of Huang, Li and Yao (Section 5) with lmmd, and measures
// the coverage of its intervals. Run it from the root of the repository. It prints the tables of
// docs/paper.md, and draws that page's plots.
package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"math"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"slices"
	"strings"
	"time"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/estimate/study"
)

// experiments holds the settings that the parts share.
type experiments struct {
	replications, bnsReplications, coverageReplications, workers int
	seed                                                         uint64
	plots                                                        string
}

type values = map[string]float64

func main() {
	var e experiments
	flag.IntVar(&e.replications, "replications", 500, "replications of the linear and volatility tables")
	flag.IntVar(&e.bnsReplications, "bns-replications", 500, "replications of the BNS table")
	flag.IntVar(&e.coverageReplications, "coverage-replications", 2000, "replications of the coverage tables")
	flag.IntVar(&e.workers, "workers", runtime.GOMAXPROCS(0), "replications to run at once")
	flag.Uint64Var(&e.seed, "seed", 1, "seed of every simulation")
	flag.StringVar(&e.plots, "plots", "docs/images", "folder for the plots")
	parts := []struct {
		name string
		run  func(context.Context) error
	}{
		{"linear", e.linear}, {"information", e.information}, {"volatility", e.volatility}, {"network", e.network},
		{"bns-paths", e.bnsPaths}, {"bns", e.bns}, {"coverage", e.coverage}, {"misspecified", e.misspecified}, {"truncations", truncations},
	}
	var names []string
	for _, part := range parts {
		names = append(names, part.name)
	}
	only := flag.String("only", strings.Join(names, ","), "parts to run")
	flag.Parse()
	chosen := strings.Split(*only, ",")
	for _, name := range chosen {
		if !slices.Contains(names, name) {
			log.Fatalf("there is no part %q; choose from %s", name, strings.Join(names, ", "))
		}
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	for _, part := range parts {
		if slices.Contains(chosen, part.name) {
			fmt.Printf("\n## %s\n", part.name)
			began := time.Now()
			if err := part.run(ctx); err != nil {
				log.Fatalf("%s: %v", part.name, err)
			}
			log.Printf("%s took %.0f s", part.name, time.Since(began).Seconds())
		}
	}
}

// truncations runs the measurement of error against L, which has a command and a page of its own.
func truncations(ctx context.Context) error {
	command := exec.CommandContext(ctx, "go", "run", "./bench/truncations")
	command.Stdout, command.Stderr = os.Stdout, os.Stderr
	return command.Run()
}

// study runs a study with the shared seed, and prints its warnings.
func (e *experiments) study(ctx context.Context, r study.Request) (*study.Result, []study.Replication, error) {
	r.Seed = e.seed
	s, err := study.Prepare(r, estimate.Limits{})
	if err != nil {
		return nil, nil, err
	}
	all, err := s.Replications(ctx, e.workers, nil)
	if err != nil {
		return nil, nil, err
	}
	result := s.Summarise(all)
	for _, warning := range result.Warnings {
		log.Printf("%s, %d rows: %s", r.Model, r.N, warning.Message)
	}
	for _, failure := range result.Failures {
		log.Printf("replication %d: %s", failure.Index, failure.Error)
	}
	return result, all, nil
}

// simulate returns the state and the observation of one replication of a study.
func (e *experiments) simulate(ctx context.Context, model json.RawMessage, theta values, n, index int) (x, y []float64, err error) {
	design, err := latent.NewDesign(latent.SimulationRequest{Model: model, Parameters: theta, N: n}, estimate.Limits{})
	if err != nil {
		return nil, nil, err
	}
	states, observed, err := design.Draw(ctx, latent.Generator(e.seed, index))
	if err != nil {
		return nil, nil, err
	}
	return states[0].Values, observed[0].Values, nil
}

func fit(ctx context.Context, req estimate.Request, y []float64) (*latent.Fit, error) {
	p, err := estimate.Prepare(req, dataset.NewTable(dataset.Floats("y", y)), estimate.Limits{})
	if err != nil {
		return nil, err
	}
	res, err := p.Fit(ctx, estimate.Run{})
	return &latent.Fit{Problem: p, Result: res}, err
}

// family returns the model of that family on the column y.
func family(name string) json.RawMessage { return fmt.Appendf(nil, `{"family": %q, "y": "y"}`, name) }

func summary(result *study.Result, name string) study.Summary {
	return result.Parameters[slices.IndexFunc(result.Parameters, func(s study.Summary) bool { return s.Name == name })]
}

func estimateOf(r study.Replication, name string) float64 {
	return float64(r.Estimates[slices.IndexFunc(r.Estimates, func(e study.Estimate) bool { return e.Name == name })].Estimate)
}

// header starts a Markdown table.
func header(names ...string) {
	fmt.Printf("\n| %s |\n|%s\n", strings.Join(names, " | "), strings.Repeat("---|", len(names)))
}

// row prints a row of a Markdown table, with three decimals for each float.
func row(cells ...any) {
	for _, cell := range cells {
		switch cell.(type) {
		case float64, estimate.Number:
			fmt.Printf("| %.3f ", cell)
		default:
			fmt.Printf("| %v ", cell)
		}
	}
	fmt.Println("|")
}

// spread formats a bias with its sd.
func spread[T ~float64](bias, sd T) string { return fmt.Sprintf("%.3f (%.3f)", bias, sd) }

func percent[T ~float64](share T) string { return fmt.Sprintf("%.1f%%", 100*share) }

func rmse(a, b []float64) (sum float64) {
	for i := range a {
		sum += (a[i] - b[i]) * (a[i] - b[i])
	}
	return math.Sqrt(sum / float64(len(a)))
}

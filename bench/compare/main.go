// Command compare times whole fits, from a table in memory to standard errors, beside the fastest
// peers, on one core each. Run it from the project's root:
//
//	go run ./bench/compare
//
// The peers are Debian's: r-base-dev, r-cran-tmb, r-cran-rcppeigen and python3-statsmodels.
package main

import (
	"context"
	"embed"
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"lmmd/bench/workload"
	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
)

//go:embed peers
var peers embed.FS

func main() {
	runs := flag.Int("runs", 9, "timed runs of each fit, of which the median is shown")
	python := flag.String("python", "/usr/bin/python3", "a Python that has statsmodels")
	flag.Parse()
	runtime.GOMAXPROCS(1)
	if err := compare(*runs, *python); err != nil {
		log.Fatal(err)
	}
}

func compare(runs int, python string) error {
	folder, err := os.MkdirTemp("", "lmmd-compare")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	if err := os.CopyFS(folder, peers); err != nil {
		return err
	}
	folder = filepath.Join(folder, "peers")
	if _, err := run(folder, "Rscript", "-e", `TMB::compile("latent_ar1.cpp", "-O2")`); err != nil {
		return err
	}
	all, err := workload.Compared("examples/data")
	if err != nil {
		return err
	}
	fmt.Println("| Fit | Rows | Peer | Peer, ms | Peer's error | lmmd, ms | Ratio |\n|---|---:|---|---:|---:|---:|---:|")
	for _, w := range all {
		res, ours, err := timeFit(w, runs)
		if err != nil {
			return fmt.Errorf("%s: %w", w.Name, err)
		}
		peer, value, theirs, err := timePeer(w, folder, python, runs)
		if err != nil {
			return fmt.Errorf("%s: %w", w.Name, err)
		}
		fmt.Printf("| %s | %d | %s | %.1f | %.1e | %.2f | %.0f |\n", w.Name, res.NObs, peer, 1e3*theirs, math.Abs(value-res.LogLikelihood), 1e3*ours, theirs/ours)
	}
	return nil
}

func median(values []float64) float64 {
	slices.Sort(values)
	return values[len(values)/2]
}

func timeFit(w workload.Fit, runs int) (res *estimate.Result, seconds float64, err error) {
	var times []float64
	for range runs + 1 {
		if res, err = w.Run(context.Background()); err != nil {
			return nil, 0, err
		}
		times = append(times, res.Seconds)
	}
	return res, median(times[1:]), nil
}

// timePeer gives the peer the observed column, named y, followed by any covariates.
func timePeer(w workload.Fit, folder, python string, runs int) (peer string, value, seconds float64, err error) {
	p, err := estimate.Prepare(w.Request, w.Table, estimate.Limits{})
	if err != nil {
		return "", 0, 0, err
	}
	y, _ := p.Frame.Numbers(p.Model.Observed[0].Name, "")
	columns := []*dataset.Column{dataset.Floats("y", y)}
	for _, name := range p.Model.Inputs {
		values, _ := p.Frame.Numbers(name, "")
		columns = append(columns, dataset.Floats(name, values))
	}
	var text strings.Builder
	if err := dataset.NewTable(columns...).WriteCSV(&text); err != nil {
		return "", 0, 0, err
	}
	if err := os.WriteFile(filepath.Join(folder, "data.csv"), []byte(text.String()), 0o600); err != nil {
		return "", 0, 0, err
	}
	peer, command := "TMB", []string{"Rscript", "tmb.R"}
	if family := p.Spec.Family; family == "gaussian" || family == "regime" {
		peer, command = "statsmodels", []string{python, "with_statsmodels.py"}
	}
	out, err := run(folder, append(command, p.Spec.Family, strconv.Itoa(runs))...)
	if err != nil {
		return "", 0, 0, err
	}
	var numbers []float64
	if err := json.Unmarshal(out, &numbers); err != nil {
		return "", 0, 0, fmt.Errorf("%s printed %q", peer, out)
	}
	return peer, numbers[0], median(numbers[1:]), nil
}

func run(folder string, command ...string) ([]byte, error) {
	var complaints strings.Builder
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Dir, cmd.Stderr, cmd.Env = folder, &complaints, append(os.Environ(), "OMP_NUM_THREADS=1", "OPENBLAS_NUM_THREADS=1")
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w\n%s", command[0], err, complaints.String())
	}
	return out, nil
}

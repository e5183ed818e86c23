package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/request"
)

func fitCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "fit [flags] FILE",
		Short: "Fit a model to a file, with no server",
		Long: "Fit a model to a CSV or xlsx file, or to standard input if FILE is -. No server or database is used.\n" +
			"'lmmd models FAMILY' lists the options of one family, with their choices.",
		Example: `  lmmd fit --model poisson --y cases --covariates law data.csv
  lmmd fit --model sv --y close --transform log_returns --scale 100 --filter paths.csv prices.csv
  lmmd fit --spec request.json --json data.csv`,
		Args: cobra.MaximumNArgs(1),
	}
	filter := cmd.Flags().String("filter", "", "write the table of latent paths to this file: CSV, or JSON if it ends in .json; - prints it in place of the summary")
	responses := cmd.Flags().String("responses", "", "write a linear model's impulse responses to this file, in the same way")
	horizon := cmd.Flags().Int("horizon", latent.DefaultLags, "rows of the impulse responses, the impact among them")
	level := cmd.Flags().Float64("level", 0.95, "level of the bands in those tables")
	flags := newRequestFlags(cmd, slices.DeleteFunc(request.FitFields(), func(f request.Field) bool { return f.Name == "dataset" }))
	flags.limits.register(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if !(0 < *level && *level < 1) {
			return errors.New("--level must lie strictly between 0 and 1")
		}
		if *filter == "-" && *responses == "-" {
			return errors.New("only one table can be printed: give --filter or --responses a file")
		}
		watch := estimate.NewStopwatch(time.Now())
		problem, err := prepareFit(cmd, flags, args)
		if err != nil {
			return err
		}
		// A model that has no responses is refused before the fit takes its time.
		fit, lags := &latent.Fit{Problem: problem}, latent.ResponseRequest{Horizon: *horizon, Level: *level}
		var impulses *latent.Impulses
		if *responses != "" {
			impulses, _, err = fit.CheckResponses(lags)
		}
		if err != nil {
			return err
		}
		watch.Lap(estimate.StageCheck)
		ctx, cancel := context.WithTimeoutCause(cmd.Context(), flags.limits.runTime, errors.New("the fit passed --max-job-time"))
		defer cancel()
		result, paths, err := runFit(ctx, problem, *level, watch, newStatusLine(cmd.ErrOrStderr()))
		switch {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case err != nil:
			return err
		case *filter == "-" || *responses == "-":
			printWarnings(cmd.ErrOrStderr(), result.Warnings)
		case flags.json:
			err = printJSON(cmd.OutOrStdout(), result)
		default:
			printFit(cmd.OutOrStdout(), problem, result)
		}
		if err == nil && impulses != nil {
			fit.Result = result
			err = writeResponses(ctx, cmd, *responses, impulses, lags)
		}
		if err != nil || *filter == "" {
			return err
		}
		if paths == nil {
			return errors.New("there are no latent paths to write; the warnings say why")
		}
		return writeTable(cmd.OutOrStdout(), *filter, request.Tabulate(&paths.Table))
	}
	return cmd
}

func prepareFit(cmd *cobra.Command, flags *requestFlags, files []string) (*estimate.Problem, error) {
	var r request.Fit
	err := flags.decode(cmd, &r)
	if err != nil {
		return nil, err
	}
	// A file stands in for the data set of a request that was written for a server.
	r.Data.Dataset = ""
	if len(files) == 1 {
		if r.Data.File, err = readFile(cmd, files[0]); err != nil {
			return nil, err
		}
	} else if r.Data.CSV == nil && r.Data.Columns == nil {
		return nil, errors.New("name the data file after the flags, or - for standard input")
	}
	table, err := r.Data.Inline(flags.limits.data)
	if err != nil {
		return nil, err
	}
	return estimate.Prepare(r.Estimation(), table, flags.limits.model)
}

func runFit(ctx context.Context, problem *estimate.Problem, level float64, watch *estimate.Stopwatch, status *statusLine) (*estimate.Result, *latent.Paths, error) {
	defer status.clear()
	run := estimate.Run{
		Cores: func() int { return runtime.GOMAXPROCS(0) },
		Progress: func(p estimate.Progress) {
			status.show("iteration %d, log-likelihood %s", p.Iteration, fixed(float64(p.LogLikelihood), 4))
		},
	}
	result, err := problem.Fit(ctx, run)
	if err != nil {
		return nil, nil, err
	}
	watch.Lap(estimate.StageFit)
	status.show("smoothing")
	paths, err := request.Complete(ctx, &latent.Fit{Problem: problem, Result: result, Run: run}, level)
	watch.Lap(estimate.StagePaths)
	result.Timings = watch.Timings
	return result, paths, err
}

func writeResponses(ctx context.Context, cmd *cobra.Command, path string, impulses *latent.Impulses, r latent.ResponseRequest) error {
	table, err := impulses.Responses(ctx, r)
	if err != nil {
		return err
	}
	printWarnings(cmd.ErrOrStderr(), table.Warnings)
	return writeTable(cmd.OutOrStdout(), path, request.Tabulate(table))
}

func writeTable(stdout io.Writer, path string, table *dataset.Table) error {
	if path == "-" {
		return table.WriteCSV(stdout)
	}
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	write := table.WriteCSV
	if strings.HasSuffix(strings.ToLower(path), ".json") {
		write = table.WriteJSON
	}
	return errors.Join(write(file), file.Close())
}

// printFit prints the summary table.
func printFit(w io.Writer, p *estimate.Problem, r *estimate.Result) {
	var observed []string
	for _, column := range p.Model.Observed[:min(len(p.Model.Observed), 6)] {
		observed = append(observed, column.Name)
	}
	if len(observed) < len(p.Model.Observed) {
		observed = append(observed, "…")
	}
	fmt.Fprintf(w, "%s model of %s: %d observations", r.Family, printable(strings.Join(observed, ", ")), r.NObs)
	if r.NSeries > 0 {
		fmt.Fprintf(w, " in %d series by %s", r.NSeries, printable(p.Request.Data.Series))
	} else if p.Frame.TimeName() != "" {
		fmt.Fprintf(w, ", %s to %s", printable(p.Frame.Time(p.Model.First)), printable(p.Frame.Time(p.Frame.Rows-1)))
	}
	fmt.Fprint(w, "\n\n")

	rows := [][]string{{"", "estimate", "std. error", "lower 95%", "upper 95%", ""}}
	for _, e := range r.Parameters {
		row := []string{e.Name, short(e.Estimate), short(e.StdError), short(e.Lower), short(e.Upper), ""}
		if e.Fixed {
			row = []string{e.Name, short(e.Estimate), "", "", "", "fixed"}
		} else if e.Boundary {
			row[5] = "at a bound"
		}
		rows = append(rows, row)
	}
	for _, e := range r.Derived {
		rows = append(rows, []string{e.Name, short(e.Estimate), short(e.StdError), short(e.Lower), short(e.Upper), "derived"})
	}
	printTable(w, rows)

	fmt.Fprintf(w, "\nlog-likelihood %s (numerical error %.0e), AIC %s, BIC %s; engine: %s\n",
		fixed(r.LogLikelihood, 4), r.Numerics.ErrorEstimate, fixed(r.AIC, 2), fixed(r.BIC, 2), r.Numerics.Engine)
	switch {
	case len(p.Free) == 0:
		fmt.Fprintf(w, "evaluated at the fixed parameters in %.3g s\n", r.Seconds)
	case r.Converged:
		fmt.Fprintf(w, "converged in %d iterations and %.3g s; covariance: %s information\n", r.Iterations, r.Seconds, r.Covariance.Kind)
	default:
		fmt.Fprintf(w, "DID NOT CONVERGE in %d iterations and %.3g s\n", r.Iterations, r.Seconds)
	}
	if len(r.Diagnostics) > 0 {
		rows = [][]string{{"residual test", "statistic", "df", "p-value"}}
		shown := mostDoubtful(r.Diagnostics)
		for _, d := range shown {
			if len(p.Model.Observed) > 1 {
				d.Name += " of " + d.Column
			}
			rows = append(rows, []string{d.Name, fixed(float64(d.Statistic), 2), fmt.Sprint(d.DF), fixed(float64(d.PValue), 4)})
		}
		fmt.Fprintln(w)
		printTable(w, rows)
		if len(shown) < len(r.Diagnostics) {
			fmt.Fprintf(w, "the %d smallest p-values of %d; --json has all\n", len(shown), len(r.Diagnostics))
		}
	}
	printWarnings(w, append(slices.Clip(r.Warnings), readingNotes(p.Table)...))
}

// mostDoubtful returns the tests, or those with the smallest p-values if there are too many to read.
func mostDoubtful(tests []estimate.Diagnostic) []estimate.Diagnostic {
	const most = 30
	if len(tests) <= most {
		return tests
	}
	return slices.SortedStableFunc(slices.Values(tests), func(a, b estimate.Diagnostic) int { return cmp.Compare(a.PValue, b.PValue) })[:most]
}

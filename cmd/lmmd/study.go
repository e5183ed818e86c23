package main

import (
	"errors"
	"fmt"
	"io"
	"runtime"

	"github.com/spf13/cobra"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate/study"
	"lmmd/internal/request"
)

func studyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "study [flags] [COVARIATES]",
		Short: "Simulate and fit many series, and summarise the estimates",
		Long: "Simulate and fit many series, and summarise the estimates. The same seed gives the same table with any number of workers.\n" +
			"COVARIATES is a file of the columns that the model reads, if it has any.",
		Example: "  lmmd study --model poisson --y cases --parameters mu=1.5,phi=0.9,sigma=0.3 --n 200 --replications 500",
		Args:    cobra.MaximumNArgs(1),
	}
	workers := cmd.Flags().Int("workers", runtime.GOMAXPROCS(0), "replications that run at once")
	flags := newRequestFlags(cmd, request.StudyFields())
	flags.limits.register(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var r study.Request
		if err := flags.decode(cmd, &r); err != nil {
			return err
		}
		if *workers < 1 {
			return errors.New("--workers must be at least 1")
		}
		for _, path := range args {
			content, err := readFile(cmd, path)
			if err != nil {
				return err
			}
			if r.Columns, err = dataset.Read(content, dataset.ReadOptions{}, flags.limits.data); err != nil {
				return err
			}
		}
		prepared, err := study.Prepare(r, flags.limits.model)
		if err != nil {
			return err
		}
		status := newStatusLine(cmd.ErrOrStderr())
		result, err := prepared.Run(cmd.Context(), *workers, func(done int) { status.show("%d of %d replications", done, r.Replications) })
		status.clear()
		if err != nil {
			return err
		}
		if flags.json {
			return printJSON(cmd.OutOrStdout(), result)
		}
		printStudy(cmd.OutOrStdout(), result)
		return nil
	}
	return cmd
}

func printStudy(w io.Writer, r *study.Result) {
	fmt.Fprintf(w, "%d replications, of which %d failed; coverage of %.4g%% intervals from the %s covariance\n\n", r.Replications, r.Failed, 100*r.Level, r.Covariance)
	rows := [][]string{{"", "truth", "mean", "bias", "sd", "rmse", "mean std. error", "coverage"}}
	for _, p := range r.Parameters {
		rows = append(rows, []string{p.Name, short(p.Truth), short(p.Mean), short(p.Bias), short(p.SD), short(p.RMSE), short(p.MeanStdError), fixed(float64(p.Coverage), 3)})
	}
	printTable(w, rows)
	for _, failure := range r.Failures {
		fmt.Fprintf(w, "replication %d: %s\n", failure.Index, printable(failure.Error))
	}
	printWarnings(w, r.Warnings)
}

package study

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/estimate"
	"lmmd/internal/fault"
)

// Result summarises a study.
type Result struct {
	Replications int `json:"replications"`
	// Failed counts the replications that gave no converged fit. The summaries leave them out.
	Failed int `json:"failed"`
	// Failures lists the first few of them.
	Failures []Failure `json:"failures"`
	// Level and Covariance describe the Wald intervals whose coverage is reported.
	Level      float64 `json:"level"`
	Covariance string  `json:"covariance"`
	// Parameters has the free parameters of the fitted model, and then its derived quantities.
	Parameters []Summary       `json:"parameters"`
	Warnings   []fault.Warning `json:"warnings"`
}

// Failure says why a replication failed.
type Failure struct {
	Index int    `json:"index"`
	Error string `json:"error"`
}

// Summary describes the estimates of one quantity.
type Summary struct {
	Name  string          `json:"name"`
	Truth estimate.Number `json:"truth"`
	Mean  estimate.Number `json:"mean"`
	Bias  estimate.Number `json:"bias"`
	SD    estimate.Number `json:"sd"`
	RMSE  estimate.Number `json:"rmse"`
	// MeanStdError averages the reported standard errors, which should be near SD.
	MeanStdError estimate.Number `json:"mean_std_error"`
	// Coverage is the share of the intervals that hold Truth. Intervals counts them: an estimate
	// on a boundary has none.
	Coverage  estimate.Number `json:"coverage"`
	Intervals int             `json:"intervals"`
	// Lower and Upper are the quantiles of the estimates that enclose the study's level. In a
	// bootstrap they are the percentile interval.
	Lower estimate.Number `json:"lower"`
	Upper estimate.Number `json:"upper"`
}

// Summarise tabulates replications, given in any order.
func (s *Study) Summarise(all []Replication) *Result {
	const listed = 10 // enough failures to show their cause
	out := &Result{Replications: len(all), Failures: []Failure{}, Level: s.level, Covariance: s.covariance(), Warnings: []fault.Warning{}}
	warn := func(code, format string, args ...any) {
		out.Warnings = append(out.Warnings, fault.Warn(code, format, args...))
	}
	var fitted []Replication
	inexact := 0
	for _, r := range slices.SortedFunc(slices.Values(all), func(a, b Replication) int { return cmp.Compare(a.Index, b.Index) }) {
		if r.Error != "" {
			out.Failed++
			if out.Failed <= listed {
				out.Failures = append(out.Failures, Failure{r.Index, r.Error})
			}
			continue
		}
		fitted = append(fitted, r)
		if slices.Contains(r.Warnings, "inexact") {
			inexact++
		}
	}
	var unknown, incomplete []string
	for _, target := range s.targets {
		summary := summarise(target, fitted, s.level)
		out.Parameters = append(out.Parameters, summary)
		if math.IsNaN(target.truth) {
			unknown = append(unknown, target.name)
		}
		if summary.Intervals < len(fitted) {
			incomplete = append(incomplete, target.name)
		}
	}
	if out.Failed > 0 {
		warn("replications_failed", "%d of %d replications gave no converged fit and are left out, which may flatter the table", out.Failed, len(all))
	}
	if inexact > 0 {
		warn("inexact", "%d fits missed the tolerance of the log-likelihood", inexact)
	}
	if len(unknown) > 0 {
		warn("no_truth", `the simulated model has no value for %s, so bias, RMSE and coverage are null; give one in "truth"`, strings.Join(unknown, ", "))
	}
	if len(incomplete) > 0 {
		warn("boundary", `some fits gave no interval for %s, at a boundary or for want of information; coverage counts only the "intervals" given`, strings.Join(incomplete, ", "))
	}
	if len(fitted) < 2 {
		warn("undefined", "with fewer than two converged fits the spread of the estimates is null")
	}
	return out
}

func summarise(target target, fitted []Replication, level float64) Summary {
	z := distuv.UnitNormal.Quantile((1 + level) / 2)
	var values []float64
	var squares, stdErrors, covered, intervals float64
	for _, r := range fitted {
		i := slices.IndexFunc(r.Estimates, func(e Estimate) bool { return e.Name == target.name })
		if i < 0 || math.IsNaN(float64(r.Estimates[i].Estimate)) {
			continue
		}
		value, stdError := float64(r.Estimates[i].Estimate), float64(r.Estimates[i].StdError)
		values = append(values, value)
		squares += (value - target.truth) * (value - target.truth)
		if !math.IsNaN(stdError) {
			intervals++
			stdErrors += stdError
			if math.Abs(value-target.truth) <= z*stdError {
				covered++
			}
		}
	}
	if math.IsNaN(target.truth) {
		covered = math.NaN()
	}
	mean, sd, lower, upper := math.NaN(), math.NaN(), math.NaN(), math.NaN()
	if len(values) > 0 {
		mean, sd = stat.MeanStdDev(values, nil)
		slices.Sort(values)
		lower, upper = stat.Quantile((1-level)/2, stat.Empirical, values, nil), stat.Quantile((1+level)/2, stat.Empirical, values, nil)
	}
	type number = estimate.Number
	return Summary{
		Name: target.name, Truth: number(target.truth), Mean: number(mean), Bias: number(mean - target.truth), SD: number(sd),
		RMSE: number(math.Sqrt(squares / float64(len(values)))), MeanStdError: number(stdErrors / intervals),
		Coverage: number(covered / intervals), Intervals: int(intervals), Lower: number(lower), Upper: number(upper),
	}
}

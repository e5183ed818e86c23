// Package study simulates from a model, fits each simulated series, and summarises the estimates.
//
// A replication depends only on the request and its index, so replications may run anywhere, in any
// order, and more than once, and the summary is the same. study.go checks a request and runs the
// replications, and summary.go tabulates them. A parametric bootstrap is a study at a fit's estimates.
package study

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/estimate/inference"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/fault"
	"lmmd/internal/models"
	"lmmd/internal/system"
)

// MostReplications bounds a study.
const MostReplications = 10_000

// Request describes a study. It survives a round trip through JSON.
type Request struct {
	// Model, Parameters, N, NSeries, Series, Seed and Columns are as in a simulation. Where Columns holds
	// the observed columns, their missing values are missing in every replication.
	Model        json.RawMessage    `json:"model"`
	Parameters   map[string]float64 `json:"parameters"`
	N            int                `json:"n"`
	NSeries      int                `json:"n_series,omitempty"`
	Series       string             `json:"series,omitempty"`
	Seed         uint64             `json:"seed"`
	Columns      *dataset.Table     `json:"columns,omitempty"`
	Replications int                `json:"replications"`

	// FitModel is the model that is fitted, when it is not the simulated one.
	FitModel json.RawMessage `json:"fit_model,omitempty"`
	// Fixed, Start, Derived and Numerics are as in a fit.
	Fixed    map[string]float64 `json:"fixed,omitempty"`
	Start    map[string]float64 `json:"start,omitempty"`
	Derived  map[string]string  `json:"derived,omitempty"`
	Numerics estimate.Numerics  `json:"numerics,omitzero"`

	// Truth gives the values that estimates are judged against, where they are not the simulated
	// parameters of the same name.
	Truth map[string]float64 `json:"truth,omitempty"`
	// Covariance and Level define the Wald intervals.
	Covariance inference.InformationRequest `json:"covariance,omitzero"`
	Level      float64                      `json:"level,omitempty"`
}

// Simulation returns the request of one replication's data, less its seed.
func (r *Request) Simulation() *latent.SimulationRequest {
	return &latent.SimulationRequest{Model: r.Model, Parameters: r.Parameters, N: r.N, NSeries: r.NSeries, Series: r.Series, Columns: r.Columns}
}

// Study is a validated request. Its methods are safe for concurrent use.
type Study struct {
	request Request
	limits  estimate.Limits
	level   float64
	targets []target
	bytes   int64
}

// target is a quantity that each replication estimates. Its truth is NaN when unknown.
type target struct {
	name  string
	truth float64
}

// Replication is the outcome of one simulation and fit.
type Replication struct {
	Index int `json:"index"`
	// Error says why there is no converged fit.
	Error         string          `json:"error,omitempty"`
	LogLikelihood estimate.Number `json:"log_likelihood"`
	Estimates     []Estimate      `json:"estimates,omitempty"`
	// Warnings has the codes of the fit's warnings.
	Warnings []string `json:"warnings,omitempty"`
}

// Estimate is a free parameter or a derived quantity in one replication.
type Estimate struct {
	Name     string          `json:"name"`
	Estimate estimate.Number `json:"estimate"`
	StdError estimate.Number `json:"std_error"`
}

// Prepare validates a request. It checks that the fitted model accepts the simulated data.
func Prepare(r Request, limits estimate.Limits) (*Study, error) {
	// One series may be refused by chance, as when every count is zero.
	const trials = 5
	if r.Replications < 1 || r.Replications > MostReplications {
		return nil, fault.At("/replications", "replications must be from 1 to %d", MostReplications)
	}
	level, err := estimate.Level(r.Level)
	if err := cmp.Or(err, r.Covariance.Validate("/covariance")); err != nil {
		return nil, err
	}
	s := &Study{request: r, limits: limits, level: level}
	design, err := s.design()
	if err != nil {
		return nil, err
	}
	var p *estimate.Problem
	for index := 0; p == nil && index < trials; index++ {
		p, err = s.problem(context.Background(), design, index)
	}
	if err != nil {
		return nil, s.repoint(err)
	}
	if len(p.Free) == 0 {
		return nil, fault.At("/fixed", "every parameter is fixed, so there is nothing to estimate; free at least one")
	}
	if s.covariance() == inference.Cluster && p.Model.SeriesCount() < 2 {
		return nil, fault.At("/covariance/kind", "cluster needs a panel of several series: give n_series")
	}
	s.bytes = p.Bytes()
	s.targets, err = targets(design, p, r.Truth)
	return s, err
}

// repoint points a fit's error at the part of the study's request that caused it.
func (s *Study) repoint(err error) error {
	e := fault.As(err)
	if e == nil {
		return err
	}
	if rest, ok := strings.CutPrefix(e.Pointer, "/model"); ok && s.request.FitModel != nil {
		return fault.At("/fit_model"+rest, "%s", e.Detail)
	}
	if strings.HasPrefix(e.Pointer, "/data") {
		pointer := "/parameters"
		if s.request.FitModel != nil {
			pointer = "/fit_model"
		}
		return fault.At(pointer, "the simulated data cannot be fitted: %s", e.Detail)
	}
	return err
}

// targets lists what the fits of p estimate, with the true values.
func targets(design *latent.Design, p *estimate.Problem, given map[string]float64) ([]target, error) {
	simulated, theta := design.Problem.Model, design.Theta
	truths := map[string]float64{}
	if simulated.Relabel != nil && len(p.Request.Fixed) == 0 {
		theta = simulated.Relabel(slices.Clone(theta))
	}
	for i, parameter := range simulated.Parameters {
		truths[parameter.Name] = theta[i]
	}
	maps.Copy(truths, given)

	var out []target
	theta = make([]float64, len(p.Model.Parameters))
	for i, parameter := range p.Model.Parameters {
		truth, known := truths[parameter.Name]
		if !known {
			truth, known = p.Request.Fixed[parameter.Name]
		}
		free := slices.Contains(p.Free, i)
		switch {
		case !known && !free && parameter.Held != nil:
			truth = *parameter.Held
		case !known:
			truth = math.NaN()
		}
		theta[i] = truth
		if free {
			out = append(out, target{parameter.Name, truth})
		}
	}
	derived, err := p.Derive(theta, make([]float64, len(p.Free)*len(p.Free)))
	if err != nil {
		return nil, err
	}
	for _, d := range derived {
		truth, known := given[d.Name]
		if !known {
			truth = float64(d.Estimate)
		}
		out = append(out, target{d.Name, truth})
	}
	var names []string
	for _, t := range out {
		names = append(names, t.name)
	}
	for _, name := range slices.Sorted(maps.Keys(given)) {
		if !slices.Contains(names, name) {
			return nil, fault.At(fault.Pointer("truth", name), "the fits do not estimate %q%s", name, fault.Suggest(name, names))
		}
	}
	return out, nil
}

// Bytes estimates the memory of one replication.
func (s *Study) Bytes() int64 { return s.bytes }

func (s *Study) covariance() string { return cmp.Or(s.request.Covariance.Kind, inference.Observed) }

// design builds the simulated model. Models keep scratch space, so each replication has its own.
func (s *Study) design() (*latent.Design, error) {
	return latent.NewDesign(*s.request.Simulation(), s.limits)
}

// problem simulates one replication's data, and prepares its fit.
func (s *Study) problem(ctx context.Context, design *latent.Design, index int) (*estimate.Problem, error) {
	r := s.request
	_, drawn, err := design.Draw(ctx, latent.Generator(r.Seed, index))
	if err != nil {
		return nil, err
	}
	table := tabulate(design.Problem, drawn)
	req := estimate.Request{Model: r.Model, Data: dataset.Options{Time: "none", Series: design.Problem.Request.Data.Series}, Fixed: r.Fixed, Start: r.Start, Derived: r.Derived, Numerics: r.Numerics}
	if r.FitModel != nil {
		req.Model = r.FitModel
	}
	req.Model = withObservedColumn(req.Model, design.Problem.Model.Observed[0].Name)
	return estimate.Prepare(req, table, s.limits)
}

// withObservedColumn names the observed column in a model that leaves it out, as a simulation's may.
func withObservedColumn(model json.RawMessage, column string) json.RawMessage {
	if _, err := models.Parse(model); err == nil {
		return model
	}
	var keys map[string]json.RawMessage
	if err := json.Unmarshal(model, &keys); err != nil || keys == nil || keys["y"] != nil {
		return model
	}
	if _, err := models.ParseBlank(model); err != nil {
		return model
	}
	keys["y"], _ = json.Marshal(column)
	model, _ = json.Marshal(keys)
	return model
}

// tabulate returns the numeric columns and the factors of a problem's frame, with drawn values in place
// of those observed. Missing values stay missing, unless all are. The table is read with no times, so it
// has t and dt as columns where they do not follow from its rows.
func tabulate(p *estimate.Problem, drawn []system.Path) *dataset.Table {
	var columns []*dataset.Column
	for _, name := range p.Frame.Names() {
		isObserved := slices.ContainsFunc(p.Model.Observed, func(o models.Observed) bool { return o.Name == name })
		if _, isFactor := p.Frame.Basis().Levels[name]; !isObserved && (isFactor || p.Frame.HoldsText(name)) {
			columns = append(columns, p.Frame.Column(name))
			continue
		}
		values, err := p.Frame.Numbers(name, "")
		if err != nil {
			continue
		}
		if i := slices.IndexFunc(drawn, func(s system.Path) bool { return s.Name == name }); i >= 0 {
			values = slices.Clone(values)
			for k, v := range drawn[i].Values {
				if row := p.Model.FrameRow(k); p.Model.Count == 0 || !math.IsNaN(values[row]) {
					values[row] = v
				}
			}
		}
		columns = append(columns, dataset.Floats(name, values))
	}
	table := dataset.NewTable(columns...)
	if series := p.Frame.SeriesColumn(); series != nil {
		table = table.With(series)
	}
	counted := table.Column("t") == nil || slices.Contains(p.Model.Clocks, "t")
	if positions := p.Frame.Positions(); counted && positions[0] != 1 {
		table = table.With(dataset.Floats("t", positions))
	}
	if elapsed := p.Frame.Elapsed(); table.Column("dt") == nil && (p.Frame.Timed() || elapsed[0] != 0) {
		table = table.With(dataset.Floats("dt", elapsed))
	}
	return table
}

// Replicate simulates and fits one series. The error is that of ctx: a fit that fails is an outcome.
// Replication 0 fits the series that a simulation with the same seed returns.
func (s *Study) Replicate(ctx context.Context, index int, run estimate.Run) (Replication, error) {
	out := Replication{Index: index, LogLikelihood: estimate.Number(math.NaN())}
	if err := s.fit(ctx, &out, run); err != nil {
		out.Error = err.Error()
	}
	return out, ctx.Err()
}

func (s *Study) fit(ctx context.Context, out *Replication, run estimate.Run) error {
	design, err := s.design()
	if err != nil {
		return err
	}
	p, err := s.problem(ctx, design, out.Index)
	if err != nil {
		return err
	}
	res, err := p.Fit(ctx, run)
	if err != nil {
		return err
	}
	out.LogLikelihood = estimate.Number(res.LogLikelihood)
	for _, warning := range res.Warnings {
		out.Warnings = append(out.Warnings, warning.Code)
	}
	if !res.Converged {
		return fmt.Errorf("the fit did not converge in %d iterations", res.Iterations)
	}
	for _, index := range p.Free {
		parameter := res.Parameters[index]
		out.Estimates = append(out.Estimates, Estimate{parameter.Name, estimate.Number(parameter.Estimate), parameter.StdError})
	}
	derived := res.Derived
	if s.covariance() != inference.Observed {
		information, err := inference.Information(ctx, p, res, s.request.Covariance, run)
		if err != nil {
			return err
		}
		for i, stdError := range information.StdErrors {
			out.Estimates[i].StdError = stdError
		}
		derived = information.Derived
	}
	for _, d := range derived {
		out.Estimates = append(out.Estimates, Estimate{d.Name, d.Estimate, d.StdError})
	}
	return nil
}

// Replications runs every replication on that many goroutines. progress, which may be nil, is
// called from them with the number done.
func (s *Study) Replications(ctx context.Context, workers int, progress func(done int)) ([]Replication, error) {
	all := make([]Replication, s.request.Replications)
	var done atomic.Int64
	var group errgroup.Group
	group.SetLimit(max(workers, 1))
	for index := 0; index < len(all) && ctx.Err() == nil; index++ {
		group.Go(func() (err error) {
			all[index], err = s.Replicate(ctx, index, estimate.Run{})
			if err == nil && progress != nil {
				progress(int(done.Add(1)))
			}
			return err
		})
	}
	return all, cmp.Or(group.Wait(), ctx.Err())
}

// Run summarises Replications.
func (s *Study) Run(ctx context.Context, workers int, progress func(done int)) (*Result, error) {
	all, err := s.Replications(ctx, workers, progress)
	if err != nil {
		return nil, err
	}
	return s.Summarise(all), nil
}

// Bootstrap returns the study that simulates from a fit's estimates, with its covariates, first lags
// and missing values, and fits the same model.
func Bootstrap(p *estimate.Problem, res *estimate.Result, replications int, seed uint64) (Request, error) {
	r := Request{
		Model: p.Request.Model, Parameters: map[string]float64{}, N: p.Frame.Rows, Series: p.Request.Data.Series, Seed: seed, Replications: replications,
		Fixed: p.Request.Fixed, Start: p.Request.Start, Derived: p.Request.Derived, Numerics: p.Request.Numerics,
	}
	for _, parameter := range res.Parameters {
		r.Parameters[parameter.Name] = parameter.Estimate
	}
	// A draw shows which of the data's columns are simulated.
	design := latent.Design{Problem: p, Theta: p.Theta(res)}
	_, drawn, err := design.Draw(context.Background(), latent.Generator(seed, 0))
	if err != nil {
		return r, err
	}
	table := tabulate(p, nil)
	names := slices.Clone(p.Model.Inputs)
	if r.Series != "" {
		names = append(names, r.Series)
	}
	for _, name := range p.Model.Clocks {
		if table.Column(name) != nil {
			names = append(names, name)
		}
	}
	for _, series := range drawn {
		if table.Column(series.Name) != nil {
			names = append(names, series.Name)
		}
	}
	r.Columns, err = table.Select(names, "/fit")
	return r, err
}

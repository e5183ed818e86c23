package jobs

import (
	"context"
	"encoding/json"
	"math"

	"lmmd/internal/budget"
	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/fault"
	"lmmd/internal/request"
	"lmmd/internal/store"
)

// PlanFit checks a request for a fit.
func (s *Service) PlanFit(ctx context.Context, owner string, r *request.Fit) (*store.Submission, error) {
	table, err := s.source(ctx, owner, &r.Data, 0)
	if err != nil {
		return nil, err
	}
	return s.planFit(ctx, owner, r, table, r.Data.Dataset)
}

// planFit plans a fit to a table that is stored under an id, or is to be stored if that is empty.
func (s *Service) planFit(ctx context.Context, owner string, r *request.Fit, table *dataset.Table, stored string) (*store.Submission, error) {
	if err := chargeFormulas(ctx, r.Estimation().Model); err != nil {
		return nil, err
	}
	problem, err := estimate.Prepare(r.Estimation(), table, s.Model)
	if err != nil {
		return nil, err
	}
	job, err := newJob(owner, KindFit, r.WithoutRows())
	if err != nil {
		return nil, err
	}
	plan := &store.Submission{Job: job}
	size(job, s.narrow(job, problem))
	if job.Dataset = stored; stored == "" {
		job.Dataset, err = attach(ctx, plan, table)
	}
	return plan, err
}

// quickSeconds is the longest estimated time of a fit in the quick lane. Estimates are generous, and
// most such fits take a tenth of it.
const quickSeconds = 4

// size sets the memory and the lane of a fit, from its engine's cost. The pool corrects a guess of
// the quick lane.
func size(job *store.Job, p *estimate.Problem) {
	cost := p.Cost()
	job.Bytes = cost.Bytes + tableBytes(p.Table) + latent.PathsBytes(p)
	if job.Bytes <= smallBytes && cost.Seconds <= quickSeconds {
		job.Lane = store.Quick
	}
}

// PlanRefit plans a new fit to all the rows that a fit now has, started from its estimates.
func (s *Service) PlanRefit(ctx context.Context, fit *Fit) (*store.Submission, error) {
	state, err := s.store.FitState(ctx, fit.Job)
	if err != nil {
		return nil, err
	}
	if err := budget.Reserve(ctx, s.openingBytes(fit, state)); err != nil {
		return nil, err
	}
	table, appended, err := s.history(ctx, fit, state.Revision)
	if err != nil {
		return nil, err
	}
	r := request.Fit{Request: latent.Refit(fit.Request, fit.Result), Data: request.Data{Options: fit.Request.Data}}
	stored := fit.Job.Dataset
	if state.Revision > 0 {
		stored = ""
		if table, err = latent.History(fit.Request, table, appended); err != nil {
			return nil, err
		}
	}
	plan, err := s.planFit(ctx, fit.Job.Owner, &r, table, stored)
	if err == nil && stored != "" {
		plan.Job.Reads = fit.Job.Reads // only these columns were checked
	}
	return plan, err
}

func (s *Service) performFit(ctx context.Context, job *store.Job, run estimate.Run) (*store.Outcome, error) {
	watch := resumeStopwatch(job)
	fit := &Fit{Job: job}
	if err := json.Unmarshal(job.Request, &fit.Request); err != nil {
		return nil, err
	}
	problem, err := s.prepare(ctx, fit)
	if err != nil {
		return nil, err
	}
	watch.Lap(estimate.StageLoad)
	result, err := problem.Fit(ctx, run)
	if err != nil {
		return nil, err
	}
	watch.Lap(estimate.StageFit)
	row := fitRow(result)
	// The paths of a batch's members are computed when someone asks for them.
	if job.Parent == "" {
		paths, err := request.Complete(ctx, &latent.Fit{Problem: problem, Result: result, Run: run}, 0)
		if err != nil {
			return nil, err
		}
		if paths != nil {
			row.Paths = storedPaths(&paths.Table, paths.Resume)
		}
		watch.Lap(estimate.StagePaths)
	}
	result.Timings = watch.Timings
	outcome, err := succeeded(result)
	if err != nil {
		return nil, err
	}
	outcome.Fit = row
	outcome.Covariance, err = storedCovariance(result.Covariance.Kind, ownCovariance(result))
	return outcome, err
}

// ownCovariance is a fit's covariance matrix with its standard errors, as information jobs give it.
func ownCovariance(result *estimate.Result) any {
	errors := make([]estimate.Number, len(result.Covariance.Matrix))
	for i, row := range result.Covariance.Matrix {
		errors[i] = estimate.Number(math.Sqrt(float64(row[i])))
	}
	return struct {
		estimate.Covariance
		StdErrors []estimate.Number `json:"std_errors"`
	}{result.Covariance, errors}
}

func storedCovariance(kind string, value any) (*store.Covariance, error) {
	content, err := json.Marshal(value)
	return &store.Covariance{Kind: kind, Content: content}, err
}

func fitRow(r *estimate.Result) *store.Fit {
	row := &store.Fit{Family: r.Family, Converged: r.Converged, LogLikelihood: r.LogLikelihood, AIC: r.AIC, BIC: r.BIC, NObs: r.NObs}
	add := func(name, role string, value, se, lower, upper estimate.Number) {
		row.Estimates = append(row.Estimates, store.Estimate{
			Name: name, Role: role, Estimate: float64(value), StdError: float64(se), Lower: float64(lower), Upper: float64(upper),
		})
	}
	for _, p := range r.Parameters {
		role := "free"
		if p.Fixed {
			role = "fixed"
		}
		add(p.Name, role, estimate.Number(p.Estimate), p.StdError, p.Lower, p.Upper)
	}
	for _, d := range r.Derived {
		add(d.Name, "derived", d.Estimate, d.StdError, d.Lower, d.Upper)
	}
	return row
}

// Fit is a stored fit that has succeeded.
type Fit struct {
	Job     *store.Job
	Request estimate.Request
	Result  *estimate.Result
	// Basis is the state from which the call's answer comes. It is set by whatever computes that
	// answer or, to get an earlier one again, beforehand.
	Basis *store.FitState
	// unstored says why the paths that this call computed could not be stored, if they could not.
	unstored error
}

// Job returns one of an owner's jobs, which must be of the given kind unless that is empty.
func (s *Service) Job(ctx context.Context, owner, id, kind string) (*store.Job, error) {
	job, err := s.store.Job(ctx, owner, id)
	if err == nil && kind != "" && job.Kind != kind {
		return nil, fault.New(fault.NotFound, "", "%s is not a %s but a job of the kind %s: see /jobs/%[1]s", id, kind, job.Kind)
	}
	return job, err
}

// Fit returns one of an owner's fits, or a conflict if it has no result.
func (s *Service) Fit(ctx context.Context, owner, id string) (*Fit, error) {
	job, err := s.Job(ctx, owner, id, KindFit)
	switch {
	case err != nil:
		return nil, err
	case !job.Status.Ended():
		return nil, fault.New(fault.Conflict, "", "the fit is still %s; wait for it with GET /fits/%s?wait=60", job.Status, id)
	case job.Status != store.Succeeded:
		return nil, fault.New(fault.Conflict, "", "the fit has no result, because its status is %s; see GET /fits/%s", job.Status, id)
	}
	fit := &Fit{Job: job}
	if err := json.Unmarshal(job.Request, &fit.Request); err != nil {
		return nil, err
	}
	return fit, json.Unmarshal(job.Result, &fit.Result)
}

// prepare rebuilds a fit's problem on the rows that it was fitted to.
func (s *Service) prepare(ctx context.Context, fit *Fit) (*estimate.Problem, error) {
	table, err := s.tableOf(ctx, fit.Job)
	if err != nil {
		return nil, err
	}
	return estimate.Prepare(fit.Request, table, s.Model)
}

// history returns the rows that a fit was fitted to, and the batches appended up to a revision.
func (s *Service) history(ctx context.Context, fit *Fit, revision int) (*dataset.Table, []*dataset.Table, error) {
	table, err := s.tableOf(ctx, fit.Job)
	if err != nil {
		return nil, nil, err
	}
	batches, err := s.store.Appended(ctx, fit.Job, revision)
	appended := make([]*dataset.Table, len(batches))
	for i := 0; i < len(batches) && err == nil; i++ {
		appended[i], err = dataset.Decode(batches[i])
	}
	if err == nil && len(appended) > 0 {
		// Joining the rows copies every column, even those that were left empty.
		err = budget.Charge(ctx, numberBytes*int64(table.Rows)*int64(len(table.Columns)))
	}
	return table, appended, err
}

// open rebuilds a fit on the rows that it had at a revision.
func (s *Service) open(ctx context.Context, fit *Fit, revision int, run estimate.Run) (*latent.Fit, error) {
	table, appended, err := s.history(ctx, fit, revision)
	if err != nil {
		return nil, err
	}
	opened, err := latent.Open(fit.Request, fit.Result, table, appended, s.Model)
	if err != nil {
		return nil, err
	}
	opened.Run = run
	return opened, nil
}

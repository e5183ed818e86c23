package jobs

import (
	"context"
	"encoding/json"
	"reflect"
	"strings"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/estimate/study"
	"lmmd/internal/fault"
	"lmmd/internal/store"
)

// StudyRequest is the body of POST /studies. With Fit it is a parametric bootstrap of that fit.
type StudyRequest struct {
	study.Request
	Fit string `json:"fit,omitempty"`
}

// checkRows refuses a simulated series that is longer than a data set may be.
func (s *Service) checkRows(n int) error {
	if n > s.Data.Rows {
		return fault.At("/n", "n is past the limit of %d rows (--max-rows); simulate fewer", s.Data.Rows)
	}
	return nil
}

// PlanStudy checks a request for a study, and plans a job for each replication.
func (s *Service) PlanStudy(ctx context.Context, owner string, r *StudyRequest) (*store.Submission, error) {
	design := r.Request
	if err := s.checkMembers(r.Replications, "/replications"); err != nil {
		return nil, err
	}
	if err := s.checkRows(design.Simulation().Rows()); err != nil {
		return nil, err
	}
	fit, err := s.bootstrapped(ctx, owner, r)
	if err != nil {
		return nil, err
	}
	bytes := rowBytes * int64(design.Simulation().Rows())
	if fit != nil {
		bytes = fit.Job.Bytes
	}
	prepared, err := directly(ctx, s, bytes, func(ctx context.Context, _ estimate.Run) (_ *study.Study, err error) {
		if fit != nil {
			design, err = s.bootstrap(ctx, fit, r)
		}
		if err != nil {
			return nil, err
		}
		if err := chargeFormulas(ctx, design.Model, design.FitModel); err != nil {
			return nil, err
		}
		return study.Prepare(design, s.Model)
	})
	if err != nil {
		return nil, err
	}
	plan := &store.Submission{}
	columns := ""
	var columnsBytes int64
	if design.Columns != nil {
		columnsBytes = tableBytes(design.Columns)
		if columns, err = attach(ctx, plan, design.Columns); err != nil {
			return nil, err
		}
		design.Columns = nil
	}
	if plan.Job, err = newJob(owner, KindStudy, design); err != nil {
		return nil, err
	}
	plan.Job.Dataset, plan.Job.Fit, plan.Job.Lane = columns, r.Fit, store.Quick
	plan.Job.Bytes = rowBytes*int64(design.Simulation().Rows()) + columnsBytes // to sum up, it prepares the study again
	for index := range design.Replications {
		job, err := newJob(owner, KindReplication, map[string]int{"index": index})
		if err != nil {
			return nil, err
		}
		job.Bytes = prepared.Bytes() + columnsBytes
		plan.Members = append(plan.Members, job)
	}
	return plan, nil
}

// bootstrapped returns the fit that a request is to bootstrap, or nil if it names none.
func (s *Service) bootstrapped(ctx context.Context, owner string, r *StudyRequest) (*Fit, error) {
	if r.Fit == "" {
		return nil, nil
	}
	allowed := study.Request{Replications: r.Replications, Seed: r.Seed, Covariance: r.Covariance, Level: r.Level}
	if !reflect.DeepEqual(r.Request, allowed) {
		return nil, fault.At("/fit", "a bootstrap takes its model and data from the fit; give only replications, seed, level and covariance with it")
	}
	fit, err := s.Fit(ctx, owner, r.Fit)
	return fit, named(err, "/fit")
}

// bootstrap returns the study that simulates from a fit's estimates.
func (s *Service) bootstrap(ctx context.Context, fit *Fit, r *StudyRequest) (study.Request, error) {
	problem, err := s.prepare(ctx, fit)
	if err != nil {
		return study.Request{}, err
	}
	design, err := study.Bootstrap(problem, fit.Result, r.Replications, r.Seed)
	if err != nil {
		return design, err
	}
	design.Covariance, design.Level = r.Covariance, r.Level
	return design, s.checkRows(design.N)
}

// studyOf rebuilds a study from its job.
func (s *Service) studyOf(ctx context.Context, job *store.Job) (*study.Study, error) {
	var design study.Request
	err := json.Unmarshal(job.Request, &design)
	if err == nil && job.Dataset != "" {
		design.Columns, err = s.table(ctx, job.Owner, job.Dataset, nil)
	}
	if err != nil {
		return nil, err
	}
	return study.Prepare(design, s.Model)
}

func (s *Service) performReplication(ctx context.Context, job *store.Job, run estimate.Run) (*store.Outcome, error) {
	parent, err := s.store.Job(ctx, job.Owner, job.Parent)
	if err != nil {
		return nil, err
	}
	prepared, err := s.studyOf(ctx, parent)
	if err != nil {
		return nil, err
	}
	replication, err := prepared.Replicate(ctx, job.Position, run)
	if err != nil {
		return nil, err
	}
	return succeeded(replication)
}

// replications returns the members of a study, and what each has found. One that ended without a
// result has the reason as its error.
func (s *Service) replications(ctx context.Context, job *store.Job) ([]*store.Job, []study.Replication, error) {
	members, err := s.store.Members(ctx, job)
	all := make([]study.Replication, len(members))
	for i := 0; i < len(members) && err == nil; i++ {
		switch m := members[i]; m.Status {
		case store.Succeeded:
			err = json.Unmarshal(m.Result, &all[i])
		case store.Cancelled:
			all[i] = study.Replication{Index: m.Position, Error: "it was cancelled"}
		default:
			all[i] = study.Replication{Index: m.Position, Error: errorOf(m)}
		}
	}
	return members, all, err
}

func (s *Service) performStudy(ctx context.Context, job *store.Job) (*store.Outcome, error) {
	prepared, err := s.studyOf(ctx, job)
	if err != nil {
		return nil, err
	}
	_, all, err := s.replications(ctx, job)
	if err != nil {
		return nil, err
	}
	return succeeded(prepared.Summarise(all))
}

// StudyResults returns one row for each replication of a study, as it stands.
func (s *Service) StudyResults(ctx context.Context, job *store.Job) (*dataset.Table, error) {
	members, all, err := s.replications(ctx, job)
	if err != nil {
		return nil, err
	}
	sheet, notes := newSheet(len(all)), newSheet(len(all))
	for row, r := range all {
		sheet.number("index")[row], sheet.text("status")[row] = float64(r.Index), string(members[row].Status)
		if logLikelihood := sheet.number("log_likelihood"); len(r.Estimates) > 0 {
			logLikelihood[row] = float64(r.LogLikelihood)
		}
		for _, e := range r.Estimates {
			sheet.estimate(row, e.Name, float64(e.Estimate), float64(e.StdError))
		}
		notes.text("warnings")[row], notes.text("error")[row] = strings.Join(r.Warnings, " "), r.Error
	}
	return dataset.NewTable(append(sheet.columns, notes.columns...)...), nil
}

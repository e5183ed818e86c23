package jobs

import (
	"context"
	"encoding/json"

	"lmmd/internal/estimate"
	"lmmd/internal/estimate/inference"
	"lmmd/internal/fault"
	"lmmd/internal/store"
)

// PlanInformation checks a request for the Fisher information of a fit.
func (s *Service) PlanInformation(fit *Fit, r inference.InformationRequest) (*store.Submission, error) {
	if err := r.Check(fit.Result); err != nil {
		return nil, err
	}
	return planAbout(fit, KindInformation, r)
}

// PlanProfile checks a request for a profile-likelihood interval.
func (s *Service) PlanProfile(fit *Fit, r inference.ProfileRequest) (*store.Submission, error) {
	if err := r.Check(fit.Result); err != nil {
		return nil, err
	}
	return planAbout(fit, KindProfile, r)
}

// planAbout plans a job that is about as large as the fit that it is about.
func planAbout(fit *Fit, kind string, request any) (*store.Submission, error) {
	job, err := newJob(fit.Job.Owner, kind, request)
	job.Fit, job.Lane, job.Bytes = fit.Job.ID, fit.Job.Lane, fit.Job.Bytes
	return &store.Submission{Job: job}, err
}

// subject decodes a job's request, and rebuilds the fit that it is about.
func (s *Service) subject(ctx context.Context, job *store.Job, request any) (*estimate.Problem, *estimate.Result, error) {
	if err := json.Unmarshal(job.Request, request); err != nil {
		return nil, nil, err
	}
	fit, err := s.Fit(ctx, job.Owner, job.Fit)
	if err != nil {
		return nil, nil, err
	}
	problem, err := s.prepare(ctx, fit)
	return problem, fit.Result, err
}

func (s *Service) performInformation(ctx context.Context, job *store.Job, run estimate.Run) (*store.Outcome, error) {
	var r inference.InformationRequest
	problem, result, err := s.subject(ctx, job, &r)
	if err != nil {
		return nil, err
	}
	information, err := inference.Information(ctx, problem, result, r, run)
	if err != nil {
		return nil, err
	}
	covariance, err := storedCovariance(information.Kind, information)
	return &store.Outcome{Result: covariance.Content, Covariance: covariance}, err
}

func (s *Service) performProfile(ctx context.Context, job *store.Job, run estimate.Run) (*store.Outcome, error) {
	var r inference.ProfileRequest
	problem, result, err := s.subject(ctx, job, &r)
	if err != nil {
		return nil, err
	}
	profile, err := inference.Profile(ctx, problem, result, r, run)
	if err != nil {
		return nil, err
	}
	return succeeded(profile)
}

// Covariance returns a fit's stored covariance matrix of one kind, or its own if kind is empty.
func (s *Service) Covariance(ctx context.Context, fit *Fit, kind string) (json.RawMessage, error) {
	if kind == "" {
		kind = fit.Result.Covariance.Kind
	}
	content, err := s.store.Covariance(ctx, fit.Job, kind)
	if err != nil || content != nil {
		return content, err
	}
	if err := (inference.InformationRequest{Kind: kind}).Check(fit.Result); err != nil {
		return nil, err
	}
	return nil, fault.New(fault.NotFound, "", `no %s covariance has been computed for this fit; POST {"kind": %[1]q} to /fits/%s/information first`, kind, fit.Job.ID)
}

// Test carries out a Wald test on a fit, or a likelihood-ratio test against another.
func (s *Service) Test(ctx context.Context, fit *Fit, r inference.TestRequest) (*inference.Test, error) {
	if err := r.Check(); err != nil {
		return nil, err
	}
	bytes := s.openingBytes(fit, nil)
	var other *Fit
	if r.Against != "" {
		var err error
		other, err = s.Fit(ctx, fit.Job.Owner, r.Against)
		if err != nil {
			return nil, named(err, "/against")
		}
		bytes += s.openingBytes(other, nil)
	}
	return directly(ctx, s, bytes, func(ctx context.Context, _ estimate.Run) (*inference.Test, error) {
		problem, err := s.prepare(ctx, fit)
		if err != nil {
			return nil, err
		}
		if other == nil {
			return s.wald(ctx, fit, problem, r)
		}
		otherProblem, err := s.prepare(ctx, other)
		if err != nil {
			return nil, err
		}
		return inference.LikelihoodRatio(problem, fit.Result, otherProblem, other.Result)
	})
}

func (s *Service) wald(ctx context.Context, fit *Fit, problem *estimate.Problem, r inference.TestRequest) (*inference.Test, error) {
	covariance, err := s.namedCovariance(ctx, fit, r.Covariance)
	if err != nil {
		return nil, err
	}
	return inference.Wald(problem, fit.Result, r.Restrictions, covariance)
}

// namedCovariance returns the stored matrix of the kind that a request names as its covariance.
func (s *Service) namedCovariance(ctx context.Context, fit *Fit, kind string) (covariance estimate.Covariance, err error) {
	content, err := s.Covariance(ctx, fit, kind)
	if e := fault.As(err); e != nil {
		return covariance, fault.At("/covariance", "%s", e.Detail)
	} else if err != nil {
		return covariance, err
	}
	err = json.Unmarshal(content, &covariance)
	return covariance, err
}

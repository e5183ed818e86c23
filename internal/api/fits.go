package api

import (
	"lmmd/internal/estimate/latent"
	"lmmd/internal/jobs"
	"lmmd/internal/models"
	"lmmd/internal/request"
)

func (s *server) listModels(c *call) error {
	return c.json(map[string]any{"items": models.Families()})
}

func (s *server) createFit(c *call) error {
	r, err := c.fitRequest()
	if err != nil {
		return err
	}
	return c.submit(s.Service.PlanFit(c.ctx, c.owner, r))
}

func (c *call) fitRequest() (*request.Fit, error) {
	var r request.Fit
	if c.boundary() == "" {
		return &r, c.decode(&r)
	}
	f, err := c.form()
	if err != nil {
		return nil, err
	}
	r.Data.File = f.file
	return &r, request.FitFields().Decode(f.fields, &r)
}

func (s *server) refit(c *call, fit *jobs.Fit) error {
	if err := c.decode(&struct{}{}); err != nil {
		return err
	}
	return c.submit(s.Service.PlanRefit(c.ctx, fit))
}

func (s *server) createBatch(c *call) error {
	var r jobs.BatchRequest
	if err := c.decode(&r); err != nil {
		return err
	}
	return c.submit(s.Service.PlanBatch(c.ctx, c.owner, &r))
}

func (s *server) createStudy(c *call) error {
	var r jobs.StudyRequest
	if err := c.decode(&r); err != nil {
		return err
	}
	return c.submit(s.Service.PlanStudy(c.ctx, c.owner, &r))
}

// simulationRequest is the body of POST /simulations.
type simulationRequest struct {
	latent.SimulationRequest
	rows
}

func (s *server) simulate(c *call) (err error) {
	var r simulationRequest
	if r.Columns, err = c.decodeWithRows(&r, &r.rows); err != nil {
		return err
	}
	return c.latentTable(s.Service.Simulate(c.ctx, r.SimulationRequest))
}

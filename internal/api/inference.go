package api

import (
	"cmp"
	"context"
	"encoding/json"
	"strconv"
	"strings"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/estimate/inference"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/fault"
	"lmmd/internal/jobs"
	"lmmd/internal/request"
	"lmmd/internal/store"
)

// onFit adapts a route about a fit that has succeeded.
func (s *server) onFit(handle func(*call, *jobs.Fit) error) func(*call) error {
	return func(c *call) error {
		fit, err := s.Service.Fit(c.ctx, c.owner, c.id())
		if err != nil {
			return err
		}
		fit.Basis = c.basis
		c.fit = fit
		return handle(c, fit)
	}
}

// rows is the key of a body that holds a table.
type rows struct {
	Rows json.RawMessage `json:"columns"`
}

// decodeWithRows decodes a body that embeds r, and returns its table, or nil if it has none.
func (c *call) decodeWithRows(target any, r *rows) (*dataset.Table, error) {
	if err := c.decode(target); err != nil || r.Rows == nil {
		return nil, err
	}
	return dataset.FromColumns(r.Rows, "/columns", c.Service.Data)
}

func (c *call) latentTable(table *latent.Table, err error) error {
	if err != nil {
		return err
	}
	return c.table(request.Tabulate(table))
}

// level returns the query's level of bands, or 0 if it has none.
func (c *call) level() (float64, error) {
	level, err := c.number("level", 0, 0, 1)
	if err != nil || c.query.Has("level") && (level == 0 || level == 1) {
		return 0, fault.At("/level", "level must lie strictly between 0 and 1, such as 0.95")
	}
	return level, nil
}

func (s *server) filter(c *call, fit *jobs.Fit) error {
	level, err := c.level()
	if err != nil {
		return err
	}
	table, err := s.Service.Filter(c.ctx, fit, level, c.window())
	if err != nil {
		return err
	}
	return c.table(table)
}

func (s *server) covariance(c *call, fit *jobs.Fit) error {
	content, err := s.Service.Covariance(c.ctx, fit, c.query.Get("kind"))
	if err != nil {
		return err
	}
	return c.json(content)
}

const (
	// densityBytes is the memory of the most points and coefficients of one density, with their JSON.
	densityBytes = 512 << 10
	// mostDensities bounds what is reserved for a request that will be refused.
	mostDensities = 1000
)

func (s *server) densities(c *call, fit *jobs.Fit) error {
	const most = 1 << 30 // the package has its own, lower limits
	r := latent.DensityRequest{Kind: c.query.Get("kind"), State: c.query.Get("state"), Series: c.query["series"]}
	var pointsErr, orderErr error
	r.Points, pointsErr = c.count("points", 0, most)
	r.Order, orderErr = c.count("order", 0, most)
	if err := cmp.Or(pointsErr, orderErr); err != nil {
		return err
	}
	for text := range strings.FieldsSeq(strings.ReplaceAll(strings.Join(c.query["rows"], " "), ",", " ")) {
		row, err := strconv.Atoi(text)
		if err != nil {
			return fault.At("/rows", "rows must be row numbers separated by commas, such as 0,10,-1, and not %.40q", text)
		}
		r.Rows = append(r.Rows, row)
	}
	densities, err := jobs.Inspect(c.ctx, s.Service, fit, densityBytes*int64(min(len(r.Rows)+1, mostDensities)), func(ctx context.Context, f *latent.Fit) (*latent.Densities, error) {
		return f.Densities(ctx, r)
	})
	if err != nil {
		return err
	}
	return c.json(densities)
}

func (s *server) responses(c *call, fit *jobs.Fit) error {
	level, levelErr := c.level()
	horizon, horizonErr := c.count("horizon", 0, latent.MaxHorizon)
	if err := cmp.Or(levelErr, horizonErr); err != nil {
		return err
	}
	r := latent.ResponseRequest{Horizon: horizon, Level: level, Variables: c.query["variables"], Shocks: c.query["shocks"]}
	return c.latentTable(s.Service.Responses(c.ctx, fit, r, c.query.Get("covariance")))
}

func (s *server) information(c *call, fit *jobs.Fit) error {
	var r inference.InformationRequest
	if err := c.decode(&r); err != nil {
		return err
	}
	return c.submit(s.Service.PlanInformation(fit, r))
}

func (s *server) profile(c *call, fit *jobs.Fit) error {
	var r inference.ProfileRequest
	if err := c.decode(&r); err != nil {
		return err
	}
	return c.submit(s.Service.PlanProfile(fit, r))
}

func (s *server) test(c *call, fit *jobs.Fit) error {
	var r inference.TestRequest
	if err := c.decode(&r); err != nil {
		return err
	}
	test, err := s.Service.Test(c.ctx, fit, r)
	if err != nil {
		return err
	}
	return c.json(test)
}

// forecastRequest is the body of POST /fits/{id}/forecasts.
type forecastRequest struct {
	latent.ForecastRequest
	rows
}

func (s *server) forecast(c *call, fit *jobs.Fit) (err error) {
	var r forecastRequest
	if r.Columns, err = c.decodeWithRows(&r, &r.rows); err != nil {
		return err
	}
	return c.latentTable(s.Service.Forecast(c.ctx, fit, r.ForecastRequest))
}

func (s *server) samples(c *call, fit *jobs.Fit) error {
	var r latent.SampleRequest
	if err := c.decode(&r); err != nil {
		return err
	}
	return c.latentTable(s.Service.Samples(c.ctx, fit, r))
}

func (s *server) appendRows(c *call, fit *jobs.Fit) error {
	var r rows
	table, err := c.decodeWithRows(&r, &r)
	if err != nil {
		return err
	}
	if table == nil {
		return fault.At("/columns", `give the new rows as {"columns": {"name": [values]}}`)
	}
	var reply *store.Reply
	err = s.Service.Append(c.ctx, fit, table, func(appended *latent.Appended) (_ *store.Reply, err error) {
		added := request.Tabulate(&appended.Table)
		reply, err = c.tableReply(added, struct {
			LogLikelihood estimate.Number `json:"log_likelihood"`
			Rows          int             `json:"rows"`
			tableBody
		}{estimate.Number(appended.LogLikelihood), appended.Rows, tableBody{added, added.Warnings}})
		return c.keep(reply, fit.Job.ID), err
	})
	if err == nil {
		c.send(reply)
	}
	return err
}

package api

import (
	"context"
	"net/http"

	"github.com/go-chi/chi/v5"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/jobs"
	"lmmd/internal/request"
	"lmmd/internal/store"
	"lmmd/internal/web"
)

// plotSource connects a fit's plots to the service.
func (s *server) plotSource(c *call, fit *jobs.Fit) (web.Source, error) {
	// The memory reserved for opening the fit is given back here, since drawing reserves its own.
	opening, release := context.WithCancel(c.ctx)
	defer release()
	problem, err := jobs.Inspect(opening, s.Service, fit, 0, func(_ context.Context, f *latent.Fit) (*estimate.Problem, error) { return f.Problem, nil })
	return web.Source{
		Problem: problem,
		Paths: func(ctx context.Context, window request.Window) (*dataset.Table, error) {
			return s.Service.Filter(ctx, fit, 0, window)
		},
		Densities: func(ctx context.Context, r latent.DensityRequest) (*latent.Densities, error) {
			return jobs.Inspect(ctx, s.Service, fit, 0, func(ctx context.Context, f *latent.Fit) (*latent.Densities, error) { return f.Densities(ctx, r) })
		},
		Forecast: func(ctx context.Context, r latent.ForecastRequest) (*latent.Table, error) {
			return s.Service.Forecast(ctx, fit, r)
		},
	}, err
}

func (s *server) listPlots(c *call, fit *jobs.Fit) error {
	source, err := s.plotSource(c, fit)
	if err != nil {
		return err
	}
	return c.json(map[string]any{"items": web.Plots(source)})
}

func (s *server) plot(c *call, fit *jobs.Fit) error {
	source, err := s.plotSource(c, fit)
	if err != nil {
		return err
	}
	image, contentType, err := web.Plot(c.ctx, source, chi.URLParam(c.r, "file"), c.query)
	if err != nil {
		return err
	}
	c.w.Header().Set("Content-Security-Policy", web.PlotPolicy)
	c.send(&store.Reply{Status: http.StatusOK, ContentType: contentType, Body: image})
	return nil
}

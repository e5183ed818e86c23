package api

import (
	"context"
	"net/http"
	"sync"

	"github.com/go-chi/chi/v5"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/jobs"
	"lmmd/internal/request"
	"lmmd/internal/store"
	"lmmd/internal/web"
)

// drawingBytes is the memory of the largest picture while it is drawn and encoded.
const drawingBytes = 32 << 20

// plotSource connects the plots of a fit that has been opened to the service.
func (s *server) plotSource(fit *jobs.Fit, opened *latent.Fit) web.Source {
	return web.Source{
		Problem:   opened.Problem,
		Densities: opened.Densities,
		Impulses:  sync.OnceValues(opened.Impulses),
		Series:    opened.Series,
		Paths: func(ctx context.Context, window request.Window) (*dataset.Table, error) {
			return s.Service.Filter(ctx, fit, 0, window)
		},
		Forecast: func(ctx context.Context, r latent.ForecastRequest) (*latent.Table, error) {
			return s.Service.Forecast(ctx, fit, r)
		},
	}
}

func (s *server) listPlots(c *call, fit *jobs.Fit) error {
	plots, err := jobs.Inspect(c.ctx, s.Service, fit, 0, func(_ context.Context, opened *latent.Fit) ([]web.PlotInfo, error) {
		return web.Plots(s.plotSource(fit, opened)), nil
	})
	if err != nil {
		return err
	}
	return c.json(map[string]any{"items": plots})
}

func (s *server) plot(c *call, fit *jobs.Fit) error {
	reply, err := jobs.Inspect(c.ctx, s.Service, fit, drawingBytes, func(ctx context.Context, opened *latent.Fit) (*store.Reply, error) {
		image, contentType, err := web.Plot(ctx, s.plotSource(fit, opened), chi.URLParam(c.r, "file"), c.query)
		return &store.Reply{Status: http.StatusOK, ContentType: contentType, Body: image}, err
	})
	if err != nil {
		return err
	}
	c.w.Header().Set("Content-Security-Policy", web.PlotPolicy)
	c.send(reply)
	return nil
}

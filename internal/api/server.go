// Package api is lmmd's HTTP interface, as openapi.yaml describes it. It holds no numerics and no SQL.
//
// A route is a function of a call that returns an error. Package jobs maps errors to problems, and
// this package writes them in one place.
package api

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/swaggest/swgui"
	"github.com/swaggest/swgui/v5emb"

	"lmmd"
	"lmmd/internal/dataset"
	"lmmd/internal/fault"
	"lmmd/internal/jobs"
	"lmmd/internal/store"
	"lmmd/internal/web"
)

// Config wires a server.
type Config struct {
	Store    *store.Store
	Service  *jobs.Service
	Registry *prometheus.Registry
	Log      *slog.Logger
	Version  string
	// Keys is empty for a server that anyone who reaches it may use.
	Keys Keys
	// AllowedHosts holds the names, besides localhost, by which a server without keys may be called.
	AllowedHosts []string
	// MaxBody bounds the bytes of a request.
	MaxBody int64
	// StallTimeout is how long a request or a reply may make no progress. Zero means DefaultStallTimeout.
	StallTimeout time.Duration
	// HealthOnly leaves out everything but health and metrics.
	HealthOnly bool
	// Draining closes when the process starts to shut down, and Closing when calls must stop waiting.
	Draining, Closing <-chan struct{}
}

type server struct {
	Config
}

// New returns the handler of every route.
func New(config Config) http.Handler {
	config.StallTimeout = cmp.Or(config.StallTimeout, DefaultStallTimeout)
	s := &server{config}
	router := chi.NewRouter()
	router.Use(s.observe(), s.recover, middleware.GetHead)
	router.NotFound(s.open(func(c *call) error {
		return fault.New(fault.NotFound, "", "there is no route %.200q; /docs lists them", c.r.URL.Path)
	}))
	router.MethodNotAllowed(s.open(func(c *call) error { return refuseMethod(c, router) }))
	router.Get("/healthz", s.open(s.health))
	router.Get("/readyz", s.open(s.ready))
	router.Get("/metrics", promhttp.HandlerFor(s.Registry, promhttp.HandlerOpts{}).ServeHTTP)
	if s.HealthOnly {
		return router
	}
	router.Group(func(r chi.Router) {
		r.Use(s.guard)
		s.pages(r, router.NotFoundHandler())
		s.routes(r)
	})
	return router
}

// pages adds what a browser loads before it has a key.
func (s *server) pages(r chi.Router, notFound http.Handler) {
	page := web.Handler(notFound)
	r.Get("/", page.ServeHTTP)
	r.Get("/assets/*", page.ServeHTTP)
	r.Get("/openapi.yaml", s.open(func(c *call) error {
		c.send(&store.Reply{Status: http.StatusOK, ContentType: "application/yaml", Body: lmmd.OpenAPI})
		return nil
	}))
	docs := v5emb.NewHandlerWithConfig(swgui.Config{
		Title: "lmmd API", SwaggerJSON: "/openapi.yaml", BasePath: "/docs/", SettingsUI: map[string]string{"validatorUrl": "null"},
	})
	r.Get("/docs", docs.ServeHTTP)
	r.Get("/docs/*", docs.ServeHTTP)
}

// routes adds the routes that need a key, each with the query parameters that it takes.
func (s *server) routes(r chi.Router) {
	add := func(route string, handle func(*call) error, query string) {
		method, pattern, _ := strings.Cut(route, " ")
		r.Method(method, pattern, s.keyed(handle, strings.Fields(query)))
	}
	const page, window = "limit cursor ", "from to columns format "
	add("POST /datasets", s.createDataset, "name "+strings.Join(dataset.ReadOptionNames, " "))
	add("GET /datasets", s.listDatasets, page)
	add("GET /datasets/{id}", s.getDataset, "")
	add("DELETE /datasets/{id}", s.deleteDataset, "")
	add("GET /datasets/{id}/rows", s.datasetRows, window)
	add("GET /models", s.listModels, "")

	add("POST /fits", s.createFit, "wait")
	add("GET /fits", s.listJobs(jobs.KindFit), page+"status parent dataset")
	add("GET /fits/{id}", s.getJob(jobs.KindFit), "wait")
	add("DELETE /fits/{id}", s.deleteJob(jobs.KindFit), "")
	add("POST /fits/{id}/cancel", s.cancelJob(jobs.KindFit), "")
	add("POST /fits/{id}/refit", s.onFit(s.refit), "wait")
	add("GET /fits/{id}/filter", s.onFit(s.filter), window+"level series")
	add("GET /fits/{id}/covariance", s.onFit(s.covariance), "kind")
	add("GET /fits/{id}/densities", s.onFit(s.densities), "rows series kind state points order")
	add("GET /fits/{id}/responses", s.onFit(s.responses), "horizon level variables shocks covariance format")
	add("GET /fits/{id}/plots", s.onFit(s.listPlots), "")
	add("GET /fits/{id}/plots/{file}", s.onFit(s.plot), web.PlotParameters)
	add("POST /fits/{id}/information", s.onFit(s.information), "wait")
	add("POST /fits/{id}/profiles", s.onFit(s.profile), "wait")
	add("POST /fits/{id}/tests", s.onFit(s.test), "")
	add("POST /fits/{id}/forecasts", s.onFit(s.forecast), "format")
	add("POST /fits/{id}/samples", s.onFit(s.samples), "format")
	add("POST /fits/{id}/observations", s.onFit(s.appendRows), "format")

	add("POST /simulations", s.simulate, "format")
	add("POST /studies", s.createStudy, "wait")
	add("GET /studies/{id}/results", s.results(jobs.KindStudy, s.Service.StudyResults), "format")
	add("POST /batches", s.createBatch, "wait")
	add("GET /batches/{id}/results", s.results(jobs.KindBatch, s.Service.BatchResults), "format")

	add("GET /jobs", s.listJobs(""), page+"status parent kind fit")
	add("GET /jobs/{id}", s.getJob(""), "wait")
	add("DELETE /jobs/{id}", s.deleteJob(""), "")
	add("POST /jobs/{id}/cancel", s.cancelJob(""), "")
}

func refuseMethod(c *call, router *chi.Mux) error {
	var allowed []string
	for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodDelete} {
		if router.Match(chi.NewRouteContext(), method, c.r.URL.Path) {
			allowed = append(allowed, method)
		}
	}
	c.w.Header().Set("Allow", strings.Join(allowed, ", "))
	return fault.New(jobs.CodeMethod, "", "this route does not take %.20s; use %s", c.r.Method, strings.Join(allowed, " or "))
}

func (s *server) health(c *call) error {
	return c.json(map[string]string{"status": "ok", "version": s.Version})
}

func (s *server) ready(c *call) error {
	select {
	case <-s.Draining:
		return fault.New(jobs.CodeUnavailable, "", "this process is shutting down")
	default:
	}
	ctx, cancel := context.WithTimeout(c.ctx, 2*time.Second)
	defer cancel()
	if err := s.Store.Ping(ctx); err != nil {
		return fault.New(jobs.CodeUnavailable, "", "the database does not answer")
	}
	if err := s.Store.Writable(ctx); err != nil {
		return fault.New(jobs.CodeUnavailable, "", "the database takes no writes: it is read-only, locked or full")
	}
	return s.health(c)
}

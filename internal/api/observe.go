package api

import (
	"cmp"
	"fmt"
	"net/http"
	"runtime/debug"
	"slices"
	"strconv"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

var knownMethods = []string{http.MethodGet, http.MethodHead, http.MethodPost, http.MethodDelete}

// observe counts and logs requests by their route's pattern, so that nothing a client sends, such
// as a key put in the wrong place, becomes a label or reaches the log.
func (s *server) observe() func(http.Handler) http.Handler {
	with := promauto.With(s.Registry)
	requests := with.NewCounterVec(prometheus.CounterOpts{Name: "lmmd_http_requests_total", Help: "HTTP requests answered."},
		[]string{"route", "method", "code"})
	durations := with.NewHistogramVec(prometheus.HistogramOpts{
		Name: "lmmd_http_request_duration_seconds", Help: "Time to answer a request, any wait included.", Buckets: prometheus.ExponentialBuckets(0.001, 4, 10),
	}, []string{"route", "method"})
	serves := with.NewGauge(prometheus.GaugeOpts{Name: "lmmd_serves_api", Help: "Whether this process serves the API, and not only health and metrics."})
	if !s.HealthOnly {
		serves.Set(1)
	}
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			began, recorder := time.Now(), middleware.NewWrapResponseWriter(w, r.ProtoMajor)
			w.Header().Set("X-Content-Type-Options", "nosniff")
			next.ServeHTTP(recorder, r)
			route, method := cmp.Or(chi.RouteContext(r.Context()).RoutePattern(), "other"), r.Method
			if !slices.Contains(knownMethods, method) {
				method = "other"
			}
			status, seconds := cmp.Or(recorder.Status(), http.StatusOK), time.Since(began).Seconds()
			requests.WithLabelValues(route, method, strconv.Itoa(status)).Inc()
			durations.WithLabelValues(route, method).Observe(seconds)
			s.Log.Debug("request", "method", method, "route", route, "status", status, "seconds", seconds)
		})
	}
}

// recover answers a panic with a problem.
func (s *server) recover(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		defer func() {
			if cause := recover(); cause != nil {
				s.refuse(w, r, fmt.Errorf("panic: %v\n%s", cause, debug.Stack()))
			}
		}()
		next.ServeHTTP(w, r)
	})
}

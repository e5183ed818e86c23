package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"runtime"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/spf13/cobra"

	"lmmd/internal/api"
	"lmmd/internal/budget"
	"lmmd/internal/jobs"
	"lmmd/internal/store"
)

const (
	defaultListen   = "127.0.0.1:8080"
	defaultDatabase = "lmmd.db"
	databaseHelp    = "a SQLite file, or a postgres:// URL"
)

// settings holds the flags of serve.
type settings struct {
	listen, database, role string
	store                  store.Options
	pool                   jobs.PoolConfig
	keys, keysFile         string
	anonymous              bool
	hosts                  []string
	logLevel, logFormat    string
	limits                 limits
	maxBody, budget        size
	maxQueued              int
	maxCallTime, stall     time.Duration
}

func serveCommand() *cobra.Command {
	s := settings{maxBody: 64 << 20, budget: 4 << 30}
	cmd := &cobra.Command{
		Use:     "serve",
		Short:   "Run the HTTP service and its workers",
		Long:    "Run the HTTP service and its workers.\n\nEach flag is also a variable: LMMD_DATABASE for --database, LMMD_API_KEYS for --api-keys.",
		Args:    cobra.NoArgs,
		PreRunE: fromEnvironment,
		RunE:    func(cmd *cobra.Command, _ []string) error { return s.serve(cmd.Context()) },
	}
	f := cmd.Flags()
	f.SortFlags = false
	f.StringVar(&s.listen, "listen", defaultListen, "address to listen on")
	f.StringVar(&s.database, "database", defaultDatabase, databaseHelp)
	f.IntVar(&s.pool.Workers, "workers", runtime.GOMAXPROCS(0), "long jobs that run at once; as many small ones may run beside them")
	f.StringVar(&s.role, "role", "all", "all, api (queues jobs but runs none) or worker (answers only health and metrics)")
	f.StringVar(&s.keys, "api-keys", "", "keys as owner:secret, separated by commas")
	f.StringVar(&s.keysFile, "api-keys-file", "", "a file of keys, one to a line")
	f.BoolVar(&s.anonymous, "allow-anonymous", false, "listen beyond loopback without keys")
	f.StringSliceVar(&s.hosts, "allowed-hosts", nil, "host names, besides localhost, that a server without keys answers to")
	f.DurationVar(&s.pool.Drain, "drain", 25*time.Second, "time that running jobs get at shutdown, before they are queued again")
	f.DurationVar(&s.pool.Lease, "lease", 15*time.Second, "time after which a silent worker counts as dead")
	f.IntVar(&s.pool.MaxAttempts, "max-attempts", 4, "workers that may die under a job before it fails")
	f.DurationVar(&s.pool.Retention, "retention", 0, "delete jobs and data sets that have been idle this long, such as 720h (default: keep all)")
	f.Var(&s.budget, "memory-budget", "memory that this process's uploads, calls and jobs share")
	f.IntVar(&s.store.Connections, "db-connections", 0, "most connections to the database (default: 8, and 2 for each worker)")
	f.DurationVar(&s.store.Timeout, "db-timeout", store.DefaultTimeout, "time after which a statement that has no answer fails, and its call gets a 503")
	f.DurationVar(&s.stall, "stall-timeout", api.DefaultStallTimeout, "time after which an upload or a reply that makes no progress is dropped")
	f.StringVar(&s.logLevel, "log-level", "info", "debug, info, warn or error")
	f.StringVar(&s.logFormat, "log-format", "text", "text or json")
	f.Var(&s.maxBody, "max-body", "limit on the size of a request")
	f.IntVar(&s.maxQueued, "max-queued", 10_000, "limit on the queued jobs of one API key")
	f.Var((*sizeOrOff)(&s.store.MaxStored), "max-stored", "limit on the bytes that one API key stores")
	f.DurationVar(&s.maxCallTime, "max-call-time", 0, "limit on the run time of a call that is no job (default: --max-job-time)")
	s.limits.register(f)
	return cmd
}

func (s *settings) check() error {
	switch {
	case s.role != "all" && s.role != "api" && s.role != "worker":
		return errors.New("--role must be all, api or worker")
	case s.pool.Workers < 1 && s.role != "api" || s.pool.Workers > 10_000:
		return errors.New("--workers must be from 1 to 10000; use --role api for a process that runs no jobs")
	case s.pool.Lease < time.Second:
		return errors.New("--lease must be at least 1s")
	case s.pool.MaxAttempts < 1 || s.maxQueued < 1:
		return errors.New("--max-attempts and --max-queued must be positive")
	case s.pool.Drain < 0 || s.pool.Retention < 0 || s.maxCallTime < 0:
		return errors.New("--drain, --retention and --max-call-time must not be negative")
	case s.store.Timeout <= 0 || s.stall <= 0:
		return errors.New("--db-timeout and --stall-timeout must be positive")
	case s.store.Connections < 0 || s.store.Connections == 1:
		return errors.New("--db-connections must be at least 2")
	}
	if s.store.Connections == 0 {
		s.store.Connections = 8 + 2*max(s.pool.Workers, 0)
	}
	return s.limits.settle()
}

func (s *settings) logger() (*slog.Logger, error) {
	var level slog.Level
	if level.UnmarshalText([]byte(s.logLevel)) != nil {
		return nil, errors.New("--log-level must be debug, info, warn or error")
	}
	options := &slog.HandlerOptions{Level: level}
	switch s.logFormat {
	case "text":
		return slog.New(slog.NewTextHandler(os.Stderr, options)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(os.Stderr, options)), nil
	}
	return nil, errors.New("--log-format must be text or json")
}

func (s *settings) readKeys() (api.Keys, error) {
	text := s.keys
	if s.keysFile != "" {
		content, err := os.ReadFile(s.keysFile)
		if err != nil {
			return nil, fmt.Errorf("read the API keys: %w", err)
		}
		text += "\n" + string(content)
	}
	keys, err := api.ParseKeys(text)
	if err == nil && text != "" && len(keys) == 0 {
		err = errors.New("API keys were asked for, but none was given")
	}
	return keys, err
}

// address resolves --listen, and refuses to open the API to a network by accident.
func (s *settings) address(keys api.Keys) (*net.TCPAddr, error) {
	address, err := net.ResolveTCPAddr("tcp", s.listen)
	if err != nil {
		return nil, fmt.Errorf("--listen must be a host and a port, such as %s: %w", defaultListen, err)
	}
	if !address.IP.IsLoopback() && len(keys) == 0 && !s.anonymous && s.role != "worker" {
		return nil, fmt.Errorf("%s can be reached from other machines: give --api-keys, or --allow-anonymous to let anyone use it", s.listen)
	}
	return address, nil
}

// memory divides the budget for this process's role. A lone owner may use all of it.
func (s *settings) memory(keys api.Keys) *budget.Memory {
	largestBody := int64(s.maxBody)
	if s.role == "worker" {
		largestBody = 0
	}
	memory := budget.NewMemory(int64(s.budget), largestBody, keys.Owners() > 1)
	memory.TuneCollector()
	return memory
}

func (s *settings) serve(ctx context.Context) error {
	log, logErr := s.logger()
	keys, keysErr := s.readKeys()
	if err := errors.Join(s.check(), logErr, keysErr); err != nil {
		return err
	}
	address, err := s.address(keys)
	if err != nil {
		return err
	}
	listener, err := net.ListenTCP("tcp", address)
	if err != nil {
		return fmt.Errorf("%w; choose another address with --listen", err)
	}
	defer listener.Close()
	db, _, err := openDatabase(ctx, s.database, s.store, log)
	if err != nil {
		return err
	}
	defer db.Close()

	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	service := jobs.New(db, jobs.Config{
		Data: s.limits.data, Model: s.limits.model, MaxQueued: s.maxQueued, MaxCallTime: s.maxCallTime, Memory: s.memory(keys),
	}, registry, log)
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	drained := ctx.Done()
	if s.role != "api" {
		drained = service.Work(ctx, s.pool)
	}
	server := &http.Server{
		Handler: api.New(api.Config{
			Store: db, Service: service, Registry: registry, Log: log, Version: version(), Keys: keys, AllowedHosts: s.hosts,
			MaxBody: int64(s.maxBody), StallTimeout: s.stall, HealthOnly: s.role == "worker", Draining: ctx.Done(), Closing: drained,
		}),
		// A route that takes a body, waits or computes moves the last two deadlines itself.
		ReadHeaderTimeout: 10 * time.Second,
		IdleTimeout:       2 * time.Minute,
		ReadTimeout:       time.Minute,
		WriteTimeout:      time.Minute,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	log.Info("listening", "url", "http://"+listener.Addr().String(), "database", db.String(), "role", s.role,
		"workers", s.pool.Workers, "keys", len(keys), "version", version())

	select {
	case err = <-failed:
		stop()
	case <-ctx.Done():
		log.Info("draining", "within", s.pool.Drain)
	}
	// Calls are answered for as long as jobs drain, so that those who wait get their results.
	deadline := time.Now().Add(s.pool.Drain + 3*time.Second)
	closing, cancel := context.WithDeadline(context.Background(), deadline)
	defer cancel()
	select {
	case <-drained:
	case <-closing.Done():
		log.Warn("some jobs did not stop in time; they run again when their leases end")
	}
	if server.Shutdown(closing) != nil {
		server.Close()
	}
	log.Info("stopped")
	return err
}

// openDatabase connects and migrates. It gives a database that is still starting some time.
func openDatabase(ctx context.Context, database string, options store.Options, log *slog.Logger) (*store.Store, int64, error) {
	const patience = 30 * time.Second
	db, err := store.Open(database, options, log)
	if err != nil {
		return nil, 0, err
	}
	for began, first := time.Now(), true; ; first = false {
		schema, err := db.Migrate(ctx)
		if err == nil {
			return db, schema, nil
		}
		if !store.Unavailable(err) || time.Since(began) > patience || ctx.Err() != nil {
			db.Close()
			return nil, 0, fmt.Errorf("open %s: %w", db, err)
		}
		if first {
			log.Warn("waiting for the database", "for", patience, "error", err)
		}
		time.Sleep(250 * time.Millisecond)
	}
}

package estimate

import "time"

// The stages of a request for a fit, in order.
const (
	StageReceive = "receive" // the body arrives
	StageCheck   = "check"   // the request and its table are read and checked
	StageQueue   = "queue"   // the job is stored, and waits for a worker
	StageLoad    = "load"    // the worker loads the table, and binds the model to it
	StageFit     = "fit"     // the search, its confirmation and the standard errors
	StagePaths   = "paths"   // the filter table and the diagnostics
)

// Timings holds the seconds of each stage that a request went through.
type Timings map[string]float64

// Stopwatch divides the time since a request's arrival into stages.
type Stopwatch struct {
	Timings Timings
	last    time.Time
}

// NewStopwatch returns a stopwatch whose first stage began at the given time.
func NewStopwatch(began time.Time) *Stopwatch { return &Stopwatch{Timings{}, began} }

// Lap ends a stage now.
func (w *Stopwatch) Lap(stage string) { w.LapAt(stage, time.Now()) }

// LapAt ends a stage at a time. The stage may have begun on another machine's clock, and is 0
// where that is ahead.
func (w *Stopwatch) LapAt(stage string, end time.Time) {
	w.Timings[stage] = max(0, end.Sub(w.last).Seconds())
	w.last = end
}

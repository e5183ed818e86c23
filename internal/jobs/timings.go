package jobs

import (
	"encoding/json"
	"time"

	"lmmd/internal/estimate"
	"lmmd/internal/store"
)

// arrival is how a job's request fared until it was handed to the store.
type arrival struct {
	Began    time.Time `json:"began"`
	Received time.Time `json:"received"`
	Checked  time.Time `json:"checked"`
}

// Arrived records when a plan's request began and when its body was whole, for its results' timings.
func Arrived(plan *store.Submission, began, received time.Time) {
	text, _ := json.Marshal(arrival{began.UTC(), received.UTC(), time.Now().UTC()}) // the present always marshals
	plan.Job.Arrival = text
	for _, member := range plan.Members {
		member.Arrival = text
	}
}

// resumeStopwatch returns a stopwatch on which a job's stages up to now have been timed.
func resumeStopwatch(job *store.Job) *estimate.Stopwatch {
	var a arrival
	if err := json.Unmarshal(job.Arrival, &a); err != nil { // an earlier release queued the job
		a = arrival{job.Created, job.Created, job.Created}
	}
	watch := estimate.NewStopwatch(a.Began)
	watch.LapAt(estimate.StageReceive, a.Received)
	watch.LapAt(estimate.StageCheck, a.Checked)
	watch.Lap(estimate.StageQueue)
	return watch
}

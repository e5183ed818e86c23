package api

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"lmmd/internal/dataset"
	"lmmd/internal/jobs"
	"lmmd/internal/store"
)

// jobBody is the one shape of every job.
type jobBody struct {
	ID       string          `json:"id"`
	Kind     string          `json:"kind"`
	Status   store.Status    `json:"status"`
	Dataset  string          `json:"dataset,omitempty"`
	Fit      string          `json:"fit,omitempty"`
	Parent   string          `json:"parent,omitempty"`
	Label    string          `json:"label,omitempty"`
	Request  json.RawMessage `json:"request"`
	Progress json.RawMessage `json:"progress,omitempty"`
	Result   json.RawMessage `json:"result,omitempty"`
	Error    json.RawMessage `json:"error,omitempty"`
	Attempts int             `json:"attempts"`
	Created  time.Time       `json:"created_at"`
	Started  time.Time       `json:"started_at,omitzero"`
	Finished time.Time       `json:"finished_at,omitzero"`
}

func jobView(j *store.Job) any {
	progress := j.Progress
	if j.Members > 0 {
		progress = fmt.Appendf(nil, `{"done":%d,"total":%d}`, j.Members-j.Pending, j.Members)
	}
	return jobBody{j.ID, j.Kind, j.Status, j.Dataset, j.Fit, j.Parent, j.Label, j.Request, progress, j.Result, j.Error,
		j.Attempt, j.Created, j.Started, j.Finished}
}

// submit queues what a Plan method returned, and answers.
func (c *call) submit(plan *store.Submission, err error) error {
	if err != nil {
		return err
	}
	job, collection := plan.Job, "/jobs/"
	if job.Kind == jobs.KindFit {
		collection = "/fits/"
	}
	job.Members, job.Pending = len(plan.Members), len(plan.Members)
	reply, err := encode(http.StatusAccepted, collection+job.ID, jobView(job))
	if err != nil {
		return err
	}
	jobs.Arrived(plan, c.began, c.received)
	if err := c.Service.Submit(c.ctx, plan, c.keep(reply, job.ID)); err != nil {
		return err
	}
	return c.accepted(reply, job.ID)
}

// accepted sends the 202 for a job, or the job itself after the call's wait.
func (c *call) accepted(reply *store.Reply, id string) error {
	c.body = nil
	c.account.Close()
	if c.wait > 0 {
		job, err := c.await(id)
		if err == nil {
			status := http.StatusAccepted
			if job.Status.Ended() {
				status = http.StatusOK
			}
			reply, err = encode(status, reply.Location, jobView(job))
		}
		// The job is safe, so during an outage the client is still told where to find it.
		if err != nil && !store.Unavailable(err) {
			return err
		}
	}
	c.send(reply)
	return nil
}

// await holds for the call's wait, until a job ends or the server closes.
func (c *call) await(id string) (*store.Job, error) {
	waiting, stop := context.WithTimeout(c.ctx, c.wait)
	defer stop()
	go func() {
		select {
		case <-c.Closing:
			stop()
		case <-waiting.Done():
		}
	}()
	return c.Store.Wait(c.ctx, c.owner, id, waiting.Done())
}

// The routes of /fits and /jobs differ only in the kind of job that they accept, where "" is any.

func (s *server) getJob(kind string) func(*call) error {
	return func(c *call) error {
		job, err := s.Service.Job(c.ctx, c.owner, c.id(), kind)
		if err == nil && c.wait > 0 && !job.Status.Ended() {
			job, err = c.await(job.ID)
		}
		if err != nil {
			return err
		}
		return c.json(jobView(job))
	}
}

func (s *server) listJobs(kind string) func(*call) error {
	return func(c *call) error {
		page, pageErr := c.page()
		asked, kindErr := c.choice("kind", jobs.Kinds...)
		status, statusErr := c.choice("status", "queued", "running", "succeeded", "failed", "cancelled")
		if err := cmp.Or(pageErr, kindErr, statusErr); err != nil {
			return err
		}
		found, err := s.Store.Jobs(c.ctx, c.owner, store.JobFilter{
			Kind: cmp.Or(kind, asked), Status: status, Dataset: c.query.Get("dataset"), Fit: c.query.Get("fit"), Parent: c.query.Get("parent"),
		}, page)
		if err != nil {
			return err
		}
		return list(c, page, found, func(j *store.Job) string { return j.ID }, jobView)
	}
}

func (s *server) cancelJob(kind string) func(*call) error {
	return func(c *call) error {
		job, err := s.Service.Job(c.ctx, c.owner, c.id(), kind)
		if err != nil {
			return err
		}
		if err := c.decode(&struct{}{}); err != nil {
			return err
		}
		if err := s.Service.Cancel(c.ctx, job); err != nil {
			return err
		}
		return s.getJob(kind)(c)
	}
}

func (s *server) deleteJob(kind string) func(*call) error {
	return func(c *call) error {
		job, err := s.Service.Job(c.ctx, c.owner, c.id(), kind)
		if err != nil {
			return err
		}
		if err := s.Store.Delete(c.ctx, job); err != nil {
			return err
		}
		c.w.WriteHeader(http.StatusNoContent)
		return nil
	}
}

// results answers with the table that tabulate makes of a job's members.
func (s *server) results(kind string, tabulate func(context.Context, *store.Job) (*dataset.Table, error)) func(*call) error {
	return func(c *call) error {
		job, err := s.Service.Job(c.ctx, c.owner, c.id(), kind)
		if err != nil {
			return err
		}
		table, err := tabulate(c.ctx, job)
		if err != nil {
			return err
		}
		return c.table(table)
	}
}

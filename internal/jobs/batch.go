package jobs

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/fault"
	"lmmd/internal/request"
	"lmmd/internal/store"
	"lmmd/internal/strict"
)

// BatchRequest is the body of POST /batches: a fit for each of some columns, or for each group.
type BatchRequest struct {
	request.Fit
	Each []string `json:"each,omitempty"`
	By   string   `json:"by,omitempty"`
}

// member is one fit of a batch.
type member struct {
	label string
	model json.RawMessage
	table *dataset.Table
}

// PlanBatch checks a request for a batch. It is refused only if every member would be.
func (s *Service) PlanBatch(ctx context.Context, owner string, r *BatchRequest) (*store.Submission, error) {
	if (len(r.Each) == 0) == (r.By == "") {
		return nil, fault.At("/each", `give either "each", a list of columns to fit one by one, or "by", a column that splits the rows into groups`)
	}
	var copies int64
	if r.By != "" {
		copies = 2 // the groups' tables, and their stored form
	}
	table, err := s.source(ctx, owner, &r.Data, copies)
	if err != nil {
		return nil, err
	}
	split := s.byGroup
	if r.By == "" {
		split = s.byColumn
	}
	members, err := split(r, table)
	if err != nil {
		return nil, err
	}
	batch, err := newJob(owner, KindBatch, BatchRequest{r.WithoutRows(), r.Each, r.By})
	if err != nil {
		return nil, err
	}
	batch.Dataset, batch.Lane = r.Data.Dataset, store.Quick
	plan := &store.Submission{Job: batch}
	stored := map[*dataset.Table]string{table: r.Data.Dataset}
	if err := admitModels(ctx, members); err != nil {
		return nil, err
	}
	var refusal error
	accepted := false
	for _, m := range members {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		fit := request.Fit{Request: r.Request, Data: request.Data{Options: r.Data.Options}}
		fit.Model = m.model
		job, err := newJob(owner, KindFit, fit)
		if err != nil {
			return nil, err
		}
		if problem, err := estimate.Prepare(fit.Estimation(), m.table, s.Model); err == nil {
			size(job, s.narrow(job, problem))
			accepted = true
		} else {
			refusal = cmp.Or(refusal, err)
		}
		if stored[m.table] == "" {
			if stored[m.table], err = attach(ctx, plan, m.table); err != nil {
				return nil, err
			}
		}
		job.Label, job.Dataset, job.Lane = m.label, stored[m.table], store.Long
		plan.Members = append(plan.Members, job)
	}
	if !accepted {
		return nil, cmp.Or(refusal, fault.At("/data", "the data has no rows"))
	}
	return plan, nil
}

func (s *Service) byGroup(r *BatchRequest, table *dataset.Table) ([]member, error) {
	groups, err := table.Groups(r.By, "/by")
	if err != nil {
		return nil, err
	}
	if err := s.checkMembers(len(groups), "/by"); err != nil {
		return nil, err
	}
	// A column of years that groups the rows must not also be taken for their time.
	rest := without(table, []*dataset.Column{table.Column(r.By)})
	members := make([]member, len(groups))
	for i, group := range groups {
		members[i] = member{group.Label, r.Model, rest.Pick(group.Rows)}
	}
	return members, nil
}

func (s *Service) byColumn(r *BatchRequest, table *dataset.Table) ([]member, error) {
	if err := s.checkMembers(len(r.Each), "/each"); err != nil {
		return nil, err
	}
	// Series that lie across the file's rows are turned once, for all members.
	table = table.Offer(r.Each)
	var columns []*dataset.Column
	for i, name := range r.Each {
		pointer := fault.Pointer("each", strconv.Itoa(i))
		column, err := table.Find(name, pointer)
		if err != nil {
			return nil, err
		}
		if slices.Contains(columns, column) {
			return nil, fault.At(pointer, "the column %.80q is listed twice; list it once", name)
		}
		columns = append(columns, column)
	}
	var model map[string]json.RawMessage
	if json.Unmarshal(r.Model, &model) != nil || model == nil {
		return nil, fault.At("/model", `model must be an object, such as {"family": "sv"}`)
	}
	if model["observations"] != nil {
		return s.asObservation(r, model["observations"], without(table, columns), columns)
	}
	if model["y"] != nil {
		return nil, fault.At("/model/y", `leave y out: each column under "each" is y in turn`)
	}
	members := make([]member, len(columns))
	for i, column := range columns {
		model["y"], _ = json.Marshal(column.Name) // a string always marshals
		text, err := json.Marshal(model)
		if err != nil {
			return nil, err
		}
		members[i] = member{column.Name, text, table}
	}
	return members, nil
}

// asObservation gives each column in turn the name of a custom model's observation, so that the
// formulas, and any lags of it in them, stay as written.
func (s *Service) asObservation(r *BatchRequest, observations json.RawMessage, rest *dataset.Table, columns []*dataset.Column) ([]member, error) {
	var laws map[string]json.RawMessage
	if json.Unmarshal(observations, &laws) != nil || len(laws) != 1 {
		return nil, fault.At("/model/observations", `with "each", the model must have exactly one observation`)
	}
	if tableBytes(rest)*int64(len(columns)) > s.Model.Memory {
		return nil, fault.At("/each", "a copy of the other columns for each fit would pass the limit on memory (--max-job-memory); send only the columns that the model needs")
	}
	var members []member
	for name := range laws {
		for _, column := range columns {
			renamed := *column
			renamed.Name = name
			members = append(members, member{column.Name, r.Model, rest.With(&renamed)})
		}
	}
	return members, nil
}

func without(table *dataset.Table, columns []*dataset.Column) *dataset.Table {
	rest := *table
	rest.Columns = slices.DeleteFunc(slices.Clone(table.Columns), func(c *dataset.Column) bool { return slices.Contains(columns, c) })
	return &rest
}

func (s *Service) performBatch(ctx context.Context, job *store.Job) (*store.Outcome, error) {
	table, err := s.BatchResults(ctx, job)
	if err != nil {
		return nil, err
	}
	result := struct {
		Succeeded int            `json:"succeeded"`
		Failed    int            `json:"failed"`
		Columns   *dataset.Table `json:"columns"`
	}{Columns: table}
	for _, status := range table.Column("status").Text {
		if store.Status(status) == store.Succeeded {
			result.Succeeded++
		} else {
			result.Failed++
		}
	}
	return succeeded(result)
}

// BatchResults returns one row for each fit of a batch, as it stands.
func (s *Service) BatchResults(ctx context.Context, batch *store.Job) (*dataset.Table, error) {
	members, err := s.store.Members(ctx, batch)
	if err != nil {
		return nil, err
	}
	sheet, notes := newSheet(len(members)), newSheet(len(members))
	for row, m := range members {
		sheet.text("label")[row], sheet.text("fit")[row], sheet.text("status")[row] = m.Label, m.ID, string(m.Status)
		converged, logLikelihood, n, aic, bic := sheet.number("converged"), sheet.number("log_likelihood"), sheet.number("n_obs"), sheet.number("aic"), sheet.number("bic")
		warnings := notes.text("warnings")
		notes.text("error")[row] = errorOf(m)
		if m.Status != store.Succeeded {
			continue
		}
		var r estimate.Result
		if err := json.Unmarshal(m.Result, &r); err != nil {
			return nil, err
		}
		converged[row], logLikelihood[row], n[row], aic[row], bic[row] = 0, r.LogLikelihood, float64(r.NObs), r.AIC, r.BIC
		if r.Converged {
			converged[row] = 1
		}
		for _, e := range fitRow(&r).Estimates {
			sheet.estimate(row, e.Name, e.Estimate, e.StdError)
		}
		var codes []string
		for _, warning := range r.Warnings {
			codes = append(codes, warning.Code)
		}
		warnings[row] = strings.Join(slices.Compact(codes), " ")
	}
	return dataset.NewTable(append(sheet.columns, notes.columns...)...), nil
}

// admitModels charges for reading the members' models, one at a time. Each member stores its own, so it
// refuses many copies of a generated model.
func admitModels(ctx context.Context, members []member) error {
	const bytesPerMember = 128 << 10 // far more than a model written by hand
	var (
		total   int
		largest json.RawMessage
	)
	for _, m := range members {
		total += len(m.model)
		if len(m.model) > len(largest) {
			largest = m.model
		}
	}
	if most := max(strict.MostFormulaBytes, bytesPerMember*len(members)); total > most {
		return fault.New(fault.TooLarge, "/model", "the batch's models take %d bytes in all, past the limit of %d; send them as separate fits", total, most)
	}
	return chargeFormulas(ctx, largest)
}

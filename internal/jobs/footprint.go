package jobs

import (
	"context"
	"encoding/json"

	"lmmd/internal/budget"
	"lmmd/internal/dataset"
	"lmmd/internal/request"
	"lmmd/internal/store"
)

// These estimates let a call reserve all its memory at once. Loading a table charges its measured
// size in any case.
const (
	// rowBytes is the rough memory of one row of a simulation or a forecast.
	rowBytes = 256
	// passRowBytes is the least that a pass of the smoother takes for a row, with its filter table.
	passRowBytes = 768
	// answerRowBytes is a row of the filter table as JSON, while it is encoded and stored.
	answerRowBytes = 2048
	// baseBytes is the part of a small fit's estimate that does not grow with its rows.
	baseBytes = 4 << 20
)

// chargeFormulas charges for reading generated models. One of the ordinary size fits in baseBytes.
func chargeFormulas(ctx context.Context, models ...json.RawMessage) error {
	const bytesPerCharacter = 48 // measured on dense linear models, at full precision
	var bytes int64
	for _, model := range models {
		bytes += bytesPerCharacter * int64(len(model))
	}
	if bytes <= baseBytes {
		return nil
	}
	return budget.Charge(ctx, bytes)
}

// rowsOf returns about how many rows a fit has in a state, or was fitted to if that is nil.
func rowsOf(fit *Fit, state *store.FitState) int64 {
	rows := max(1, fit.Result.NObs)
	if state != nil {
		rows = max(rows, state.Rows)
	}
	return int64(rows)
}

// appendedRows returns at least how many rows have been appended to a fit.
func appendedRows(fit *Fit, state *store.FitState) int64 {
	if state == nil || state.Revision == 0 {
		return 0
	}
	return rowsOf(fit, state) - rowsOf(fit, nil)
}

// passBytesPerRow estimates what each row adds to a pass over a fit.
func passBytesPerRow(fit *Fit) int64 {
	return max(passRowBytes, (fit.Job.Bytes-smallBytes)/rowsOf(fit, nil))
}

// passBytes estimates the memory of a pass over all the rows that a fit has in a state.
func (s *Service) passBytes(fit *Fit, state *store.FitState) int64 {
	return fit.Job.Bytes + min(appendedRows(fit, state)*passBytesPerRow(fit), s.Model.Memory)
}

// openingBytes estimates the memory of loading a fit's rows and binding its model, with no pass.
// That is about a third of a pass. A nil state leaves out what has been appended.
func (s *Service) openingBytes(fit *Fit, state *store.FitState) int64 {
	return s.passBytes(fit, state) / 3
}

// resumingBytes estimates the memory of filtering further rows from a stored state.
func (s *Service) resumingBytes(resume []byte, rows int) int64 {
	const copies = 8 // the state is JSON, and may hold the whole table
	return baseBytes + copies*int64(len(resume)) + min(int64(min(max(rows, 0), s.Data.Rows))*passRowBytes, s.Model.Memory)
}

// cut returns the window's part of a table. Some of the rows are copied, so that a reply that is
// slow to go does not keep the others in memory.
func cut(table *dataset.Table, window request.Window, locate request.Locator) (*dataset.Table, error) {
	part, err := window.Cut(table, locate)
	if err != nil || part.Rows > table.Rows/2 {
		return part, err
	}
	rows := make([]int, part.Rows)
	for i := range rows {
		rows[i] = i
	}
	return part.Pick(rows), nil
}

// ReplyBytes estimates the memory that a table keeps while it is sent.
func ReplyBytes(table *dataset.Table) int64 { return decodedBytes(table) }

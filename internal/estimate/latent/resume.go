package latent

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"

	"lmmd/internal/dataset"
	"lmmd/internal/engine"
	"lmmd/internal/estimate"
	"lmmd/internal/fault"
)

// refilteredRows is the fewest rows that are filtered again with new ones. A crash makes the far tails of
// the densities before it matter, and a stored density has lost those; this many rows back they do
// not matter.
const refilteredRows = 48

// checkpoint is the filter just before a row. The zero value is the start of the series.
type checkpoint struct {
	engine.Snapshot
	// LogLikelihood is that of all the rows before Row. A panel has no snapshot, and here that of all its rows.
	LogLikelihood float64
}

// next returns the row of the checkpoint to keep once there are that many rows. It moves in
// strides, so that a run of small appends does not pass one density through many grids.
func (c checkpoint) next(rows int) int {
	if rows-c.Row <= 2*refilteredRows {
		return c.Row
	}
	return rows - refilteredRows
}

const resumeVersion = 1

// stored is the format of Resume.
type stored struct {
	Version int           `json:"version"`
	Basis   dataset.Basis `json:"basis"`
	// Tail is the end of the raw table, in its binary form.
	Tail []byte `json:"tail"`
	// Rows counts the model's rows so far, and Recent those after the checkpoint.
	Rows   int `json:"rows"`
	Recent int `json:"recent"`
	// State is the checkpoint's, as little-endian float64.
	State         []byte  `json:"state,omitempty"`
	LogLikelihood float64 `json:"log_likelihood"`
}

// suspend encodes what resume needs.
func (f *Fit) suspend(c checkpoint) (_ []byte, err error) {
	p := f.Problem
	s := stored{
		Basis: p.Frame.Basis(),
		Rows:  f.dropped + p.Model.Rows, Recent: p.Model.Rows - c.Row, LogLikelihood: c.LogLikelihood,
	}
	keep := p.Frame.Rows
	if c.State != nil {
		// A process may rebuild the row before the checkpoint, which needs its lags too.
		keep = s.Recent + 1 + p.Model.Lags
		s.State, err = binary.Append(nil, binary.LittleEndian, c.State)
		if err != nil {
			return nil, err
		}
	}
	return s.encode(p.Frame.Tail(keep))
}

func (s stored) encode(tail *dataset.Table) (_ []byte, err error) {
	s.Version = resumeVersion
	s.Tail, err = tail.MarshalBinary()
	if err != nil {
		return nil, err
	}
	return json.Marshal(s)
}

// resume returns the fit on the last rows of its series.
func resume(req estimate.Request, res *estimate.Result, encoded []byte, limits estimate.Limits) (*Fit, error) {
	var s stored
	if err := json.Unmarshal(encoded, &s); err != nil {
		return nil, fmt.Errorf("reading the stored filter: %w", err)
	}
	if s.Version != resumeVersion {
		return nil, fmt.Errorf("the stored filter has format %d, and this version of lmmd reads format %d", s.Version, resumeVersion)
	}
	tail, err := dataset.Decode(s.Tail)
	if err != nil {
		return nil, fmt.Errorf("reading the stored filter: %w", err)
	}
	p, err := rebind(estimate.AsFitted(req, res), tail, s.Basis, limits)
	if err != nil {
		return nil, err
	}
	f := &Fit{Problem: p, Result: res, dropped: s.Rows - p.Model.Rows}
	f.start = checkpoint{Snapshot: engine.Snapshot{Row: p.Model.Rows - s.Recent}, LogLikelihood: s.LogLikelihood}
	if f.start.Row < 0 {
		return nil, fmt.Errorf("the stored filter needs %d rows, but its table gives %d", s.Recent, p.Model.Rows)
	}
	if len(s.State) > 0 {
		f.start.State = make([]float64, len(s.State)/8)
		_, err = binary.Decode(s.State, binary.LittleEndian, f.start.State)
	}
	return f, err
}

// Appended is the outcome of Append.
type Appended struct {
	// Table is the filter table of the new rows.
	Table
	// LogLikelihood and Rows are the totals over the whole series.
	LogLikelihood float64
	Rows          int
	// Added is the new rows under the series' own names and times: what to store for Open.
	Added *dataset.Table
	// Resume replaces the one that was given.
	Resume []byte
}

// Append filters further rows at the fitted parameters. Its cost does not depend on the length of
// the series, except in a panel. A time that is not after the last is a fault.Conflict.
func Append(ctx context.Context, req estimate.Request, res *estimate.Result, state []byte, rows *dataset.Table, limits estimate.Limits) (*Appended, error) {
	f, err := resume(req, res, state, limits)
	if err != nil {
		return nil, err
	}
	old := f.Problem
	rows, err = old.Spec.Widen(rows, req.Data, old.Frame)
	if err != nil {
		return nil, inColumns(err)
	}
	added, err := old.Frame.Conform(rows, old.Model.Inputs)
	if err != nil {
		return nil, err
	}
	if old.Model.Panel() {
		return f.appendToPanel(ctx, added)
	}
	if err := f.grow(added); err != nil {
		return nil, inColumns(err)
	}
	if err := f.Problem.Afford(PathsBytes(f.Problem), "/columns", "the filter table of the new rows", "append them in parts"); err != nil {
		return nil, err
	}
	t, err := f.tabulate(ctx, old.Model.Rows, estimate.DefaultLevel)
	if err != nil {
		return nil, err
	}
	out := &Appended{Table: t.Table, LogLikelihood: t.logLikelihood, Rows: f.dropped + f.Problem.Model.Rows, Added: added}
	out.Resume, err = f.suspend(t.checkpoint)
	return out, err
}

// inColumns points an error about the data at the appended columns.
func inColumns(err error) error {
	if e := fault.As(err); e != nil {
		return fault.New(e.Code, "/columns", "%s", e.Detail)
	}
	return err
}

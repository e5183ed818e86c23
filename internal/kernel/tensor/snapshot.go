package tensor

import (
	"errors"
	"math"
	"slices"

	"lmmd/internal/fault"
	"lmmd/internal/recursion"
	"lmmd/internal/system"
)

// A crash in a new row pulls the states of the rows before it outside their old boxes, where a
// stored law says nothing. So a snapshot holds the filtered law of some rows earlier, and the data
// since. A resumed process replays those rows on boxes that suit the new ones too.
const (
	replayRows     = 48
	snapshotFormat = 1
)

// anchor is a filtered law with its box.
type anchor struct {
	row    int
	box    box
	vector []float64
}

// resumption is what a process keeps of a snapshot.
type resumption struct {
	resumed bool
	// anchor is the law before the process's row 0. It is nil when that is the model's row 0.
	anchor *anchor
	// replayed is the number of old rows, and offset the caller's number for the process's row 0.
	replayed, offset int
}

// remember keeps f, the filtered vector of step k, if a snapshot or a resumed chain starts from it.
func (p *process) remember(k int, f []float64) {
	if k == p.sys.Rows-1 {
		p.mooring = p.anchor
	}
	if k == p.sys.Rows-1-replayRows && k >= p.proper {
		p.mooring = &anchor{k, *p.box(k), slices.Clone(f)}
	}
	if p.resumed && k == p.replayed-1 {
		p.head = append(p.head[:0], f...)
	}
}

var errReplayed = errors.New("the replayed rows are done")

// discountReplay takes the replayed rows out of the log-likelihood.
func (p *process) discountReplay() error {
	if p.replayed == 0 {
		return nil
	}
	_, err := recursion.Filter(p.ctx, p, func(k int, _, _ []float64, logL float64) error {
		if p.logLikelihood -= logL; k == p.replayed-1 {
			return errReplayed
		}
		return nil
	})
	if err == errReplayed {
		return nil
	}
	return err
}

// Snapshot encodes: the format; the numbers of rows and columns; whether each value is present,
// and the value, column by column; and, unless the rows start at the model's first, the anchor's
// axes and vector.
func (r *reader) Snapshot(k int, f []float64) []float64 {
	k -= r.offset
	from, first := r.mooring, 0
	if from != nil && from.row > k {
		from = &anchor{k, *r.box(k), f}
	}
	if from != nil {
		first = from.row + 1
	}
	state := []float64{snapshotFormat, float64(k + 1 - first), float64(len(r.sys.Columns))}
	for _, column := range r.sys.Columns {
		for _, v := range column.Values[first : k+1] {
			if finite(v) {
				state = append(state, 1, v)
			} else {
				state = append(state, 0, 0)
			}
		}
	}
	if from == nil {
		return state
	}
	for _, a := range from.box {
		state = append(state, a.start, a.step, float64(a.n))
	}
	return append(state, from.vector...)
}

// resume replaces the rows of sys before the snapshot's by those that it holds.
func (r *resumption) resume(sys *system.System, snapshot *recursion.Snapshot) error {
	state := snapshot.State
	damaged := fault.New(fault.Conflict, "", "the stored filter state is not one that this model and version can resume from; refit the model")
	if len(state) < 3 || state[0] != snapshotFormat || int(state[2]) != len(sys.Columns) || snapshot.Row > sys.Rows {
		return damaged
	}
	rows := int(state[1])
	if state = state[3:]; rows < 0 || rows > len(state) || len(state) < 2*rows*len(sys.Columns) {
		return damaged
	}
	sys.Columns = slices.Clone(sys.Columns)
	for c := range sys.Columns {
		values := make([]float64, rows)
		for k := range values {
			if values[k] = state[1]; state[0] == 0 {
				values[k] = math.NaN()
			}
			state = state[2:]
		}
		sys.Columns[c].Values = append(values, sys.Columns[c].Values[snapshot.Row:sys.Rows]...)
	}
	*r = resumption{resumed: true, replayed: rows, offset: snapshot.Row - rows}
	sys.Rows -= r.offset
	if len(state) == 0 && rows > 0 {
		return nil
	}
	if len(state) < 3*most {
		return damaged
	}
	r.anchor = &anchor{row: -1, vector: state[3*most:]}
	for i := range r.anchor.box {
		r.anchor.box[i] = axis{start: state[3*i], step: state[3*i+1], n: min(max(int(state[3*i+2]), 1), 1<<20)}
	}
	if r.anchor.box.size() != len(r.anchor.vector) {
		return damaged
	}
	return nil
}

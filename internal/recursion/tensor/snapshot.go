package tensor

import (
	"lmmd/internal/engine"
	"lmmd/internal/fault"
)

const snapshotFormat = 1

// Snapshot encodes the format, the start, step, length and narrowness of three axes, and the vector.
//
// The law says nothing outside its box. Callers resume some rows before any new ones, so that a
// crash pulls little on it; what still reaches the edge is reported as Grid.Slack.
func (r *reader) Snapshot(k int, f []float64) []float64 {
	law, state := r.filtered(k, f), []float64{snapshotFormat}
	for _, a := range law.box {
		narrow := 0.0
		if a.narrow {
			narrow = 1
		}
		state = append(state, a.start, a.step, float64(a.n), narrow)
	}
	return append(state, law.vector...)
}

func decode(snapshot *engine.Snapshot, rows int) (*held, error) {
	state, law := snapshot.State, new(held)
	if len(state) > 1+4*most && state[0] == snapshotFormat && snapshot.Row <= rows {
		law.vector = state[1+4*most:]
		for i := range law.box {
			a := state[1+4*i:]
			law.box[i] = axis{start: a[0], step: a[1], n: min(max(int(a[2]), 1), 1<<20), narrow: a[3] != 0}
		}
		if law.box.size() == len(law.vector) {
			return law, nil
		}
	}
	return nil, fault.New(fault.Conflict, "", "the stored filter is not one that this version can resume from; refit the model")
}

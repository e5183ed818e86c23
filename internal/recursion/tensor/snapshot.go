package tensor

import (
	"lmmd/internal/engine"
	"lmmd/internal/recursion"
)

// A snapshot's header has four numbers for each of three axes: its start, step, length and narrowness.
const numbersPerAxis = 4

// longestStoredAxis keeps the product of three damaged lengths from overflowing.
const longestStoredAxis = 1 << 20

// Snapshot implements recursion.Reader.
//
// The law says nothing outside its box. Callers resume some rows before any new ones, so that a
// crash pulls little on it; what still reaches the edge is reported as Grid.Slack.
func (r *reader) Snapshot(k int, f []float64) []float64 {
	law := r.filtered(k, f)
	var header []float64
	for _, a := range law.box {
		narrow := 0.0
		if a.narrow {
			narrow = 1
		}
		header = append(header, a.start, a.step, float64(a.n), narrow)
	}
	return recursion.EncodeSnapshot(header, law.vector)
}

func decode(snapshot *engine.Snapshot, rows int) (*held, error) {
	header, vector, err := recursion.DecodeSnapshot(snapshot.State, numbersPerAxis*most)
	if err != nil {
		return nil, err
	}
	law := &held{vector: vector}
	for i := range law.box {
		a := header[numbersPerAxis*i:]
		law.box[i] = axis{start: a[0], step: a[1], n: min(max(int(a[2]), 1), longestStoredAxis), narrow: a[3] != 0}
	}
	if law.box.size() != len(vector) || snapshot.Row > rows {
		return nil, recursion.ErrSnapshot
	}
	return law, nil
}

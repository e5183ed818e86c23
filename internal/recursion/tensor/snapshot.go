package tensor

import (
	"lmmd/internal/engine"
	"lmmd/internal/recursion"
)

// A snapshot's header has four numbers for each of three axes: its start, spacing and length,
// and whether it is interpolated.
const numbersPerAxis = 4

// Snapshot implements recursion.Reader.
//
// The law says nothing outside its box. Callers resume some rows before any new ones, so that a
// crash pulls little on it; what still reaches the edge is reported as Grid.Slack.
func (r *reader) Snapshot(k int, f []float64) []float64 {
	law := r.filtered(k, f)
	var header []float64
	for _, a := range law.box {
		interpolated := 0.0
		if a.interpolated {
			interpolated = 1
		}
		header = append(header, a.start, a.spacing, float64(a.n), interpolated)
	}
	return recursion.EncodeSnapshot(header, law.vector)
}

func decode(snapshot *engine.Snapshot, rows int) (*gridLaw, error) {
	header, vector, err := recursion.DecodeSnapshot(snapshot.State, numbersPerAxis*maxDim)
	if err != nil {
		return nil, err
	}
	law := &gridLaw{vector: vector}
	for i := range law.box {
		a := header[numbersPerAxis*i:]
		// The bound keeps the product of three damaged lengths from overflowing.
		law.box[i] = axis{start: a[0], spacing: a[1], n: min(max(int(a[2]), 1), mostNodes), interpolated: a[3] != 0}
	}
	if law.box.size() != len(vector) || snapshot.Row > rows {
		return nil, engine.ErrSnapshot
	}
	return law, nil
}

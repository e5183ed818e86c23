package finite

import (
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
)

// snapshot is the filter after one row. It is stored as the age, the logs and the anchor, with the
// lowest finite number for the log of 0.
type snapshot struct {
	// logs has the log probability of each history.
	logs []float64
	// anchor is the same at the last row that entered the likelihood, which is age rows earlier. The
	// row after that one knows all its lags, so forecasts of an autoregression set out from there.
	anchor []float64
	age    int
}

// snapshotAt returns the filter after row k.
func (f *filter) snapshotAt(k int) *snapshot {
	row := k
	for row > max(f.first, -1) && !f.observed(row) {
		row--
	}
	s := &snapshot{logs: slices.Clone(f.logs(k)), anchor: slices.Clone(f.logs(row)), age: k - row}
	if row == f.first && f.resumed != nil {
		s.anchor = f.resumed.anchor
		s.age += f.resumed.age
	}
	return s
}

func (s *snapshot) encode() []float64 {
	logs := slices.Concat(s.logs, s.anchor)
	for i, log := range logs {
		logs[i] = max(log, -math.MaxFloat64)
	}
	return recursion.EncodeSnapshot([]float64{float64(s.age)}, logs)
}

func decode(state []float64, histories int) (*snapshot, error) {
	header, logs, err := recursion.DecodeSnapshot(slices.Clone(state), 1)
	if err != nil || len(logs) != 2*histories {
		return nil, engine.ErrSnapshot
	}
	for i, log := range logs {
		if log == -math.MaxFloat64 {
			logs[i] = impossible
		}
	}
	return &snapshot{logs: logs[:histories], anchor: logs[histories:], age: int(header[0])}, nil
}

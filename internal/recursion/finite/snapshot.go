package finite

import (
	"errors"
	"math"
)

// snapshotFormat is the first number of a stored snapshot.
const snapshotFormat = 1

// snapshot is the filter after one row. It is stored as the format, age, logs and anchor.
type snapshot struct {
	// logs has the log probability of each history.
	logs []float64
	// anchor is the same at the last row that entered the likelihood, which is age rows earlier. The
	// row after that one knows all its lags, so forecasts of an autoregression set out from there.
	anchor []float64
	age    int
}

// Snapshot encodes the filter after row k.
func (c *Chain) Snapshot(k int, _ []float64) []float64 {
	row := k
	for row > max(c.first, -1) && !c.observed(row) {
		row--
	}
	age, anchor := k-row, c.logs(row)
	if row == c.first && c.resumed != nil {
		age, anchor = age+c.resumed.age, c.resumed.anchor
	}
	state := append(append([]float64{snapshotFormat, float64(age)}, c.logs(k)...), anchor...)
	for i, v := range state {
		state[i] = max(v, -math.MaxFloat64)
	}
	return state
}

func (s *shape) decode(state []float64) (*snapshot, error) {
	if len(state) != 2+2*s.histories || state[0] != snapshotFormat {
		return nil, errors.New("finite: the stored filter state does not belong to this model")
	}
	logs := make([]float64, 2*s.histories)
	for i, v := range state[2:] {
		if logs[i] = v; v == -math.MaxFloat64 {
			logs[i] = impossible
		}
	}
	return &snapshot{logs: logs[:s.histories], anchor: logs[s.histories:], age: int(state[1])}, nil
}

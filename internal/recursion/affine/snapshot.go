package affine

import (
	"errors"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
)

// snapshot is a filtered vector with the grid that it lies on. It is stored as the format, the
// level, the grid's scale, step and first node, and then the vector.
type snapshot struct {
	level  level
	grid   grid
	vector []float64
}

const (
	snapshotFormat = 1
	snapshotHeader = 5
)

func (c *chain) Snapshot(_ int, f []float64) []float64 {
	return slices.Concat([]float64{snapshotFormat, float64(c.level), c.grid.scale, c.grid.step, float64(c.grid.lo)}, f)
}

func decodeSnapshot(state []float64, truncation *engine.Truncation) (*snapshot, error) {
	if len(state) <= snapshotHeader || state[0] != snapshotFormat {
		return nil, errors.New("the stored filter state has an unknown format")
	}
	s := &snapshot{level: level(state[1]), vector: state[snapshotHeader:]}
	s.grid = grid{state[2], state[3], int(state[4]), int(state[4]) + len(s.vector)}
	fits := s.grid.scale > 0 && s.grid.step > 0
	if truncation != nil {
		fits = s.grid.step == 0 && len(s.vector) == fourierNodes(truncation.Order)
	}
	if !fits {
		return nil, errors.New("the stored filter state belongs to another truncation")
	}
	return s, nil
}

// choice continues on the snapshot's own nodes, so that nothing is lost to interpolation.
func (s *snapshot) choice() choice {
	return choice{
		shape: grid{scale: s.grid.scale, step: s.grid.step / s.level.spacing()},
		low:   s.grid.at(float64(s.grid.lo) + 0.5),
		high:  s.grid.at(float64(s.grid.hi) - 0.5),
		level: s.level,
	}
}

// project adds the snapshot's law to dst, a vector on the grid g.
func (s *snapshot) project(dst []float64, g grid, l level) {
	if s.grid.step == 0 {
		copy(dst, s.vector)
		return
	}
	values := make([]float64, g.size())
	for i, weight := range s.vector {
		t := (float64(s.grid.lo+i) + 0.5) * s.grid.step / g.step
		if l == s.level {
			dst[s.grid.lo+i-g.lo] = weight
			continue
		}
		g.cardinals(values, t, l.window())
		simd.Axpy(dst, weight, values)
	}
}

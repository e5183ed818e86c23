package affine

import (
	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// snapshot is a filtered vector with the grid that it lies on, which is zero under a fixed truncation.
type snapshot struct {
	level  level
	grid   grid
	vector []float64
}

func (r *reader) Snapshot(_ int, f []float64) []float64 {
	return recursion.EncodeSnapshot([]float64{float64(r.table.level), r.grid.scale, r.grid.step, float64(r.grid.lo)}, f)
}

func decodeSnapshot(state []float64, truncation *engine.Truncation) (*snapshot, error) {
	header, vector, err := recursion.DecodeSnapshot(state, 4)
	if err != nil {
		return nil, err
	}
	g := grid{scale: header[1], step: header[2], lo: int(header[3]), hi: int(header[3]) + len(vector)}
	fits := g.scale > 0 && g.step > 0
	if truncation != nil {
		fits = g.step == 0 && len(vector) == fourierNodes(truncation.Order)
	}
	if !fits {
		return nil, engine.ErrSnapshot
	}
	return &snapshot{level(header[0]), g, vector}, nil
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

// project returns the snapshot's law as a vector on the grid g, which covers the snapshot's own.
func (s *snapshot) project(g grid, l level) []float64 {
	if g == (grid{}) {
		return s.vector
	}
	weights, values := make([]float64, g.size()), make([]float64, g.size())
	if l == s.level {
		copy(weights[s.grid.lo-g.lo:], s.vector)
		return weights
	}
	for i, weight := range s.vector {
		g.cardinals(values, (float64(s.grid.lo+i)+0.5)*s.grid.step/g.step, l.window())
		simd.Axpy(weights, weight, values)
	}
	return weights
}

package lattice

import (
	"errors"
	"math"

	"lmmd/internal/recursion"
	"lmmd/internal/recursion/density"
	"lmmd/internal/simd"
)

// A snapshot is its format, then the spacing, the first node's number, the least filtered sd if
// the lattice was too coarse for the transition and otherwise 0, and the probabilities.
const (
	snapshotFormat = 1
	snapshotHeader = 4
)

// resume is a stored filtered density, and the first factor of a chain that starts from it.
type resume struct {
	recursion.Constant
	source
	finest float64
	// current is the density as the current chain holds it, and column the part in use.
	current source
	column  []float64
}

func decodeResume(state []float64) (*resume, error) {
	if len(state) <= snapshotHeader || state[0] != snapshotFormat {
		return nil, errors.New("the stored filter state has an unknown format")
	}
	f := state[snapshotHeader:]
	return &resume{source: source{window: window{state[1], int(state[2]), len(f)}, f: f}, finest: state[3]}, nil
}

func (r *reader) Snapshot(k int, f []float64) []float64 {
	s, finest := r.source(k, f), 0.0
	if r.narrow {
		finest = r.hints.finest
	}
	return append([]float64{snapshotFormat, s.h, float64(s.lo), finest}, s.f...)
}

// open returns the density for p's lattice. Nodes that resolved the transition serve as they are,
// and coarser ones are interpolated.
func (r *resume) open(p *process) source {
	if r.current = r.source; r.finest == 0 || r.h <= p.base {
		return r.current
	}
	w := spanning(r.at(0), r.at(r.n-1), max(p.base, r.h*float64(r.n)/nodeLimit))
	levels, f := make([]float64, r.n), make([]float64, w.n)
	simd.Log(levels, r.f)
	for i := range f {
		f[i] = math.Exp(density.Interpolate(levels, (w.at(i)-r.at(0))/r.h))
	}
	simd.Scale(f, 1/simd.Sum(f), f)
	r.current = source{window: w, f: f}
	return r.current
}

func (r *resume) slice(w window) { r.column = r.current.f[w.lo-r.current.lo:][:w.n] }

func (r *resume) Size() int { return len(r.column) }

func (r *resume) Apply(dst, src *simd.Matrix) {
	for i := range src.Rows {
		simd.Scale(dst.Row(i), src.Row(i)[0], r.column)
	}
}

func (r *resume) Transpose(dst, b []float64) { dst[0] = simd.Dot(r.column, b) }

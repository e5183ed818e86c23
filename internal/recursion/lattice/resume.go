package lattice

import (
	"math"

	"lmmd/internal/recursion"
	"lmmd/internal/recursion/density"
	"lmmd/internal/simd"
)

// A snapshot's header is the spacing, the first node's number, and the least filtered sd if the
// lattice was too coarse for the transition and otherwise 0. Its vector is the probabilities.
const snapshotHeader = 3

// resume is a stored filtered density, and the first factor of a chain that starts from it.
type resume struct {
	// Start holds the part of current that is in use.
	recursion.Start
	source
	finest float64
	// current is the density as the current chain holds it.
	current source
}

func decodeResume(state []float64) (*resume, error) {
	header, f, err := recursion.DecodeSnapshot(state, snapshotHeader)
	if err != nil {
		return nil, err
	}
	return &resume{source: source{window: window{header[0], int(header[1]), len(f)}, f: f}, finest: header[2]}, nil
}

func (r *reader) Snapshot(k int, f []float64) []float64 {
	s, finest := r.source(k, f), 0.0
	if r.narrow {
		finest = r.hints.finest
	}
	return recursion.EncodeSnapshot([]float64{s.h, float64(s.lo), finest}, s.f)
}

// open returns the density for p's lattice. Nodes that resolved the transition serve as they are,
// and coarser ones are interpolated.
func (r *resume) open(p *process) source {
	r.current = r.source
	if r.finest == 0 || r.h <= p.base {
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

func (r *resume) slice(w window) { r.Vector = r.current.f[w.lo-r.current.lo:][:w.n] }

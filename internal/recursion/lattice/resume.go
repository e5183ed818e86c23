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
	stored  distribution
	leastSD float64 // see snapshotHeader
	// current is the density as the current chain holds it.
	current distribution
}

func decodeResume(state []float64) (*resume, error) {
	header, f, err := recursion.DecodeSnapshot(state, snapshotHeader)
	if err != nil {
		return nil, err
	}
	return &resume{stored: distribution{window: window{header[0], int(header[1]), len(f)}, f: f}, leastSD: header[2]}, nil
}

func (r *reader) Snapshot(k int, f []float64) []float64 {
	s := r.distribution(k, f)
	leastSD := 0.0
	if r.base.bandLimited {
		leastSD = r.leastSD
	}
	return recursion.EncodeSnapshot([]float64{s.h, float64(s.lo), leastSD}, s.f)
}

// open returns the density for a base lattice of spacing h. Nodes that resolved the transition serve
// as they are, and coarser ones are interpolated.
func (r *resume) open(h float64) distribution {
	old := &r.stored
	r.current = *old
	if r.leastSD == 0 || old.h <= h {
		return r.current
	}
	w := spanning(old.at(0), old.last(), max(h, old.h*float64(old.n)/mostNodes))
	levels, f := make([]float64, old.n), make([]float64, w.n)
	simd.Log(levels, old.f)
	for i := range f {
		f[i] = math.Exp(density.Interpolate(levels, (w.at(i)-old.at(0))/old.h))
	}
	simd.Scale(f, 1/simd.Sum(f), f)
	r.current = distribution{window: w, f: f}
	return r.current
}

// restrict makes the factor give the part of the density that lies on w.
func (r *resume) restrict(w window) { r.Vector = w.of(r.current.f, r.current.window) }

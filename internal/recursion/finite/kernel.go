// Package finite is the exact step for a state that is a regime (S3.1 of the paper): Hamilton's
// filter. Nothing is truncated, so there is no grid to choose.
//
// With K regimes, and observations that also read the m before, the vector runs over histories: the last
// max(m, 1) regimes, written as a number in base K with the newest as its leading digit. An edge is a
// history with a new regime put in front. Edge e leaves history e mod H, where H is the number of
// histories, and enters history e / K. With P the transition matrix and g the observations' density,
//
//	v_k(h) = Σ_{e enters h} f_{k-1}(history left) P_k(e) g_k(e),  L_k = Σ_h v_k(h),  f_k = v_k / L_k,
//
// which costs K·H operations, where a full matrix would cost H². An edge's share of v_k(h) is the
// backward kernel, P(edge | history entered, rows so far). Smoothing, drawing paths and derivatives all
// run on it, so the densities are read once, and every number stays between 0 and 1.
//
//	filter.go      the forward recursion, and the smoother of the EM algorithm
//	transition.go  P_k with its derivatives, from formulas (matrix.go) or from rates (rates.go, exponential.go)
//	density.go     g_k
//	chain.go       the steps as package recursion sees them, made of factors.go and origin.go
//	reader.go      beliefs and predictive laws; paths.go draws and decodes; snapshot.go resumes
//	move.go        the move from one series of a panel to the next
//	forecast*.go   the laws of observations whose lags are unknown too; normals.go serves them
//	hybrid*.go     a regime beside a continuous state, which shares the regimes' matrices and adds a grid
package finite

import (
	"lmmd/internal/engine"
	"lmmd/internal/fault"
	"lmmd/internal/recursion"
	"lmmd/internal/system"
)

// Serves reports whether a model's state is a regime alone.
func Serves(sys *system.System) bool { return sys.Regimes != nil && len(sys.States) == 0 }

// Kernel is the recursion.Kernel of a model of regimes.
type Kernel struct{ System *system.System }

// Traits implements recursion.Kernel.
func (Kernel) Traits() engine.Traits {
	return engine.Traits{Name: engine.NameFinite, Exact: true, Tolerances: engine.ToRounding}
}

// The time of a step, measured with two to ten regimes.
const secondsPerRow, secondsPerEdge = 2e-7, 1e-8

// Cost implements recursion.Kernel. Each row keeps its filtered law, log L_k and its observations.
func (k Kernel) Cost(func() []float64, float64) engine.Cost {
	s, rows := newShape(k.System.Regimes), int64(k.System.Rows)
	numbers := rows*int64(s.histories+1+len(k.System.Observations)) + min(rows*int64(s.edges), mostKeptWeights)
	seconds := secondsPerRow + secondsPerEdge*float64(s.edges)
	if k.System.Regimes.Rates != nil {
		// Each row may have a step of its own to compute, and to keep with the derivatives of each edge.
		const costOfRates = 10
		numbers += min(rows*int64(s.edges*(2+len(k.System.Parameters)*len(k.System.Parameters))), mostKeptSteps)
		seconds *= costOfRates
	}
	return engine.Cost{Bytes: 8 * numbers, Seconds: float64(rows) * seconds}
}

// Process implements recursion.Kernel.
func (k Kernel) Process(options recursion.Options) (recursion.Process, error) {
	c, err := k.newProcess(options)
	if err != nil {
		return nil, err
	}
	return c, nil
}

func (k Kernel) newProcess(options recursion.Options) (*chain, error) {
	if need := k.Cost(nil, 0).Bytes; options.Memory > 0 && need > options.Memory {
		return nil, fault.At("/model", "the filter of %d rows over %d histories of regimes needs %d MiB, above the memory limit of %d MiB; use fewer rows, regimes or lags",
			k.System.Rows, newShape(k.System.Regimes).histories, need>>20, options.Memory>>20)
	}
	f, err := newFilter(k.System, options.Free, options.Resume)
	if err != nil {
		return nil, err
	}
	return newChain(f, options.Free), nil
}

// shape holds the sizes of a model's vectors.
type shape struct {
	regimes, histories, edges int
	// depth is the number of regimes in a history, and run how many histories share their newest.
	depth, run int
	// A path is the m+1 regimes that an observation reads: an edge when m, the memory, is above 0, else a history.
	paths int
}

func newShape(r *system.Regimes) shape {
	s := shape{regimes: r.Count, depth: max(r.Memory, 1), paths: r.Paths(), edges: r.Paths()}
	if r.Memory == 0 {
		s.edges *= s.regimes
	}
	s.histories = s.edges / s.regimes
	s.run = s.histories / s.regimes
	return s
}

func (s *shape) hasMemory() bool { return s.paths == s.edges }

// edge says where an edge leads, which entry of the transition matrix it takes, and on which path it lies.
type edge struct{ left, entered, move, path int32 }

func (s *shape) listEdges() []edge {
	edges := make([]edge, s.edges)
	for e := range edges {
		left := e % s.histories
		from, to := left/s.run, e/s.histories
		edges[e] = edge{int32(left), int32(e / s.regimes), int32(from*s.regimes + to), int32(e / (s.edges / s.paths))}
	}
	return edges
}

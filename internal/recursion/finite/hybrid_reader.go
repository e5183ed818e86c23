package finite

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/engine"
	"lmmd/internal/law"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/density"
	"lmmd/internal/recursion/mixture"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
)

// hybridReader is the recursion.Reader of a hybridChain, and the engine.Belief that it returns.
type hybridReader struct {
	*hybridChain
	// law is that of the regime and the state at row.
	law      term.Cloud
	row      int
	marginal density.Grid
}

func newHybridReader(c *hybridChain) *hybridReader {
	if c.formulas == nil {
		c.formulas = mixture.Compile(c.sys, c.sys.Chart(), 0)
	}
	return &hybridReader{hybridChain: c, law: term.Cloud{States: c.nodes, Mass: make([]float64, c.regimes*c.count)}}
}

// believe scales the masses to the law at row k.
func (r *hybridReader) believe(k int) engine.Belief {
	r.row = k
	simd.Scale(r.law.Mass, 1/simd.Sum(r.law.Mass), r.law.Mass)
	return r
}

func (r *hybridReader) Predicted(k int, prev []float64) (engine.Belief, error) {
	err := r.predict(r.law.Mass, k, prev, r.transition.beforeEvents(k))
	return r.believe(k), err
}

func (r *hybridReader) Posterior(k int, _, f, b []float64) (engine.Belief, error) {
	copy(r.law.Mass, f)
	if b != nil {
		simd.Mul(r.law.Mass, f, b)
	}
	return r.believe(k), nil
}

func (r *hybridReader) Marginal(int) engine.Marginal {
	masses := make([]float64, r.count)
	for own := range slices.Chunk(r.law.Mass, r.count) {
		floats.Add(masses, own)
	}
	r.marginal.Reset(masses, r.at(0), r.h, r.chart())
	return &r.marginal
}

func (r *hybridReader) Means(dst []float64) {
	r.formulas.Means(dst, r.theta, r.row, &r.law)
	capProbabilities(r.sys, dst)
}

// Points implements engine.Pointwise.
func (r *hybridReader) Points() (points [][]float64, mass []float64) {
	points = slices.Clone(r.nodes)
	points[0] = nil
	for _, z := range r.nodes[0] {
		points[0] = append(points[0], density.State(r.chart(), z))
	}
	return points, r.law.Mass
}

// Predictive is that of reader.
func (r *hybridReader) Predictive(k, column int, prev []float64) (engine.Predictive, error) {
	r.transition.seek(k, engine.Value)
	if err := r.predict(r.law.Mass, k, prev, r.transition.matrix); err != nil {
		return nil, err
	}
	r.believe(k)
	law := r.formulas.Observations[column]
	law.Mix(r.theta, k, &r.law)
	return &law.Mixture, nil
}

func (r *hybridReader) Snapshot(_ int, f []float64) []float64 {
	return recursion.EncodeSnapshot([]float64{r.h, float64(r.lo)}, f)
}

// Sample draws paths of the regime, numbered from 1, and of the state, which lies between the nodes.
func (r *hybridReader) Sample(ctx context.Context, rng *rand.Rand, draws int, filtered func(int) []float64) ([][][]float64, error) {
	s := &hybridSampler{hybridReader: r, rng: rng, filtered: filtered, regime: make([]int, draws), z: make([]float64, draws), totals: make([]float64, r.regimes)}
	for _, b := range r.motion.blocks {
		s.densities = append(s.densities, term.NewCloudProgram(r.sys, b.logDensity))
	}
	s.pairs = term.Cloud{States: [][]float64{make([]float64, r.count)}, Lags: [][]float64{r.motion.from}}
	return recursion.Paths{Draws: draws, States: 2, First: max(r.first+1, 0), End: r.sys.Rows}.Backward(ctx, s)
}

// hybridSampler draws a row from its filtered law, times the density of the move to what each path drew last.
type hybridSampler struct {
	*hybridReader
	rng      *rand.Rand
	filtered func(int) []float64
	// densities has the log density of the state's move in each regime, over pairs.
	densities []*term.CloudProgram
	pairs     term.Cloud
	regime    []int
	z         []float64
	f, totals []float64
}

func (s *hybridSampler) Prepare(k int) error {
	s.row, s.f = k, s.filtered(k)
	if k+1 < s.sys.Rows {
		s.transition.seek(k+1, engine.Value)
		s.motion.prepare(k+1, engine.Value)
	}
	return nil
}

func (s *hybridSampler) Draw(path int, states []float64) error {
	weights, last := s.law.Mass, s.row+1 == s.sys.Rows
	stays := !last && s.motion.still
	copy(weights, s.f)
	arrival := s.pairs.States[0]
	if !last && !stays {
		program := s.densities[s.regime[path]]
		simd.Fill(arrival, s.z[path])
		program.Run(s.theta, s.row+1, &s.pairs, s.count)
		simd.Exp(arrival, program.Output(0), -simd.Max(program.Output(0)))
		zeroUndefined(arrival)
	}
	for j := range s.totals {
		own := weights[j*s.count:][:s.count]
		switch {
		case last:
			s.totals[j] = simd.Sum(own)
			continue
		case stays:
			simd.Log(own, own)
			s.totals[j] = math.Exp(density.Interpolate(own, (s.z[path]-s.at(0))/s.h))
		default:
			simd.Mul(own, own, arrival)
			s.totals[j] = simd.Sum(own)
		}
		s.totals[j] *= s.transition.p[j*s.regimes+s.regime[path]]
	}
	floats.Scale(1/floats.Sum(s.totals), s.totals)
	s.regime[path] = law.DrawIndex(s.rng, s.totals)
	if !stays {
		s.marginal.Reset(weights[s.regime[path]*s.count:][:s.count], s.at(0), s.h, nil)
		s.z[path] = s.marginal.Quantile(s.rng.Float64())
	}
	states[0], states[1] = float64(s.regime[path]+1), density.State(s.chart(), s.z[path])
	return nil
}

// Viterbi implements recursion.Decoder. It returns the regimes of the likeliest path of regimes and nodes
// together: with the state integrated out, the regimes alone are no Markov chain, and have no such recursion.
func (r *hybridReader) Viterbi(ctx context.Context) ([]float64, error) {
	forward, start := recursion.NewForward(ctx, r), max(r.first+1, 0)
	for k := r.first; k <= start; k++ {
		if _, err := forward.Advance(k); err != nil {
			return nil, err
		}
	}
	best, size := forward.Filtered, len(forward.Filtered)
	came, next := make([]int32, r.sys.Rows*size), make([]float64, size)
	for k := start + 1; k < r.sys.Rows; k++ {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		r.extendBest(next, came[k*size:][:size], best, k)
		if seen := r.observe(k); seen {
			simd.Mul(next, next, r.densities)
		}
		simd.Scale(best, 1/simd.Max(next), next)
	}
	path, at := make([]float64, r.sys.Rows), floats.MaxIdx(best)
	for k := r.sys.Rows - 1; k >= start; k-- {
		path[k] = float64(at/r.count + 1)
		at = int(came[k*size+at])
	}
	return path, nil
}

// extendBest sets next to the weight of the best path into each element at row k, and came to where it was before.
func (r *hybridReader) extendBest(next []float64, came []int32, best []float64, k int) {
	p := r.transition.at(k)
	r.motion.prepare(k, engine.Value)
	clear(next)
	for to, b := range r.motion.blocks {
		next, came := next[to*r.count:][:r.count], came[to*r.count:][:r.count]
		for node := range r.count {
			weight, source := 0.0, 0
			for from := range r.regimes {
				if w := best[from*r.count+node] * p[from*r.regimes+to]; w > weight {
					weight, source = w, from*r.count+node
				}
			}
			if r.motion.still {
				next[node], came[node] = weight, int32(source)
				continue
			}
			for i, move := range b.tables[0].Row(node) {
				if w := weight * move; w > next[i] {
					next[i], came[i] = w, int32(source)
				}
			}
		}
	}
}

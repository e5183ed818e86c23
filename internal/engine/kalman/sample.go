package kalman

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/mat"

	"lmmd/internal/jet"
	"lmmd/internal/simd"
)

// A path given the data is the smoothed mean plus the smoother's error on a simulated series (Durbin and
// Koopman 2002). That error is linear in the simulated noises. So each lane of the mean takes noises of
// its own where the derivatives' lanes take the coefficients' tangents, and the smoothed mean's tangent
// is the error. No path is ever simulated, so one that wanders far loses no digits.

// draws supplies the noises.
type draws struct {
	seed   uint64
	source rand.PCG
	rng    *rand.Rand
	noise  jet.Vector
}

// shock adds R e to the lanes of the predicted mean. It starts row k's own stream of random numbers, so
// that a row which is filtered again gets the same ones.
func (d *draws) shock(mean jet.Vector, columns []coefficients, k int) {
	// The multiplier, 2⁶⁴ over the golden ratio, spreads neighbouring rows over the generator's states.
	d.source.Seed(d.seed+uint64(k)*0x9e3779b97f4a7c15, uint64(k))
	for shock := range columns {
		d.noise.Zeros(1, mean.Lanes)
		d.add(d.noise.At(0), 1)
		mean.AddSparse(1, d.noise.At(0), &columns[shock].Sparse)
	}
}

// add adds an independent normal noise to each lane.
func (d *draws) add(s jet.Scalar, sd float64) {
	for lane := range s.Tangent {
		s.Tangent[lane] += sd * d.rng.NormFloat64()
	}
}

func (s *states) Sample(ctx context.Context, rng *rand.Rand, count int) ([][][]float64, error) {
	root, err := squareRoot(s.from.covariance)
	if err != nil {
		return nil, err
	}
	paths := make([][][]float64, count)
	for draw := range paths {
		for range s.linear.Reported {
			paths[draw] = append(paths[draw], make([]float64, s.sys.Rows))
		}
	}
	for first := 0; first < count; first += mostLanes {
		if err := s.sampleBatch(ctx, rng, root, paths[first:min(first+mostLanes, count)]); err != nil {
			return nil, err
		}
	}
	return paths, nil
}

// sampleBatch fills some paths in one pair of passes. root is a square root of the first covariance.
func (s *states) sampleBatch(ctx context.Context, rng *rand.Rand, root jet.Matrix, paths [][][]float64) error {
	lanes := len(paths)
	mean := drawLanes(rng, s.from.mean, root, lanes)
	f := s.newFilter(&s.work, moments{mean, s.from.covariance}, lanes, s.priors)
	f.keepsCovariances, f.draws = true, &draws{seed: rng.Uint64()}
	f.draws.rng = rand.New(&f.draws.source)
	h, err := f.newHistory(ctx, s.first)
	if err != nil {
		return err
	}
	back, drawn := h.newSmoother(), jet.NewVector(1, lanes).At(0)
	back.meansOnly = true
	return back.run(ctx, s.first, func(k int, r *record) error {
		smoothed := back.smoothAll(r)
		for state := range s.linear.Reported {
			drawn.SetConstant(s.of[reportedOffsets][state].scalar())
			drawn.AddSparseDot(1, &s.of[reportedLoadings][state].Sparse, smoothed)
			for lane, path := range paths {
				path[state][k] = drawn.Float() + drawn.Tangent[lane]
			}
		}
		return nil
	}, nil)
}

// drawLanes returns a mean whose lanes hold normal deviations, with the covariance root·rootᵀ.
func drawLanes(rng *rand.Rand, mean jet.Vector, root jet.Matrix, lanes int) jet.Vector {
	standard := jet.NewMatrix(root.Cols, 1, lanes)
	for i := range standard.Tangent {
		standard.Tangent[i] = rng.NormFloat64()
	}
	drawn := jet.Product(root, standard).Vector
	drawn.Add(1, mean)
	return drawn
}

// squareRoot returns an L with L Lᵀ = p, which may be singular. It works on the correlations, so that a
// state in small units keeps its digits.
func squareRoot(p jet.Matrix) (jet.Matrix, error) {
	n := p.Rows
	sds, correlations := make([]float64, n), mat.NewSymDense(n, nil)
	for i := range n {
		sds[i] = math.Sqrt(max(p.Diagonal(i), 0))
		for j := range i + 1 {
			if sds[i] > 0 && sds[j] > 0 {
				correlations.SetSym(i, j, p.Entry(i, j).Float()/(sds[i]*sds[j]))
			}
		}
	}
	var eigen mat.EigenSym
	if !eigen.Factorize(correlations, true) {
		return jet.Matrix{}, errors.New("kalman: the first covariance has no square root")
	}
	root, lengths := jet.NewMatrix(n, n, 0), eigen.Values(nil)
	eigen.VectorsTo(mat.NewDense(n, n, root.Value))
	for j, value := range lengths {
		lengths[j] = math.Sqrt(max(value, 0))
	}
	for i, sd := range sds {
		row := root.Row(i).Value
		simd.Mul(row, row, lengths)
		simd.Scale(row, sd, row)
	}
	return root, nil
}

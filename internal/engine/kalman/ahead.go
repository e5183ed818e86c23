package kalman

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"

	"lmmd/internal/engine"
	"lmmd/internal/jet"
)

var errReached = errors.New("kalman: the filter has reached its row")

// before returns the filtered moments of the state before a row, with zeros for extra further elements.
// It is false if the law is improper.
func (s *states) before(ctx context.Context, k, extra int) (law moments, proper bool, err error) {
	law = moments{jet.NewVector(s.size+extra, 0), jet.NewMatrix(s.size+extra, s.size+extra, 0)}
	_, err = s.Filter(ctx, func(at engine.Row) error {
		if at.Index() != k-1 {
			return nil
		}
		filtered := &at.(*row).filteredLaw
		proper = len(filtered.open) == 0
		copy(law.mean.Value, filtered.mean[:s.size])
		for i := range s.size {
			copy(law.covariance.Row(i).Value, filtered.covariance.Row(i).Value[:s.size])
		}
		return errReached
	})
	if errors.Is(err, errReached) {
		err = nil
	}
	return law, proper, err
}

// Sums implements engine.JointlyNormal. The sum is one more element of the state, which the transition
// leaves as it is, and which the other columns' observations update with the rest.
func (s *states) Sums(ctx context.Context, column, from int, visit func(int, engine.Predictive)) error {
	law, proper, err := s.before(ctx, from, 1)
	if !proper || err != nil {
		return err
	}
	var next, work jet.Matrix
	sum := s.size
	for k := from; k < s.sys.Rows && ctx.Err() == nil; k++ {
		if err := s.load(k); err != nil {
			return err
		}
		mean := jet.NewVector(sum+1, 0)
		s.transition.forward(mean, law.mean)
		mean.AddSparse(1, jet.One, &s.of[intercepts][0].Sparse)
		s.transition.spread(&next, &work, law.covariance, sum+1)
		s.addShocks(next)
		law, next = moments{mean, next}, law.covariance

		expected, spread, shared := s.predict(law, column)
		law.mean.Value[sum] += expected
		shared.Value[sum] = 2*shared.Value[sum] + spread
		law.covariance.Row(sum).Add(1, shared)
		law.covariance.MirrorRow(sum)
		visit(k, &normal{law.mean.Value[sum], math.Sqrt(max(law.covariance.Diagonal(sum), 0))})

		for j := range s.sys.Observations {
			if s.sys.Present(j, k) {
				expected, spread, shared := s.predict(law, j)
				gain := shared.Clone()
				gain.Scale(-1 / spread)
				law.mean.Add(expected-s.sys.Values(j)[k], gain)
				law.covariance.AddOuter(gain, shared)
			}
		}
	}
	return ctx.Err()
}

// predict returns the mean and the variance of a column at the loaded row, and its covariance with the state.
func (m *model) predict(law moments, column int) (mean, variance float64, shared jet.Vector) {
	z, noise := &m.of[loadings][column], m.of[noises][column].scalar()
	shared = jet.NewVector(law.mean.Len(), 0)
	shared.AddRows(&z.Sparse, law.covariance)
	return m.of[offsets][column].scalar() + z.dot(law.mean.Value), z.dot(shared.Value) + noise*noise, shared
}

// Futures implements engine.JointlyNormal. Each lane holds one future's distance from the mean.
func (s *states) Futures(ctx context.Context, from int) (engine.Futures, error) {
	law, proper, err := s.before(ctx, from, 0)
	if !proper || err != nil {
		return nil, err
	}
	root, err := squareRoot(law.covariance)
	return func(ctx context.Context, rng *rand.Rand, n int, visit func(int, [][]float64)) error {
		state, next, y := drawLanes(rng, law.mean, root, n), jet.NewVector(s.size, n), jet.NewVector(len(s.sys.Observations), n)
		noises := &draws{seed: rng.Uint64()}
		noises.rng = rand.New(&noises.source)
		observed := make([][]float64, y.Len())
		for k := from; k < s.sys.Rows && ctx.Err() == nil; k++ {
			if err := s.load(k); err != nil {
				return err
			}
			next.Clear()
			s.transition.forward(next, state)
			next.AddSparse(1, jet.One, &s.of[intercepts][0].Sparse)
			noises.shock(next, s.of[shockColumns], k)
			state, next = next, state
			for j := range observed {
				observed[j] = s.drawColumn(y.At(j), j, state, noises)
			}
			visit(k, observed)
		}
		return ctx.Err()
	}, err
}

// drawColumn draws a column at the loaded row for each lane of the state, in the memory of y's lanes.
func (m *model) drawColumn(y jet.Scalar, column int, state jet.Vector, d *draws) []float64 {
	y.SetConstant(m.of[offsets][column].scalar())
	y.AddSparseDot(1, &m.of[loadings][column].Sparse, state)
	d.add(y, m.of[noises][column].scalar())
	for lane := range y.Tangent {
		y.Tangent[lane] += y.Float()
	}
	return y.Tangent
}

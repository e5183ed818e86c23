package kalman

import (
	"context"
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/jet"
	"lmmd/internal/simd"
)

// filter is the forward pass.
type filter struct {
	*model
	*workspace
	// mean and covariance are filtered: they are given the last row taken.
	mean jet.Vector
	// meanLanes is the number of the mean's lanes. It is the model's, except when they hold draws.
	meanLanes int
	draws     *draws

	observations, removals []measurement
	// collapse, when not nil, stands in for some of the observations. It gives no scores and no draws.
	collapse *collapse
	// priors has one for each flat state, and pending numbers those not yet divided out.
	priors  []flatPrior
	pending []int

	// gains are those of the last row. They serve the next too if settled is true and the row repeats.
	gains   *gains
	settled bool
	// compares is true when predicted holds the last row's predicted covariance.
	compares bool
	// keepsCovariances is true when gains are to hold the filtered covariance.
	keepsCovariances bool

	// predictedMean, when it is not nil, is filled at each row.
	predictedMean []float64
	// logLikelihood is that of the last row, and rounding sums the squares of the likely errors so far.
	logLikelihood, rounding float64
	poll                    engine.Poll
}

// workspace is memory that one pass after another uses.
type workspace struct {
	// arena and updates hold what rows leave behind, until forget.
	arena   jet.Arena
	updates []update
	records []record

	covariance, predicted jet.Matrix
	next, work            jet.Matrix
	column                jet.Vector
	scales                []float64
}

// measurement is what one update observes: a column or, with column −1, a sum of collapsed series or
// the removal of a prior.
type measurement struct {
	column                  int
	y                       []float64
	offset, loadings, noise *coefficients
	prior                   flatPrior
}

// record is what the backward pass needs of one row.
type record struct {
	gains *gains
	// numbers has the filtered mean, and then each update's innovation.
	numbers jet.Vector
}

func (r *record) mean() jet.Vector { return r.numbers.Slice(0, r.gains.size) }

func (r *record) innovation(update int) jet.Scalar { return r.numbers.At(r.gains.size + update) }

// newFilter returns a filter that stands before a row. With priors that is row 0.
func (m *model) newFilter(work *workspace, from moments, meanLanes int, priors []flatPrior) *filter {
	f := &filter{model: m, workspace: work, meanLanes: meanLanes, priors: priors}
	for j := range m.sys.Observations {
		f.observations = append(f.observations, measurement{
			column: j, y: m.sys.Values(j), offset: &m.of[offsets][j], loadings: &m.of[loadings][j], noise: &m.of[noises][j],
		})
	}
	for d := range priors {
		f.removals = append(f.removals, f.removal(d))
	}
	f.restore(checkpoint{moments: from, pending: upTo(len(priors))})
	return f
}

// step takes row k. The record is valid until forget.
func (f *filter) step(ctx context.Context, k int) (record, error) {
	if err := f.poll.Check(ctx, f.size*(1+f.meanLanes)); err != nil {
		return record{}, err
	}
	if err := f.load(k); err != nil {
		return record{}, err
	}
	if !f.settled || !f.repeats[k] {
		if err := f.stepCovariance(k); err != nil {
			return record{}, err
		}
	}
	r := record{gains: f.gains, numbers: f.arena.Vector(f.gains.size+len(f.gains.updates), f.meanLanes)}
	f.stepMean(&r, k)
	if !simd.Finite(f.logLikelihood) {
		return record{}, &engine.StepError{Step: k, Reason: "the prediction is not finite, as when the state explodes"}
	}
	return r, nil
}

// stepMean predicts the mean, a ← c + T a, and for each observation updates it:
//
//	v = y − d − z·a,  a ← a + K v,  ℓ ← ℓ − ½ (log 2πF + v²/F).
func (f *filter) stepMean(r *record, k int) {
	mean := r.mean()
	f.transition.forward(mean, f.mean)
	mean.AddSparse(1, jet.One, &f.of[intercepts][0].Sparse)
	if f.draws != nil {
		f.draws.shock(mean, f.of[shockColumns], k)
	}
	if k == 0 && f.priors != nil {
		f.centreFlat(mean)
	}
	if f.predictedMean != nil {
		f.predictedMean = append(f.predictedMean[:0], mean.Value...)
	}
	f.logLikelihood = r.gains.constant
	f.rounding += r.gains.rounding
	if r.gains.summary != nil {
		f.collapseRow(r.gains.summary, k)
	}
	for i := range r.gains.updates {
		u, v := &r.gains.updates[i], r.innovation(i)
		y := u.prior.mean
		if u.column >= 0 {
			y = u.y[k]
		}
		*v.Value = y
		if u.offset.Len() > 0 {
			v.Add(-1, u.offset.At(0))
		}
		v.AddSparseDot(-1, &u.loadings.Sparse, mean)
		if f.draws != nil {
			f.draws.add(v, u.noise.scalar())
		}
		mean.AddScaled(1, v, u.gain)
		weighted := v.Float() * u.precision.Float()
		f.logLikelihood -= v.Float() * weighted / 2
		// v is a difference of numbers of y's size, and the mean gathers their errors while it remembers.
		slip := epsilon * y * weighted
		f.rounding += slip * slip * min(u.memory, float64(k+1))
	}
	f.mean = mean
}

// epsilon is the relative error of one rounding.
const epsilon = 0x1p-53

// score sets dst to the tangents of a row's log-likelihood.
func (r *record) score(dst []float64) {
	clear(dst)
	for i := range r.gains.updates {
		u, v := &r.gains.updates[i], r.innovation(i)
		precision := u.precision.Float()
		weighted := v.Float() * precision
		simd.Axpy(dst, -weighted, v.Tangent)
		simd.Axpy(dst, (weighted*weighted-precision)/2, u.variance.Tangent)
	}
}

// roundingError is the likely error of a log-likelihood that the filter has summed to total.
func (f *filter) roundingError(total float64) float64 {
	return math.Sqrt(f.rounding) + epsilon*math.Abs(total)
}

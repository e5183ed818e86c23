package kalman

import (
	"context"
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
)

// Likelihood implements engine.Engine.
func (e *Engine) Likelihood(options engine.Options) (engine.Likelihood, error) {
	return &likelihood{Engine: e, free: options.Free}, nil
}

type likelihood struct {
	*Engine
	free []int
	// tables has one for each order, once it has been asked for.
	tables [engine.Hessian + 1]*table
	kept   [engine.Hessian + 1]keptStart
	work   workspace
}

func (l *likelihood) Release() {
	l.work = workspace{}
	clear(l.kept[:])
}

// begin returns the start at theta, with derivatives up to an order and the given lanes.
func (l *likelihood) begin(theta []float64, order engine.Order, firstLane, lanes int) (*start, error) {
	if l.tables[order] == nil {
		l.tables[order] = l.newTable(l.free, order)
	}
	kept := &l.kept[order]
	if kept.serves(theta, firstLane, lanes) {
		return kept.again()
	}
	kept.start, kept.theta = nil, slices.Clone(theta)
	m, err := l.newModel(l.tables[order], kept.theta, firstLane, lanes)
	if err == nil {
		kept.start, err = m.newStart()
	}
	return kept.start, err
}

func (l *likelihood) priorsAt(ctx context.Context, theta []float64) ([]flatPrior, error) {
	if l.flat == nil {
		return nil, nil
	}
	s, err := l.begin(theta, engine.Value, 0, 0)
	if err != nil {
		return nil, err
	}
	return s.flatPriors(ctx, &l.work)
}

// Check implements engine.Checker.
func (e *Engine) Check(ctx context.Context, theta func() []float64) (err error) {
	l := &likelihood{Engine: e}
	switch {
	case e.linear.Implicit:
		_, err = l.begin(theta(), engine.Value, 0, 0)
	case len(e.flat) > 1:
		// One flat state is fixed by any observation that it moves.
		_, err = l.priorsAt(ctx, theta())
	}
	return err
}

func (l *likelihood) Evaluate(ctx context.Context, theta []float64, want engine.Want) (found engine.Evaluation, err error) {
	priors, err := l.priorsAt(ctx, theta)
	if err != nil {
		return found, err
	}
	// A Hessian with many lanes costs so much more than the value that looking at the value first is cheap.
	const manyLanes = 8
	looksFirst := want.Floor != nil && !math.IsInf(*want.Floor, -1) && want.Order == engine.Hessian && len(l.free) >= manyLanes
	if want.Order == engine.Value || len(l.free) == 0 || looksFirst {
		found, err = l.value(ctx, theta, priors)
		if err != nil || len(l.free) == 0 || want.Floor != nil && found.Value < *want.Floor {
			return found, err
		}
	}
	if want.Order > engine.Value {
		found, err = l.derivatives(ctx, theta, priors, want.Order)
	}
	if err == nil && want.Scores != nil {
		err = l.scores(ctx, theta, priors, want.Scores)
	}
	return found, err
}

// value returns the log-likelihood, with the range that the states covered.
func (l *likelihood) value(ctx context.Context, theta []float64, priors []flatPrior) (engine.Evaluation, error) {
	s, err := l.begin(theta, engine.Value, 0, 0)
	if err != nil {
		return engine.Evaluation{}, err
	}
	f := s.newFilter(&l.work, s.moments, 0, priors)
	f.collapse = f.newCollapse()
	covered := newCoverage(f)
	total, err := f.run(ctx, 0, covered.add)
	grid := f.grid(total)
	grid.Box = covered.box
	return engine.Evaluation{Derivatives: engine.Derivatives{Value: total}, Grid: grid}, err
}

// grid describes the filter in a result's terms. It has no nodes, and holds a mean and a covariance.
func (f *filter) grid(total float64) engine.Grid {
	return engine.Grid{Coefficients: f.size + f.size*(f.size+1)/2, Slack: f.roundingError(total)}
}

// derivatives runs both passes: once for the gradient, and for the Hessian once for each batch of lanes.
func (l *likelihood) derivatives(ctx context.Context, theta []float64, priors []flatPrior, order engine.Order) (found engine.Evaluation, err error) {
	p, batch := len(l.free), 0
	found.Gradient = make([]float64, p)
	if order == engine.Hessian {
		found.Hessian, found.Rounding, batch = make([]float64, p*p), make([]float64, p), l.batchLanes(p)
	}
	for first := 0; first == 0 || batch > 0 && first < p; first += max(batch, 1) {
		s, err := l.begin(theta, order, first, min(batch, p-first))
		if err != nil {
			return found, err
		}
		if err := l.differentiate(ctx, s, priors, &found); err != nil {
			// The model may hold adjoints that were never passed on.
			clear(l.kept[:])
			return found, err
		}
	}
	for a := 0; a < p && order == engine.Hessian; a++ {
		for b := range a {
			mean := (found.Hessian[a*p+b] + found.Hessian[b*p+a]) / 2
			found.Hessian[a*p+b], found.Hessian[b*p+a] = mean, mean
		}
	}
	if !simd.Finite(simd.Sum(found.Gradient) + simd.Sum(found.Hessian)) {
		return found, engine.Unusable("its derivatives are not finite")
	}
	return found, nil
}

// differentiate adds the derivatives that the lanes of a start give.
func (l *likelihood) differentiate(ctx context.Context, s *start, priors []flatPrior, found *engine.Evaluation) error {
	f := s.newFilter(&l.work, s.moments, s.lanes, priors)
	f.collapse = f.newCollapse()
	f.keepsCovariances = f.collapse != nil || anyFree(s.of[transitionRows]) || anyFree(s.of[loadings])
	h, err := f.newHistory(ctx, 0)
	if err != nil {
		return err
	}
	found.Value, found.Grid = h.logLikelihood, f.grid(h.logLikelihood)
	back := h.newSmoother()
	err = back.run(ctx, 0, nil, func(k int) {
		if k == 0 {
			s.addAdjoints(back.r, back.n)
		}
		s.collectVarying(&found.Derivatives, k)
	})
	if back.regressions != nil {
		back.regressions.addAdjoints()
	}
	s.collectFixed(&found.Derivatives)
	return err
}

// scores visits each row's score. Those of the rows before the flat states are fixed depend a little on
// their priors, and their sum does not.
func (l *likelihood) scores(ctx context.Context, theta []float64, priors []flatPrior, visit func(int, []float64)) error {
	p, batch := len(l.free), l.batchLanes(len(l.free))
	// With one batch a row's score is whole at once, and none is kept.
	kept := simd.NewMatrix(1, p)
	if batch < p {
		kept = simd.NewMatrix(l.sys.Rows, p)
	}
	for first := 0; first < p; first += batch {
		s, err := l.begin(theta, engine.Gradient, first, min(batch, p-first))
		if err != nil {
			return err
		}
		_, err = s.newFilter(&l.work, s.moments, s.lanes, priors).run(ctx, 0, func(k int, r *record) error {
			score := kept.Row(min(k, kept.Rows-1))
			r.score(score[first:][:s.lanes])
			if first+s.lanes == p {
				visit(k, score)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

const (
	// mostLanes is past the number at which the values' share of the work stops mattering. More would
	// only push the covariance out of the cache.
	mostLanes = 128
	// matrixNumbers bounds the memory of one covariance with its tangents.
	matrixNumbers = 1 << 19
	// workingMatrices counts the covariances that the two passes and the start work on.
	workingMatrices = 24
)

// batchLanes is the number of the p parameters that one pass differentiates in.
func (e *Engine) batchLanes(p int) int {
	size := e.size + len(e.flat)
	most := min(max(matrixNumbers/(size*size)-1, 1), mostLanes)
	batches := (p + most - 1) / most
	return (p + batches - 1) / batches
}

// bytes estimates the memory of a Hessian.
func (e *Engine) bytes() int64 {
	size, observed := e.size+len(e.flat), len(e.sys.Observations)
	depth := 1 + e.batchLanes(max(len(e.sys.Parameters), 1))
	matrix := size * size * depth
	row := matrix + (size+observed*(size+3))*depth + recordNumbers + observed*updateNumbers
	segment := min(segmentLimit(e.sys.Rows, matrix, row), e.sys.Rows*row)
	return 8 * int64(2*segment+workingMatrices*matrix)
}

package kalman

import (
	"context"
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/jet"
	"lmmd/internal/simd"
)

// states implements engine.States. Each of its methods runs the filter afresh.
type states struct {
	*model
	work workspace
	// The filter starts before the row first, from these moments and priors.
	first  int
	from   moments
	priors []flatPrior
	// grid is that of the last Filter.
	grid engine.Grid
}

// States implements engine.Engine.
func (e *Engine) States(ctx context.Context, theta []float64, _ engine.Accuracy, from *engine.Snapshot, _ engine.Options) (engine.States, error) {
	return e.statesWith(ctx, e.newTable(nil, engine.Value), theta, from)
}

func (e *Engine) statesWith(ctx context.Context, t *table, theta []float64, from *engine.Snapshot) (engine.States, error) {
	m, err := e.newModel(t, theta, 0, 0)
	if err != nil {
		return nil, err
	}
	s := &states{model: m}
	if from != nil {
		s.first = from.Row
		s.from, err = decodeSnapshot(from.State, e.size)
		return s, err
	}
	begun, err := m.newStart()
	if err != nil {
		return nil, err
	}
	s.from = begun.moments
	s.priors, err = begun.flatPriors(ctx, &s.work)
	return s, err
}

func (s *states) Filter(ctx context.Context, visit func(engine.Row) error) (float64, error) {
	f := s.newFilter(&s.work, s.from, 0, s.priors)
	f.predictedMean = []float64{}
	at := &row{filter: f, pendingBefore: f.pending, predictedLaw: belief{filter: f}, filteredLaw: belief{filter: f}}
	total, err := f.run(ctx, s.first, func(k int, _ *record) error {
		at.advance(k)
		err := visit(at)
		at.pendingBefore = f.pending
		return err
	})
	s.grid = f.grid(total)
	return total, err
}

func (s *states) Smooth(ctx context.Context, lowest int, visit func(int, engine.Belief) error) error {
	f := s.newFilter(&s.work, s.from, 0, s.priors)
	f.keepsCovariances = true
	h, err := f.newHistory(ctx, s.first)
	if err != nil {
		return err
	}
	back, law := h.newSmoother(), &belief{filter: f}
	return back.run(ctx, lowest, func(k int, r *record) error {
		law.mean, law.covariance, law.n = back.smoothAll(r).Value, r.gains.filtered, back.n
		return visit(k, law)
	}, nil)
}

// smoothAll returns x̂ = a + P r at the row of a record.
func (s *smoother) smoothAll(r *record) jet.Vector {
	s.smoothed.Zeros(r.gains.size, s.meanLanes)
	s.smoothed.Set(r.mean())
	s.smoothed.AddSymmetricProduct(r.gains.filtered, s.r)
	return s.smoothed
}

func (s *states) MostLikely(context.Context) ([]float64, error) { return nil, nil }

func (s *states) Grid() engine.Grid { return s.grid }

func (s *states) Release() { s.work = workspace{} }

// row implements engine.Row, for the row that the filter has just taken.
type row struct {
	*filter
	k                         int
	pendingBefore             []int
	predictedLaw, filteredLaw belief
	// term is the row's log-likelihood with every prior that can be divided out gone.
	term       float64
	predictive normal
}

func (r *row) advance(k int) {
	before := r.filteredLaw.logLikelihood
	r.predictedLaw.condition(r.predictedMean, r.predicted, r.pendingBefore)
	r.filteredLaw.condition(r.mean.Value, r.covariance, r.pending)
	r.k, r.term = k, r.logLikelihood+r.filteredLaw.logLikelihood-before
}

func (r *row) Index() int { return r.k }

func (r *row) LogLikelihood() float64 { return r.term }

func (r *row) Predicted() (engine.Belief, error) { return r.predictedLaw.orNil(), nil }

func (r *row) Filtered() (engine.Belief, error) { return r.filteredLaw.orNil(), nil }

func (r *row) Predictive(column int) (engine.Predictive, error) {
	o := &r.observations[column]
	signal := r.predictedLaw.combination(o.offset, o.loadings)
	r.predictive = normal{signal.mean, math.Hypot(signal.sd, o.noise.scalar())}
	if !simd.Finite(r.predictive.mean + r.predictive.sd) {
		return nil, nil
	}
	return &r.predictive, nil
}

// snapshotFormat is the first number of a stored snapshot. The mean follows, and then the lower triangle
// of the covariance, row by row.
const snapshotFormat = 1

func (r *row) Snapshot() engine.Snapshot {
	if len(r.filteredLaw.open) > 0 {
		return engine.Snapshot{}
	}
	state := append([]float64{snapshotFormat}, r.filteredLaw.mean[:r.size]...)
	for i := range r.size {
		state = append(state, r.filteredLaw.covariance.Row(i).Value[:i+1]...)
	}
	return engine.Snapshot{Row: r.k + 1, State: state}
}

func decodeSnapshot(state []float64, size int) (moments, error) {
	if len(state) != 1+size+size*(size+1)/2 || state[0] != snapshotFormat {
		return moments{}, engine.ErrSnapshot
	}
	m := moments{jet.NewVector(size, 0), jet.NewMatrix(size, size, 0)}
	rest := state[1+copy(m.mean.Value, state[1:]):]
	for i := range size {
		rest = rest[copy(m.covariance.Row(i).Value[:i+1], rest):]
	}
	m.covariance.MirrorLower()
	return m, nil
}

package recursion

import (
	"context"
	"math/rand/v2"

	"lmmd/internal/engine"
)

// States implements engine.Engine.
func (e Engine) States(ctx context.Context, theta []float64, accuracy engine.Accuracy, from *engine.Snapshot, options engine.Options) (engine.States, error) {
	process, err := e.Process(Options{Free: options.Free, Resume: from, Reading: true, Memory: options.Memory, Cores: options.Cores})
	if err != nil {
		return nil, err
	}
	chain, err := process.Chain(ctx, theta, Want{Tolerance: accuracy.Tolerance, Refine: accuracy.Refine, Filtered: true})
	if err != nil {
		return nil, err
	}
	s := &states{reader: chain.(Reader)}
	if from != nil {
		s.first = from.Row
	}
	return s, nil
}

// states runs the recursions on a Reader, and has it say what their vectors mean.
type states struct {
	reader Reader
	// first is the first row. The steps before it only build the law that it starts from.
	first int
}

func (s *states) Filter(ctx context.Context, visit func(engine.Row) error) (float64, error) {
	current := &row{reader: s.reader}
	return Filter(ctx, s.reader, func(k int, prev, f []float64, logL float64) error {
		current.logL += logL
		if k < s.first {
			return nil
		}
		current.k = k
		current.prev, current.f = prev, f
		err := visit(current)
		current.logL = 0
		return err
	})
}

func (s *states) Smooth(ctx context.Context, lowest int, visit func(int, engine.Belief) error) error {
	_, err := SmoothFrom(ctx, s.reader, lowest, func(k int, prev, f, b []float64) error {
		smoothed, err := s.reader.Posterior(k, prev, f, b)
		if err != nil {
			return err
		}
		return visit(k, smoothed)
	})
	return err
}

func (s *states) Sample(ctx context.Context, rng *rand.Rand, draws int) ([][][]float64, error) {
	recording, err := Record(ctx, s.reader)
	if err != nil {
		return nil, err
	}
	paths, err := s.reader.Sample(ctx, rng, draws, recording.Filtered)
	if recording.Err() != nil {
		return nil, recording.Err()
	}
	return paths, err
}

func (s *states) MostLikely(ctx context.Context) ([]float64, error) {
	if decoder, ok := s.reader.(Decoder); ok {
		return decoder.Viterbi(ctx)
	}
	return nil, nil
}

func (s *states) Grid() engine.Grid { return s.reader.Grid() }

func (s *states) Release() { Release(s.reader) }

// row is the forward recursion at row k, with f_{k-1}, f_k and log L_k.
type row struct {
	reader  Reader
	k       int
	prev, f []float64
	logL    float64
}

func (r *row) Index() int { return r.k }

func (r *row) LogLikelihood() float64 { return r.logL }

func (r *row) Predicted() (engine.Belief, error) { return r.reader.Predicted(r.k, r.prev) }

func (r *row) Filtered() (engine.Belief, error) { return r.reader.Posterior(r.k, r.prev, r.f, nil) }

func (r *row) Predictive(column int) (engine.Predictive, error) {
	return r.reader.Predictive(r.k, column, r.prev)
}

func (r *row) Snapshot() engine.Snapshot {
	return engine.Snapshot{Row: r.k + 1, State: r.reader.Snapshot(r.k, r.f)}
}

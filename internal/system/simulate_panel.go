package system

import (
	"context"
	"math/rand/v2"

	"lmmd/internal/fault"
)

// simulatePanel is Simulate for one series after another.
func (s *System) simulatePanel(ctx context.Context, theta []float64, rng *rand.Rand) (states, observed []Path, err error) {
	for i := range s.Firsts {
		ownStates, ownObserved, err := s.With(s.Cut(s.Span(i))).Simulate(ctx, theta, rng)
		if e := fault.As(err); e != nil {
			return nil, nil, fault.New(e.Code, e.Pointer, "in series number %d, %s", i+1, e.Detail)
		}
		if err != nil {
			return nil, nil, err
		}
		states, observed = continued(states, ownStates), continued(observed, ownObserved)
	}
	return states, observed, nil
}

// continued returns paths, which are nil at first, with more rows.
func continued(paths, more []Path) []Path {
	for i, path := range more {
		if i == len(paths) {
			paths = append(paths, Path{Name: path.Name})
		}
		paths[i].Values = append(paths[i].Values, path.Values...)
	}
	return paths
}

package recursion

import (
	"context"
	"errors"

	"lmmd/internal/engine"
)

// RegimeChain is a Chain whose state has a regime.
type RegimeChain interface {
	// SmoothRegimes is that of engine.RegimeSmoother.
	SmoothRegimes(dst *engine.RegimePosterior)
}

// SmoothRegimes implements engine.RegimeSmoother.
func (l *likelihood) SmoothRegimes(ctx context.Context, theta []float64, dst *engine.RegimePosterior) error {
	chain, err := l.process.Chain(ctx, theta, Want{})
	if err != nil {
		return err
	}
	regimes, ok := chain.(RegimeChain)
	if !ok {
		return errors.New("recursion: the model has no regimes to smooth")
	}
	regimes.SmoothRegimes(dst)
	return nil
}

package estimate

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"lmmd/internal/engine"
	"lmmd/internal/plan"

	"gonum.org/v1/gonum/floats"
)

// blocks is the log-likelihood of a long series as a sum of pieces that can be computed at the same
// time, each in little memory.
//
// A filter forgets its start. So the log-likelihood of a block, given all rows before it, is that of
// the block with a short overlap in front, less that of the overlap alone. The pieces depend on the
// rows and not on the cores, and only the search uses them: the maximum is confirmed by one pass
// over the whole series, which shows any error of forgetting.
type blocks []*piece

// piece is one term of the sum.
type piece struct {
	sign float64
	// lasting is true when the likelihood is kept between evaluations, for what it has learnt.
	lasting    bool
	open       func() (engine.Likelihood, error)
	likelihood engine.Likelihood
}

// cutsIntoBlocks reports whether a search takes the series in blocks.
func (p *Problem) cutsIntoBlocks() bool {
	cut := p.Engine.Traits().Blocks
	return cut.Rows > 0 && p.Model.Rows >= cut.From && !p.corners && len(p.Free) > 0
}

// newBlocks returns nil when the series is not to be cut.
func (p *Problem) newBlocks(run Run) blocks {
	if !p.cutsIntoBlocks() {
		return nil
	}
	rows, cut := p.Model.Rows, p.Engine.Traits().Blocks
	// The blocks take the idle cores themselves.
	run.Cores = nil
	over := func(from, to int, sign float64) *piece {
		return &piece{sign: sign, lasting: cut.Learns, open: func() (engine.Likelihood, error) {
			part, err := plan.Choose(p.Model.On(p.Model.Cut(from, to)), p.choice)
			if err != nil {
				return nil, err
			}
			return part.Likelihood(p.Options(run))
		}}
	}
	var long, short blocks
	// An even number of blocks keeps two cores busy to the end.
	count := 2 * ((rows + 2*cut.Rows - 1) / (2 * cut.Rows))
	for i := range count {
		from, to := i*rows/count, (i+1)*rows/count
		long = append(long, over(max(from-cut.Overlap, 0), to, 1))
		if i > 0 {
			short = append(short, over(from-cut.Overlap, from, -1))
		}
	}
	return append(long, short...)
}

// evaluate sums the pieces, on as many goroutines as cores allows.
func (b blocks) evaluate(ctx context.Context, theta []float64, want engine.Want, cores func() int) (engine.Derivatives, error) {
	var (
		results = make([]engine.Derivatives, len(b))
		errs    = make([]error, len(b))
		next    atomic.Int64
		workers sync.WaitGroup
	)
	// No piece can tell whether the sum is below a floor.
	want.Floor = nil
	for _, p := range b {
		// Opening reads the model's own graph, so it is not left to the workers.
		if p.likelihood == nil {
			likelihood, err := p.open()
			if err != nil {
				return engine.Derivatives{}, err
			}
			p.likelihood = likelihood
		}
	}
	work := func() {
		for {
			i := next.Add(1) - 1
			if i >= int64(len(b)) {
				return
			}
			results[i], errs[i] = b[i].evaluate(ctx, theta, want)
			if errs[i] != nil {
				next.Store(int64(len(b)))
			}
		}
	}
	for worker := 1; cores != nil && worker < min(cores(), len(b)); worker++ {
		workers.Go(work)
	}
	work()
	workers.Wait()
	var sum engine.Derivatives
	for i, d := range results {
		if errs[i] != nil {
			return sum, errs[i]
		}
		if i == 0 {
			sum = d
			continue
		}
		sum.Value += b[i].sign * d.Value
		floats.AddScaled(sum.Gradient, b[i].sign, d.Gradient)
		floats.AddScaled(sum.Hessian, b[i].sign, d.Hessian)
		floats.Add(sum.Rounding, d.Rounding)
	}
	return sum, nil
}

func (p *piece) evaluate(ctx context.Context, theta []float64, want engine.Want) (d engine.Derivatives, err error) {
	// A panic on another goroutine would end the whole service, and not just this fit.
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("a block of the likelihood panicked: %v", cause)
		}
	}()
	likelihood := p.likelihood
	if !p.lasting {
		p.likelihood = nil
	}
	defer likelihood.Release()
	found, err := likelihood.Evaluate(ctx, theta, want)
	return found.Derivatives, err
}

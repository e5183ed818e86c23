package estimate

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/recursion"
)

// blocksFrom is the length from which a series is searched in blocks.
var blocksFrom = blockRows

const (
	// blockRows is the most rows in a block.
	blockRows = 32768
	// overlapRows is how long a block's filter runs before its rows count.
	overlapRows = 384
)

// blocks is the log-likelihood of a long series as a sum of pieces that can be computed at the same
// time, each in little memory.
//
// A filter forgets its start. So the log-likelihood of a block, given all rows before it, is that of
// the block with a short overlap in front, less that of the overlap alone. The pieces depend on the
// rows and not on the cores, and only the search uses them: the maximum is confirmed by one pass
// over the whole series, which shows any error of forgetting.
type blocks []piece

type piece struct {
	process recursion.Process
	sign    float64
}

// newBlocks returns nil when the series is short or the model cannot be cut.
func (p *Problem) newBlocks(run Run) (blocks, error) {
	rows := p.Model.Rows
	if rows < blocksFrom || p.Model.Part == nil || p.Model.Rough || p.truncation != nil || len(p.Free) == 0 {
		return nil, nil
	}
	count := 2 * ((rows + 2*blockRows - 1) / (2 * blockRows))
	var long, short blocks
	for i := range count {
		from, to := i*rows/count, (i+1)*rows/count
		process, err := p.Model.Part(max(from-overlapRows, 0), to, p.Options(run))
		if err != nil {
			return nil, err
		}
		if long = append(long, piece{process, 1}); i > 0 {
			if process, err = p.Model.Part(from-overlapRows, from, p.Options(run)); err != nil {
				return nil, err
			}
			short = append(short, piece{process, -1})
		}
	}
	return append(long, short...), nil
}

// evaluate sums the pieces, on as many goroutines as cores allows.
func (b blocks) evaluate(ctx context.Context, theta []float64, free int, want recursion.Want, cores func() int) (recursion.Derivatives, error) {
	var (
		results = make([]recursion.Derivatives, len(b))
		errs    = make([]error, len(b))
		next    atomic.Int64
		workers sync.WaitGroup
	)
	work := func() {
		for i := next.Add(1) - 1; i < int64(len(b)); i = next.Add(1) - 1 {
			if results[i], errs[i] = b[i].evaluate(ctx, theta, free, want); errs[i] != nil {
				next.Store(int64(len(b)))
			}
		}
	}
	for helper := 1; cores != nil && helper < min(cores(), len(b)); helper++ {
		workers.Go(work)
	}
	work()
	workers.Wait()
	var sum recursion.Derivatives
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

func (p piece) evaluate(ctx context.Context, theta []float64, free int, want recursion.Want) (d recursion.Derivatives, err error) {
	// A panic on another goroutine would end the whole service, and not just this fit.
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("a block of the likelihood panicked: %v", cause)
		}
	}()
	defer recursion.Release(p.process)
	chain, err := p.process.Chain(ctx, theta, want)
	if err != nil {
		return d, err
	}
	return recursion.Evaluate(ctx, chain, free, want.Order)
}

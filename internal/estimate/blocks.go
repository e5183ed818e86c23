package estimate

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/recursion"
)

// cutting says how a series is cut into blocks.
type cutting struct {
	// A series of from rows or more is cut into an even number of blocks of at most rows each.
	from, rows int
	// overlap is how long a block's filter runs before its rows count.
	overlap int
	// lasting is true when a block's process is kept between evaluations, for what it has learnt.
	lasting bool
}

// A row with several states costs far more, and has a looser tolerance. Its process learns nothing,
// and holds much scratch memory.
var (
	scalarCutting = cutting{from: 32768, rows: 32768, overlap: 384, lasting: true}
	vectorCutting = cutting{from: 1500, rows: 2048, overlap: 160}
)

// blocks is the log-likelihood of a long series as a sum of pieces that can be computed at the same
// time, each in little memory.
//
// A filter forgets its start. So the log-likelihood of a block, given all rows before it, is that of
// the block with a short overlap in front, less that of the overlap alone. The pieces depend on the
// rows and not on the cores, and only the search uses them: the maximum is confirmed by one pass
// over the whole series, which shows any error of forgetting.
type blocks []*piece

type piece struct {
	sign    float64
	lasting bool
	open    func() (recursion.Process, error)
	process recursion.Process
}

// newBlocks returns nil when the series is short or the model cannot be cut.
func (p *Problem) newBlocks(run Run) blocks {
	rows, cut := p.Model.Rows, scalarCutting
	if len(p.Model.States) > 1 {
		cut = vectorCutting
	}
	if rows < cut.from || p.Model.Part == nil || p.Model.Rough || p.truncation != nil || len(p.Free) == 0 {
		return nil
	}
	// The blocks take the idle cores themselves.
	run.Cores = nil
	over := func(from, to int, sign float64) *piece {
		return &piece{sign: sign, lasting: cut.lasting, open: func() (recursion.Process, error) { return p.Model.Part(from, to, p.Options(run)) }}
	}
	var long, short blocks
	count := 2 * ((rows + 2*cut.rows - 1) / (2 * cut.rows))
	for i := range count {
		from, to := i*rows/count, (i+1)*rows/count
		if long = append(long, over(max(from-cut.overlap, 0), to, 1)); i > 0 {
			short = append(short, over(from-cut.overlap, from, -1))
		}
	}
	return append(long, short...)
}

// evaluate sums the pieces, on as many goroutines as cores allows.
func (b blocks) evaluate(ctx context.Context, theta []float64, free int, want recursion.Want, cores func() int) (recursion.Derivatives, error) {
	var (
		results = make([]recursion.Derivatives, len(b))
		errs    = make([]error, len(b))
		next    atomic.Int64
		workers sync.WaitGroup
	)
	for _, p := range b {
		// Opening reads the model's own graph, so it is not left to the workers.
		if p.process == nil {
			var err error
			if p.process, err = p.open(); err != nil {
				return recursion.Derivatives{}, err
			}
		}
	}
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

func (p *piece) evaluate(ctx context.Context, theta []float64, free int, want recursion.Want) (d recursion.Derivatives, err error) {
	// A panic on another goroutine would end the whole service, and not just this fit.
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("a block of the likelihood panicked: %v", cause)
		}
	}()
	process := p.process
	if !p.lasting {
		p.process = nil
	}
	defer recursion.Release(process)
	chain, err := process.Chain(ctx, theta, want)
	if err != nil {
		return d, err
	}
	return recursion.Evaluate(ctx, chain, free, want.Order)
}

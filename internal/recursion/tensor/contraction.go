package tensor

import (
	"sync"
	"sync/atomic"

	"lmmd/internal/simd"
)

// contraction is dst[o, c, out, i] = Σ_in src[o, c, in, i] · table[c, in, out].
type contraction struct {
	dst, src, table  []float64
	o, c, in, out, i int
	// byOutput says that the table is laid out as [c, out, in] instead, as it must be when i > 1.
	byOutput bool
	// add adds the result to dst.
	add bool
}

const (
	// strip is how much of the o axis (when i is 1) or of the i axis goes into one matrix product.
	// The last bits of a product depend on its shape, so the shapes never depend on the cores.
	strip = 256
	// share is the fewest multiply-adds that are worth handing to another goroutine. Storing a result
	// counts as storeWork of them.
	share, storeWork = 1 << 19, 10
)

func (p *contraction) run(cores func() int) {
	blocks := p.c * ((p.o + strip - 1) / strip)
	if p.i > 1 {
		blocks = p.o * p.c * ((p.i + strip - 1) / strip)
	}
	shares := min(p.o*p.c*p.i*p.out*(p.in+storeWork)/share, blocks)
	if shares < 2 || cores == nil || cores() < 2 {
		p.blocks(0, blocks)
		return
	}
	shared := *p
	inParallel(cores(), shares, func(s int) { shared.blocks(s*blocks/shares, (s+1)*blocks/shares) })
}

// blocks computes the matrix products from first to end.
func (p *contraction) blocks(first, end int) {
	table := simd.Matrix{Rows: p.in, Cols: p.out, Stride: p.out}
	if p.byOutput {
		table = simd.Matrix{Rows: p.out, Cols: p.in, Stride: p.in}
	}
	if p.i > 1 {
		strips := (p.i + strip - 1) / strip
		for block := first; block < end; block++ {
			slab, at := block/strips, block%strips*strip
			n := min(strip, p.i-at)
			table.Data = p.table[slab%p.c*p.in*p.out:]
			dst := simd.Matrix{Data: p.dst[slab*p.out*p.i+at:], Rows: p.out, Cols: n, Stride: p.i}
			simd.MatMul(&dst, &table, &simd.Matrix{Data: p.src[slab*p.in*p.i+at:], Rows: p.in, Cols: n, Stride: p.i}, p.add)
		}
		return
	}
	for block := first; block < end; block++ {
		c, at := block%p.c, block/p.c*strip
		n := min(strip, p.o-at)
		table.Data = p.table[c*p.in*p.out:]
		dst := simd.Matrix{Data: p.dst[(at*p.c+c)*p.out:], Rows: n, Cols: p.out, Stride: p.c * p.out}
		src := simd.Matrix{Data: p.src[(at*p.c+c)*p.in:], Rows: n, Cols: p.in, Stride: p.c * p.in}
		if p.byOutput {
			simd.MatMulT(&dst, &src, &table, p.add)
		} else {
			simd.MatMul(&dst, &src, &table, p.add)
		}
	}
}

// inParallel runs tasks that write to separate memory on up to workers goroutines, the caller's
// among them. It returns as soon as the tasks are done, even if a goroutine has yet to wake.
func inParallel(workers, tasks int, task func(int)) {
	var (
		next atomic.Int64
		left sync.WaitGroup
	)
	left.Add(tasks)
	work := func() {
		for t := int(next.Add(1)) - 1; t < tasks; t = int(next.Add(1)) - 1 {
			task(t)
			left.Done()
		}
	}
	for range min(workers, tasks) - 1 {
		go work()
	}
	work()
	left.Wait()
}

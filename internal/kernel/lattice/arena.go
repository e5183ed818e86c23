package lattice

import (
	"sync"

	"lmmd/internal/simd"
)

// pageValues is the size of the pieces that an arena is made of.
const pageValues = 1 << 14

// pages holds scratch memory between uses, so that a fit seldom wakes the garbage collector.
var pages = sync.Pool{New: func() any { return (*[pageValues]float64)(simd.Aligned(pageValues)) }}

// tableMemory holds that of tables, as *[]float64.
var tableMemory = sync.Pool{New: func() any { return new([]float64) }}

// arena hands out vectors, with arbitrary contents, that last until it is reset.
type arena struct {
	pages      []*[pageValues]float64
	next, used int
	free       []float64
}

func (a *arena) reset() { a.next, a.used, a.free = 0, 0, nil }

func (a *arena) release() {
	for _, page := range a.pages {
		pages.Put(page)
	}
	a.pages = nil
	a.reset()
}

func (a *arena) take(n int) []float64 {
	if a.used += n; n > pageValues/2 {
		return simd.Aligned(n)
	}
	if len(a.free) < n {
		if a.next == len(a.pages) {
			a.pages = append(a.pages, pages.Get().(*[pageValues]float64))
		}
		a.free = a.pages[a.next][:]
		a.next++
	}
	v := a.free[:n:n]
	a.free = a.free[n:]
	return v
}

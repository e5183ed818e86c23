package lattice

import "lmmd/internal/simd"

// pageValues is the size of the pieces that an arena is made of.
const pageValues = 1 << 14

// Scratch memory is kept between fits, up to 16 MiB of pages and a few tables. Fresh memory costs a
// small fit more in page faults than its arithmetic does, and a sync.Pool is emptied too often.
var (
	pages       = shelf[[pageValues]float64]{make(chan *[pageValues]float64, 128), func() *[pageValues]float64 { return (*[pageValues]float64)(simd.Aligned(pageValues)) }}
	tableMemory = shelf[[]float64]{make(chan *[]float64, 8), func() *[]float64 { return new([]float64) }}
)

// shelvedTable is the most values in a table that is kept.
const shelvedTable = 1 << 18

// shelf is a bounded free list.
type shelf[T any] struct {
	free  chan *T
	fresh func() *T
}

func (s *shelf[T]) get() *T {
	select {
	case item := <-s.free:
		return item
	default:
		return s.fresh()
	}
}

func (s *shelf[T]) put(item *T) {
	select {
	case s.free <- item:
	default:
	}
}

// arena hands out vectors, with arbitrary contents, that last until it is reset.
type arena struct {
	pages      []*[pageValues]float64
	next, used int
	free       []float64
}

func (a *arena) reset() { a.next, a.used, a.free = 0, 0, nil }

func (a *arena) release() {
	for _, page := range a.pages {
		pages.put(page)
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
			a.pages = append(a.pages, pages.get())
		}
		a.free = a.pages[a.next][:]
		a.next++
	}
	v := a.free[:n:n]
	a.free = a.free[n:]
	return v
}

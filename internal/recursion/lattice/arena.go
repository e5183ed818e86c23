package lattice

import "lmmd/internal/simd"

const (
	pageValues      = 1 << 14 // the size of the pieces that an arena is made of
	mostTableValues = 1 << 18 // the size of the largest table that is worth keeping: 2 MiB
)

// Scratch memory is kept between fits, up to 16 MiB of pages and as much of tables. Fresh memory costs
// a small fit more in page faults than its arithmetic does, and a sync.Pool is emptied too often.
var (
	freePages  = make(freeList, 128)
	freeTables = make(freeList, 8)
)

// freeList is a bounded store of unused memory.
type freeList chan []float64

// get returns nil when the list is empty.
func (l freeList) get() []float64 {
	select {
	case memory := <-l:
		return memory
	default:
		return nil
	}
}

func (l freeList) put(memory []float64) {
	select {
	case l <- memory:
	default:
	}
}

// arena hands out vectors, with arbitrary contents, that last until it is reset.
type arena struct {
	pages          [][]float64
	nextPage, used int
	free           []float64
}

func (a *arena) reset() { *a = arena{pages: a.pages} }

func (a *arena) release() {
	for _, page := range a.pages {
		freePages.put(page)
	}
	*a = arena{}
}

func (a *arena) take(n int) []float64 {
	a.used += n
	if n > pageValues/2 {
		return simd.Aligned(n)
	}
	if len(a.free) < n {
		if a.nextPage == len(a.pages) {
			page := freePages.get()
			if page == nil {
				page = simd.Aligned(pageValues)
			}
			a.pages = append(a.pages, page)
		}
		a.free = a.pages[a.nextPage]
		a.nextPage++
	}
	v := a.free[:n:n]
	a.free = a.free[n:]
	return v
}

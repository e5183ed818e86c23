package jobs

import (
	"os"
	"runtime"
	"sync"
)

// headroom is how much a worker may allocate between two collections, at least.
const headroom = 16 << 20

// makeHeadroom spaces out the collections. A worker's live heap is 3 MB, and a small fit allocates
// about as much, so each would meet a collection and fresh pages, which cost it a third of its time.
// The ballast that it keeps is never written, and so takes no real memory.
var makeHeadroom = sync.OnceValue(func() (ballast []byte) {
	ballast = make([]byte, headroom)
	room := make([]byte, headroom+headroom/4)
	for i := 0; i < len(room); i += os.Getpagesize() {
		room[i] = 1
	}
	runtime.GC()
	return ballast
})

package jobs

import (
	"os"
	"runtime"
	"runtime/debug"
	"sync"
)

// thrift counts the large computations of the whole process, which has one garbage collector.
var thrift struct {
	sync.Mutex
	users, usualPercent int
}

// collectEagerly keeps the heap near its live size until the returned function is called. By
// default it grows to twice that, which would double a large job's memory. The arrays of such a
// job hold no pointers, so the further collections cost little.
func collectEagerly() (restore func()) {
	const percent = 30
	thrift.Lock()
	defer thrift.Unlock()
	if thrift.users++; thrift.users == 1 {
		thrift.usualPercent = debug.SetGCPercent(percent)
	}
	return func() {
		thrift.Lock()
		defer thrift.Unlock()
		if thrift.users--; thrift.users == 0 {
			debug.SetGCPercent(thrift.usualPercent)
		}
	}
}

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

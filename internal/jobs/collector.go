package jobs

import (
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

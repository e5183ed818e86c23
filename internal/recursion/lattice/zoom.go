package lattice

import (
	"math"
	"slices"

	"lmmd/internal/simd"
)

// zoom moves to a finer spacing, on the nodes that may lie within depth of the true peak.
func (u *update) zoom(p *process) {
	a := &p.aim
	lo, hi := u.contenders(p)
	h := a.spacing(1.05 * u.demand)
	if h > u.h/zoomLimit {
		u.window = spanning(u.at(lo-1), u.at(hi), h)
		return
	}
	if i := lo; hi-lo <= 2 && i >= 2 && i < u.n-2 {
		// A peak whose curvature is the same at three nodes is a parabola, and can be placed at once.
		l := u.logs[i-2 : i+3]
		bend := 2*l[2] - l[1] - l[3]
		if math.Abs(2*l[1]-l[0]-l[2]-bend)+math.Abs(2*l[3]-l[2]-l[4]-bend) < math.Sqrt(bend) && u.seen {
			peak, half := u.at(i)+u.h*(l[3]-l[1])/(2*bend), u.h*math.Sqrt(2*u.depth/bend)
			u.window = spanning(peak-half, peak+half, h)
			return
		}
	}
	u.window = spanning(u.at(lo-1), u.at(hi), a.spacing(a.resolved(u.h/zoomLimit)))
}

// contenders returns the range of nodes that may lie within depth of the true peak. That includes
// any peak of the observation's density that is too sharp to show at the nodes.
func (u *update) contenders(p *process) (lo, hi int) {
	lo, hi = u.crossedLo, u.crossedHi
	if !u.seen {
		return lo, hi
	}
	l, sharpest := u.logs, 0.0
	u.peaks = u.peaks[:0]
	for i := 1; i < u.n-1; i++ {
		if bend := 2*l[i] - l[i-1] - l[i+1]; u.peaksAt(i) && u.prior(i)+l[i]+bend/4 > -u.depth {
			lo, hi, sharpest, u.peaks = min(lo, i), max(hi, i+1), max(sharpest, bend), append(u.peaks, i)
		}
	}
	if len(u.peaks)+len(u.crossed) < 2 || sharpest < 1e3 {
		return lo, hi
	}
	// The nodes say little of such peaks' heights, and a fine window over all of them is very large.
	u.levels = simd.Resize(u.levels, u.n)
	for i := range u.levels {
		u.levels[i] = u.prior(i) + l[i]
	}
	for _, i := range append(u.peaks, u.crossed...) {
		u.levels[i] = u.prior(i) + u.summit(p, i)
	}
	floor := simd.Max(u.levels) - u.depth
	for lo = 0; lo < u.n-1 && !(u.levels[lo] >= floor); lo++ {
	}
	for hi = u.n; hi > lo+1 && !(u.levels[hi-1] >= floor); hi-- {
	}
	return lo, hi
}

// peaksAt reports whether the observation's density has a peak at or beside node i.
func (u *update) peaksAt(i int) bool {
	return u.seen && u.logs[i] >= u.logs[i-1] && u.logs[i] >= u.logs[i+1]
}

// prior is the level that node i would have if its observation's log density were 0.
func (u *update) prior(i int) float64 {
	if u.inLogs {
		return u.predicted[i] - u.shift
	}
	return math.Log(u.predicted[i]/u.peak) - u.shift
}

// summit returns the top of the observation's log density, which peaks beside node i.
func (u *update) summit(p *process, i int) float64 {
	w, logs := u.window, u.logs
	for round := 0; round == 0 || round < 12 && i > 0 && i < w.n-1 && 2*logs[i]-logs[i-1]-logs[i+1] > 1; round++ {
		w = window{w.h / 8, 8*(w.lo+i) - 8, 17}
		u.closer = simd.Resize(u.closer, w.n)
		logs = u.closer
		p.observer.Logs(logs, u.k, p.observe(w))
		i = max(slices.Index(logs, simd.Max(logs)), 0)
	}
	return logs[i]
}

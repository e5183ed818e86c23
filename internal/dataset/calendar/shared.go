package calendar

import "slices"

// FindSharedStep infers the step that several series of rising ticks share. A short series can suggest a
// wrong one, so the steps of the longest few are each tried on a sample of all.
func FindSharedStep(series [][]float64, u Unit) Step {
	const candidates, sampled, latest = 16, 256, 256
	var sample [][]float64
	for i := 0; i < len(series); i += 1 + len(series)/sampled {
		sample = append(sample, series[i][max(len(series[i])-latest, 0):])
	}
	longest := slices.Clone(series)
	slices.SortStableFunc(longest, func(a, b []float64) int { return len(b) - len(a) })
	var best Step
	most := evenness{even: -1}
	for i, ticks := range longest[:min(len(longest), candidates)] {
		if i > 0 && len(ticks) < 2 {
			break
		}
		s := FindStep(ticks, u)
		var e evenness
		for _, other := range sample {
			e.add(s, other)
		}
		if e.even+e.whole > most.even+most.whole {
			best, most = s, e
		}
	}
	best.Irregular = most.irregular()
	return best
}

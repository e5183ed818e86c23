package finite

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// mostKeptWeights is the most numbers, 16 MiB of them, that a filter spends on keeping every step's
// backward kernel. Past it, a step is taken again when its kernel is wanted.
var mostKeptWeights int64 = 1 << 21

// A step is taken in plain arithmetic while each v_k(h) is above leastMass and L_k is below mostMass.
// What underflows at 1e-308 is then under 1e-50 of any sum that it belongs to. Any other step is taken
// in logarithms, several times slower, so that no history is lost however far an outlier lies.
const leastMass, mostMass = 1e-200, 1e50

// impossible is the log of a probability of 0.
var impossible = math.Inf(-1)

// filter is the forward recursion at one θ. Its steps are [first, end). The first sets the initial
// law, and the others before row 0 lengthen that regime to a history.
type filter struct {
	shape
	// sys has NaN for each observation that does not enter the likelihood. data is the model as given.
	sys, data  *system.System
	transition *transition
	densities  *densities
	first, end int
	// resumed, when not nil, supplies the initial law in place of stationary.
	resumed    *snapshot
	stationary []float64
	theta      []float64

	// filtered has each f_k, as logarithms where inLogs says so, and logL has each log L_k.
	filtered, logL []float64
	inLogs         []bool
	logLikelihood  float64
	// kernels has the backward kernel of every step when keeps is true, and otherwise of the last.
	kernels []float64
	keeps   bool

	present            []bool
	edgeList           []edge
	peaks, sums, spare []float64
}

func newFilter(data *system.System, free []int, resume *engine.Snapshot) (*filter, error) {
	sys := *data
	sys.Columns = slices.Clone(data.Columns)
	for i, o := range sys.Observations {
		sys.Columns[o.Column].Values = data.Entering(i)
	}
	f := &filter{shape: newShape(sys.Regimes), sys: &sys, data: data, transition: newTransition(data, free), densities: newDensities(data), end: sys.Rows}
	f.present = make([]bool, sys.Rows)
	for k := range f.present {
		for i := range sys.Observations {
			f.present[k] = f.present[k] || sys.Present(i, k)
		}
	}
	f.first = -f.depth
	if resume != nil {
		resumed, err := decode(resume.State, f.histories)
		if err != nil {
			return nil, err
		}
		f.resumed = resumed
		f.first = resume.Row - 1
	}
	steps := f.end - f.first
	f.filtered, f.logL, f.inLogs = make([]float64, steps*f.histories), make([]float64, steps), make([]bool, steps)
	f.keeps = int64(steps)*int64(f.edges) <= mostKeptWeights
	if !f.keeps {
		steps = 1
	}
	f.kernels = make([]float64, steps*f.edges)
	f.peaks, f.sums, f.spare = make([]float64, f.histories), make([]float64, f.histories), make([]float64, f.histories)
	f.edgeList = f.listEdges()
	return f, nil
}

// observed reports whether step k has an observation that enters the likelihood.
func (f *filter) observed(k int) bool { return k >= 0 && f.present[k] }

// stored returns the place of f_k.
func (f *filter) stored(k int) []float64 { return f.filtered[(k-f.first)*f.histories:][:f.histories] }

// logs returns log f_k, valid until the next step is taken or read.
func (f *filter) logs(k int) []float64 {
	if f.inLogs[k-f.first] {
		return f.stored(k)
	}
	simd.Log(f.spare, f.stored(k))
	return f.spare
}

// probabilities returns f_k, valid until the next step is taken or read.
func (f *filter) probabilities(k int) []float64 {
	if !f.inLogs[k-f.first] {
		return f.stored(k)
	}
	simd.Exp(f.spare, f.stored(k), 0)
	return f.spare
}

// kernelPlace returns the place of step k's backward kernel.
func (f *filter) kernelPlace(k int) []float64 {
	if f.keeps {
		return f.kernels[(k-f.first)*f.edges:][:f.edges]
	}
	return f.kernels
}

// kernel returns the backward kernel of step k.
func (f *filter) kernel(k int) []float64 {
	if !f.keeps {
		f.advance(k, k+1)
	}
	return f.kernelPlace(k)
}

// runAt takes every step at theta.
func (f *filter) runAt(ctx context.Context, theta []float64) error {
	f.theta = append(f.theta[:0], theta...)
	f.transition.setParameters(f.theta)
	f.densities.setParameters(f.theta)
	if err := f.begin(); err != nil {
		return err
	}
	var total simd.Total
	for k := f.first + 1; k < f.end; {
		if err := ctx.Err(); err != nil {
			return err
		}
		for reached := f.advance(k, f.end); k < reached; k++ {
			logL := &f.logL[k-f.first]
			if !simd.Finite(*logL) {
				return &engine.StepError{Step: k, Reason: f.whyImpossible(k)}
			}
			if math.Abs(*logL) < rounding && !f.observed(k) {
				*logL = 0
			}
			total.Add(*logL)
		}
	}
	f.logLikelihood = total.Sum()
	return nil
}

// whyImpossible says why step k has no likelihood.
func (f *filter) whyImpossible(k int) string {
	if slices.ContainsFunc(f.transition.at(k), math.IsNaN) {
		return f.transition.undefined(k)
	}
	if k < 0 {
		return outOfRange
	}
	var before, fitting []int
	for h, log := range f.logs(k - 1) {
		if log > impossible {
			before = append(before, h/f.run)
		}
	}
	place := f.densities.seek(k)
	for path := range f.paths {
		log := f.densities.logs.Row(path)[place]
		if math.IsNaN(log) || math.IsInf(log, 1) {
			return outOfRange
		}
		if log > impossible {
			fitting = append(fitting, path*f.regimes/f.paths)
		}
	}
	if fitting == nil {
		return outOfRange
	}
	return f.transition.forbidden(k, slices.Compact(before), slices.Compact(fitting))
}

const outOfRange = "the observation is impossible in every regime, or a probability is out of its range"

// begin sets the initial law. The stationary law lies on the histories whose older regimes are all 0.
func (f *filter) begin() error {
	logs := f.stored(f.first)
	f.inLogs[0] = true
	if f.resumed != nil {
		copy(logs, f.resumed.logs)
		return nil
	}
	var err error
	f.stationary, err = f.transition.initialLaw()
	if err != nil {
		return err
	}
	simd.Fill(logs, impossible)
	for j, mass := range f.stationary {
		logs[j*f.run] = math.Log(mass)
	}
	return nil
}

// advance takes step k, and may go on toward end. It returns the first step that it did not take.
func (f *filter) advance(k, end int) int {
	next := k
	if k >= 0 && !f.inLogs[k-1-f.first] {
		place := f.densities.seek(k)
		end = min(end, k+f.densities.values.Cols-place)
		for next < end && f.tryPlainStep(next, place+next-k) {
			next++
		}
		taken := f.logL[k-f.first : next-f.first]
		simd.Log(taken, taken)
	}
	if next > k {
		return next
	}
	f.stepInLogs(k)
	return k + 1
}

// tryPlainStep takes step k, whose densities lie at a place of their block, and reports whether its
// masses stayed in range. It leaves L_k itself in logL, for the caller to take many logarithms at once.
func (f *filter) tryPlainStep(k, place int) bool {
	after, kernel := f.stored(k), f.kernelPlace(k)
	g := &f.densities.values
	total := weighEdges(kernel, after, f.edgeList, f.stored(k-1), f.transition.at(k), g.Data[place:], g.Stride)
	if !(total < mostMass) {
		return false
	}
	reciprocals, scale := f.sums[:len(after)], 1/total
	for h, sum := range after {
		if sum < leastMass {
			return false
		}
		reciprocals[h] = 1 / sum
		after[h] = sum * scale
	}
	for i, e := range f.edgeList[:len(kernel)] {
		kernel[i] *= reciprocals[e.entered]
	}
	f.logL[k-f.first] = total
	f.inLogs[k-f.first] = false
	return true
}

// weighEdges sets each edge's mass f P g, sums them into v, and returns their total. The densities of
// the paths lie stride apart in g.
func weighEdges(masses, v []float64, edges []edge, f, p, g []float64, stride int) (total float64) {
	clear(v)
	for i, e := range edges[:len(masses)] {
		mass := f[e.left] * p[e.move] * g[int(e.path)*stride]
		masses[i] = mass
		v[e.entered] += mass
		total += mass
	}
	return total
}

// stepInLogs takes step k. It leaves f_k as plain probabilities when none is too small for that.
func (f *filter) stepInLogs(k int) {
	n, kernel, after := f.regimes, f.kernelPlace(k), f.stored(k)
	f.logJoint(kernel, f.logs(k-1), k)
	for h := range f.peaks {
		// The floor leaves a history that cannot be entered with a kernel of 0.
		entering := kernel[h*n:][:n]
		f.peaks[h] = max(slices.Max(entering), -math.MaxFloat64)
		for i := range entering {
			entering[i] -= f.peaks[h]
		}
	}
	simd.Exp(kernel, kernel, 0)
	sumGroups(f.sums, kernel, n)
	for h, sum := range f.sums {
		floats.Scale(1/max(sum, 1), kernel[h*n:][:n])
	}
	simd.Log(after, f.sums)
	simd.Axpy(after, 1, f.peaks)
	f.logL[k-f.first] = normalise(after, f.sums)
	f.inLogs[k-f.first] = slices.Min(after) < math.Log(leastMass)
	if !f.inLogs[k-f.first] {
		simd.Exp(after, after, 0)
	}
}

// logPredicted fills edges with the logs of the histories that they leave, plus log P_k.
func (f *filter) logPredicted(edges, logs []float64, k int) {
	f.transition.seek(k, engine.Value)
	f.logMoved(edges, logs, f.transition.logs)
}

// logMoved is logPredicted for a matrix with the given logs.
func (f *filter) logMoved(edges, logs, moves []float64) {
	for i, e := range f.edgeList {
		edges[i] = logs[e.left] + moves[e.move]
	}
}

// logJoint is logPredicted plus log g_k.
func (f *filter) logJoint(edges, logs []float64, k int) {
	f.logPredicted(edges, logs, k)
	if k < 0 {
		return
	}
	place := f.densities.seek(k)
	g := &f.densities.logs
	for i, e := range f.edgeList {
		edges[i] += g.Row(int(e.path))[place]
	}
}

// normalise shifts logs so that their exponentials sum to 1, and returns the log of their sum before.
func normalise(logs, spare []float64) float64 {
	peak := simd.Max(logs)
	simd.Exp(spare, logs, -peak)
	rest := math.Log(simd.Sum(spare))
	for h := range logs {
		logs[h] = logs[h] - peak - rest
	}
	return peak + rest
}

// SmoothRegimes implements recursion.RegimeChain. Given all rows, an edge has the probability of the
// history that it enters times the backward kernel, and a history has that of the edges that leave it.
func (f *filter) SmoothRegimes(dst *engine.RegimePosterior) {
	later, earlier := slices.Clone(f.probabilities(f.end-1)), make([]float64, f.histories)
	// The edges' expected counts are kept apart for the steps with an observation and those without.
	seen, unseen := make([]float64, f.edges), make([]float64, f.edges)
	discarded := make([]float64, f.paths)
	clear(dst.Paths)
	for k := f.end - 1; k > f.first; k-- {
		counts, paths, stride := unseen, discarded, 1
		if f.observed(k) {
			counts = seen
		}
		if dst.Paths != nil && k >= 0 {
			paths, stride = dst.Paths[k:], f.end
		}
		smoothEdges(earlier, counts, paths, stride, f.edgeList, later, f.kernel(k))
		later, earlier = earlier, later
	}
	n := f.regimes
	dst.LogLikelihood = f.logLikelihood
	dst.First, dst.Occupancy, dst.Moves = make([]float64, n), make([]float64, n), make([]float64, n*n)
	sumGroups(dst.First, later, f.run)
	sumGroups(dst.Occupancy, seen, f.histories)
	for i, e := range f.edgeList {
		dst.Moves[e.move] += seen[i] + unseen[i]
	}
}

// smoothEdges sets the law of the histories left from that of those entered. It adds each edge's
// probability to its count and to its path's, which lie stride apart.
func smoothEdges(left, counts, paths []float64, stride int, edges []edge, entered, kernel []float64) {
	clear(left)
	counts, kernel = counts[:len(edges)], kernel[:len(edges)]
	for i, e := range edges {
		mass := entered[e.entered] * kernel[i]
		left[e.left] += mass
		counts[i] += mass
		paths[int(e.path)*stride] += mass
	}
}

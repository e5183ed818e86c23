package kalman

import (
	"context"
	"math"

	"lmmd/internal/simd"
)

// checkpoint is a filter as it stands before a row.
type checkpoint struct {
	row int
	moments
	pending []int
}

// restore puts the filter back to a checkpoint, and ends all records.
func (f *filter) restore(c checkpoint) {
	f.covariance.Copy(c.covariance)
	f.mean, f.pending, f.compares = c.mean, c.pending, false
	f.forget()
}

// forget ends all records, so that their memory can be used again.
func (f *filter) forget() {
	f.mean = f.mean.Clone()
	f.arena.Reset()
	f.updates, f.records, f.settled = f.updates[:0], f.records[:0], false
}

// The memory of a record and of an update beside their jets, in numbers.
const recordNumbers, updateNumbers = 8, 17

// held is the memory of the records, in numbers.
func (f *filter) held() int {
	return f.arena.Used() + recordNumbers*len(f.records) + updateNumbers*len(f.updates)
}

const (
	// passingNumbers is the memory that a pass with no way back fills before it forgets its records
	// and reuses that memory. It fits in the processor's second cache.
	passingNumbers = 1 << 15
	// leastRun is the fewest rows between two such reuses, each of which computes the gains once more.
	leastRun = 64
)

// segmentNumbers is the memory of the records that a backward pass holds at once, at least.
var segmentNumbers = 1 << 23

// run takes the rows from first to the last, and returns their log-likelihood. visit may be nil.
func (f *filter) run(ctx context.Context, first int, visit func(k int, r *record) error) (float64, error) {
	var (
		total simd.Total
		r     record
		err   error
	)
	for k, begun := first, first; k < f.sys.Rows; k++ {
		if f.held() > passingNumbers && k-begun >= leastRun || f.held() > segmentNumbers {
			f.forget()
			begun = k
		}
		r, err = f.step(ctx, k)
		if err == nil && visit != nil {
			err = visit(k, &r)
		}
		if err != nil {
			return 0, err
		}
		total.Add(f.logLikelihood)
	}
	return total.Sum(), nil
}

// history is a forward pass that can be read backward. It holds the records of one segment of rows, and a
// checkpoint before each segment. Reading them all costs at most one more forward pass.
type history struct {
	*filter
	checkpoints   []checkpoint
	logLikelihood float64
}

// newHistory runs the filter from the row first on.
func (f *filter) newHistory(ctx context.Context, first int) (*history, error) {
	h := &history{filter: f}
	limit := segmentLimit(f.sys.Rows-first, f.covariance.Len()*(1+f.lanes), f.rowNumbers())
	var total simd.Total
	for k := first; k < f.sys.Rows; k++ {
		if k == first || f.held() > limit {
			f.forget()
			h.checkpoints = append(h.checkpoints, checkpoint{k, moments{f.mean, f.covariance.Clone()}, f.pending})
		}
		if err := h.take(ctx, k); err != nil {
			return nil, err
		}
		total.Add(f.logLikelihood)
	}
	h.logLikelihood = total.Sum()
	return h, nil
}

// rowNumbers is the memory of a row's record with gains of its own.
func (f *filter) rowNumbers() int {
	observed := len(f.observations)
	numbers := (f.size+observed)*(1+f.meanLanes) + observed*(f.size+2)*(1+f.lanes)
	if f.keepsCovariances {
		numbers += f.size * f.size * (1 + f.lanes)
	}
	return numbers
}

// segmentLimit is the memory of a segment. On a large model it is raised until the checkpoints take no
// more than the segment does, which makes the sum of the two least.
func segmentLimit(rows, checkpointNumbers, rowNumbers int) int {
	return max(segmentNumbers, int(math.Sqrt(float64(rows)*float64(rowNumbers)*float64(checkpointNumbers))))
}

func (h *history) take(ctx context.Context, k int) error {
	r, err := h.step(ctx, k)
	h.records = append(h.records, r)
	return err
}

// backward visits the segments from the last to the one that holds the row lowest, each with the
// checkpoint before it. It can be called once.
func (h *history) backward(ctx context.Context, lowest int, visit func(from checkpoint, records []record) error) error {
	end := h.sys.Rows
	for s := len(h.checkpoints) - 1; s >= 0 && end > lowest; s-- {
		from := h.checkpoints[s]
		if end < h.sys.Rows {
			h.restore(from)
		}
		for k := from.row + len(h.records); k < end; k++ {
			if err := h.take(ctx, k); err != nil {
				return err
			}
		}
		if err := visit(from, h.records); err != nil {
			return err
		}
		end = from.row
	}
	return nil
}

package recursion

import (
	"slices"
	"sort"
)

// segmentValues is how many numbers are held at once, checkpoints aside: 32 MiB, which spares most
// series any recomputation.
var segmentValues = 1 << 22

// checkpointed stores a sequence of vectors, each computed from the one before, for reading in
// reverse. It holds one segment of the sequence, and a checkpoint before each segment. Reading
// everything in reverse costs at most one more computation of the sequence.
type checkpointed struct {
	size func(t int) int
	next func(t int, dst, prev []float64) error
	// Segment s covers [cuts[s], cuts[s+1]) and follows checkpoints[s].
	cuts        []int
	checkpoints [][]float64
	// The loaded segment's vector i is data[offsets[i]:offsets[i+1]].
	loaded  int
	data    []float64
	offsets []int
}

// newCheckpointed computes the n vectors. The first follows the vector [1].
func newCheckpointed(n int, size func(t int) int, next func(t int, dst, prev []float64) error) (*checkpointed, error) {
	p := &checkpointed{size: size, next: next, cuts: []int{0}, checkpoints: [][]float64{{1}}}
	held, most := 0, 0
	for t := range n {
		length := size(t)
		if held > 0 && held+length > segmentValues {
			p.cuts = append(p.cuts, t)
			held = 0
		}
		held += length
		most = max(most, held)
	}
	p.cuts = append(p.cuts, n)
	p.data = make([]float64, most)
	for s := range len(p.cuts) - 1 {
		if s > 0 {
			p.checkpoints = append(p.checkpoints, slices.Clone(p.vector(len(p.offsets)-2)))
		}
		if err := p.load(s); err != nil {
			return nil, err
		}
	}
	return p, nil
}

func (p *checkpointed) vector(i int) []float64 {
	return p.data[p.offsets[i]:p.offsets[i+1]:p.offsets[i+1]]
}

func (p *checkpointed) load(s int) error {
	p.loaded = s
	p.offsets = append(p.offsets[:0], 0)
	for t := p.cuts[s]; t < p.cuts[s+1]; t++ {
		p.offsets = append(p.offsets, p.offsets[len(p.offsets)-1]+p.size(t))
	}
	prev := p.checkpoints[s]
	for i := range len(p.offsets) - 1 {
		if err := p.next(p.cuts[s]+i, p.vector(i), prev); err != nil {
			return err
		}
		prev = p.vector(i)
	}
	return nil
}

// at returns vectors t-1 and t, valid until the next call.
func (p *checkpointed) at(t int) (prev, current []float64, err error) {
	if t < p.cuts[p.loaded] || t >= p.cuts[p.loaded+1] {
		err = p.load(sort.SearchInts(p.cuts, t+1) - 1)
	}
	i := t - p.cuts[p.loaded]
	if i == 0 {
		return p.checkpoints[p.loaded], p.vector(0), err
	}
	return p.vector(i - 1), p.vector(i), err
}

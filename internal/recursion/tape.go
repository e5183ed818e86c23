package recursion

import (
	"slices"
	"sort"
)

// segmentValues is how many numbers a tape holds at once, checkpoints aside.
var segmentValues = 1 << 22

// tape stores a sequence of vectors, each computed from the one before, for reading in reverse.
// It holds one segment of the sequence, and the vector before each segment. Reading everything
// in reverse costs at most one more computation of the sequence.
type tape struct {
	size func(t int) int
	next func(t int, dst, prev []float64) error
	// Segment s covers [cuts[s], cuts[s+1]) and follows seeds[s].
	cuts  []int
	seeds [][]float64
	// The loaded segment's vector i is data[offsets[i]:offsets[i+1]].
	loaded  int
	data    []float64
	offsets []int
}

// newTape computes the n vectors. The first follows the vector [1].
func newTape(n int, size func(t int) int, next func(t int, dst, prev []float64) error) (*tape, error) {
	p := &tape{size: size, next: next, cuts: []int{0}, seeds: [][]float64{{1}}}
	held, most := 0, 0
	for t := range n {
		length := size(t)
		if held > 0 && held+length > segmentValues {
			p.cuts, held = append(p.cuts, t), 0
		}
		held += length
		most = max(most, held)
	}
	p.cuts, p.data = append(p.cuts, n), make([]float64, most)
	for s := range len(p.cuts) - 1 {
		if s > 0 {
			p.seeds = append(p.seeds, slices.Clone(p.vector(len(p.offsets)-2)))
		}
		if err := p.load(s); err != nil {
			return nil, err
		}
	}
	return p, nil
}

func (p *tape) vector(i int) []float64 { return p.data[p.offsets[i]:p.offsets[i+1]:p.offsets[i+1]] }

func (p *tape) load(s int) error {
	p.loaded, p.offsets = s, append(p.offsets[:0], 0)
	for t := p.cuts[s]; t < p.cuts[s+1]; t++ {
		p.offsets = append(p.offsets, p.offsets[len(p.offsets)-1]+p.size(t))
	}
	prev := p.seeds[s]
	for i := range len(p.offsets) - 1 {
		if err := p.next(p.cuts[s]+i, p.vector(i), prev); err != nil {
			return err
		}
		prev = p.vector(i)
	}
	return nil
}

// at returns vectors t-1 and t, valid until the next call.
func (p *tape) at(t int) (prev, current []float64, err error) {
	if t < p.cuts[p.loaded] || t >= p.cuts[p.loaded+1] {
		err = p.load(sort.SearchInts(p.cuts, t+1) - 1)
	}
	i := t - p.cuts[p.loaded]
	if i == 0 {
		return p.seeds[p.loaded], p.vector(0), err
	}
	return p.vector(i - 1), p.vector(i), err
}

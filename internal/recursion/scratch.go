package recursion

import (
	"context"
	"math"

	"lmmd/internal/simd"
)

// Resize returns v with length n, reallocated with room to spare when it is too short. The
// contents are arbitrary.
func Resize(v []float64, n int) []float64 {
	if n <= cap(v) {
		return v[:n]
	}
	return simd.Aligned(n + n/4 + 8)[:n]
}

// Fill sets every element of v to value.
func Fill(v []float64, value float64) {
	for i := range v {
		v[i] = value
	}
}

// Total is a compensated sum, whose error does not grow with the number of terms.
type Total struct{ sum, lost float64 }

// Add adds one term.
func (t *Total) Add(term float64) {
	next := t.sum + term
	if math.Abs(t.sum) >= math.Abs(term) {
		t.lost += (t.sum - next) + term
	} else {
		t.lost += (term - next) + t.sum
	}
	t.sum = next
}

// Sum returns the total.
func (t *Total) Sum() float64 { return t.sum + t.lost }

// Poll looks for cancellation often enough to stop promptly, but not at every short step.
type Poll struct{ work int }

// Check counts a step over size nodes, and returns ctx's error when it is time to look.
func (p *Poll) Check(ctx context.Context, size int) error {
	if p.work -= size; p.work > 0 {
		return nil
	}
	p.work = 256
	return ctx.Err()
}

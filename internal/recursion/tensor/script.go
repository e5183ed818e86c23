package tensor

import (
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// script is a transition as a sequence of factors. Each stage adds one new coordinate to the tensor
// and sums out the old ones that no later stage needs, so the full matrix is never formed. With N
// nodes on each of d axes a separable or triangular transition costs N^(d+1).
type script struct {
	// moves are by coordinate, and parts in the order in which they apply.
	moves []*move
	parts []part
	// pulls gives the derivative of each centre along each label.
	pulls *formula.Program
	// axes are those of the step being prepared.
	axes [labels]axis
}

// part is a factor of a script.
type part interface {
	recursion.Factor
	// load says how many numbers it leaves of one vector, holds in one sheet, and multiplies.
	load(axes *[labels]axis) load
	// prepare readies it for the axes, and returns the log of the factor that it leaves out.
	prepare(axes *[labels]axis, order engine.Order) (float64, error)
}

// load is the size of some work. It is in floating point so that absurd sizes do not overflow.
type load struct{ values, weights, products float64 }

func (l *load) add(other load) {
	l.values, l.weights, l.products = l.values+other.values, l.weights+other.weights, l.products+other.products
}

// work is the time, in multiply-adds of a matrix product.
func (l load) work() float64 { return l.products + 20*l.values + 60*l.weights }

func volume(axes *[labels]axis, lists ...[]int) float64 {
	v := 1.0
	for _, list := range lists {
		for _, l := range list {
			v *= float64(axes[l].n)
		}
	}
	return v
}

// newScript orders the rules as cheaply as it can. With old false there is no step before.
func (p *process) newScript(rules []rule, old bool) *script {
	if rules == nil {
		return nil
	}
	s := new(script)
	var (
		pulls   []*formula.Expr
		live    []int
		typical [labels]axis
	)
	for i, r := range rules {
		s.moves = append(s.moves, p.newMove(r))
		for l := range labels {
			pulls, typical[l].n = append(pulls, r.centre.Diff(formula.Var{Kind: formula.Lag, Index: l})), 20
		}
		if old {
			live = append(live, i)
		}
	}
	s.pulls = formula.Compile(pulls, func(formula.Var) formula.Axis { return formula.Scalar })
	least := math.Inf(1)
	var try func(order, rest []*move)
	try = func(order, rest []*move) {
		for i, m := range rest {
			try(append(slices.Clone(order), m), slices.Delete(slices.Clone(rest), i, i+1))
		}
		if len(rest) > 0 {
			return
		}
		if trial := (script{parts: arrange(order, live)}); trial.parts != nil && trial.load(&typical).work() < least {
			s.parts, least = trial.parts, trial.load(&typical).work()
		}
	}
	try(nil, s.moves)
	return s
}

// arrange returns the parts that apply the moves in the given order to a tensor with the given
// axes, or nil when a move would come before one that it depends on.
func arrange(order []*move, layout []int) []part {
	var parts []part
	reorder := func(to []int) {
		if !slices.Equal(layout, to) {
			parts, layout = append(parts, &shuffle{from: layout, to: to}), to
		}
	}
	for i, m := range order {
		var kept, summed, others []int
		parents := m.parents()
		for _, l := range layout {
			switch needs := func(later *move) bool { return slices.Contains(later.parents(), l) }; {
			case l < most && !slices.ContainsFunc(order[i+1:], needs):
				summed = append(summed, l)
			case slices.Contains(parents, l):
				kept = append(kept, l)
			default:
				others = append(others, l)
			}
		}
		if slices.ContainsFunc(parents, func(l int) bool { return !slices.Contains(layout, l) }) {
			return nil
		}
		sources, at := slices.Concat(kept, summed), len(layout)
		if len(sources) > 0 {
			if at = slices.Index(layout, sources[0]); !slices.Equal(layout[at:min(at+len(sources), len(layout))], sources) {
				reorder(slices.Concat(sources, others))
				at = 0
			}
		}
		st := &stage{move: m, before: layout[:at], kept: kept, summed: summed, after: layout[at+len(sources):], listed: sources}
		parts, layout = append(parts, st), slices.Concat(st.before, kept, []int{most + m.state}, st.after)
	}
	reorder(slices.Sorted(slices.Values(layout)))
	return parts
}

func (s *script) load(axes *[labels]axis) (total load) {
	for _, part := range s.parts {
		total.add(part.load(axes))
	}
	return total
}

// between sets the axes to those of a step from one box to another.
func (s *script) between(from, to *box) *[labels]axis {
	copy(s.axes[:], from[:])
	copy(s.axes[most:], to[:])
	return &s.axes
}

// pull returns how far each centre moves for a unit of each label, at the middle of the axes.
func (s *script) pull(p *process, axes *[labels]axis) (slopes [most][labels]float64) {
	var middle [1]float64
	values := func(v formula.Var) []float64 {
		if v.Kind != formula.Lag {
			return p.value(v)
		}
		middle[0] = (axes[v.Index].start + axes[v.Index].end()) / 2
		return middle[:]
	}
	s.pulls.Load(formula.Fixed, 1, values)
	s.pulls.Load(formula.Scalar, 1, values)
	for i := range s.moves {
		for l := range labels {
			if slope := math.Abs(s.pulls.Output(i*labels + l)[0]); finite(slope) {
				slopes[i][l] = slope
			}
		}
	}
	return slopes
}

// shuffle is the factor that reorders the axes of a tensor.
type shuffle struct {
	recursion.Constant
	from, to []int
	size     int
	// lengths and strides are those of the result's axes, the strides in the argument.
	lengths, strides []int
}

func (s *shuffle) load(axes *[labels]axis) load { return load{values: volume(axes, s.from)} }

func (s *shuffle) prepare(axes *[labels]axis, _ engine.Order) (float64, error) {
	s.size, s.lengths, s.strides = extent(axes, s.from), s.lengths[:0], s.strides[:0]
	for _, l := range s.to {
		s.lengths, s.strides = append(s.lengths, axes[l].n), append(s.strides, extent(axes, s.from[slices.Index(s.from, l)+1:]))
	}
	return 0, nil
}

func (s *shuffle) Size() int { return s.size }

func (s *shuffle) Apply(dst, src *simd.Matrix) {
	for r := range src.Rows {
		s.carry(dst.Row(r), src.Row(r), 0, true)
	}
}

func (s *shuffle) Transpose(dst, b []float64) { s.carry(b, dst, 0, false) }

// carry copies between a block of the result, whose axes start at depth, and the argument.
func (s *shuffle) carry(result, argument []float64, depth int, forward bool) {
	n, stride := s.lengths[depth], s.strides[depth]
	switch {
	case depth < len(s.lengths)-1:
		for i, size := 0, len(result)/n; i < n; i++ {
			s.carry(result[i*size:][:size], argument[i*stride:], depth+1, forward)
		}
	case forward:
		for i := range result {
			result[i] = argument[i*stride]
		}
	default:
		for i, v := range result {
			argument[i*stride] = v
		}
	}
}

// gaps returns, for each coordinate, how far apart the centres of neighbouring sources lie.
func (s *script) gaps(p *process, from, to *box) (gaps [most]float64) {
	axes := s.between(from, to)
	for i, slopes := range s.pull(p, axes) {
		for l, slope := range slopes {
			gaps[i] = max(gaps[i], slope*axes[l].step)
		}
	}
	return gaps
}

package tensor

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat/combin"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// transition is the sum over the sources, as a sequence of factors. Each stage adds one new coordinate
// to the tensor and sums out the old ones that no later stage needs (variable elimination), so the
// full matrix is never formed. With N nodes on each of d axes a separable or triangular transition
// costs N^(d+1).
type transition struct {
	env *environment
	// quadratures are by coordinate, and factors in the order in which they apply.
	quadratures []*quadrature
	factors     []transitionFactor
	// jacobian gives the derivative of each centre along each label.
	jacobian *formula.Program
	axes     stepAxes
}

// transitionFactor is a stage or a permutation.
type transitionFactor interface {
	recursion.Factor
	load(axes *stepAxes) load
	// prepare readies it for the axes, and returns the log of the scale that it leaves out.
	prepare(axes *stepAxes, order engine.Order) (float64, error)
}

// stepAxes has the axes of a step's two boxes, by label.
type stepAxes [labels]axis

// extent is the number of combinations of nodes of the listed axes.
func (axes *stepAxes) extent(listed []int) int { return int(axes.volume(listed)) }

// volume is extent in floating point, where absurd sizes do not overflow.
func (axes *stepAxes) volume(listed []int) float64 {
	v := 1.0
	for _, l := range listed {
		v *= float64(axes[l].n)
	}
	return v
}

// load counts the values that some factors leave of one vector, the weights in one table of each,
// and their multiply-adds.
type load struct{ values, weights, products float64 }

func (l load) work() float64 { return l.products + valueWork*l.values + weightWork*l.weights }

// typicalNodes is the length of axis for which a transition's order is chosen.
const typicalNodes = 20

// newTransition applies the laws in their cheapest order, after a step with that many coordinates.
func (e *environment) newTransition(laws []conditional, dimBefore int) *transition {
	if laws == nil {
		return nil
	}
	t := &transition{env: e}
	var (
		slopes  []*formula.Expr
		typical stepAxes
	)
	for _, law := range laws {
		t.quadratures = append(t.quadratures, newQuadrature(e, law))
		for l := range labels {
			slopes = append(slopes, law.slope(l))
			typical[l].n = typicalNodes
		}
	}
	t.jacobian = formula.Compile(slopes, func(formula.Var) formula.Axis { return formula.Scalar })
	least := math.Inf(1)
	orders := combin.Permutations(len(laws), len(laws))
	// Of equally cheap orders, the first in dictionary order is taken.
	slices.SortFunc(orders, slices.Compare)
	for _, order := range orders {
		trial := transition{factors: t.arrange(order, []int{0, 1, 2}[:dimBefore])}
		if work := trial.load(&typical).work(); trial.factors != nil && work < least {
			t.factors, least = trial.factors, work
		}
	}
	return t
}

// arrange returns the factors that add the coordinates, in the given order, to a tensor whose axes
// have the labels in layout. It is nil when a coordinate would come before one of its parents.
func (t *transition) arrange(order, layout []int) (factors []transitionFactor) {
	permute := func(to []int) {
		if !slices.Equal(layout, to) {
			factors = append(factors, &permutation{from: layout, to: to})
			layout = to
		}
	}
	for turn, i := range order {
		parents := t.quadratures[i].parents()
		if slices.ContainsFunc(parents, func(l int) bool { return !slices.Contains(layout, l) }) {
			return nil
		}
		var kept, summed, others []int
		for _, l := range layout {
			needs := func(later int) bool { return slices.Contains(t.quadratures[later].parents(), l) }
			switch {
			case l < maxDim && !slices.ContainsFunc(order[turn+1:], needs):
				summed = append(summed, l)
			case slices.Contains(parents, l):
				kept = append(kept, l)
			default:
				others = append(others, l)
			}
		}
		// A matrix product needs the sources' axes side by side.
		sources, at := slices.Concat(kept, summed), len(layout)
		if len(sources) > 0 {
			at = slices.Index(layout, sources[0])
		}
		if !slices.Equal(layout[at:min(at+len(sources), len(layout))], sources) {
			permute(slices.Concat(sources, others))
			at = 0
		}
		st := &stage{quadrature: t.quadratures[i], before: layout[:at], kept: kept, summed: summed, after: layout[at+len(sources):], listed: sources}
		factors = append(factors, st)
		layout = slices.Concat(st.before, kept, []int{maxDim + i}, st.after)
	}
	permute(slices.Sorted(slices.Values(layout)))
	return factors
}

func (t *transition) load(axes *stepAxes) (total load) {
	for _, factor := range t.factors {
		l := factor.load(axes)
		total = load{total.values + l.values, total.weights + l.weights, total.products + l.products}
	}
	return total
}

// between returns the axes of a step from one box to another, valid until the next call.
func (t *transition) between(from, to *box) *stepAxes {
	copy(t.axes[:], from[:])
	copy(t.axes[maxDim:], to[:])
	return &t.axes
}

// slopes returns how far each centre of step k moves for a unit of each label, at the boxes' middle.
func (t *transition) slopes(k int, from, to *box) (slopes [maxDim][labels]float64) {
	axes := t.between(from, to)
	var middle [1]float64
	values := func(v formula.Var) []float64 {
		if v.Kind != formula.Lag {
			return t.env.value(k, v)
		}
		middle[0] = axes[v.Index].middle()
		return middle[:]
	}
	t.jacobian.Load(formula.Fixed, 1, values)
	t.jacobian.Load(formula.Scalar, 1, values)
	for i := range t.quadratures {
		for l := range labels {
			if slope := math.Abs(t.jacobian.Output(i*labels + l)[0]); simd.Finite(slope) {
				slopes[i][l] = slope
			}
		}
	}
	return slopes
}

// sourceGaps returns, for each coordinate of step k, how far apart the centres of neighbouring sources lie.
func (t *transition) sourceGaps(k int, from, to *box) (gaps [maxDim]float64) {
	axes := t.between(from, to)
	for i, slopes := range t.slopes(k, from, to) {
		for l, slope := range slopes {
			gaps[i] = max(gaps[i], slope*axes[l].spacing)
		}
	}
	return gaps
}

// permutation is the factor that reorders the axes of a tensor.
type permutation struct {
	recursion.Constant
	from, to []int
	size     int
	// lengths and strides are those of the result's axes, the strides in the argument.
	lengths, strides [labels]int
}

func (p *permutation) load(axes *stepAxes) load { return load{values: axes.volume(p.from)} }

func (p *permutation) prepare(axes *stepAxes, _ engine.Order) (float64, error) {
	p.size = axes.extent(p.from)
	for i, l := range p.to {
		p.lengths[i] = axes[l].n
		p.strides[i] = axes.extent(p.from[slices.Index(p.from, l)+1:])
	}
	return 0, nil
}

func (p *permutation) Size() int { return p.size }

func (p *permutation) Apply(dst, src *simd.Matrix) {
	for r := range src.Rows {
		p.copyBlock(dst.Row(r), src.Row(r), 0, true)
	}
}

func (p *permutation) Transpose(dst, b []float64) { p.copyBlock(b, dst, 0, false) }

// copyBlock copies between the argument and a block of the result, which spans its axes from first on.
func (p *permutation) copyBlock(result, argument []float64, first int, forward bool) {
	n, stride := p.lengths[first], p.strides[first]
	switch {
	case first < len(p.to)-1:
		size := len(result) / n
		for i := range n {
			p.copyBlock(result[i*size:][:size], argument[i*stride:], first+1, forward)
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

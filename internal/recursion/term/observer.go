package term

import (
	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// blockRows is how many rows have their own values, such as log y!, computed at a time.
const blockRows = 512

// Observer gives the diagonal factors of Corollary 1: the densities of a row's observations over
// any list of nodes. It leaves out the observations that depend on the previous state.
type Observer struct {
	sys   *system.System
	parts []*part
	theta []float64
	// nodes has the coordinates of each state, and version counts their changes.
	nodes          [][]float64
	count, version int
	density, spare []float64
}

// NewObserver returns an observer that differentiates with respect to the free parameters.
func NewObserver(sys *system.System, free []int) *Observer {
	o, chart := &Observer{sys: sys}, sys.Chart()
	for i, obs := range sys.Observations {
		if !obs.Joint() {
			channels := NewChannels(free)
			o.addPart(sys.Columns[obs.Column].Values, channels, obs.Law.Map(chart).Map(channels.Hide).LogDensity(sys.Y(i)))
		}
	}
	if sys.Offset != nil {
		channels := NewChannels(free)
		o.addPart(nil, channels, channels.Hide(sys.Offset))
	}
	return o
}

func (o *Observer) addPart(y []float64, channels *Channels, logDensity *formula.Expr) {
	p := &part{owner: o, y: y, channels: channels, logDensity: logDensity, held: -1}
	p.value = p.newSheet(channels.Derivatives(logDensity, engine.Value))
	o.parts = append(o.parts, p)
}

// SetParameters moves to theta, which is kept, and forgets any sums held back.
func (o *Observer) SetParameters(theta []float64) {
	o.theta = theta
	for _, p := range o.parts {
		p.held = -1
		for _, s := range p.sheets {
			s.fresh = false
		}
	}
}

// SetNodes moves to n nodes with the given coordinates for each state. The slices are kept.
func (o *Observer) SetNodes(n int, coordinates [][]float64) {
	o.count, o.nodes = n, coordinates
	o.version++
}

// Logs fills dst with the log density of row k's observations on the nodes that start at from.
// It reports false, and leaves dst alone, when the row has none.
func (o *Observer) Logs(dst []float64, k, from int) bool {
	seen := false
	for _, p := range o.parts {
		if !p.present(k) {
			continue
		}
		if !seen {
			p.value.evalRow(dst, k, from)
		} else {
			o.spare = simd.Resize(o.spare, len(dst))
			p.value.evalRow(o.spare, k, from)
			simd.Axpy(dst, 1, o.spare)
		}
		seen = true
	}
	return seen
}

// Factors appends row k's factors, on the n nodes that start at from, divided by exp(shift). It
// appends none when the row has no observation.
func (o *Observer) Factors(dst []recursion.Factor, k, from, n int, shift float64, order engine.Order) []recursion.Factor {
	o.density = simd.Resize(o.density, n)
	if !o.Logs(o.density, k, from) {
		return dst
	}
	simd.Exp(o.density, o.density, -shift)
	return o.FactorsWith(dst, k, from, o.density, order)
}

// FactorsWith is Factors for a caller that already has the density, scaled as it likes at each
// node. The slice is kept.
//
// The first factor multiplies by the whole density. Each further observation that has free
// parameters adds a factor of value 1 that carries its derivatives.
func (o *Observer) FactorsWith(dst []recursion.Factor, k, from int, density []float64, order engine.Order) []recursion.Factor {
	size := len(density)
	for _, p := range o.parts {
		if p.present(k) && (density != nil || p.channels.Count(order) > 0) {
			p.prepare(k, from, size, density, order)
			dst, density = append(dst, p), nil
		}
	}
	return dst
}

// Flush adds to sums what the factors held back.
func (o *Observer) Flush(sums *recursion.Sums) {
	for _, p := range o.parts {
		p.flush(sums)
	}
}

// sheet is a program over rows × nodes that reloads itself when the block, θ or the nodes change.
type sheet struct {
	*formula.Program
	owner          *Observer
	fresh          bool
	block, version int
	values         formula.Values
	row            [1]simd.Matrix
}

func (p *part) newSheet(outputs []*formula.Expr) *sheet {
	s := &sheet{owner: p.owner, Program: formula.Compile(outputs, func(v formula.Var) formula.Axis {
		return [...]formula.Axis{formula.Param: formula.Fixed, formula.Column: formula.Outer, formula.State: formula.Inner}[v.Kind]
	})}
	s.values = func(v formula.Var) []float64 { return s.owner.value(v, s.block) }
	p.sheets = append(p.sheets, s)
	return s
}

func (o *Observer) value(v formula.Var, block int) []float64 {
	switch v.Kind {
	case formula.Param:
		return o.theta[v.Index:]
	case formula.Column:
		return o.sys.Columns[v.Index].Values[block*blockRows:]
	}
	return o.nodes[v.Index]
}

func (o *Observer) blockLength(block int) int { return min(blockRows, o.sys.Rows-block*blockRows) }

// seek makes row k ready, and returns its position in the block.
func (s *sheet) seek(k int) int {
	if !s.fresh {
		s.Load(formula.Fixed, 1, s.values)
		s.fresh, s.block, s.version = true, -1, -1
	}
	if block := k / blockRows; block != s.block {
		s.block = block
		s.Load(formula.Outer, s.owner.blockLength(block), s.values)
	}
	if s.version != s.owner.version {
		s.version = s.owner.version
		s.Load(formula.Inner, s.owner.count, s.values)
	}
	return k % blockRows
}

func (s *sheet) evalRow(dst []float64, k, from int) {
	s.row[0] = simd.RowVector(dst)
	s.Eval(s.row[:], s.seek(k), from)
}

package term

import (
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// blockRows is how many rows have their own values, such as log y!, computed at a time:
// enough to spread the cost of loading a program, and few enough to stay in cache.
const blockRows = 512

// Observer gives the diagonal factors of Corollary 1: the densities of a row's observations over
// any list of nodes. It leaves out the observations that depend on the previous state.
type Observer struct {
	sys       *system.System
	diagonals []*diagonal
	theta     []float64
	// thetaVersion counts the changes of theta from lastTheta.
	lastTheta    []float64
	thetaVersion int
	// nodes has the coordinates of each state, and version counts their changes.
	nodes          [][]float64
	count, version int
	density, spare []float64
	excluded       []int
}

// NewObserver returns an observer that differentiates with respect to the free parameters.
func NewObserver(sys *system.System, free []int) *Observer {
	o := &Observer{sys: sys}
	chart := sys.Chart()
	for i, obs := range sys.Observations {
		if !obs.Joint() {
			channels := NewChannels(free)
			o.addDiagonal(obs.Column, channels, obs.Law.Map(chart).Map(channels.Hide).LogDensity(sys.Y(i)))
		}
	}
	if sys.Offset != nil {
		channels := NewChannels(free)
		o.addDiagonal(-1, channels, channels.Hide(sys.Offset))
	}
	return o
}

func (o *Observer) addDiagonal(column int, channels *Channels, logDensity *formula.Expr) {
	d := &diagonal{owner: o, column: column, channels: channels, logDensity: logDensity, heldBlock: -1}
	d.value = d.newRowProgram(channels.Derivatives(logDensity, engine.Value))
	o.diagonals = append(o.diagonals, d)
}

// SetParameters moves to theta, which is kept, and forgets any sums held back.
func (o *Observer) SetParameters(theta []float64) {
	o.theta = theta
	if !slices.Equal(theta, o.lastTheta) {
		o.lastTheta = append(o.lastTheta[:0], theta...)
		o.thetaVersion++
	}
	for _, d := range o.diagonals {
		d.heldBlock = -1
		for _, s := range d.programs {
			s.fresh = false
		}
	}
}

// SetNodes moves to n nodes with the given coordinates for each state. The slices are kept.
func (o *Observer) SetNodes(n int, coordinates [][]float64) {
	o.count = n
	o.nodes = coordinates
	o.version++
}

// Exclude lists the nodes, among those of the next factors, that have no mass. Their derivatives count
// as 0, since a density of 0 has none relative to itself. The slice is kept.
func (o *Observer) Exclude(nodes []int) { o.excluded = nodes }

// Logs fills dst with the log density of row k's observations on the nodes that start at from.
// It reports false, and leaves dst alone, when the row has none.
func (o *Observer) Logs(dst []float64, k, from int) bool {
	seen := false
	for _, d := range o.diagonals {
		if !d.present(k) {
			continue
		}
		if !seen {
			d.value.evalRow(dst, k, from)
		} else {
			o.spare = simd.Resize(o.spare, len(dst))
			d.value.evalRow(o.spare, k, from)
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
	for _, d := range o.diagonals {
		if d.present(k) && (density != nil || d.channels.Count(order) > 0) {
			d.prepare(k, from, size, density, order)
			dst = append(dst, d)
			density = nil
		}
	}
	return dst
}

// Flush adds to sums what the factors held back.
func (o *Observer) Flush(sums *recursion.Sums) {
	for _, d := range o.diagonals {
		d.flush(sums)
	}
}

// rowProgram is a program over rows × nodes that reloads itself when the block, θ or the nodes change.
type rowProgram struct {
	*formula.Program
	owner *Observer
	// What is loaded: the current θ if fresh is true, a block of rows, and a version of the nodes.
	fresh          bool
	block, version int
	values         formula.Values
	row            [1]simd.Matrix
}

func (d *diagonal) newRowProgram(outputs []*formula.Expr) *rowProgram {
	s := &rowProgram{owner: d.owner, Program: formula.Compile(outputs, func(v formula.Var) formula.Axis {
		return [...]formula.Axis{formula.Param: formula.Fixed, formula.Column: formula.Outer, formula.State: formula.Inner}[v.Kind]
	})}
	s.values = func(v formula.Var) []float64 { return s.owner.value(v, s.block) }
	d.programs = append(d.programs, s)
	return s
}

// value supplies a variable for a block of rows.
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
func (s *rowProgram) seek(k int) int {
	if !s.fresh {
		s.Load(formula.Fixed, 1, s.values)
		s.fresh = true
		s.block, s.version = -1, -1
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

func (s *rowProgram) evalRow(dst []float64, k, from int) {
	s.row[0] = simd.RowVector(dst)
	s.Eval(s.row[:], s.seek(k), from)
}

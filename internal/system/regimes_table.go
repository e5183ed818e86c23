package system

import (
	"math"
	"slices"

	"lmmd/internal/formula"
	"lmmd/internal/simd"
)

// PathTable evaluates formulas of one observation on the paths that end in one regime, for a block of
// rows at a time. It works along the rows, so it is quick however few the paths are.
type PathTable struct {
	program *formula.Program
	values  formula.Values
	paths   int
	// absent lists the rows at which the observation does not enter the likelihood.
	absent   []int
	theta    []float64
	firstRow int
}

// mostPrecomputedRows is the longest series for which a table keeps the parts of its formulas that
// depend on the data alone, such as log y!. Each part then takes at most 256 KiB.
const mostPrecomputedRows = 1 << 15

// A block has at most about blockValues values of a formula, so that a dozen formulas stay in the
// processor's nearer caches, and a multiple of vectorRows rows, which fill its vector registers.
const blockValues, vectorRows = 1 << 11, 8

// BlockRows is how many rows to ask of a PathTable at a time. It cuts the series into even blocks.
func (s *System) BlockRows() int {
	blocks := 1 + s.Rows*s.Regimes.Paths()/s.Regimes.Count/blockValues
	return (s.Rows/blocks/vectorRows + 1) * vectorRows
}

// PathTables returns a table of observation i for each regime. outputs gives the formulas of a regime.
func (s *System) PathTables(i int, outputs func(regime int) []*formula.Expr) []*PathTable {
	var absent []int
	for k, y := range s.Entering(i) {
		if math.IsNaN(y) {
			absent = append(absent, k)
		}
	}
	columns := slices.Clone(s.Columns)
	precompute := formula.Rewriter(func(e *formula.Expr) *formula.Expr {
		if e.Has(formula.Param, formula.State) {
			return nil
		}
		vars := formula.Vars(e)
		if len(vars) == 0 || e == s.Graph.Var(formula.Column, vars[0].Index) || s.Rows > mostPrecomputedRows {
			return e
		}
		columns = append(columns, Column{Values: s.Over(e, nil)})
		return s.Graph.Var(formula.Column, len(columns)-1)
	})
	axes := [...]formula.Axis{formula.Param: formula.Fixed, formula.State: formula.Outer, formula.Column: formula.Inner}
	indicators := s.Indicators()
	tables := make([]*PathTable, s.Regimes.Count)
	for regime := range tables {
		var rewritten []*formula.Expr
		for _, e := range outputs(regime) {
			rewritten = append(rewritten, precompute(e))
		}
		t := &PathTable{paths: s.Regimes.Paths() / len(tables), absent: absent}
		t.program = formula.Compile(rewritten, func(v formula.Var) formula.Axis { return axes[v.Kind] })
		t.values = func(v formula.Var) []float64 {
			switch v.Kind {
			case formula.Param:
				return t.theta[v.Index:]
			case formula.Column:
				return columns[v.Index].Values[t.firstRow:]
			}
			return indicators[v.Index][regime*t.paths:]
		}
		tables[regime] = t
	}
	return tables
}

// SetParameters moves to theta.
func (t *PathTable) SetParameters(theta []float64) {
	t.theta = theta
	t.program.Load(formula.Fixed, 1, t.values)
	t.program.Load(formula.Outer, t.paths, t.values)
}

// Eval fills dst[i], which has a row for each path, with formula i at the rows from firstRow on. The
// value is 0 where the observation does not enter the likelihood.
func (t *PathTable) Eval(dst []simd.Matrix, firstRow int) {
	t.firstRow = firstRow
	t.program.Load(formula.Inner, dst[0].Cols, t.values)
	t.program.Eval(dst, 0, 0)
	from, _ := slices.BinarySearch(t.absent, firstRow)
	to, _ := slices.BinarySearch(t.absent, firstRow+dst[0].Cols)
	for _, k := range t.absent[from:to] {
		for _, m := range dst {
			for path := range m.Rows {
				m.Row(path)[k-firstRow] = 0
			}
		}
	}
}

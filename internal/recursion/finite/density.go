package finite

import (
	"slices"

	"lmmd/internal/formula"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// densities computes g_k on every path, for a block of rows at a time.
type densities struct {
	// tables has the log density of each observation in each regime.
	tables          [][]*system.PathTable
	rows, blockRows int
	// offset is the tables' row for the filter's row 0, and theta is what they were last given.
	offset int
	theta  []float64
	// logs and values are paths × rows. They hold the block that begins at row first, which is
	// negative when there is none.
	logs, values simd.Matrix
	first        int
	part         [1]simd.Matrix
}

func newDensities(sys *system.System) *densities {
	d := &densities{rows: sys.Rows, blockRows: sys.BlockRows(), first: -1}
	d.logs.Rows = sys.Regimes.Paths()
	for i, o := range sys.Observations {
		d.tables = append(d.tables, sys.PathTables(i, func(regime int) []*formula.Expr {
			return []*formula.Expr{o.Law.Map(sys.InRegime(regime, 0)).LogDensity(sys.Y(i))}
		}))
	}
	return d
}

// setParameters moves to theta. The block stays if that is no move, as between the series of a panel.
func (d *densities) setParameters(theta []float64) {
	if d.theta != nil && slices.Equal(theta, d.theta) {
		return
	}
	d.theta = append(d.theta[:0], theta...)
	d.first = -1
	for _, tables := range d.tables {
		for _, t := range tables {
			t.SetParameters(d.theta)
		}
	}
}

// seek computes the block that holds row k, and returns the row's place in it.
func (d *densities) seek(k int) int {
	k += d.offset
	place := k % d.blockRows
	if d.first == k-place {
		return place
	}
	d.first = k - place
	d.logs.Reshape(d.logs.Rows, min(d.blockRows, d.rows-d.first))
	d.values.Reshape(d.logs.Rows, d.logs.Cols)
	d.evaluate(&d.logs, d.tables[0])
	for _, tables := range d.tables[1:] {
		d.evaluate(&d.values, tables)
		simd.Axpy(d.logs.Data, 1, d.values.Data)
	}
	simd.Exp(d.values.Data, d.logs.Data, 0)
	return place
}

// evaluate fills dst with one observation's log density.
func (d *densities) evaluate(dst *simd.Matrix, tables []*system.PathTable) {
	paths := dst.Rows / len(tables)
	for regime, t := range tables {
		d.part[0] = dst.View(regime*paths, paths, 0, dst.Cols)
		t.Eval(d.part[:], d.first)
	}
}

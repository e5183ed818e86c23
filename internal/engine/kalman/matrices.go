package kalman

import (
	"lmmd/internal/formula"
	"lmmd/internal/jet"
	"lmmd/internal/system"
)

// matrixName names one of the model's matrices. Each is a list of sparse rows.
type matrixName int

const (
	// intercepts is c, as one row. shockColumns has a row for each column of R.
	intercepts matrixName = iota
	transitionRows
	shockColumns
	// offsets, loadings and noises have d, z and h, with a row for each observed column.
	offsets
	loadings
	noises
	// startMeans and startSDs are one row each, over the states that do not start from a stationary law.
	startMeans
	startSDs
	// reportedOffsets and reportedLoadings have a row for each combination of the states that tables show.
	reportedOffsets
	reportedLoadings
	// The rest are the matrices of a model with expectations, laid out as c, T and R are.
	constants
	leadRows
	presentRows
	lagRows
	impactColumns
	matrixCount
)

// formulaRow is a row of a matrix, as formulas.
type formulaRow struct {
	terms []system.Term
	index []int
	// column is the observed column whose law the row belongs to, or -1. Where that column is missing
	// the row need not be defined.
	column int
}

func newFormulaRow(terms []system.Term, column int) formulaRow {
	row := formulaRow{terms: terms, column: column}
	for _, term := range terms {
		row.index = append(row.index, term.Index)
	}
	return row
}

// appendTerm adds a coefficient, unless it is the constant 0.
func appendTerm(terms []system.Term, term system.Term) []system.Term {
	if term.Coefficient.Is(0) {
		return terms
	}
	return append(terms, term)
}

// formulasOf lays a model out as matrices. early lists the states whose law before row 0 matters.
func formulasOf(l *system.Linear, early []int) (of [matrixCount][]formulaRow) {
	add := func(name matrixName, terms []system.Term, column int) {
		of[name] = append(of[name], newFormulaRow(terms, column))
	}
	alone := func(e *formula.Expr) []system.Term { return appendTerm(nil, system.Term{Coefficient: e}) }
	ofIntercepts, ofLags, ofShocks := intercepts, transitionRows, shockColumns
	if l.Implicit {
		ofIntercepts, ofLags, ofShocks = constants, lagRows, impactColumns
	}
	var levels, means, sds []system.Term
	shocks := make([][]system.Term, len(l.Shocks))
	for i, equation := range l.Equations {
		levels = appendTerm(levels, system.Term{Index: i, Coefficient: equation.Intercept})
		add(ofLags, equation.Lags, -1)
		if l.Implicit {
			add(leadRows, equation.Leads, -1)
			add(presentRows, equation.States, -1)
		}
		for _, term := range equation.Shocks {
			shocks[term.Index] = append(shocks[term.Index], system.Term{Index: i, Coefficient: term.Coefficient, SD: term.SD})
		}
	}
	add(ofIntercepts, levels, -1)
	for _, terms := range shocks {
		add(ofShocks, terms, -1)
	}
	for _, i := range early {
		if start := l.Starts[i]; start.Mean != nil {
			means = appendTerm(means, system.Term{Index: i, Coefficient: start.Mean})
			sds = appendTerm(sds, system.Term{Index: i, Coefficient: start.SD, SD: true})
		}
	}
	add(startMeans, means, -1)
	add(startSDs, sds, -1)
	for j, o := range l.Observations {
		add(offsets, alone(o.Intercept), j)
		add(loadings, o.States, j)
		add(noises, o.Noise, j)
	}
	for _, combination := range l.Reported {
		add(reportedOffsets, alone(combination.Intercept), -1)
		add(reportedLoadings, combination.States, -1)
	}
	return of
}

// coefficients is a row of a matrix, as numbers.
type coefficients struct {
	jet.Sparse
	// free is true when a free parameter moves the row. adjoint then gathers the derivative of the
	// log-likelihood in each element.
	free    bool
	adjoint jet.Vector
}

// newCoefficients returns a row of zeros. One that is not free is constant, and has no lanes.
func newCoefficients(index []int, free bool, lanes int, arena *jet.Arena) coefficients {
	if !free {
		return coefficients{Sparse: jet.Sparse{Index: index, Vector: arena.Vector(len(index), 0)}}
	}
	return coefficients{
		Sparse: jet.Sparse{Index: index, Vector: arena.Vector(len(index), lanes)},
		free:   true, adjoint: arena.Vector(len(index), lanes),
	}
}

// scalar returns the value of a row that has at most one element.
func (c *coefficients) scalar() float64 {
	if c.Len() == 0 {
		return 0
	}
	return c.Value[0]
}

// dot returns the value of the row times x.
func (c *coefficients) dot(x []float64) (sum float64) {
	for e, i := range c.Index {
		sum += c.Value[e] * x[i]
	}
	return sum
}

func anyFree(rows []coefficients) bool {
	for i := range rows {
		if rows[i].free {
			return true
		}
	}
	return false
}

// denseMatrix returns the rows as a matrix, with no lanes if none is free.
func denseMatrix(rows []coefficients, cols, lanes int) jet.Matrix {
	if !anyFree(rows) {
		lanes = 0
	}
	m := jet.NewMatrix(len(rows), cols, lanes)
	for i := range rows {
		m.Row(i).AddSparse(1, jet.One, &rows[i].Sparse)
	}
	return m
}

// addAdjoints adds to each free row the elements of a matrix that it has.
func addAdjoints(rows []coefficients, m jet.Matrix) {
	for i := range rows {
		if row := &rows[i]; row.free {
			row.adjoint.AddGathered(1, jet.One, m.Row(i), &row.Sparse)
		}
	}
}

// denseAdjoints returns the adjoints of the rows as a matrix.
func denseAdjoints(rows []coefficients, cols, lanes int) jet.Matrix {
	m := jet.NewMatrix(len(rows), cols, lanes)
	for i := range rows {
		if row := &rows[i]; row.free {
			m.Row(i).AddSparse(1, jet.One, &jet.Sparse{Index: row.Index, Vector: row.adjoint})
		}
	}
	return m
}

package term

import (
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/system"
)

// Cloud is a list of points with their probabilities. Each point has the coordinate of every state
// and, where formulas name them, those of the step before.
type Cloud struct {
	States, Lags [][]float64
	Mass         []float64
}

// CloudProgram evaluates formulas of the coordinates (see system.System.Chart) at one row, over
// the points of a cloud.
type CloudProgram struct {
	*formula.Program
	theta  []float64
	row    int
	points *Cloud
	values formula.Values
}

// NewCloudProgram compiles the formulas.
func NewCloudProgram(sys *system.System, outputs ...*formula.Expr) *CloudProgram {
	s := &CloudProgram{Program: formula.Compile(outputs, func(v formula.Var) formula.Axis {
		if v.Kind >= formula.Lag {
			return formula.Inner
		}
		return formula.Scalar
	})}
	s.values = func(v formula.Var) []float64 {
		switch v.Kind {
		case formula.State:
			return s.points.States[v.Index]
		case formula.Lag:
			return s.points.Lags[v.Index]
		}
		return RowValue(sys, s.theta, s.row, v)
	}
	return s
}

// RowValue returns a parameter, or a column at step k. Steps before row 0 read row 0.
func RowValue(sys *system.System, theta []float64, k int, v formula.Var) []float64 {
	if v.Kind == formula.Param {
		return theta[v.Index:]
	}
	return sys.Columns[v.Index].Values[max(k, 0):]
}

// Run evaluates the formulas at step k over the first n points.
func (s *CloudProgram) Run(theta []float64, k int, points *Cloud, n int) {
	s.theta = theta
	s.row = k
	s.points = points
	s.Load(formula.Fixed, 1, s.values)
	s.Load(formula.Scalar, 1, s.values)
	s.Load(formula.Inner, n, s.values)
}

// At returns an output at one point.
func (s *CloudProgram) At(output, point int) float64 {
	values := s.Output(output)
	return values[min(point, len(values)-1)]
}

// InformationIn is that of a law, by the normal approximation of each of its parts.
func InformationIn(of law.Given, v formula.Var) *formula.Expr {
	var terms []*formula.Expr
	for _, part := range of.Parts() {
		centre, spread := part.Bulk()
		terms = append(terms, Information(centre, spread, v))
	}
	return of.Args[0].Graph().Sum(terms)
}

// Information is the Fisher information about v in a normal law.
func Information(mean, sd *formula.Expr, v formula.Var) *formula.Expr {
	return mean.Diff(v).Square().Add(sd.Diff(v).Square().Times(2)).Div(sd.Square())
}

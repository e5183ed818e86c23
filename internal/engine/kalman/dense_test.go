package kalman

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/system"
)

// joint writes every state and observation as a linear map of a constant, the flat states and independent
// standard normal draws, and conditions by dense algebra. It reads the formulas only by evaluating them.
type joint struct {
	sys   *system.System
	theta []float64
	flats int
	next  int // the next unused draw
	width int
	// states and signals are by row. A signal is an observation without its own noise.
	states, signals, observations [][][]float64
}

const burnIn = 120

func newJoint(sys *system.System, theta []float64) *joint {
	j := &joint{sys: sys, theta: theta}
	for _, state := range sys.States {
		if state.Flat != nil {
			j.flats++
		}
	}
	m := len(sys.States)
	j.next = 1 + j.flats
	j.width = j.next + (burnIn+1+sys.Rows)*(m+len(sys.Shocks)) + sys.Rows*len(sys.Observations)
	x := make([][]float64, m)
	for i, state := range sys.States {
		x[i] = make([]float64, j.width)
		if state.Initial != nil {
			x[i] = j.draw(*state.Initial, 0, nil)
		} else if state.Flat != nil {
			x[i] = j.linear(state.Flat.Centre, 0, nil)
		}
	}
	for k := -burnIn; k < sys.Rows; k++ {
		values := map[formula.Kind][][]float64{formula.Lag: x}
		for range sys.Shocks {
			values[formula.Shock] = append(values[formula.Shock], j.unit())
		}
		x = append([][]float64(nil), x...)
		flat := 0
		for i, state := range sys.States {
			switch {
			case k < 0 && (state.Flat != nil || state.Initial != nil):
			case k == 0 && state.Flat != nil:
				flat++
				x[i] = make([]float64, j.width)
				x[i][flat] = 1
			default:
				x[i] = j.draw(state.Transition, max(k, 0), values)
			}
		}
		if k < 0 {
			continue
		}
		values[formula.State] = x
		var signals, observations [][]float64
		for _, o := range sys.Observations {
			signals, observations = append(signals, j.linear(o.Law.Args[0], k, values)), append(observations, j.draw(o.Law, k, values))
		}
		j.states, j.signals, j.observations = append(j.states, x), append(j.signals, signals), append(j.observations, observations)
	}
	return j
}

func (j *joint) unit() []float64 {
	v := make([]float64, j.width)
	v[j.next] = 1
	j.next++
	return v
}

func (j *joint) linear(e *formula.Expr, k int, values map[formula.Kind][][]float64) []float64 {
	at := func(one formula.Var) float64 {
		return e.Eval(func(v formula.Var) float64 {
			switch {
			case v.Kind == formula.Param:
				return j.theta[v.Index]
			case v.Kind == formula.Column:
				return j.sys.Columns[v.Index].Values[k]
			case v == one:
				return 1
			}
			return 0
		})
	}
	out := make([]float64, j.width)
	base := at(formula.Var{})
	for _, v := range formula.Vars(e) {
		if values[v.Kind] != nil {
			floats.AddScaled(out, at(v)-base, values[v.Kind][v.Index])
		}
	}
	out[0] += base
	return out
}

func (j *joint) draw(of law.Given, k int, values map[formula.Kind][][]float64) []float64 {
	out := j.linear(of.Args[0], k, values)
	floats.AddScaled(out, j.linear(of.Args[1], k, nil)[0], j.unit())
	return out
}

// posterior is the law given the observations of some rows. It solves the bordered system of generalised
// least squares, which needs neither a regular covariance nor a prior.
type posterior struct {
	*joint
	logLikelihood float64
	seen          [][]float64
	factors       mat.LU
	weights       mat.VecDense
}

// given conditions on the rows before end. It returns nil when they leave a flat state open.
func (j *joint) given(end int) *posterior {
	p := &posterior{joint: j}
	var residuals []float64
	for k := range end {
		for c, observation := range j.observations[k] {
			if y := j.sys.Values(c)[k]; !math.IsNaN(y) {
				p.seen, residuals = append(p.seen, observation), append(residuals, y-observation[0])
			}
		}
	}
	n := len(p.seen)
	if n == 0 || n < j.flats {
		return nil
	}
	bordered := mat.NewDense(n+j.flats, n+j.flats, nil)
	for a, row := range p.seen {
		column := p.covariances(row)
		bordered.SetRow(a, column)
		bordered.SetCol(a, column)
	}
	p.factors.Factorize(bordered)
	right := mat.NewVecDense(n+j.flats, append(residuals, make([]float64, j.flats)...))
	if p.factors.Cond() > 1e11 || p.factors.SolveVecTo(&p.weights, false, right) != nil {
		return nil
	}
	logDet, _ := p.factors.LogDet()
	p.logLikelihood = -(float64(n-j.flats)*math.Log(2*math.Pi) + logDet + mat.Dot(right, &p.weights)) / 2
	return p
}

func (p *posterior) covariances(of []float64) []float64 {
	var column []float64
	for _, row := range p.seen {
		column = append(column, floats.Dot(row[1+p.flats:], of[1+p.flats:]))
	}
	return append(column, of[1:1+p.flats]...)
}

func (p *posterior) moments(of []float64) (mean, sd float64) {
	column := mat.NewVecDense(p.weights.Len(), p.covariances(of))
	var solved mat.VecDense
	if err := p.factors.SolveVecTo(&solved, false, column); err != nil {
		panic(err)
	}
	noise := of[1+p.flats:]
	return of[0] + mat.Dot(column, &p.weights), math.Sqrt(max(floats.Dot(noise, noise)-mat.Dot(column, &solved), 0))
}

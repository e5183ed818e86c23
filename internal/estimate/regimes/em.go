package regimes

import (
	"context"
	"errors"
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/plan"
	"lmmd/internal/system"
)

// The EM algorithm reads at most mostRows rows, and fewer where the edges of all rows (paths times
// regimes) would pass mostEdges. A longer series is thinned to evenly spaced stretches of stretchRows,
// which are long beside most stays in a regime.
const mostRows, mostEdges, stretchRows = 20000, 1 << 21, 500

// em takes EM steps on a simpler model than the user's, since it only has to find starts: the series
// may be thinned, and a free transition matrix is constant. A point of it is θ followed by that matrix.
// Listed moves, rates and the initial law stay at the first guess, for Newton's method to move later.
type em struct {
	*Model
	// ctx ends the search, by failing every step from then on.
	ctx      context.Context
	simple   *system.System
	smoother engine.RegimeSmoother
	// given is a point that has the values to hold, and NaN elsewhere.
	given     []float64
	posterior engine.RegimePosterior
	// cycle improves the observations' parameters, unless there is an ascent.
	cycle  *cycle
	ascent *ascent
	// moving lists those parameters.
	moving []int
}

func newEM(ctx context.Context, m *Model, given, first []float64) (*em, error) {
	simple, chain := *m.sys, *m.sys.Regimes
	simple.Regimes = &chain
	simple.Series = m.fewerRows(min(mostRows, max(mostEdges/edges(&chain), 2*stretchRows)))
	held := slices.Repeat([]float64{math.NaN()}, m.n*m.n)
	if chain.Matrix != nil {
		chain.Transition = nil
		for entry := range m.n * m.n {
			chain.Transition = append(chain.Transition, simple.Graph.Var(formula.Param, len(given)+entry))
		}
	}
	if len(chain.Matrix) == 1 {
		held = readTable(given, chain.Matrix[0], math.NaN())
	}
	e := &em{Model: m, ctx: ctx, simple: &simple, given: slices.Concat(given, held), cycle: newCycle(m, &simple, given, first)}
	for _, o := range simple.Observations {
		e.moving = append(e.moving, parametersOf(o.Law.Args...)...)
	}
	e.moving = slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(e.moving))), func(i int) bool { return !math.IsNaN(given[i]) })
	if !scoringIsExact(&simple) {
		e.ascent = newAscent(&simple, e.moving)
	}
	e.posterior.Paths = make([]float64, chain.Paths()*simple.Rows)
	var err error
	e.smoother, err = newSmoother(&simple)
	return e, err
}

// improve raises the observations' log density, with each path at each row weighted by its probability.
func (e *em) improve(point, paths []float64) {
	if e.ascent != nil {
		e.ascent.improve(point, paths)
		return
	}
	e.cycle.improve(point, paths)
}

// fewerRows returns at most limit rows of the series. Stretches that were joined could show a move
// that is not listed, so such a chain gets the first rows.
func (m *Model) fewerRows(limit int) system.Series {
	if m.sys.Regimes.Matrix == nil && m.sys.Rows > limit {
		first := m.sys.Cut(0, limit)
		if m.sys.Panel() {
			first.Firsts = m.sys.Firsts[:m.sys.SeriesAt(limit-1)+1]
		}
		return first
	}
	return thinned(&m.sys.Series, limit)
}

// edges is the number of moves between paths that a step of the filter weighs.
func edges(r *system.Regimes) int { return max(r.Paths(), r.Count*r.Count) }

// newSmoother returns the expectation step of the engine that serves a model.
func newSmoother(sys *system.System) (engine.RegimeSmoother, error) {
	chosen, err := plan.Choose(sys, plan.Request{})
	if err != nil {
		return nil, err
	}
	likelihood, err := chosen.Likelihood(engine.Options{})
	if err != nil {
		return nil, err
	}
	smoother, ok := likelihood.(engine.RegimeSmoother)
	if !ok {
		return nil, errors.New("regimes: the engine does not smooth regimes")
	}
	return smoother, nil
}

// thinned returns at most limit rows of a series.
func thinned(series *system.Series, limit int) system.Series {
	if series.Rows <= limit {
		return *series
	}
	if series.Panel() {
		return series.Thinned(limit, stretchRows)
	}
	stretches := limit / stretchRows
	thin := system.Series{Rows: stretches * stretchRows}
	for _, column := range series.Columns {
		var values []float64
		for i := range stretches {
			first := i * (series.Rows - stretchRows) / (stretches - 1)
			values = append(values, column.Values[first:][:stretchRows]...)
		}
		column.Values = values
		thin.Columns = append(thin.Columns, column)
	}
	return thin
}

// matrix returns the part of a point that is its transition matrix.
func (e *em) matrix(point []float64) []float64 { return point[len(e.sys.Parameters):] }

// expect sets the posterior at a point, and reports whether it has one.
func (e *em) expect(point []float64) bool {
	return e.smoother.SmoothRegimes(e.ctx, point, &e.posterior) == nil
}

// maximise moves the point at which the posterior was taken.
func (e *em) maximise(point []float64) {
	e.improve(point, e.posterior.Paths)
	p := e.matrix(point)
	if chain := e.sys.Regimes; chain.Initial != nil || chain.Matrix == nil {
		// Where the start is given, the step into the first row is counted as a stay, and is none.
		for j := 0; j < e.n && chain.Initial != nil; j++ {
			e.posterior.Moves[j*e.n+j] = max(e.posterior.Moves[j*e.n+j]-e.posterior.First[j], 0)
		}
		e.setMatrix(p, e.posterior.Moves)
		return
	}
	// The law of the earliest regime also says something of the matrix, and enters as further counts
	// with the same score. Without it a series with a single break would drive the way back to 0, and
	// with it the probability of starting where the series does.
	law := system.StationaryLaw(p, e.n)
	score := system.StationaryScore(law, system.FundamentalMatrix(p, law), e.posterior.First)
	least := slices.Min(score)
	for entry := range p {
		e.posterior.Moves[entry] += law[entry/e.n] * p[entry] * (score[entry%e.n] - least)
	}
	e.setMatrix(p, e.posterior.Moves)
}

// leastCount is added to the count of every move, so that a regime with no rows still has a row of p.
const leastCount = 1e-9

// setMatrix shares out what the given entries leave of each row of p, in proportion to the counts.
func (e *em) setMatrix(p, counts []float64) {
	given := e.matrix(e.given)
	left, total := slices.Repeat([]float64{1}, e.n), make([]float64, e.n)
	for entry, held := range given {
		if math.IsNaN(held) {
			total[entry/e.n] += counts[entry] + leastCount
		} else {
			left[entry/e.n] -= held
		}
	}
	for entry, held := range given {
		p[entry] = held
		if math.IsNaN(held) {
			p[entry] = max(left[entry/e.n], 0) * (counts[entry] + leastCount) / total[entry/e.n]
		}
	}
}

// An optimiser is slow to leave a boundary. So a start's probabilities are drawn toward equal shares
// by startMoves moves over the series, or over shortSeries rows if it has fewer, and its log odds are
// kept within startLogOdds.
const startMoves, shortSeries, startLogOdds = 0.02, 20, 6

// theta returns a point in the user's parameters. Any covariates of the matrix start with no effect.
func (e *em) theta(point []float64) []float64 {
	theta, p := slices.Clone(point[:len(e.sys.Parameters)]), e.matrix(point)
	drawn := make([]float64, len(p))
	e.setMatrix(drawn, make([]float64, len(p)))
	pull := startMoves / float64(max(e.sys.Rows, shortSeries))
	for entry, equal := range drawn {
		drawn[entry] = p[entry] + pull*(equal-p[entry])
	}
	matrix := e.sys.Regimes.Matrix
	for table, indices := range matrix {
		for entry, i := range indices {
			switch {
			case i == system.Reference || !math.IsNaN(e.given[i]):
			case table > 0:
				theta[i] = 0
			case matrix.LogOdds():
				logOdds := math.Log(drawn[entry] / drawn[e.reference(entry/e.n)])
				theta[i] = min(max(logOdds, -startLogOdds), startLogOdds)
			default:
				theta[i] = drawn[entry]
			}
		}
	}
	return theta
}

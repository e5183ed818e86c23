package latent

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/engine"
	"lmmd/internal/fault"
	"lmmd/internal/system"
)

const (
	// simulationTolerance is the largest standard error of a simulated quantile, as a share of its
	// distance from the median. A distance counts as at least half that between the quartiles.
	simulationTolerance = 0.0015
	// futuresAtOnce is enough to place a tally's bins, and few enough for the cache.
	futuresAtOnce = 2048
	// firstFutures are enough to say how many are needed, and to read a tail index.
	firstFutures = 128 * futuresAtOnce
	// mostFutures serve a quantile of 0.1% in a heavy tail, and mostSimulationDraws take about half a minute.
	mostFutures, mostSimulationDraws = 1 << 24, 3 << 30
)

// errorEnding names the column of a simulated figure's standard error.
const errorEnding = "_mc_error"

// origin is where futures set out.
type origin struct {
	// row is the first after the last observation.
	row int
	// points and mass are the law of the state before it. They are nil if the engine has no such law.
	points [][]float64
	mass   []float64
}

// newOrigin finds the origin of the rows from that one on.
func (f *Fit) newOrigin(from int) *origin {
	m := f.Problem.Model
	observed := func(k int) bool {
		for _, o := range m.Observed {
			if !math.IsNaN(o.Values[k]) {
				return true
			}
		}
		// That no event came is an observation too.
		return m.Regimes.HasEvents()
	}
	for from > f.start.Row+1 && !observed(from-1) {
		from--
	}
	return &origin{row: from}
}

// keep copies the filtered law before the origin.
func (o *origin) keep(filtered engine.Belief, sys *system.System) {
	if held, ok := filtered.(engine.Pointwise); ok {
		points, mass := held.Points()
		o.mass = slices.Clone(mass)
		for _, values := range points {
			o.points = append(o.points, slices.Clone(values))
		}
		return
	}
	if alone := sys.Affine != nil || len(sys.States) == 1 && sys.Regimes == nil; filtered == nil || !alone {
		return
	}
	// The quantiles at evenly spaced normal scores, with the normal density, are a trapezoid rule for any law.
	const reach, perSD = 6, 50
	law, values := filtered.Marginal(0), []float64(nil)
	for i := -reach * perSD; i <= reach*perSD; i++ {
		score := float64(i) / perSD
		values, o.mass = append(values, law.Quantile(distuv.UnitNormal.CDF(score))), append(o.mass, distuv.UnitNormal.Prob(score))
	}
	o.points = [][]float64{values}
}

// simulator draws the futures of a forecast's measures.
type simulator struct {
	*tableWriter
	futures  engine.Futures
	outlooks []*outlook
}

// simulate fills the figures that have no exact value, and adds the paths. Each has a stream of random
// numbers to itself, so that asking for one does not change the other.
func (c *forecaster) simulate(ctx context.Context) error {
	r, tallies := &c.request, 0
	for _, o := range c.outlooks {
		for row := range c.Time {
			if o.simulates(row) {
				tallies++
			}
		}
	}
	if tallies == 0 && r.Paths == 0 {
		return nil
	}
	// A future has each state twice and each observation with its lags, and its formulas' intermediate values.
	perFuture := 8 * int64(4*c.model.DrawsPerRow()+(c.model.Lags+4)*len(c.outlooks))
	if err := r.reserve(c.fit.Problem, int64(tallies)*tallyBytes+futuresAtOnce*perFuture, "the simulation of this forecast"); err != nil {
		return err
	}
	futures, err := c.futures(ctx)
	s := &simulator{c.tableWriter, futures, c.outlooks}
	if err == nil && tallies > 0 {
		err = s.summarise(ctx, Generator(r.Seed, 1), c.model.Rows-c.origin.row)
	}
	if err == nil {
		err = s.addPaths(ctx, Generator(r.Seed, 0), r.Paths)
	}
	return err
}

// futures returns the draws of the observations from the origin on.
func (c *forecaster) futures(ctx context.Context) (futures engine.Futures, err error) {
	if normal, ok := c.states.(engine.JointlyNormal); ok {
		futures, err = normal.Futures(ctx, c.origin.row)
	} else if c.origin.points != nil {
		futures = c.model.NewFutures(c.theta, c.origin.row, c.origin.points, c.origin.mass).Draw
	}
	if err == nil && futures == nil {
		err = fault.At("", "this forecast needs simulated futures, and the fit has no law of its last state to start them from, as when the data have not placed a flat start")
	}
	return futures, err
}

// draw draws n futures, and visits the measure of each outlook at each row ahead, from 0. It passes over
// a ragged one.
func (s *simulator) draw(ctx context.Context, rng *rand.Rand, n int, visit func(o *outlook, row int, values []float64)) error {
	followers := make([]*follower, len(s.outlooks))
	for i, o := range s.outlooks {
		followers[i] = o.follow(n)
	}
	return s.futures(ctx, rng, n, func(k int, observed [][]float64) {
		for i, o := range s.outlooks {
			if o.ragged || k < o.first {
				continue
			}
			if values := followers[i].next(observed[o.column], k >= s.from); k >= s.from {
				visit(o, k-s.from, values)
			}
		}
	})
}

// addPaths adds a column for each future of each measure.
func (s *simulator) addPaths(ctx context.Context, rng *rand.Rand, count int) error {
	paths := make([][][]float64, len(s.outlooks))
	for _, o := range s.outlooks {
		for path := range count {
			paths[o.column] = append(paths[o.column], s.add(fmt.Sprintf("%s_%d", o.stem, path+1)))
		}
	}
	for first := 0; first < count; first += futuresAtOnce {
		err := s.draw(ctx, rng, min(futuresAtOnce, count-first), func(o *outlook, row int, values []float64) {
			for i, v := range values {
				paths[o.column][first+i][row] = v
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// summarise fills the figures that are left to it, and adds columns of their errors. It draws futures of
// so many rows until the quantiles meet simulationTolerance, or the work meets its limit.
func (s *simulator) summarise(ctx context.Context, rng *rand.Rand, rows int) error {
	tallies := make([][]*tally, len(s.outlooks))
	for _, o := range s.outlooks {
		tallies[o.column] = make([]*tally, len(s.Time))
	}
	count := func(o *outlook, row int, values []float64) {
		if own := tallies[o.column]; o.simulates(row) {
			if own[row] == nil {
				own[row] = new(tally)
			}
			own[row].add(values)
		}
	}
	most := min(mostFutures, max(futuresAtOnce, mostSimulationDraws/(rows*s.model.DrawsPerRow())))
	drawn, excess := 0, 0.0
	for wanted := firstFutures; drawn < min(wanted, most); {
		for ; drawn < min(wanted, most); drawn += futuresAtOnce {
			if err := s.draw(ctx, rng, futuresAtOnce, count); err != nil {
				return err
			}
		}
		// Errors fall as the root of the draws. They are themselves estimates, so the draws at most double
		// before they are looked at again, and grow by enough to be worth a look.
		excess = s.largestError(tallies) / simulationTolerance
		if excess > 1 {
			wanted = int(float64(drawn) * min(max(excess*excess, 1.1), 2))
		}
	}
	if excess > 1 {
		s.Warnings = append(s.Warnings, fault.Warn("inexact", "after %d simulated futures, the most that this forecast may take, a quantile's Monte Carlo error is still %.2g%% of its distance "+
			"from the median, more than the aim of %g%%; the _mc_error columns have each error, and a shorter horizon allows more futures", drawn, 100*excess*simulationTolerance, 100*simulationTolerance))
	}
	for _, o := range s.outlooks {
		for _, f := range o.figures {
			s.fill(o, f, tallies[o.column])
		}
	}
	return nil
}

// largestError returns that of the simulated quantiles, in the terms of simulationTolerance.
func (s *simulator) largestError(tallies [][]*tally) (largest float64) {
	for _, o := range s.outlooks {
		for row, draws := range tallies[o.column] {
			if draws == nil || draws.undefined > 0 {
				continue
			}
			median, least := draws.at(0.5), (draws.at(0.75)-draws.at(0.25))/2
			for _, f := range o.figures {
				if f.statistic != quantileOf || !f.simulated[row] {
					continue
				}
				q := draws.quantile(f.p)
				if share := q.stdError / max(math.Abs(q.value-median), least); share > largest {
					largest = share
				}
			}
		}
	}
	return largest
}

// fill completes a figure from the draws of each row. Its error is 0 in the rows that are exact.
func (s *simulator) fill(o *outlook, f *figure, tallies []*tally) {
	if !slices.Contains(f.simulated, true) {
		return
	}
	stdErrors := s.add(f.name + errorEnding)
	for row, draws := range tallies {
		if f.simulated[row] && draws != nil {
			found := o.fromDraws(f, draws)
			f.values[row], stdErrors[row] = found.value, found.stdError
		} else if !notFinite(f.values[row]) {
			stdErrors[row] = 0
		}
	}
}

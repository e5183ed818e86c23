package tensor

import (
	"context"
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// boxSearch finds a box for the law that follows a given one, by trial.
type boxSearch struct {
	*stepper
	meter
	budget *budget
	// predicting says that the law will be read and not filtered on. It may then keep negative values,
	// and the law before it is left as it is.
	predicting bool
	// from is the law of the step before. to is the box under trial, with the law and measurements on it.
	from, to gridLaw
	measured [maxDim]measurement
	// priorLevels are those of the predicted law.
	priorLevels []float64
	product     recursion.Product
}

const (
	// mostTrials bounds the boxes that one step may try. Each moves by at most its own length, and
	// zooms in by at most trialZoom, as a coarse box says little of what lies between its nodes.
	mostTrials, trialZoom = 60, 3
	// A trial passes with this much more edge and spacing than it aims for, or it would never end.
	trialEdgeLeeway, trialSpacingLeeway = 30, 1.5
	// resolvedCurvature is the largest S·h² of a likelihood that the nodes still see: they are 3 sd apart.
	resolvedCurvature = 9
	// leastNetMass is the share of a law's absolute mass that must outlast its negative values.
	leastNetMass = 0.9
	// Sources whose centres lie trialCombGap sds apart show as separate peaks, a comb. A blur of
	// trialCombBlur times their distance merges them.
	trialCombGap, trialCombBlur = 2.5, 0.6
)

// find sets s.to to the law of step k: the filtered one with observe, and otherwise the predicted one.
func (s *boxSearch) find(ctx context.Context, k int, t *transition, observe bool) error {
	s.startStep(k)
	to := &s.to.box
	*to = origin
	for i, q := range t.quadratures {
		m, err := s.predict(q, &s.from.box, s.from.vector)
		if err != nil {
			return err
		}
		s.measured[i] = m
		to[i] = s.axisFor(&q.conditional, &m, math.Inf(1))
		if q.flat {
			// A wide normal law stands in for the flat one, which no box could hold.
			to[i].blur = m.sd
		}
	}
	for range mostTrials {
		if err := s.try(ctx, k, t, observe); err != nil {
			return err
		}
		resolved := s.measure()
		if resolved && s.boxServes(t) {
			mass := s.restoreSigns()
			if s.positiveEnough(mass) {
				simd.Scale(s.to.vector, 1/mass, s.to.vector)
				return nil
			}
			s.makePositive()
		}
		s.moveBox(t)
		if !s.predicting {
			s.blurCombs(k, t)
		}
	}
	return failure(k, "no box holds the states: the observation is too far from what the model predicts")
}

// try puts the predicted law on the box under trial, and finds the observations' density there.
func (s *boxSearch) try(ctx context.Context, k int, t *transition, observe bool) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if err := s.budget.spendOnStep(k, t, &s.from.box, &s.to.box); err != nil {
		return err
	}
	if err := s.prepareTransition(k, t, &s.from.box, &s.to.box, engine.Value); err != nil {
		return err
	}
	s.to.vector = simd.Resize(s.to.vector, s.to.box.size())
	s.product.Apply(s.to.vector, s.step.Factors, s.from.vector)
	if !observe {
		return nil
	}
	return s.observe(&s.to.box)
}

// measure weighs the predicted law by the observations, into s.mass, and measures the result. A
// likelihood that the nodes do not resolve may fall between them, so it is tempered until they do.
// measure reports whether it could be taken whole.
func (s *boxSearch) measure() (resolved bool) {
	to, power := &s.to.box, 1.0
	s.mass = magnitudes(s.mass, s.to.vector)
	if s.observed {
		s.priorLevels = levelsOf(s.priorLevels, s.to.vector)
		s.temper(1)
		for i := range s.dim {
			curvature := s.worstCurvature(to, i, s.logDensity, s.depth)
			s.measured[i].curvature = curvature
			if perCell := curvature * to[i].spacing * to[i].spacing; perCell > 0 {
				power = min(power, resolvedCurvature/perCell)
			}
		}
		if power < 1 {
			s.temper(power)
		}
		simd.Exp(s.mass, s.levels, 0)
	}
	for i := range s.dim {
		s.locate(&s.measured[i], to, i, s.depth)
	}
	return power == 1
}

// temper sets s.levels to those of the predicted law times a power of the observations' density.
func (s *boxSearch) temper(power float64) {
	s.levels = simd.Resize(s.levels, len(s.priorLevels))
	levels := simd.RowVector(s.levels)
	simd.MulAdd(&levels, vector(s.logDensity), scalar(power), vector(s.priorLevels))
	simd.MulAdd(&levels, vector(s.levels), scalar(1), scalar(-simd.Max(s.levels)))
}

// boxServes reports whether every axis covers and resolves the measured law.
func (s *boxSearch) boxServes(t *transition) bool {
	for i, q := range t.quadratures {
		m, a := &s.measured[i], &s.to.box[i]
		trapezoid, interpolation := s.spacings(&q.conditional, m)
		covers := m.edge < trialEdgeLeeway*math.Exp(-s.depth) || s.tailTooLong(m, a)
		resolves := a.spacing < trialSpacingLeeway*max(trapezoid, interpolation)
		if !covers || !resolves {
			return false
		}
	}
	return true
}

// restoreSigns makes s.to the measured law, with the signs of the predicted one, and returns its mass.
func (s *boxSearch) restoreSigns() float64 {
	for i, v := range s.to.vector {
		s.to.vector[i] = math.Copysign(s.mass[i], v)
	}
	return simd.Sum(s.to.vector)
}

// positiveEnough reports whether a law with the given net mass can do with its negative values.
func (s *boxSearch) positiveEnough(mass float64) bool {
	return mass > leastNetMass*simd.Sum(s.mass) || s.predicting && mass > 0
}

// makePositive does away with the stencils' negative values once they matter, as after an outlier.
func (s *boxSearch) makePositive() {
	if !s.predicting {
		for i, v := range s.from.vector {
			s.from.vector[i] = max(v, 0)
		}
	}
	for i := range s.dim {
		if a := &s.to.box[i]; a.interpolated {
			a.blur = cellBlur * a.spacing
		}
	}
}

// moveBox lays the next trial over the measured law.
func (s *boxSearch) moveBox(t *transition) {
	for i, q := range t.quadratures {
		m, a := &s.measured[i], &s.to.box[i]
		if s.tailTooLong(m, a) {
			m.clip(a)
		}
		wanted := s.axisFor(&q.conditional, m, math.Inf(1))
		a.spacing = max(wanted.spacing, a.spacing/trialZoom)
		// An axis stays interpolated until it is fine enough for the trapezoid rule.
		a.interpolated = wanted.interpolated || a.interpolated && a.spacing != wanted.spacing
		a.cover(m.lo, m.hi)
	}
}

// blurCombs blurs the axes on which the sources would show as separate peaks. The law is then
// shrinking too fast for stencils, so the interpolated axes are blurred too.
func (s *boxSearch) blurCombs(k int, t *transition) {
	to, found := &s.to.box, false
	gaps := t.sourceGaps(k, &s.from.box, to)
	for i := range s.dim {
		if gaps[i] > trialCombGap*max(s.measured[i].noise, to[i].spacing) {
			to[i].blur = max(to[i].blur, trialCombBlur*gaps[i])
			found = true
		}
	}
	for i := range s.dim {
		if found && to[i].interpolated {
			to[i].blur = max(to[i].blur, cellBlur*to[i].spacing)
		}
	}
}

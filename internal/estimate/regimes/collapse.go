package regimes

import (
	"context"
	"fmt"
	"math"
	"slices"
	"sync"

	"gonum.org/v1/gonum/stat"

	"lmmd/internal/engine"
	"lmmd/internal/fault"
	"lmmd/internal/models/guess"
)

// A regime has collapsed when it has shrunk onto a few or equal observations. As its sd falls the
// likelihood rises without bound, or peaks for no better reason than that a few points lie close.
const (
	// vanishedSD is the sd, in typical changes, below which a regime fits its observations exactly.
	vanishedSD = 1e-5
	// An sd is narrow when it is under narrowSD of the usual one. Each factor of ten by which it is
	// then smaller must rest on rowsPerParameter rows for each of the regime's parameters and its stay.
	narrowSD, rowsPerParameter = 0.1, 3
)

// collapse is a regime that has collapsed in one observation.
type collapse struct {
	*observation
	regime int
}

// findCollapse returns a collapse at theta, or nil. A margin above 1 widens the test. It asks for the
// expected number of rows in each regime only when the answer depends on them.
func (m *Model) findCollapse(theta []float64, occupancy func() []float64, margin float64) *collapse {
	rowsPerDecade := margin * rowsPerParameter * float64(1+len(m.sys.Regimes.Switching))
	for _, o := range m.observations {
		var sds []float64
		for _, sd := range o.sds {
			sds = append(sds, sd.Eval(m.typical(theta)))
		}
		for j, sd := range sds {
			if sd < vanishedSD*o.typicalChange() {
				return &collapse{o, j}
			}
			if sd >= margin*narrowSD*slices.Max(sds) {
				continue
			}
			rows := occupancy()
			usual := stat.GeometricMean(sds, rows)
			if sd < margin*narrowSD*usual && rows[j] < rowsPerDecade*math.Log10(usual/sd) {
				return &collapse{o, j}
			}
		}
	}
	return nil
}

// Degenerate says why theta is a spurious maximum, or returns "".
func (m *Model) Degenerate(theta []float64) string {
	occupancy := sync.OnceValue(func() []float64 { return m.occupancy(theta) })
	c := m.findCollapse(theta, occupancy, 1)
	if c == nil {
		return ""
	}
	sd, name := c.sds[c.regime].Eval(m.typical(theta)), "the sd"
	for _, i := range parametersOf(c.sds[c.regime]) {
		if math.Abs(theta[i]-sd) < 1e-9*sd {
			name = m.sys.Parameters[i].Name
		}
	}
	if !c.sdSwitches() {
		return fmt.Sprintf("the regimes fit every observation exactly, so %s (%.3g) collapses to 0 and the likelihood has no bound; the data have no noise for this model to measure", name, sd)
	}
	return fmt.Sprintf("regime %d has collapsed onto a point: it holds about %.0f observations that are all but equal, with %s = %.3g. Such a peak of the likelihood says nothing about the series. Give all regimes one spread, fix %[3]s, use fewer regimes, or leave those rows empty",
		c.regime+1, occupancy()[c.regime], name, sd)
}

// occupancy returns the expected number of rows in each regime, or all the rows where that is unknown.
func (m *Model) occupancy(theta []float64) []float64 {
	var posterior engine.RegimePosterior
	sys := m.sys
	if len(sys.States) > 0 {
		sys = m.withStateHeld().sys
	}
	smoother, err := newSmoother(sys)
	if err == nil {
		defer smoother.Release()
		err = smoother.SmoothRegimes(context.Background(), theta, &posterior)
	}
	if err != nil {
		return slices.Repeat([]float64{float64(m.sys.Rows)}, m.n)
	}
	return posterior.Occupancy
}

// Warnings points to the rows on which a regime with its own sd can collapse. where names a row.
func (m *Model) Warnings(where func(row int) string) []fault.Warning {
	var warnings []fault.Warning
	for _, o := range m.observations {
		if !o.sdSwitches() {
			continue
		}
		if length, last := longestFlat(o.y); length >= longFlat && !o.atoms {
			warnings = append(warnings, fault.Warn("flat_stretch", "%q is %v for %d rows up to %s. A regime can collapse onto that value, with an sd of 0 and a likelihood without bound, so any other estimate is a local maximum",
				o.name, o.y[last], length, where(last)))
		}
		if row := outlier(o.y); row >= 0 && o.interceptSwitches() {
			warnings = append(warnings, fault.Warn("outlier", "%q is %v in %s, far from every other value. A regime can collapse onto it, with a likelihood without bound; any other estimate is a local maximum, in which it inflates one regime's sd. If it is an error, leave it empty",
				o.name, o.y[row], where(row)))
		}
	}
	return warnings
}

// longFlat is a run of equal observations that rounding alone seldom gives.
const longFlat = 8

// longestFlat returns the length and the last row of the longest run of equal values.
func longestFlat(y []float64) (length, last int) {
	first := 0
	for k := range y {
		if y[k] != y[first] {
			first = k
		}
		if k-first >= length {
			length, last = k-first+1, k
		}
	}
	return length, last
}

// A value is an outlier when its distance from all the others is outlierGap times their range, which
// chance alone can give in a series of fewer than outlierRows.
const outlierGap, outlierRows = 1.5, 30

// outlier returns the row of an outlier, or -1.
func outlier(y []float64) int {
	sorted := slices.Sorted(slices.Values(guess.Present(y)))
	if len(sorted) < outlierRows {
		return -1
	}
	for range 2 {
		if math.Abs(sorted[1]-sorted[0]) > outlierGap*math.Abs(sorted[len(sorted)-2]-sorted[1]) {
			return slices.Index(y, sorted[0])
		}
		slices.Reverse(sorted)
	}
	return -1
}

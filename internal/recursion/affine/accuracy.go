package affine

import "math"

// level numbers the accuracies from 0, the coarsest. Each cuts every source of error severalfold.
type level int

// topLevel is the finest level that a process chooses by itself.
const topLevel level = 12

// spacing is the distance between nodes, in units of the width of the backward function.
func (l level) spacing() float64 { return 0.8 * math.Pow(2, -float64(l)/4) }

// window is the standard deviation, in nodes, of the window on the basis functions. A wider one
// would interpolate better, but its ripples reach further into the tails of the filtered law,
// and a run of extreme observations magnifies them.
func (l level) window() float64 { return 1.9 + 0.02*float64(l) }

// noise is the relative error allowed in one row of one step.
func (l level) noise() float64 { return max(math.Pow(10, -7-0.4*float64(l)), 1e-10) }

// tableStep is the distance between the entries of the table, in the logarithm of |y|.
func (l level) tableStep() float64 { return 0.18 * math.Pow(0.89, float64(l)) }

// stencil is the number of entries that a step is interpolated from.
const stencil = 8

// stepError is the estimated relative error above which a step is computed afresh.
func (l level) stepError() float64 { return 0.01 * math.Pow(0.45, float64(l)) }

// finestRule limits the step of a rule in frequency. As a correlation nears ±1 the law given the
// lowest states gains a corner, which no step resolves and the likelihood seldom feels.
func (l level) finestRule() float64 { return 0.06 * math.Pow(0.87, float64(l)) }

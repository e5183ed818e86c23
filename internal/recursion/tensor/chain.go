package tensor

import (
	"lmmd/internal/engine"
	"lmmd/internal/recursion"
)

// chain is a box for each step at one θ. It implements recursion.Solved.
type chain struct {
	*stepper
	want recursion.Want
	// boxes has those of the steps [first, end). The rows are [startRow, end), and their observations
	// are left out from observedEnd on.
	boxes                             []box
	first, startRow, observedEnd, end int
	// leadInSteps is the least length of the lead-in.
	leadInSteps int
	// resumed, when not nil, is the law of the first step: a stored one, on this chain's nodes.
	resumed *gridLaw
	// informationRatio is how much more the observations would say of a parameter if the states were
	// known. The Hessian is a difference of terms that much larger than itself.
	informationRatio float64
	// With Want.Filtered, the boxes cover the filtered laws from row coveredFrom on.
	coveredFrom int
	diffuse     diffuseStart

	// The last pass over the boxes leaves these. slack is the mass that they are known to cut off,
	// backward has each b_k unless it is nil, and firstCovered is f_k at row coveredFrom.
	logLikelihood, slack float64
	backward             [][]float64
	firstCovered         []float64

	current recursion.Step
}

func (c *chain) Span() (first, end int) { return c.first, c.end }

func (c *chain) Size(k int) int { return c.box(k).size() }

func (c *chain) box(k int) *box {
	if k < c.first {
		return &origin
	}
	return &c.boxes[k-c.first]
}

// transition returns that of step k, which is nil for a stored law.
func (c *chain) transition(k int) *transition {
	switch {
	case k == c.first && c.resumed != nil:
		return nil
	case k == c.first:
		return c.transitions.initial
	case k < 0:
		return c.transitions.leadIn
	case k == 0 && c.transitions.firstRow != nil:
		return c.transitions.firstRow
	}
	return c.transitions.usual
}

func (c *chain) Step(k int, order engine.Order) (*recursion.Step, error) {
	t := c.transition(k)
	if t == nil {
		c.startStep(k)
		c.current = recursion.Step{Factors: []recursion.Factor{&recursion.Start{Vector: c.resumed.vector}}}
		return &c.current, nil
	}
	err := c.prepare(stepKey{row: k, transition: t, from: *c.box(k - 1), to: *c.box(k), order: order, observe: k < c.observedEnd})
	c.current = c.step
	c.current.LogScale += c.diffuse.corrections[k]
	return &c.current, err
}

func (c *chain) Flush(sums *recursion.Sums) { c.observer.Flush(sums) }

func (c *chain) Grid() engine.Grid {
	grid := engine.Grid{Box: make([][2]float64, len(c.sys.States)), Slack: c.slack}
	for i := range grid.Box {
		last := &c.box(c.end - 1)[i]
		lo, hi := last.start, last.end()
		for k := max(c.first, 0); k < c.end; k++ {
			a := &c.box(k)[i]
			lo, hi = min(lo, a.start), max(hi, a.end())
			grid.Order = max(grid.Order, a.n/2)
			grid.Coefficients = max(grid.Coefficients, c.Size(k))
		}
		grid.Box[i] = [2]float64{c.state(i, lo), c.state(i, hi)}
	}
	return grid
}

func (c *chain) Solution() (float64, func(k int) []float64) {
	if c.backward == nil {
		return c.logLikelihood, nil
	}
	return c.logLikelihood, func(k int) []float64 { return c.backward[k-c.first] }
}

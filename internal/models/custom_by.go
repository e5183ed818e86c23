package models

import (
	"math"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
)

// grouping is what a parameter is `by`: it has one value for each group.
type grouping struct {
	// labels end the names of those values.
	labels []string
	// current returns the number of the group that applies, from 1, in the formula at pointer. of is
	// the observed column whose law that is, or nil.
	current func(pointer string, of *column) *formula.Expr
}

// grouped is a parameter with a variable for each group.
type grouped struct {
	grouping
	variables []*formula.Expr
}

// grouping returns the groups that a parameter's `by` names: the regimes, or the levels of a column.
func (c *custom) grouping(by, pointer string) grouping {
	if c.isRegime(by) {
		return c.regimeGrouping()
	}
	found, err := c.frame.Find(by, pointer)
	if err != nil {
		c.fail(err)
		return grouping{}
	}
	levels, err := c.frame.Levels(found, []string{found}, pointer)
	c.fail(err)
	switch {
	case len(levels) == 0:
		c.fail(fault.At(pointer, "%q has no values", found))
	case len(levels) > mostTermColumns:
		c.fail(fault.At(pointer, "%q has %d levels, past the limit of %d", found, len(levels), mostTermColumns))
	}
	return grouping{levels, func(_ string, of *column) *formula.Expr {
		codes := c.known(found, 0, true)
		if codes != nil {
			codes.readBy(of)
			return c.value(codes)
		}
		codes, _ = terms{data: c.data, pointer: pointer}.levels(found)
		codes.unless = of
		return c.value(codes)
	}}
}

// picked is a use of pick, at pointer, with that many choices.
type picked struct {
	selector *formula.Expr
	choices  int
	pointer  string
}

// checkPicks refuses a row whose data make pick take a choice that it does not have.
func (c *custom) checkPicks() error {
	for _, p := range c.picks {
		if chain := c.System.Regimes; chain != nil && p.selector == c.regime() && p.choices != chain.Count {
			return fault.At(p.pointer, "%s has %d regimes, and pick has %d choices; give one for each", chain.Name, chain.Count, p.choices)
		}
		if p.selector.Has(formula.Param, formula.Lag, formula.State, formula.Shock, formula.Lead) {
			continue
		}
		for k, v := range c.Over(p.selector, nil) {
			if row := c.frameRow(k); v < 1 || v > float64(p.choices) || v > math.Floor(v) {
				return fault.At(c.pointerAt(row), "the first argument of pick in %s is %v in %s, and must be a whole number from 1 to %d", p.pointer, v, c.frame.Where(row), p.choices)
			}
		}
	}
	return nil
}

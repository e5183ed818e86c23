package models

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
)

// nouns says what each kind of declared name is.
var nouns = map[formula.Kind]string{formula.Param: "parameter", formula.State: "state", formula.Shock: "shock"}

// declaration is a name that the model gives, and the place where it does.
type declaration struct{ name, pointer string }

// declare gives a name to a variable.
func (c *custom) declare(name, pointer string, v formula.Var) {
	switch other, taken := c.declared[name]; {
	case taken && other.Kind == v.Kind:
		c.fail(fault.At(pointer, "%q is listed twice", name))
	case taken:
		c.fail(fault.At(pointer, "%q names both a %s and a %s; rename one", name, nouns[other.Kind], nouns[v.Kind]))
	case strings.TrimSpace(name) == "" || strings.Contains(name, "`"):
		c.fail(fault.At(pointer, "a name cannot be empty or hold a backtick"))
	}
	c.declared[name] = v
	c.declarations = append(c.declarations, declaration{name, pointer})
}

// declareShocks adds the shocks.
func (c *custom) declareShocks(shocks []string) {
	for i, name := range shocks {
		c.declare(name, listed("shocks", i), formula.Var{Kind: formula.Shock, Index: i})
		c.Shocks = append(c.Shocks, name)
	}
}

// checkMentioned refuses a parameter or a shock that no formula names.
func (c *custom) checkMentioned() {
	for _, d := range c.declarations {
		if v := c.declared[d.name]; v.Kind != formula.State && !c.mentioned[v] {
			c.fail(fault.At(d.pointer, "the %s %q is in no formula: use it or remove it", nouns[v.Kind], d.name))
		}
	}
}

// scope says what the names in a formula mean. of is the observed column whose law it is, or nil.
func (c *custom) scope(pointer string, of *column) formula.Scope {
	return formula.Scope{
		Graph: c.Graph, MaxNodes: c.FormulaNodes, MaxDepth: c.FormulaDepth,
		Names: func() []string { return slices.Concat(c.StateNames(), c.ParameterNames(), c.Shocks, c.frame.Names()) },
		Resolve: func(name string) (*formula.Expr, bool) {
			if v, ok := c.declared[name]; ok {
				c.mentioned[v] = true
				if c.isRegime(name) {
					return c.regime(), true
				}
				if p, ok := c.grouped[name]; ok {
					return p.current(pointer, of).Pick(p.variables), true
				}
				return c.Graph.Var(v.Kind, v.Index), true
			}
			e := c.lagged(name, pointer, 0, of)
			return e, e != nil
		},
		Picked: func(selector *formula.Expr, choices int) {
			c.picks = append(c.picks, picked{selector, choices, pointer})
		},
		Lag: func(name string, j int) (*formula.Expr, error) {
			switch v, ok := c.declared[name]; {
			case !ok:
				return c.lagged(name, pointer, j, of), nil
			case v.Kind == formula.Param:
				return nil, fmt.Errorf("%q is a parameter, and has no lag", name)
			case c.isRegime(name):
				return nil, fmt.Errorf("a formula names the present regime alone, so write %s; to remember the last one, give it a regime for each pair, and list their moves", name)
			case c.shifted != nil:
				c.mentioned[v] = true
				return c.shifted(formula.Lag, v, j)
			default:
				return c.earlier(name, v, j)
			}
		},
	}
}

// earlier returns a state or a shock, j rows before.
func (c *custom) earlier(name string, v formula.Var, j int) (*formula.Expr, error) {
	switch {
	case v.Kind == formula.Shock:
		return nil, fmt.Errorf(`a shock has no lag; add a state whose transition is %q, and take its lag`, name)
	case j > 1:
		return nil, fmt.Errorf(`a state has one lag; for a second, add a state whose transition is "lag(%s)", and take its lag`, name)
	}
	return c.Graph.Var(formula.Lag, v.Index), nil
}

// parse reads a law. A formula that is no law gives that value exactly. of is the observed column whose
// law it is, or nil.
func (c *custom) parse(text, pointer string, of *column) law.Given {
	given, err := law.Parse(text, c.scope(pointer, of))
	if err != nil {
		c.fail(fault.At(pointer, "%v", err))
		return law.Given{}
	}
	if given.Law == nil {
		given = law.Normal.Of(given.Args[0], c.Graph.Const(0))
	}
	c.checkSize(pointer)
	c.markJumps(pointer, given.Args...)
	c.markJumps(pointer, given.LogDensity(c.Graph.Var(formula.Input, 0)))
	c.checkShocks(given, pointer)
	return given
}

// formulasInModel is the size of a whole model, in formulas of the greatest size. By default it admits
// three dense matrices of 300 states, or one of 500.
const formulasInModel = 75

// checkSize refuses a model whose formulas so far are too large in all.
func (c *custom) checkSize(pointer string) {
	if most := formulasInModel * cmp.Or(c.FormulaNodes, formula.DefaultNodes); c.Graph.Size() > most {
		c.fail(fault.At(pointer, "with this formula the model is past the limit of %d nodes in all; leave out terms that are 0 or negligible", most))
	}
}

// markJumps marks the parameters that move a jump in a formula.
func (c *custom) markJumps(pointer string, formulas ...*formula.Expr) {
	for _, v := range formula.Thresholds(formulas...) {
		if v.Kind == formula.Param {
			c.Parameters[v.Index].Untunable = fmt.Sprintf("%q moves a jump in %s, so the likelihood has no derivative in it: give it in `fixed` and compare fits, "+
				"or smooth the jump, as with plogis((x - c)/0.1) for x > c; abs, min and max have no jump", c.Parameters[v.Index].Name, pointer)
		}
	}
}

// checkShocks refuses a law that names a shock anywhere but in a term of a normal mean.
func (c *custom) checkShocks(given law.Given, pointer string) {
	if !given.Has(formula.Shock) {
		return
	}
	if !given.Normal() || given.Args[1].Has(formula.Shock) {
		c.fail(fault.At(pointer, `a shock belongs in a formula that is no law, or in the mean of normal(mean, sd); to use it elsewhere, add a state whose transition is the shock`))
		return
	}
	if given.Args[0].Nonlinear(formula.Shock) != nil {
		c.fail(fault.At(pointer, `shocks enter linearly, each times a coefficient that names no shock; for any other use, add a state whose transition is the shock`))
	}
}

// lagged returns a column of the data, t or dt, or nil if there is none of that name. A column that only
// observations read may be missing where they all are.
func (c *custom) lagged(name, pointer string, lag int, of *column) *formula.Expr {
	if clock := c.clock(name, lag); clock != nil {
		return c.value(clock)
	}
	name, ok := c.frame.Resolve(name)
	if !ok {
		return nil
	}
	read := c.known(name, lag, false)
	switch {
	case read == nil:
		read = c.input(name, pointer, lag)
		read.unless = of
	case read.observed && lag == 0:
		c.fail(fault.At(pointer, "%q is observed, so a formula can only name its earlier values, as lag(%s)", name, name))
	default:
		read.readBy(of)
	}
	return c.value(read)
}

// known returns a column of the data that has been read at that lag, as a factor or as numbers, or nil.
func (c *custom) known(name string, lag int, coded bool) *column {
	for _, read := range c.columns {
		if read.name == name && read.lag == lag && read.coded == coded && !read.computed {
			return read
		}
	}
	return nil
}

// readBy notes a further formula that reads the column: the law of an observation, or nil for any other.
func (c *column) readBy(of *column) {
	switch {
	case of == nil:
		c.unless, c.explains = nil, false
	case c.readers != nil && c.explains:
		c.readers = append(c.readers, of)
	case c.unless != nil && c.unless != of:
		c.readers = []*column{c.unless, of}
		c.unless, c.explains = nil, true
	}
}

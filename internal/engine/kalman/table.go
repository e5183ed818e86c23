package kalman

import (
	"lmmd/internal/engine"
	"lmmd/internal/formula"
)

// table evaluates the coefficients' formulas with their derivatives in the free parameters.
type table struct {
	// fixed has the coefficients that are the same at every row, and varying the rest.
	fixed, varying program
	// free says which rows of each matrix a free parameter moves.
	free [matrixCount][]bool
	// parameters is the number of free parameters.
	parameters int
}

// program computes some of the coefficients.
type program struct {
	*formula.Program
	entries []entry
	outputs []*formula.Expr
}

// entry is one coefficient, as a constant times a formula. In a generated model very many share one.
type entry struct {
	matrix  matrixName
	row, at int
	// column is that of formulaRow, and sd that of system.Term.
	column int
	sd     bool
	scale  float64
	*compiled
}

// compiled is a formula's value and derivatives, as outputs of a program.
type compiled struct {
	value         int
	first, second []derivative
}

// derivative is one that is not 0. a and b count the free parameters; only a second derivative has b.
type derivative struct{ a, b, output int }

// newTable compiles the coefficients, with derivatives up to the given order.
func (e *Engine) newTable(free []int, order engine.Order) *table {
	t := &table{parameters: len(free)}
	positions := map[formula.Var]int{}
	for a, i := range free {
		if order > engine.Value {
			positions[formula.Var{Kind: formula.Param, Index: i}] = a
		}
	}
	shared := map[*formula.Expr]*compiled{}
	t.fixed.entries = make([]entry, 0, e.coefficientCount())
	for name, rows := range e.formulas {
		t.free[name] = make([]bool, len(rows))
		for r, row := range rows {
			for at, term := range row.terms {
				p := &t.fixed
				if term.Coefficient.Has(formula.Column) {
					p = &t.varying
				}
				core, scale := term.Coefficient.Multiple()
				if constant, ok := core.Constant(); ok {
					core, scale = e.sys.Graph.Const(1), constant
				}
				if shared[core] == nil {
					shared[core] = p.add(core, positions, order)
				}
				c := entry{matrix: matrixName(name), row: r, at: at, column: row.column, sd: term.SD, scale: scale, compiled: shared[core]}
				p.entries = append(p.entries, c)
				t.free[name][r] = t.free[name][r] || c.first != nil
			}
		}
	}
	for _, p := range []*program{&t.fixed, &t.varying} {
		p.Program = formula.Compile(p.outputs, func(v formula.Var) formula.Axis {
			if v.Kind == formula.Param {
				return formula.Fixed
			}
			return formula.Inner
		})
	}
	return t
}

// coefficientCount counts the coefficients, which in a generated model are too many to gather by doubling.
func (e *Engine) coefficientCount() (count int) {
	for _, rows := range e.formulas {
		for _, row := range rows {
			count += len(row.terms)
		}
	}
	return count
}

func (p *program) output(e *formula.Expr) int {
	p.outputs = append(p.outputs, e)
	return len(p.outputs) - 1
}

// add adds a formula, with its derivatives in the parameters that have a position.
func (p *program) add(e *formula.Expr, positions map[formula.Var]int, order engine.Order) *compiled {
	c := &compiled{value: p.output(e)}
	each := func(e *formula.Expr, visit func(position int, slope *formula.Expr)) {
		if len(positions) == 0 || !e.Has(formula.Param) {
			return
		}
		for _, v := range formula.Vars(e) {
			if position, free := positions[v]; free {
				visit(position, e.Diff(v))
			}
		}
	}
	each(e, func(a int, slope *formula.Expr) {
		c.first = append(c.first, derivative{a: a, output: p.output(slope)})
		if order == engine.Hessian {
			each(slope, func(b int, bend *formula.Expr) {
				c.second = append(c.second, derivative{a: a, b: b, output: p.output(bend)})
			})
		}
	})
	return c
}

// at returns a coefficient's value or derivative, which is the given output, at one of the loaded rows.
func (p *program) at(c *entry, output, row int) float64 {
	values := p.Output(output)
	return c.scale * values[min(row, len(values)-1)]
}

package kalman

import (
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/expectations"
	"lmmd/internal/formula"
	"lmmd/internal/jet"
	"lmmd/internal/simd"
)

// model is the matrices at one θ and, once loaded, at one row. Their tangents are derivatives in the free
// parameters firstLane, firstLane+1, …, one for each lane.
type model struct {
	*Engine
	table            *table
	firstLane, lanes int
	of               [matrixCount][]coefficients
	transition       transition
	// solution is that of a model with expectations.
	solution *expectations.Solution
	// The table's varying program holds the rows from blockStart to blockEnd−1.
	blockStart, blockEnd int
}

// blockRows is how many rows of coefficients are computed at a time: enough for the vector kernels, and
// few enough for the cache.
const blockRows = 256

// newModel returns the model at theta, with row 0 loaded. It ends every other model of the same table.
func (e *Engine) newModel(t *table, theta []float64, firstLane, lanes int) (*model, error) {
	m := &model{Engine: e, table: t, firstLane: firstLane, lanes: lanes}
	var arena jet.Arena
	for name, rows := range e.formulas {
		m.of[name] = make([]coefficients, len(rows))
		for r, row := range rows {
			m.of[name][r] = newCoefficients(row.index, t.free[name][r], lanes, &arena)
		}
	}
	parameter := func(v formula.Var) []float64 { return theta[v.Index:] }
	t.fixed.Load(formula.Fixed, 1, parameter)
	t.varying.Load(formula.Fixed, 1, parameter)
	for i := range t.fixed.entries {
		if inRange := m.set(&t.fixed, &t.fixed.entries[i], 0); !inRange {
			return nil, engine.Unusable("a standard deviation is negative, or a coefficient is not finite")
		}
	}
	if e.linear.Implicit {
		if err := m.solveEquilibrium(&arena); err != nil {
			return nil, err
		}
	}
	m.transition = newTransition(m.of[transitionRows], lanes)
	return m, m.load(0)
}

// set fills one coefficient from a row that the program holds, and reports whether it is in its range.
func (m *model) set(p *program, c *entry, row int) bool {
	target := m.of[c.matrix][c.row].At(c.at)
	*target.Value = p.at(c, c.value, row)
	for _, d := range c.first {
		if lane := d.a - m.firstLane; lane >= 0 && lane < m.lanes {
			target.Tangent[lane] = p.at(c, d.output, row)
		}
	}
	return simd.Finite(target.Float()) && !(c.sd && target.Float() < 0)
}

// applies reports whether a coefficient enters the likelihood at row k.
func (m *model) applies(c *entry, k int) bool {
	switch c.matrix {
	case startMeans, startSDs:
		return k == 0
	case reportedOffsets, reportedLoadings:
		return false
	}
	return c.column < 0 || !math.IsNaN(m.sys.Values(c.column)[k])
}

// load sets the coefficients that vary to those of row k.
func (m *model) load(k int) error {
	p := &m.table.varying
	if p.entries == nil {
		return nil
	}
	m.hold(k)
	for i := range p.entries {
		c := &p.entries[i]
		inRange := m.set(p, c, k-m.blockStart)
		if !inRange && m.applies(c, k) {
			return &engine.StepError{Step: k, Reason: "a standard deviation is negative, or a coefficient is not finite"}
		}
		m.transition.stale = m.transition.stale || c.matrix == transitionRows
	}
	return nil
}

// hold has the varying program compute the block of row k.
func (m *model) hold(k int) {
	if k >= m.blockStart && k < m.blockEnd {
		return
	}
	m.blockStart = k - k%blockRows
	m.blockEnd = min(m.blockStart+blockRows, m.sys.Rows)
	m.table.varying.Load(formula.Inner, m.blockEnd-m.blockStart, func(v formula.Var) []float64 {
		return m.sys.Columns[v.Index].Values[m.blockStart:]
	})
}

// collectVarying passes the adjoints of the loaded row k on to the parameters.
func (m *model) collectVarying(d *engine.Derivatives, k int) {
	p := &m.table.varying
	for i := range p.entries {
		if c := &p.entries[i]; m.applies(c, k) {
			m.collect(d, p, c, k-m.blockStart)
		}
	}
}

// collectFixed passes the adjoints of the coefficients that do not vary on to the parameters.
func (m *model) collectFixed(d *engine.Derivatives) {
	if m.solution != nil {
		m.equilibriumAdjoint()
	}
	p := &m.table.fixed
	for i := range p.entries {
		m.collect(d, p, &p.entries[i], 0)
	}
}

// collect applies the chain rule to one coefficient u with the adjoint ū = ∂ℓ/∂u, and clears that:
//
//	∂ℓ/∂θ_a += ū ∂u/∂θ_a,  ∂²ℓ/∂θ_a∂θ_b += (∂ū/∂θ_b) ∂u/∂θ_a + ū ∂²u/∂θ_a∂θ_b.
//
// The terms without a tangent are added by the pass that has the first lanes alone.
func (m *model) collect(d *engine.Derivatives, p *program, c *entry, row int) {
	if c.first == nil {
		return
	}
	adjoint, n := m.of[c.matrix][c.row].adjoint.At(c.at), m.table.parameters
	plain := adjoint.Float()
	if m.firstLane > 0 {
		plain = 0
	}
	for _, first := range c.first {
		slope := p.at(c, first.output, row)
		d.Gradient[first.a] += plain * slope
		if m.lanes > 0 {
			simd.Axpy(d.Hessian[first.a*n+m.firstLane:][:m.lanes], slope, adjoint.Tangent)
		}
	}
	for _, second := range c.second {
		d.Hessian[second.a*n+second.b] += plain * p.at(c, second.output, row)
	}
	adjoint.SetConstant(0)
}

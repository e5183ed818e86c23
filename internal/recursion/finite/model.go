// Package finite is the exact step for a state that takes one of a few values (S3.1 of the paper).
// Nothing is truncated, so there is no grid to choose.
//
// An observation may depend on the last Memory regimes as well as the present one. The vector that
// is carried then runs over histories: the last max(Memory, 1) regimes, written as a number in base
// K = Regimes with the newest as its leading digit. An edge is a history with a new regime put in
// front. Edge e leaves history e mod H, where H is the number of histories, and enters history
// e / K. A step therefore costs K·H operations, where a full matrix would cost H².
//
// The filter runs on logarithms, so no history is ever lost to underflow, however far an outlier
// lies. The Chain holds each history's mass in units of its filtered probability. In those units
// every filtered vector is all ones, a step is the backward kernel P(edge | history entered, rows
// so far), and the backward vector is the smoothed law, all safely between 0 and 1.
package finite

import (
	"math"
	"slices"

	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/system"
)

// Model is a Markov chain of regimes with one observed column. In its formulas Param i is θ_i, and
// Column i is Columns[i] at the current row. It shares its Graph's limits on concurrent use.
//
// The regime before the earliest one that row 0 reads has the stationary law of row 0's matrix.
type Model struct {
	Graph   *formula.Graph
	Regimes int
	// Memory is how many earlier regimes the observation depends on.
	Memory int
	// Transition has the probability of moving from regime i to regime j at i·Regimes + j.
	Transition []*formula.Expr
	// Autoregression, when not nil, restates an observation that depends on its own lags.
	Autoregression *system.Autoregression
	// Observation may name the indicators that In returns. A row counts as unobserved when a column
	// that it reads is missing.
	Observation system.Observation
	// Columns holds every lag of the observation up to the longest that a formula reads.
	Columns []system.Column
	Rows    int
}

// In returns the variable that is 1 when the chain was in the regime lag rows ago, and else 0.
func (m *Model) In(lag, regime int) *formula.Expr {
	return m.Graph.Var(formula.State, lag*m.Regimes+regime)
}

// Switch returns the formula that equals value(j) when the chain was in regime j lag rows ago.
func (m *Model) Switch(lag int, value func(regime int) *formula.Expr) *formula.Expr {
	sum, first, same := m.Graph.Const(0), value(0), true
	for j := range m.Regimes {
		same = same && value(j) == first
	}
	if same {
		return first
	}
	for j := range m.Regimes {
		sum = sum.Add(m.In(lag, j).Mul(value(j)))
	}
	return sum
}

// Entering returns the observed column with NaN at each row that does not enter the likelihood.
func (m *Model) Entering() []float64 {
	y := append([]float64(nil), m.Columns[m.Observation.Column].Values[:m.Rows]...)
	for _, v := range formula.Vars(m.Observation.Law.Args...) {
		if v.Kind != formula.Column {
			continue
		}
		for k, value := range m.Columns[v.Index].Values[:m.Rows] {
			if math.IsNaN(value) {
				y[k] = value
			}
		}
	}
	return y
}

// Bytes estimates the memory of a Process over all rows.
func (m *Model) Bytes() int64 {
	s := m.shape()
	return 8 * (int64(m.Rows)*int64(s.histories+2) + min(int64(m.Rows)*int64(s.edges), keptWeights))
}

// shape holds the sizes of a model's vectors.
type shape struct {
	regimes, histories, edges int
	// depth is the number of regimes in a history, and run how many histories share their newest.
	depth, run int
	// nodes is the number of laws that an observation may have: one for each edge when it has
	// memory, and otherwise one for each regime.
	nodes int
}

func (m *Model) shape() shape {
	s := shape{regimes: m.Regimes, depth: max(m.Memory, 1), run: 1, nodes: m.Regimes}
	for range s.depth - 1 {
		s.run *= m.Regimes
	}
	s.histories = s.run * m.Regimes
	if s.edges = s.histories * m.Regimes; m.Memory > 0 {
		s.nodes = s.edges
	}
	return s
}

// node returns the node of an edge.
func (s *shape) node(edge int) int {
	if s.nodes == s.edges {
		return edge
	}
	return edge / s.regimes
}

// Indicators returns the value of each variable of In, by its index, at each node. A node is the
// present regime and the last Memory ones, as a number whose leading digit is the present one.
func (m *Model) Indicators() [][]float64 {
	var (
		nodes      = m.shape().nodes
		indicators = make([][]float64, (m.Memory+1)*m.Regimes)
	)
	for i := range indicators {
		indicators[i] = make([]float64, nodes)
	}
	for node := range nodes {
		for lag, digits := m.Memory, node; lag >= 0; lag, digits = lag-1, digits/m.Regimes {
			indicators[lag*m.Regimes+digits%m.Regimes][node] = 1
		}
	}
	return indicators
}

// observed writes the observation as a system whose states are the indicators.
func (m *Model) observed() *system.System {
	sys := &system.System{
		Graph:        m.Graph,
		States:       make([]system.State, (m.Memory+1)*m.Regimes),
		Observations: []system.Observation{m.Observation},
		Series:       system.Series{Columns: slices.Clone(m.Columns), Rows: m.Rows},
	}
	for i := range sys.States {
		sys.States[i].Transition.Law = law.Binomial
	}
	sys.Columns[m.Observation.Column].Values = m.Entering()
	return sys
}

// table evaluates formulas at every node of one row.
type table struct {
	program    *formula.Program
	indicators [][]float64
	nodes      int
	theta      []float64
	columns    []system.Column
	row        int
	// lagged, when not nil, replaces the lags of the observation, newest first.
	lagged []float64
}

func (m *Model) newTable(theta []float64, outputs ...*formula.Expr) *table {
	t := &table{indicators: m.Indicators(), nodes: m.shape().nodes, theta: theta, columns: m.Columns}
	t.program = formula.Compile(outputs, func(v formula.Var) formula.Axis {
		return [...]formula.Axis{formula.Param: formula.Fixed, formula.Column: formula.Scalar, formula.State: formula.Inner}[v.Kind]
	})
	t.program.Load(formula.Fixed, 1, t.value)
	return t
}

func (t *table) value(v formula.Var) []float64 {
	switch v.Kind {
	case formula.Param:
		return t.theta[v.Index:]
	case formula.Column:
		if lag := t.columns[v.Index].Lag; lag > 0 && t.lagged != nil {
			return t.lagged[lag-1:]
		}
		return t.columns[v.Index].Values[t.row:]
	}
	return t.indicators[v.Index]
}

func (t *table) load(row int) {
	t.row = row
	t.program.Load(formula.Scalar, 1, t.value)
	t.program.Load(formula.Inner, t.nodes, t.value)
}

func (t *table) at(output, node int) float64 { return pick(t.program.Output(output), node) }

// read fills dst with the outputs that start at from.
func (t *table) read(dst []float64, from, node int) {
	for i := range dst {
		dst[i] = t.at(from+i, node)
	}
}

// pick returns element i of a program's output, which has a single value when it does not vary.
func pick(values []float64, i int) float64 { return values[min(i, len(values)-1)] }

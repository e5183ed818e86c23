package models

import (
	"encoding/json"
	"math"
	"slices"
	"strconv"
	"strings"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/models/guess"
	"lmmd/internal/system"
)

// readMoves reads the probabilities of the moves that are possible. Staying takes the rest.
func (c *custom) readMoves(text json.RawMessage, pointer string) {
	chain := c.System.Regimes
	n := chain.Count
	chain.Transition = c.readListed(text, pointer)
	for from := range n {
		leaving := c.Graph.Sum(chain.Transition[from*n:][:n])
		if sum, constant := leaving.Constant(); constant && sum > 1+initialSlack {
			c.fail(fault.At(pointer, "the probabilities of the moves out of regime %d sum to %.7g; with that of staying they must sum to 1", from+1, sum))
		}
		chain.Transition[from*n+from] = leaving.Complement()
	}
}

// readRates reads the rates of the moves that are possible, and the events.
func (c *custom) readRates(given customState, pointer string) {
	chain := c.System.Regimes
	chain.Rates = &system.Rates{Moves: c.readListed(given.Rates, pointer+"/rates"), Events: make([]*formula.Expr, chain.Count)}
	chain.Rates.Elapsed = c.lagged(elapsedName, pointer+"/rates", 0, nil)
	keys, formulas, err := members[string](given.Events, pointer+"/events")
	c.fail(err)
	for _, key := range keys {
		at := pointer + "/events" + fault.Pointer(key)
		regime, ok := c.regimeNumbered(key)
		if !ok || chain.Rates.Events[regime] != nil {
			c.fail(fault.At(at, "an event's key is the regime that it enters, from 1 to %d, and each has one event", chain.Count))
			return
		}
		entered := false
		for from := range chain.Count {
			entered = entered || !chain.Rates.Moves[from*chain.Count+regime].Is(0)
		}
		if !entered {
			c.fail(fault.At(at, "no rate leads into regime %d, so this event cannot happen", regime+1))
		}
		chain.Rates.Events[regime] = c.readEvent(formulas[key], at)
	}
}

// regimeNumbered returns the regime that a user's number stands for.
func (c *custom) regimeNumbered(text string) (int, bool) {
	number, err := strconv.Atoi(strings.TrimSpace(text))
	return number - 1, err == nil && number >= 1 && number <= c.System.Regimes.Count
}

// readListed reads an object such as {"1>2": formula} as a table over the moves, with 0 for those not listed.
// In a move's formula the regime is the one that it leaves.
func (c *custom) readListed(text json.RawMessage, pointer string) []*formula.Expr {
	n := c.System.Regimes.Count
	keys, formulas, err := members[string](text, pointer)
	c.fail(err)
	c.reportRegimes()
	table, listed := slices.Repeat([]*formula.Expr{c.Graph.Const(0)}, n*n), make([]bool, n*n)
	for i := 0; i < len(keys) && c.err == nil; i++ {
		at := pointer + fault.Pointer(keys[i])
		left, entered, _ := strings.Cut(keys[i], ">")
		from, leaves := c.regimeNumbered(left)
		to, enters := c.regimeNumbered(entered)
		switch {
		case !leaves || !enters:
			c.fail(fault.At(at, `%q is no move: write the regime left and the one entered, each from 1 to %d, as in "1>2"`, keys[i], n))
		case from == to:
			c.fail(fault.At(at, "staying in a regime takes what its moves leave, and is not listed"))
		case listed[from*n+to]:
			c.fail(fault.At(at, "the move %d>%d is listed twice", from+1, to+1))
		default:
			listed[from*n+to] = true
			table[from*n+to] = c.readMove(formulas[keys[i]], at, from)
		}
	}
	return table
}

func (c *custom) readMove(text, pointer string, from int) *formula.Expr {
	e, err := formula.Parse(text, c.scope(pointer, nil))
	if err != nil {
		c.fail(fault.At(pointer, "%v", err))
		return c.Graph.Const(0)
	}
	e = c.InRegime(from, 0)(e)
	c.markJumps(pointer, e)
	if e.Has(formula.State, formula.Lag, formula.Shock) {
		c.fail(fault.At(pointer, "a move between regimes may name parameters and columns, but no continuous state or shock"))
	}
	if value, constant := e.Constant(); constant && !(value >= 0 && value < math.Inf(1)) {
		c.fail(fault.At(pointer, "a move's probability or rate is a number from 0, not %v", value))
	}
	return e
}

// readEvent reads a formula of the row's columns, observed ones too. It is NaN where one of them is missing.
func (c *custom) readEvent(text, pointer string) *formula.Expr {
	scope := formula.Scope{Graph: c.Graph, MaxNodes: c.FormulaNodes, MaxDepth: c.FormulaDepth, Names: c.frame.Names}
	scope.Resolve = func(name string) (*formula.Expr, bool) {
		if _, declared := c.declared[name]; declared {
			c.fail(fault.At(pointer, "an event is a formula of columns alone, and %q is none", name))
		}
		name, ok := c.frame.Resolve(name)
		if !ok {
			return nil, false
		}
		read := c.known(name, 0, false)
		if read == nil {
			read = c.input(name, pointer, 0)
			read.optional = true
			c.eventColumns = append(c.eventColumns, name)
		}
		return c.value(read), true
	}
	e, err := formula.Parse(text, scope)
	if err != nil {
		c.fail(fault.At(pointer, "%v", err))
		return nil
	}
	if !e.Has(formula.Column) {
		c.fail(fault.At(pointer, `an event is a formula of the row's columns, such as "dead" or "status == 2"`))
	}
	for _, v := range formula.Vars(e) {
		e = c.Graph.Var(v.Kind, v.Index).Known().Select(e, c.Graph.Const(math.NaN()))
	}
	return e
}

// checkStationary refuses a stationary start for listed moves under which it is not unique, or never moves.
func (c *custom) checkStationary(pointer string) {
	chain := c.System.Regimes
	pattern := make([]float64, chain.Count*chain.Count)
	for entry, move := range chain.Moves() {
		if !move.Is(0) {
			pattern[entry] = 1 / float64(chain.Count)
		}
	}
	const remedy = `give "initial": "free", or the probability of each regime at the first row, such as [1, 0]`
	switch law := system.StationaryLaw(pattern, chain.Count); {
	case law == nil:
		c.fail(fault.At(pointer, "some regimes never lead to the others, so there is no single stationary law to start from: %s", remedy))
	case slices.Contains(law, 1):
		c.fail(fault.At(pointer, "regime %d is never left, so a stationary chain is always in it: %s", slices.Index(law, 1)+1, remedy))
	}
}

// guessedLeaving is the first guess at the probability of leaving a regime in one row.
const guessedLeaving = 0.1

// guessListed moves the parameters of listed moves that have no start, so that each regime is left about
// as often as guessedLeaving says. The middle of a range could sum past 1, and a rate of 1 ignores the unit of time.
func (c *custom) guessListed(theta, given []float64) []float64 {
	chain, held := c.System.Regimes, slices.Clone(given)
	for _, i := range c.started {
		held[i] = theta[i]
	}
	n, leaving := chain.Count, guessedLeaving
	if chain.Rates != nil {
		elapsed := slices.DeleteFunc(slices.Clone(c.Over(chain.Rates.Elapsed, nil)), func(dt float64) bool { return !(dt > 0) })
		if len(elapsed) > 0 {
			leaving /= guess.Mean(elapsed)
		}
	}
	var gaps []*formula.Expr
	for entry, move := range chain.Moves() {
		from := entry / n
		if from == entry%n {
			continue
		}
		// A coefficient of a column stays where it is.
		intercepts := formula.Vars(substitute(move, formula.Column, func(int) float64 { return 0 }))
		open := false
		for _, v := range formula.Vars(move) {
			if v.Kind == formula.Param && !slices.Contains(intercepts, v) {
				held[v.Index] = theta[v.Index]
			}
			open = open || v.Kind == formula.Param && math.IsNaN(held[v.Index])
		}
		if !open {
			continue
		}
		target := leaving / float64(n-1)
		if v, plain := move.Variable(); plain && c.Parameters[v.Index].Min < target && target < c.Parameters[v.Index].Max {
			theta[v.Index] = target
		}
		typical := substitute(move, formula.Column, func(i int) float64 { return guess.Mean(c.Columns[i].Values) })
		gaps = append(gaps, typical.Log().Plus(-math.Log(target)))
	}
	return c.closeGaps(gaps, theta, held)
}

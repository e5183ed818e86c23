package models

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/dataset"
	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/models/guess"
)

// data gathers the columns that a family reads. Its first error sticks, so a family asks for all
// its columns and then calls settle, which fills their values or returns that error.
type data struct {
	Setting
	frame    *dataset.Frame
	columns  []*column
	warnings []fault.Warning
	err      error
	// first is the frame row of the model's row 0, and rows is the number of its rows.
	first, rows int
	// clocks has those of t and dt that the model reads, and termValues counts the values of its terms.
	clocks     []string
	termValues int
	// In a panel, frameRows has the frame row of each of the model's, and firsts the model's first row of each series.
	frameRows, firsts []int
	// emptySeries names the series that have no such row. longestLead is the most rows that any has before
	// its first, and afterLongestLead is the frame row that ends that run.
	emptySeries                   []string
	longestLead, afterLongestLead int
}

// column is a column of the frame as a model reads it.
type column struct {
	// name is the frame's spelling.
	name, pointer string
	lag           int
	// shift is the part of lag by which a family has moved a covariate, and reach counts the earlier
	// rows from which a value was computed.
	shift, reach int
	// observed is true for an observation, and for a lag of one.
	observed, discrete bool
	// computed is true for a column that a family made from others, and that no user supplies.
	computed bool
	// parts are the columns from which a term was computed. write, when not nil, gives the term as a
	// formula in them: it reads earlier observations, which a simulation draws as it goes.
	parts []*column
	write func(g *formula.Graph, value func(part int) *formula.Expr) *formula.Expr
	// coded is true for a factor, whose values are places among its levels.
	coded bool
	// optional lets a value be missing anywhere. unless lets it be missing where that column is, and
	// explains where all its readers are, which are all the observations unless it lists them.
	optional, explains bool
	readers            []*column
	unless             *column
	// whole has the frame's rows, and values has the model's, once settled. Neither may be changed.
	whole, values []float64
}

// described names the column in a message, with its lag.
func (c *column) described() string {
	if c.lag > 0 {
		return fmt.Sprintf("lag(%s, %d)", c.name, c.lag)
	}
	return c.name
}

func (d *data) fail(err error) { d.err = cmp.Or(d.err, err) }

func (d *data) warn(code, format string, args ...any) {
	d.warnings = append(d.warnings, fault.Warn(code, format, args...))
}

func (d *data) read(c *column) *column {
	whole, err := d.frame.Numbers(c.name, c.pointer)
	d.fail(err)
	if err == nil {
		c.whole = whole
		c.name, _ = d.frame.Resolve(c.name)
	}
	d.columns = append(d.columns, c)
	return c
}

// observation returns an observed column. Ask for these before the inputs.
func (d *data) observation(name, pointer string) *column {
	c := d.read(&column{name: name, pointer: pointer, observed: true, optional: true})
	if d.observes(c.name) != c {
		d.fail(fault.At(pointer, "the column %q is observed twice", c.name))
	}
	return c
}

// counts returns an observed column that must hold whole numbers from 0.
func (d *data) counts(name, pointer string) *column {
	c := d.observation(name, pointer)
	c.discrete = true
	d.require(c, "a count is a whole number from 0", law.IsCount)
	return c
}

// input returns a column that explains the observations, lag rows earlier.
func (d *data) input(name, pointer string, lag int) *column {
	c := d.read(&column{name: name, pointer: pointer, lag: lag})
	for _, doubt := range d.frame.Doubts(name) {
		if !slices.Contains(d.warnings, doubt) {
			d.warnings = append(d.warnings, doubt)
		}
	}
	c.observed = d.observes(c.name) != nil
	if c.observed && lag == 0 {
		d.fail(fault.At(pointer, "%q is the observed column, and cannot explain itself", c.name))
	}
	return c
}

// observes returns the first observed column of that name, or nil.
func (d *data) observes(name string) *column {
	for _, c := range d.columns {
		if c.observed && c.lag == 0 && c.name == name {
			return c
		}
	}
	return nil
}

// require refuses the first value of c that is present and not ok, with the rule that it breaks.
func (d *data) require(c *column, rule string, ok func(float64) bool) {
	for row, v := range c.whole {
		if !math.IsNaN(v) && !ok(v) {
			d.fail(fault.At("/data", "%q is %v in %s, but %s", c.name, v, d.frame.Where(row), rule))
			return
		}
	}
}

// at returns c's value for a frame row.
func (d *data) at(c *column, row int) float64 {
	switch {
	case d.Purpose == Simulating && c.observed && c.lag > 0:
		return 0
	case c.lag > 0 && d.frame.Place(row) < c.lag:
		return math.NaN()
	}
	return c.whole[row-c.lag]
}

// lacks reports whether c is missing at a frame row where the model needs it.
func (d *data) lacks(c *column, row int) bool {
	if c.optional || !math.IsNaN(d.at(c, row)) {
		return false
	}
	switch {
	case d.Purpose == Simulating:
		return true
	case c.explains && !c.observed:
		return d.readAt(c, row) && c.shift <= d.frame.Place(row) && d.readAt(c, row-c.shift)
	}
	return c.unless == nil || !math.IsNaN(d.at(c.unless, row))
}

// readAt reports whether a frame row has an observation that c explains.
func (d *data) readAt(c *column, row int) bool {
	readers := c.readers
	if readers == nil {
		readers = d.columns
	}
	return slices.ContainsFunc(readers, func(y *column) bool { return y.observed && y.lag == 0 && !math.IsNaN(y.whole[row]) })
}

// skipLeading moves first past the rows that only supply lags, in a series that ends before the row end.
func (d *data) skipLeading(end int) {
	// The end of a fitted series may begin in a gap, and holds just enough rows for its lags.
	resumed := d.Purpose == Reading && d.frame.Continues()
	leads := func(c *column) bool {
		switch {
		case resumed && !c.optional && d.first < c.lag:
			return true
		case !resumed && c.explains && !c.optional:
			return math.IsNaN(d.at(c, d.first))
		}
		return d.lacks(c, d.first)
	}
	for d.first < end && slices.ContainsFunc(d.columns, leads) {
		d.first++
	}
}

// settle finds the rows of the model, fills each column's values, and returns a Model with the
// fields that follow from the data. Leading rows that lack an input only supply lags.
func (d *data) settle() (*Model, error) {
	if d.err != nil {
		return nil, d.err
	}
	if err := d.findRows(); err != nil {
		return nil, err
	}
	m := &Model{Layout: Layout{First: d.first, frameRows: d.frameRows, Clocks: d.clocks, Notice: map[string]int{}}}
	for _, c := range d.columns {
		if err := d.fill(c); err != nil {
			return nil, err
		}
		m.Lags = max(m.Lags, c.lag+c.reach)
		switch {
		case !c.observed && !c.computed:
			m.addInput(c.name, c.lag)
		case c.observed && c.lag == 0:
			m.Observed = append(m.Observed, Observed{Name: c.name, Values: c.values, Discrete: c.discrete})
		case c.observed && !c.optional && (m.Horizon == 0 || c.lag < m.Horizon):
			m.Horizon = c.lag
		}
	}
	for k := range d.rows {
		if slices.ContainsFunc(m.Observed, func(o Observed) bool { return !math.IsNaN(o.Values[k]) }) {
			m.Count++
		}
	}
	if d.Purpose == Fitting {
		d.warnDropped(m.Lags)
	}
	m.Warnings = d.warnings
	return m, nil
}

func (d *data) fill(c *column) error {
	inRun := d.frameRows == nil || c.lag == 0 && d.rows == d.frame.Rows
	if inRun && d.first >= c.lag && (d.Purpose != Simulating || c.lag == 0) {
		c.values = c.whole[d.first-c.lag:][:d.rows]
	} else {
		c.values = make([]float64, d.rows)
		for k := range c.values {
			c.values[k] = d.at(c, d.frameRow(k))
		}
	}
	for k := 0; !c.optional && k < d.rows; k++ {
		if row := d.frameRow(k); math.IsNaN(c.values[k]) && d.lacks(c, row) {
			advice := "fill it in, or cut the data there"
			if c.coded {
				advice += `; words such as "none" and "NA" are read as missing, so a level needs another name`
			}
			return fault.At("/data", "%q is missing in %s, where the model needs it as a covariate or a lag: %s", c.name, d.frame.Where(row-c.lag), advice)
		}
	}
	return nil
}

// returns returns an observed column that must look like returns and not like prices.
func (d *data) returns(name, pointer string) *column {
	const (
		minJudged    = 10   // fewer values say nothing of their kind
		levelSteps   = 0.1  // squared steps over squared values: 2 for returns, and near 0 for prices
		maxZeroShare = 0.02 // a traded price is seldom unchanged, so more zeros suggest stale quotes
		maxMeanShare = 0.1  // of the mean square, judged only where it is ten times the 1/n that chance gives
	)
	c := d.observation(name, pointer)
	values := guess.Present(c.whole)
	if d.Purpose != Fitting || len(values) < minJudged {
		return c
	}
	n, sum, squares := float64(len(values)), floats.Sum(values), floats.Dot(values, values)
	zeros := float64(floats.Count(func(v float64) bool { return v == 0 }, values))
	steps := guess.Changes(c.whole, c.whole, d.frame.Firsts())
	stepSquares := floats.Dot(steps, steps) * (n - 1) / float64(len(steps))
	switch levels := stepSquares > 0 && stepSquares < levelSteps*squares; {
	case levels && d.frame.Options.Transform == "":
		d.fail(fault.At("/data/transform", `%q looks like prices or levels, and this model is for returns: set "transform": "log_returns" in data`, c.name))
	case levels:
		d.fail(fault.At("/data/transform", `after the transform %q, %q still looks like levels, and this model is for returns: use "log_returns" on prices`, d.frame.Options.Transform, c.name))
	case zeros > max(maxZeroShare*n, 2):
		d.warn("many_zeros", "%.0f of the %.0f returns are exactly 0, as with stale or rounded prices. They pull the volatility down, and make the likelihood unbounded as the state's noise grows; any estimate here is a local maximum", zeros, n)
	case sum*sum > maxMeanShare*n*squares && n >= 10/maxMeanShare:
		d.warn("not_centred", `%q has a mean that is large beside its spread: consider "demean": true in data`, c.name)
	}
	return c
}

package models

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/system"
)

// An entry of a list of covariates is a term: a column, a formula, a factor, a season or harmonics.
// Each becomes one or more computed columns, named as their coefficients are to be, so that a family
// need not tell them from columns of the data. The columns that a term reads are its parts. They say
// which rows the model has and what a forecast needs, and it is they that an error names as missing.

const (
	// mostTermColumns bounds the columns of one term. Each has a coefficient, and no fit has more.
	mostTermColumns = 1000
	// mostTermValues bounds the values of a model's terms, which a short request can multiply: 400 MB.
	mostTermValues = 50_000_000
)

// inputs returns the columns of a list of the observations' covariates. They may be missing where
// all the observations are.
func (d *data) inputs(list []string, pointer string) []*column {
	return terms{data: d, pointer: pointer, explain: true}.all(list)
}

// stateInputs is inputs for covariates that move a state, and so are needed at every row.
func (d *data) stateInputs(list []string, pointer string) []*column {
	return terms{data: d, pointer: pointer}.all(list)
}

// earlier returns an input as it was lag rows before. optional lets it be missing anywhere.
func (d *data) earlier(c *column, lag int, optional bool) *column {
	shifted := *c
	shifted.lag += lag
	shifted.shift += lag
	shifted.optional = optional || c.parts != nil
	shifted.parts = nil
	for _, part := range c.parts {
		shifted.parts = append(shifted.parts, d.earlier(part, lag, optional))
	}
	d.columns = append(d.columns, &shifted)
	return &shifted
}

// terms reads the entries of one list.
type terms struct {
	*data
	pointer string
	// explain is true for the observations' covariates.
	explain bool
	// spread, when not nil, says that a user's column lies in the frame as several, as a network has
	// one for each pair. It returns the one to read, and all of them, which are nil if there is no such column.
	spread func(name string) (own string, all []string)
}

func (t terms) all(list []string) []*column {
	var found []*column
	listed := map[string]bool{}
	for _, text := range list {
		for _, c := range t.read(text) {
			if listed[c.name] {
				t.fail(fault.At(t.pointer, "the column %q is listed twice", c.name))
			}
			listed[c.name] = true
			found = append(found, c)
		}
	}
	return found
}

var specialTerm = regexp.MustCompile(`^(factor|season|fourier)\s*\((.*)\)$`)

// isTerm reports whether an entry that names no column is meant as a term: t, dt, or more than a name.
func isTerm(text string) bool {
	text = strings.TrimSpace(text)
	return text == positionName || text == elapsedName || strings.ContainsAny(text, "()+-*/^<>=!&|`")
}

// unquoted returns the name in the argument of factor, which may be in backticks.
func unquoted(argument string) string { return strings.Trim(strings.TrimSpace(argument), "`") }

// read returns the columns of one entry. A column's name is never read as anything else.
func (t terms) read(text string) []*column {
	own, isColumn := t.resolve(text)
	written := strings.TrimSpace(text)
	call := specialTerm.FindStringSubmatch(written)
	switch {
	case isColumn && t.frame.HoldsWords(own):
		return t.factor(text)
	case isColumn:
		return []*column{t.named(text, own)}
	case !isTerm(text):
		return []*column{t.input(own, t.pointer, 0)} // which reports the unknown name
	case t.err != nil:
		return nil
	case call == nil:
		return t.formula(written)
	case call[1] == "factor":
		return t.factor(unquoted(call[2]))
	case call[1] == "season":
		return t.season(written, call[2])
	}
	return t.fourier(written, call[2])
}

// resolve returns the frame's name for a user's column, and whether it has that column.
func (t terms) resolve(name string) (string, bool) {
	if t.spread != nil {
		own, all := t.spread(name)
		if all == nil {
			return own, false
		}
		name = own
	}
	if own, ok := t.frame.Resolve(name); ok {
		return own, true
	}
	return name, false
}

// named returns the column of an entry that is a column's name, which the frame spells as own.
func (t terms) named(name, own string) *column {
	c := t.part(name, 0)
	switch {
	case t.spread != nil:
		return t.computed(name, c.whole, c)
	case c.name != own:
		return t.computed(own, c.whole, c)
	}
	return c
}

// part returns a column of numbers, t or dt, lag rows earlier, or nil if there is none of that name.
func (t terms) part(name string, lag int) *column {
	own, isColumn := t.resolve(name)
	if !isColumn || strings.EqualFold(own, name) {
		if c := t.clock(name, lag); c != nil || !isColumn {
			return c
		}
	}
	if lag == 0 && t.observes(own) != nil {
		t.fail(fault.At(t.pointer, "%q is the observed column, and cannot explain itself; for its value one row earlier write \"lag(%[1]s)\"", own))
	}
	c := t.input(own, t.pointer, lag)
	c.explains = t.explain
	return c
}

// formula returns the one column of a formula.
func (t terms) formula(text string) []*column {
	var parts []*column
	type key struct {
		name string
		lag  int
	}
	places := map[key]int{}
	// write parses the formula with each part as the caller gives it.
	write := func(g *formula.Graph, value func(part int) *formula.Expr) (*formula.Expr, error) {
		lagged := func(name string, lag int) (*formula.Expr, error) {
			if _, known := places[key{name, lag}]; !known {
				c := t.part(name, lag)
				if c == nil {
					return nil, nil
				}
				places[key{name, lag}] = len(parts)
				parts = append(parts, c)
			}
			return value(places[key{name, lag}]), nil
		}
		return formula.Parse(text, formula.Scope{
			Graph: g, MaxNodes: t.FormulaNodes, MaxDepth: t.FormulaDepth, Names: t.frame.Names, Lag: lagged,
			Resolve: func(name string) (*formula.Expr, bool) {
				e, _ := lagged(name, 0)
				return e, e != nil
			},
		})
	}
	g := formula.NewGraph()
	e, err := write(g, func(part int) *formula.Expr { return g.Var(formula.Column, part) })
	if err != nil {
		t.fail(t.unreadable(text, err))
	}
	if t.err != nil || !t.afford(text, 1) {
		return nil
	}
	c := t.computed(text, t.evaluate(text, e, parts), parts...)
	if slices.ContainsFunc(parts, func(part *column) bool { return part.observed }) {
		c.write = func(g *formula.Graph, value func(part int) *formula.Expr) *formula.Expr {
			e, _ := write(g, value) // it has been parsed once
			return e
		}
	}
	return []*column{c}
}

// unreadable is the error of an entry that is no formula, and may be a column's name with a slip.
func (t terms) unreadable(text string, err error) error {
	hint := fault.Suggest(text, t.frame.Names())
	if !strings.HasPrefix(hint, "; did you mean") {
		hint = ""
	}
	detail := fault.As(err).Detail
	if strings.HasSuffix(detail, hint) {
		hint = ""
	}
	return fault.At(t.pointer, "the data has no column %q, and as a formula it fails %s%s", text, detail, hint)
}

// evaluate returns a formula's value at each frame row, which is missing where any of its parts is.
func (t terms) evaluate(text string, e *formula.Expr, parts []*column) []float64 {
	series := system.Series{Rows: t.frame.Rows}
	drawn := false
	for _, part := range parts {
		values := make([]float64, series.Rows)
		for row := range values {
			values[row] = t.at(part, row)
		}
		series.Columns = append(series.Columns, system.Column{Values: values})
		drawn = drawn || part.observed && t.Purpose == Simulating
	}
	if drawn {
		// The simulation finds the values as it goes.
		return make([]float64, series.Rows)
	}
	values := slices.Clone(series.Over(e, nil))
	for row, v := range values {
		switch {
		case slices.ContainsFunc(series.Columns, func(c system.Column) bool { return math.IsNaN(c.Values[row]) }):
			values[row] = math.NaN()
		case math.IsNaN(v) || math.IsInf(v, 0):
			var given []string
			for i, part := range parts {
				given = append(given, fmt.Sprintf(", where %s is %v", part.described(), series.Columns[i].Values[row]))
			}
			t.fail(fault.At(t.pointerAt(row), "the covariate %q is not a finite number in %s%s", text, t.frame.Where(row), strings.Join(given, "")))
			return values
		}
	}
	return values
}

// pointerAt is the part of a request that gave a frame row.
func (d *data) pointerAt(row int) string {
	if d.frame.IsAhead(row) {
		return "/columns"
	}
	return "/data"
}

// computed adds a column that was made from others.
func (t terms) computed(name string, whole []float64, parts ...*column) *column {
	c := &column{name: name, pointer: t.pointer, whole: whole, parts: parts, computed: true, optional: true}
	t.columns = append(t.columns, c)
	return c
}

// afford counts the columns of a term, and refuses too many.
func (t terms) afford(text string, columns int) bool {
	t.termValues += columns * t.frame.Rows
	switch {
	case columns > mostTermColumns:
		t.fail(fault.At(t.pointer, "%q would have %d coefficients, past the limit of %d", text, columns, mostTermColumns))
	case t.termValues > mostTermValues:
		t.fail(fault.At(t.pointer, "with %q the covariates hold more than the limit of %d values: use fewer levels, terms or rows", text, mostTermValues))
	}
	return t.err == nil
}

// factor returns an indicator of each level of a column but the first.
func (t terms) factor(name string) []*column {
	codes, levels := t.levels(name)
	if t.err != nil {
		return nil
	}
	codes.explains = t.explain
	if len(levels) < 2 {
		t.fail(fault.At(t.pointer, "%q has fewer than two levels, so it explains nothing: leave it out", name))
	}
	if t.spread == nil {
		name = codes.name
	}
	return t.indicators(name, codes.whole, levels, codes)
}

// levels returns a column with each row's place among the levels of a user's column, from 1, and those levels.
func (t terms) levels(name string) (codes *column, levels []string) {
	own, _ := t.resolve(name)
	all := []string{own}
	if t.spread == nil {
		name = own
	} else if _, lying := t.spread(name); lying != nil {
		all = lying
	}
	codes = &column{name: own, pointer: t.pointer, coded: true}
	if t.observes(codes.name) != nil {
		t.fail(fault.At(t.pointer, "%q is the observed column, and cannot explain itself", codes.name))
	}
	levels, err := t.frame.Levels(name, all, t.pointer)
	t.fail(err)
	codes.whole, err = t.frame.Codes(own, levels, t.pointer)
	t.fail(err)
	t.columns = append(t.columns, codes)
	return codes, levels
}

// indicators returns a column for each level but the first, which is 1 where codes has its place.
func (t terms) indicators(name string, codes []float64, levels []string, part *column) []*column {
	if !t.afford(name, len(levels)-1) {
		return nil
	}
	var columns []*column
	for i, level := range levels[1:] {
		place := float64(i + 2)
		whole := make([]float64, len(codes))
		for row, code := range codes {
			switch {
			case code == place:
				whole[row] = 1
			case math.IsNaN(code):
				whole[row] = code
			}
		}
		columns = append(columns, t.computed(name+"_"+level, whole, part))
	}
	return columns
}

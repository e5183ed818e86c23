package models

import (
	"encoding/json"
	"math"
	"slices"

	"lmmd/internal/formula"
)

// The names that every formula knows: the number of the row in its series, and the time since the row before.
const (
	positionName = "t"
	elapsedName  = "dt"
)

// clock returns t or dt, lag rows earlier. It returns nil for any other name, and for one that a
// column hides.
func (d *data) clock(name string, lag int) *column {
	if name != positionName && name != elapsedName || d.hides(name) {
		return nil
	}
	return d.unhiddenClock(name, lag)
}

func (d *data) unhiddenClock(name string, lag int) *column {
	for _, c := range d.columns {
		if c.name == name && c.lag == lag && c.computed && !c.optional {
			return c
		}
	}
	c := &column{name: name, lag: lag, computed: true}
	if name == positionName {
		c.whole = d.frame.Positions()
	} else {
		c.whole, c.reach = d.frame.Elapsed(), 1
	}
	if !slices.Contains(d.clocks, name) {
		d.clocks = append(d.clocks, name)
		if name == elapsedName && d.Purpose == Fitting && !d.frame.Timed() && d.frame.Options.Time != "none" {
			d.warn("times_unread", "the model reads dt, but no column was taken for the time, so dt is 1 from row to row; name the column as time")
		}
	}
	d.columns = append(d.columns, c)
	return c
}

// hides reports whether a column takes the place of t or dt. The column of dates does not, since no
// formula can read it. Nor does a t that only numbers the rows, which forecasts can then continue.
func (d *data) hides(name string) bool {
	own, ok := d.frame.Resolve(name)
	if !ok {
		return false
	}
	values, err := d.frame.Numbers(own, "")
	switch {
	case err != nil:
		return own != d.frame.TimeName()
	case name == elapsedName || d.observes(own) != nil:
		return true
	}
	for row, position := range d.frame.Positions() {
		// Rows that were appended, or lie ahead, need not give their numbers.
		leftOut := math.IsNaN(values[row]) && (row > 0 || d.frame.Continues())
		if values[row] != position && !leftOut {
			return true
		}
	}
	return false
}

// readsElapsed reports whether a formula among a model's options names dt, which decides how the rows
// are arranged before there is a model to ask.
func readsElapsed(options map[string]json.RawMessage) bool {
	for _, section := range []string{"parameters", "states"} {
		var declared map[string]json.RawMessage
		if json.Unmarshal(options[section], &declared) == nil && declared[elapsedName] != nil {
			return false
		}
	}
	for key, text := range options {
		var value any
		if key != "y" && json.Unmarshal(text, &value) == nil && mentionsElapsed(value) {
			return true
		}
	}
	return false
}

func mentionsElapsed(value any) bool {
	switch value := value.(type) {
	case string:
		return slices.Contains(formula.Names(value), elapsedName)
	case []any:
		return slices.ContainsFunc(value, mentionsElapsed)
	case map[string]any:
		for key, member := range value {
			// A chain with rates moves by exp(Q·dt).
			if key == "rates" || mentionsElapsed(member) {
				return true
			}
		}
	}
	return false
}

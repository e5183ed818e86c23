package dataset

import (
	"math"
	"slices"

	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

// observe transforms, centres and scales an observed column.
func (f *Frame) observe(c *Column) error {
	if f.isCategory(c) {
		return f.observeCategory(c)
	}
	values, err := f.arranged(c, "/data")
	if err != nil {
		return err
	}
	f.Warnings = append(f.Warnings, codeWarning(c.Name, values)...)
	opts := f.Options
	if opts.Transform == "" && !opts.Demean && opts.Scale == nil {
		f.observed[c.Name] = values
		return nil
	}
	if values, err = f.transform(c, values); err != nil {
		return err
	}
	centre, scale := 0.0, 1.0
	if opts.Demean {
		if opts.Basis != nil {
			centre = opts.Basis.Centres[c.Name]
		} else {
			centre = mean(values)
		}
		if f.basis.Centres == nil {
			f.basis.Centres = map[string]float64{}
		}
		f.basis.Centres[c.Name] = centre
	}
	if opts.Scale != nil {
		scale = *opts.Scale
	}
	for row, v := range values {
		if values[row] = (v - centre) * scale; math.IsInf(values[row], 0) || math.IsInf(v, 0) {
			return fault.At("/data", "%s of column %s overflows when it is transformed; rescale the data", f.Where(row), lex.Quote(c.Name))
		}
	}
	f.observed[c.Name] = values
	return nil
}

// transform returns a new slice with a value for each of the frame's rows.
func (f *Frame) transform(c *Column, values []float64) ([]float64, error) {
	kind, name := f.Options.Transform, c.Name
	// before has the value of the row before each of the frame's, under a difference.
	before := values
	if f.panel != nil && f.panel.before != nil {
		all, _ := c.numbers(f.Options.ReadOptions, "/data", f.whereInTable) // values came from the same
		before = gather(all, f.panel.before, math.NaN())
	}
	if kind == "log" || kind == "log_returns" {
		refuse := func(where string, v float64) error {
			return fault.At("/data/transform", "%s needs positive values, but %s of column %s holds %g; correct it, or leave out the transform if these are returns already",
				kind, where, lex.Quote(name), v)
		}
		notPositive := func(v float64) bool { return v <= 0 }
		if i := slices.IndexFunc(values, notPositive); i >= 0 {
			return nil, refuse(f.Where(i-f.skip), values[i])
		}
		if i := slices.IndexFunc(before, notPositive); i >= 0 {
			return nil, refuse(f.whereInTable(f.panel.before[i]), before[i])
		}
	}
	out := slices.Clone(values[f.skip:])
	lost, first := 0, 0
	for row, v := range out {
		switch kind {
		case "log":
			out[row] = math.Log(v)
		case "log_returns":
			out[row] = math.Log(v / before[row])
		case "diff":
			out[row] = v - before[row]
		}
		if math.IsNaN(out[row]) && !math.IsNaN(v) && slices.ContainsFunc(before[row-f.Place(row):row], func(v float64) bool { return !math.IsNaN(v) }) {
			if lost++; lost == 1 {
				first = row
			}
		}
	}
	if lost > 0 {
		f.warn("changes_missing", "column %s loses %s to a missing value in the row before, first at %s; the option drop_missing takes the change across such rows instead",
			lex.Quote(name), lex.Plural(lost, "change"), f.Where(first))
	}
	return out, nil
}

// mean is the mean of the values that are not missing, or 0.
func mean(values []float64) float64 {
	sum, count := 0.0, 0.0
	for _, v := range values {
		if !math.IsNaN(v) {
			sum, count = sum+v, count+1
		}
	}
	return sum / max(count, 1)
}

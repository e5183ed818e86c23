package dataset

import "math"

// Units says how an observed column was changed, so that the change can be undone. The model sees
// (v − Centre)·Scale, where v is the value, its logarithm, or the change of either since the row before.
type Units struct {
	Logged, Differenced bool
	Centre, Scale       float64
	// Last is the latest value of a Differenced column in the table's own units, or NaN if it has none.
	// LastRow is its row, which is −1 for the one that the first difference used.
	Last    float64
	LastRow int
}

// Units returns those of an observed column.
func (f *Frame) Units(name string) (Units, error) {
	u, transform := Units{Scale: 1, Last: math.NaN()}, f.Options.Transform
	if _, changed := f.observed[name]; !changed {
		return u, nil
	}
	u.Logged = transform == "log" || transform == "log_returns"
	u.Differenced = transform == "diff" || transform == "log_returns"
	u.Centre = f.basis.Centres[name]
	if f.Options.Scale != nil {
		u.Scale = *f.Options.Scale
	}
	if !u.Differenced {
		return u, nil
	}
	values, err := f.arranged(f.table.Column(name), "/data")
	for row := len(values) - 1; row >= 0 && math.IsNaN(u.Last); row-- {
		u.Last, u.LastRow = values[row], row-f.skip
	}
	return u, err
}

// Original returns a column in the table's own units, for each row but those ahead.
func (f *Frame) Original(name string) ([]float64, error) {
	c, err := f.table.Find(name, "/data")
	if err != nil {
		return nil, err
	}
	values, err := f.arranged(c, "/data")
	if err != nil {
		return nil, err
	}
	return values[f.skip:], nil
}

package latent

import (
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/fault"
	"lmmd/internal/models"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// Table is a set of columns of one length. NaN stands for a value that does not exist.
type Table struct {
	// Time labels the rows, and in a panel Series does too.
	Series, Time []string
	Columns      []system.Path
	Warnings     []fault.Warning
}

// Column returns the values of the named column, or nil.
func (t *Table) Column(name string) []float64 {
	for _, column := range t.Columns {
		if column.Name == name {
			return column.Values
		}
	}
	return nil
}

// tableWriter fills a Table for the model's rows from, from+1, ….
type tableWriter struct {
	Table
	model *models.Model
	theta []float64
	from  int
	// tail is the probability outside each end of a band.
	tail float64
	// truncated is true when the request fixed the basis.
	truncated bool
	// means is scratch for Belief.Means.
	means []float64
}

func (f *Fit) newTableWriter(from int, level float64) *tableWriter {
	m := f.Problem.Model
	return &tableWriter{
		Table: labelled(f.Problem, from), model: m, theta: f.theta(), from: from,
		tail: (1 - level) / 2, truncated: f.Problem.Truncated(), means: make([]float64, len(m.Observed)+len(m.Extras)),
	}
}

// add appends a column of NaN.
func (w *tableWriter) add(name string) []float64 {
	values := make([]float64, w.model.Rows-w.from)
	simd.Fill(values, math.NaN())
	w.Columns = append(w.Columns, system.Path{Name: name, Values: values})
	return values
}

// observedName is the stem of an observed column's names. It keeps them apart from the names of a
// state or an extra that is called the same.
func observedName(m *models.Model, column int) string {
	name := m.Observed[column].Name
	if slices.Contains(m.StateNames(), name) || slices.ContainsFunc(m.Extras, func(e system.Extra) bool { return e.Name == name }) {
		return name + "_observed"
	}
	return name
}

// summary holds the columns that describe one law. Those not wanted are nil.
type summary struct{ mean, sd, lower, upper, mode []float64 }

func (w *tableWriter) addSummary(stem string) summary {
	return summary{mean: w.add(stem + "_mean"), sd: w.add(stem + "_sd"), lower: w.add(stem + "_lower"), upper: w.add(stem + "_upper")}
}

func (w *tableWriter) addExtra(extra system.Extra, stem string) summary {
	if extra.Probability {
		return summary{mean: w.add(stem)}
	}
	columns := summary{mean: w.add(stem + "_mean")}
	if extra.Rising {
		columns.lower, columns.upper = w.add(stem+"_lower"), w.add(stem+"_upper")
	}
	return columns
}

// beliefColumns holds the columns that one kind of belief fills, such as the filtered one.
type beliefColumns struct {
	states, extras []summary
	// observed has the mean of E[y | x] for each observed column, or is empty.
	observed [][]float64
}

// record fills row k of v. A nil belief is improper, and leaves NaN.
func (w *tableWriter) record(v *beliefColumns, k int, belief engine.Belief) {
	if belief == nil {
		return
	}
	row := k - w.from
	for i, columns := range v.states {
		law := belief.Marginal(i)
		columns.mean[row], columns.sd[row] = law.Moments()
		columns.lower[row], columns.upper[row] = law.Quantile(w.tail), law.Quantile(1-w.tail)
		if columns.mode != nil {
			columns.mode[row] = law.Mode()
		}
	}
	belief.Means(w.means)
	for i, column := range v.observed {
		column[row] = w.means[i]
	}
	for i, columns := range v.extras {
		columns.mean[row] = w.means[len(w.model.Observed)+i]
	}
}

// bandExtras fills the bands of the extras that rise with the first state, from that state's bands.
func (w *tableWriter) bandExtras(v *beliefColumns) {
	rows := w.model.Cut(w.from, w.model.Rows)
	for i, columns := range v.extras {
		if extra := w.model.Extras[i]; extra.Rising {
			copy(columns.lower, rows.Over(extra.Value, w.theta, v.states[0].lower))
			copy(columns.upper, rows.Over(extra.Value, w.theta, v.states[0].upper))
		}
	}
}

// nullify makes infinities NaN. It names the columns that hold NaN, with exceptions, and finds the first
// row in which one does.
func (t *Table) nullify(except ...string) (names []string, first int) {
	first = math.MaxInt
	for _, column := range t.Columns {
		row := slices.IndexFunc(column.Values, notFinite)
		if row < 0 {
			continue
		}
		if !slices.Contains(except, column.Name) {
			first = min(first, row)
			names = append(names, column.Name)
		}
		for k, v := range column.Values {
			if math.IsInf(v, 0) {
				column.Values[k] = math.NaN()
			}
		}
	}
	return names, first
}

// explainNulls makes infinities NaN, and warns of the columns that hold NaN, except those named.
func (w *tableWriter) explainNulls(except ...string) {
	if names, first := w.nullify(except...); len(names) > 0 {
		w.Warnings = append(w.Warnings, fault.Warn("undefined",
			"%s and %d other columns have null values, first at %s: %s", names[0], len(names)-1, w.where(first), whyUndefined(w.truncated)))
	}
}

func notFinite(v float64) bool { return math.IsNaN(v) || math.IsInf(v, 0) }

func whyUndefined(truncated bool) string {
	const reason = "there is no prediction from a flat start or a missing lag, a heavy-tailed law may have no moments, " +
		"and those of an angle, and of most censored and truncated laws, are not computed"
	if truncated {
		return "the order may not resolve the density of the row before (raise it, or use the truncation auto); also, " + reason
	}
	return reason
}

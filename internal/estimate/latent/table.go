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
	// Time labels the rows.
	Time     []string
	Columns  []system.Path
	Warnings []fault.Warning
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

// sheet is a Table being filled for the model's rows from, from+1, ….
type sheet struct {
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

func (f *Fit) newSheet(from int, level float64) *sheet {
	m := f.Problem.Model
	return &sheet{
		Table: Table{Time: labels(f.Problem, from)}, model: m, theta: f.theta(), from: from,
		tail: (1 - level) / 2, truncated: f.Problem.Truncated(), means: make([]float64, len(m.Observed)+len(m.Extras)),
	}
}

// add appends a column of NaN.
func (s *sheet) add(name string) []float64 {
	values := make([]float64, s.model.Rows-s.from)
	simd.Fill(values, math.NaN())
	s.Columns = append(s.Columns, system.Path{Name: name, Values: values})
	return values
}

// observedName is the stem of an observed column's names. It keeps them apart from the names of a
// state or an extra that is called the same.
func (s *sheet) observedName(column int) string {
	name := s.model.Observed[column].Name
	if slices.Contains(s.model.StateNames(), name) || slices.ContainsFunc(s.model.Extras, func(e system.Extra) bool { return e.Name == name }) {
		return name + "_observed"
	}
	return name
}

// summary holds the columns that describe one law. Those not wanted are nil.
type summary struct{ mean, sd, lower, upper, mode []float64 }

func (s *sheet) addSummary(stem string) summary {
	return summary{mean: s.add(stem + "_mean"), sd: s.add(stem + "_sd"), lower: s.add(stem + "_lower"), upper: s.add(stem + "_upper")}
}

func (s *sheet) addExtra(extra system.Extra, stem string) summary {
	if extra.Probability {
		return summary{mean: s.add(stem)}
	}
	columns := summary{mean: s.add(stem + "_mean")}
	if extra.Rising {
		columns.lower, columns.upper = s.add(stem+"_lower"), s.add(stem+"_upper")
	}
	return columns
}

// view holds the columns that one kind of belief fills, such as the filtered one.
type view struct {
	states, extras []summary
	// observed has the mean of E[y | x] for each observed column, or is empty.
	observed [][]float64
}

// record fills row k of v. A nil belief is improper, and leaves NaN.
func (s *sheet) record(v *view, k int, belief engine.Belief) {
	if belief == nil {
		return
	}
	row := k - s.from
	for i, columns := range v.states {
		law := belief.Marginal(i)
		columns.mean[row], columns.sd[row] = law.Moments()
		columns.lower[row], columns.upper[row] = law.Quantile(s.tail), law.Quantile(1-s.tail)
		if columns.mode != nil {
			columns.mode[row] = law.Mode()
		}
	}
	belief.Means(s.means)
	for i, column := range v.observed {
		column[row] = s.means[i]
	}
	for i, columns := range v.extras {
		columns.mean[row] = s.means[len(s.model.Observed)+i]
	}
}

// bandExtras fills the bands of the extras that rise with the first state, from that state's bands.
func (s *sheet) bandExtras(v *view) {
	rows := s.model.Cut(s.from, s.model.Rows)
	for i, columns := range v.extras {
		if extra := s.model.Extras[i]; extra.Rising {
			copy(columns.lower, rows.Over(extra.Value, s.theta, v.states[0].lower))
			copy(columns.upper, rows.Over(extra.Value, s.theta, v.states[0].upper))
		}
	}
}

// explainNulls makes infinities NaN, and warns of the columns that hold NaN, except those named.
func (s *sheet) explainNulls(except ...string) {
	var names []string
	first := s.model.Rows
	for _, column := range s.Columns {
		null := false
		for row, v := range column.Values {
			if v-v != 0 {
				column.Values[row] = math.NaN()
				if !null && !slices.Contains(except, column.Name) {
					null, first, names = true, min(first, row), append(names, column.Name)
				}
			}
		}
	}
	if len(names) > 0 {
		s.Warnings = append(s.Warnings, fault.Warn("undefined",
			"%s and %d other columns have null values, first at %s: %s", names[0], len(names)-1, s.Time[first], whyUndefined(s.truncated)))
	}
}

func whyUndefined(truncated bool) string {
	const reason = "there is no prediction from a flat start or a missing lag, and a heavy-tailed law may have no moments"
	if truncated {
		return "the order may not resolve the density of the row before (raise it, or use the truncation auto); also, " + reason
	}
	return reason
}

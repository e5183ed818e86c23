package latent

import (
	"context"
	"math"
	"slices"
	"strings"

	"lmmd/internal/dataset"
	"lmmd/internal/dataset/lex"
	"lmmd/internal/estimate"
	"lmmd/internal/fault"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// The series of a panel are independent, so a question about some of them is put to those alone. A panel's
// Resume is its whole table: appends and forecasts filter the series that they concern from their first rows.

// seriesNames returns the series of each row from that one on, or nil if the problem is no panel.
func seriesNames(p *estimate.Problem, from int) []string {
	if !p.Model.Panel() {
		return nil
	}
	names := make([]string, 0, p.Model.Rows)
	for i, name := range p.SeriesNames() {
		first, end := p.Model.Span(i)
		for range end - first {
			names = append(names, name)
		}
	}
	return names[from:]
}

// on returns the fit on other rows, which are arranged as its own were, as one series or as a panel.
func (f *Fit) on(table *dataset.Table, panel bool) (*Fit, error) {
	req := f.Problem.Request
	if !panel {
		req.Data.Series = ""
	}
	p, err := rebind(req, table, f.Problem.Frame.Basis(), f.Problem.Limits)
	return &Fit{Problem: p, Result: f.Result, Run: f.Run, grown: f.grown}, err
}

// only returns the fit on the listed series of its panel, or itself if none is listed.
func (f *Fit) only(series []string) (*Fit, error) {
	if len(series) == 0 {
		return f, nil
	}
	if _, err := f.Problem.FindSeries(series); err != nil {
		return nil, err
	}
	return f.on(f.Problem.Frame.Only(series), true)
}

// Series returns the fit on one series of its panel, as a problem that is no panel.
func (f *Fit) Series(name string) (*Fit, error) {
	if _, err := f.Problem.FindSeries([]string{name}); err != nil {
		return nil, err
	}
	return f.on(f.Problem.Frame.Only([]string{name}), false)
}

// appendToPanel is Append for a panel.
func (f *Fit) appendToPanel(ctx context.Context, added *dataset.Table) (*Appended, error) {
	old := f.Problem
	before := old.Frame.Before(added)
	table, err := dataset.Concat(before, added)
	if err != nil {
		return nil, err
	}
	f.grown = true
	touched, err := f.on(table, true)
	if err != nil {
		return nil, inColumns(err)
	}
	p := touched.Problem
	if err := p.Afford(PathsBytes(p), "/columns", "the filter table of the series that gain rows", "append to fewer at a time"); err != nil {
		return nil, err
	}
	t, err := touched.tabulate(ctx, 0, estimate.DefaultLevel)
	if err != nil {
		return nil, err
	}
	var rows []int
	var total simd.Total
	total.Add(f.start.LogLikelihood)
	after := p.Frame.After(before.Rows)
	for k := range p.Model.Rows {
		if after[p.Model.FrameRow(k)] {
			rows = append(rows, k)
			total.Add(t.rowLogLikelihoods[k])
		}
	}
	out := &Appended{Table: t.pick(rows), LogLikelihood: total.Sum(), Rows: old.Model.Rows + len(rows), Added: added}
	// A later pass over all rows warns of the nulls in the earlier ones.
	if !slices.ContainsFunc(out.Columns, func(c system.Path) bool { return slices.ContainsFunc(c.Values, math.IsNaN) }) {
		out.Warnings = slices.DeleteFunc(out.Warnings, func(w fault.Warning) bool { return w.Code == "undefined" })
	}
	whole, err := dataset.Concat(old.Frame.Tail(old.Frame.Rows), added)
	if err != nil {
		return nil, err
	}
	out.Resume, err = stored{Basis: old.Frame.Basis(), Rows: out.Rows, Recent: out.Rows, LogLikelihood: out.LogLikelihood}.encode(whole)
	return out, err
}

// pick returns some rows of a panel's table.
func (t *Table) pick(rows []int) Table {
	picked := Table{Series: gather(t.Series, rows), Time: gather(t.Time, rows), Warnings: t.Warnings}
	for _, c := range t.Columns {
		picked.Columns = append(picked.Columns, system.Path{Name: c.Name, Values: gather(c.Values, rows)})
	}
	return picked
}

func gather[T any](values []T, rows []int) []T {
	picked := make([]T, len(rows))
	for i, row := range rows {
		picked[i] = values[row]
	}
	return picked
}

// Each series of a forecast has its model built anew, which takes up to a millisecond, and the answer is
// bounded as that of a simulation is.
const maxForecastSeries, maxForecastRows = 20_000, maxSimulated

// forecastPanel forecasts one series after another.
func (f *Fit) forecastPanel(ctx context.Context, r ForecastRequest) (*Table, error) {
	p := f.Problem
	future, err := p.Frame.Share(r.Columns, p.Model.Inputs)
	if err != nil {
		return nil, err
	}
	listed, names := r.Series, p.SeriesNames()
	if len(listed) == 0 {
		listed = future.Named()
	}
	chosen, err := p.FindSeries(listed)
	switch {
	case err != nil:
		return nil, err
	case len(chosen) > maxForecastSeries || len(chosen)*r.Horizon > maxForecastRows:
		return nil, fault.At("/series", "a forecast has at most %d series and %d rows, and this has %d series; list some of them in series", maxForecastSeries, maxForecastRows, len(chosen))
	case r.Paths > maxDrawnValues/(len(chosen)*r.Horizon*len(p.Model.Observed)):
		return nil, fault.At("/paths", "that many paths of %d series are past the limit of %d values; list fewer in series", len(chosen), maxDrawnValues)
	}
	all := new(Table)
	reserve := r.Reserve
	for _, i := range chosen {
		own, err := f.forecastSeries(ctx, future, i, names[i], r)
		if e := fault.As(err); e != nil {
			return nil, fault.New(e.Code, e.Pointer, "in series %s, %s", lex.Quote(names[i]), e.Detail)
		}
		if err != nil {
			return nil, err
		}
		// What the first series reserved for its work serves the others too.
		r.Reserve = nil
		if reserve != nil && all.Time == nil {
			if err := reserve(8 * int64(len(chosen)) * int64(len(own.Time)) * int64(len(own.Columns)+4)); err != nil {
				return nil, err
			}
		}
		all.add(names[i], own)
	}
	return all, nil
}

// forecastSeries forecasts series i of a panel, with random numbers of its own.
func (f *Fit) forecastSeries(ctx context.Context, future *dataset.Shared, i int, name string, r ForecastRequest) (*Table, error) {
	var past *dataset.Table
	past, r.Columns = future.Of(name, r.Horizon)
	one, err := f.on(past, false)
	if err != nil {
		return nil, err
	}
	r.Seed = Generator(r.Seed, i).Uint64()
	return one.ahead(ctx, r)
}

// add puts the table of one more series at the end. Only some series may have a column of simulation errors,
// and in the others it is 0. Of the warnings it keeps the first with each code.
func (t *Table) add(series string, more *Table) {
	for _, c := range more.Columns {
		i := slices.IndexFunc(t.Columns, func(own system.Path) bool { return own.Name == c.Name })
		if i < 0 {
			i = len(t.Columns)
			t.Columns = append(t.Columns, system.Path{Name: c.Name, Values: make([]float64, len(t.Time))})
		}
		t.Columns[i].Values = append(t.Columns[i].Values, c.Values...)
	}
	t.Time = append(t.Time, more.Time...)
	t.Series = append(t.Series, slices.Repeat([]string{series}, len(more.Time))...)
	for i, c := range t.Columns {
		t.Columns[i].Values = append(c.Values, make([]float64, len(t.Time)-len(c.Values))...)
	}
	for _, w := range more.Warnings {
		if !slices.ContainsFunc(t.Warnings, func(own fault.Warning) bool { return own.Code == w.Code }) {
			t.Warnings = append(t.Warnings, fault.Warn(w.Code, "in series %s, and maybe in later ones, %s", lex.Quote(series), w.Message))
		}
	}
}

// where names a row of a table for a message.
func (t *Table) where(row int) string {
	if t.Series == nil {
		return t.Time[row]
	}
	return t.Time[row] + " in series " + lex.Quote(t.Series[row])
}

// simulatedSeries is the column that numbers the series of a simulation.
const simulatedSeries = "series"

// Rows is the number of rows that a simulation has in all.
func (r *SimulationRequest) Rows() int {
	if r.NSeries > maxSimulated || r.N > maxSimulated {
		return max(r.NSeries, r.N)
	}
	return r.N * max(r.NSeries, 1)
}

// numberSeries turns a request for NSeries series into one whose columns name them.
func (r *SimulationRequest) numberSeries() error {
	given := r.Columns
	if given == nil {
		given = dataset.NewTable()
	}
	switch total := r.Rows(); {
	case r.NSeries == 0 && r.Series != "" && given.Column(r.Series) == nil:
		return fault.At("/series", "series names the column of columns that splits the rows; to simulate some series of n rows each, give n_series")
	case r.NSeries == 0:
		return nil
	case r.Series != "":
		return fault.At("/n_series", "give either series or n_series")
	case r.NSeries < 0 || total > maxSimulated:
		return fault.At("/n_series", "n_series must be at least 1, and times n at most %d", maxSimulated)
	case slices.ContainsFunc(given.Names(), func(name string) bool { return strings.EqualFold(name, simulatedSeries) }):
		return fault.At("/n_series", `columns names the series already: give "series": "series", and their rows in all as n`)
	case len(given.Columns) > 0 && given.Rows != r.N && given.Rows != total:
		return fault.At("/columns", "the columns have %d rows: give %d, which serve every series, or %d, one series after another", given.Rows, r.N, total)
	}
	numbers, rows := make([]float64, r.Rows()), make([]int, r.Rows())
	for k := range numbers {
		numbers[k], rows[k] = float64(k/r.N+1), k%max(given.Rows, 1)
	}
	r.Columns = given.Pick(rows).With(dataset.Floats(simulatedSeries, numbers))
	r.Series, r.N, r.NSeries = simulatedSeries, len(rows), 0
	return nil
}

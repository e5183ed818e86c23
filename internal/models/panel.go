package models

import (
	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// A family is built once on all the rows of a panel. Its lags begin afresh in each series, and so each
// series may have leading rows that only supply them.

// findRows finds the frame's rows that are the model's: in each series, those from the first that has all
// its inputs. A family may have set d.first to the fewest leading rows.
func (d *data) findRows() error {
	fewest := d.first
	for from, to := range d.frame.Spans {
		d.first = min(from+fewest, to)
		d.skipLeading(to)
		d.rows += to - d.first
		if d.first-from > d.longestLead {
			d.longestLead, d.afterLongestLead = d.first-from, min(d.first, to-1)
		}
		switch {
		case d.frame.Firsts() == nil:
		case d.first == to:
			d.emptySeries = append(d.emptySeries, d.frame.SeriesName(from))
		default:
			d.firsts = append(d.firsts, len(d.frameRows))
			for row := d.first; row < to; row++ {
				d.frameRows = append(d.frameRows, row)
			}
		}
	}
	if d.rows == 0 {
		return fault.At("/data", "no row has all the covariates and lags that the model needs")
	}
	if d.frameRows != nil {
		d.first = d.frameRows[0]
	}
	return nil
}

// frameRow returns the frame's row for one of the model's.
func (d *data) frameRow(k int) int {
	if d.frameRows == nil {
		return d.first + k
	}
	return d.frameRows[k]
}

// warnDropped warns of leading rows that are left out, beyond those that the lags need.
func (d *data) warnDropped(lags int) {
	switch {
	case d.firsts == nil && d.first > lags:
		d.warn("rows_dropped", "the first %d rows lack a covariate or a lag, and only supply lags; the fit starts at %s", d.first, d.frame.Where(d.first))
	case d.longestLead > lags:
		d.warn("rows_dropped", "in all, %s at the starts of the series lack a covariate or a lag, and only supply lags; the longest run reaches %s",
			lex.Plural(d.frame.Rows-d.rows, "row"), d.frame.Where(d.afterLongestLead))
	}
	if d.emptySeries != nil {
		d.warn("rows_dropped", "%d of the series, the first of them %s, have no row with all the covariates and lags, and are left out", len(d.emptySeries), lex.Quote(d.emptySeries[0]))
	}
}

// bySeries returns a number that value gives for each series from its rows, from to to−1. In a panel it is a
// further column of the description, which must have its data already.
func (b *builder) bySeries(value func(from, to int) float64) *formula.Expr {
	if !b.Panel() {
		return b.Graph.Const(value(0, b.Rows))
	}
	values := make([]float64, b.Rows)
	for i := range b.Firsts {
		from, to := b.Span(i)
		simd.Fill(values[from:to], value(from, to))
	}
	b.Columns = append(b.Columns, system.Column{Values: values})
	return b.Graph.Var(formula.Column, len(b.Columns)-1)
}

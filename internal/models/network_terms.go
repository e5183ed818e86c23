package models

import (
	"math"
	"slices"
	"strings"

	"lmmd/internal/dataset"
	"lmmd/internal/fault"
	"lmmd/internal/formula"
)

// A network's terms are computed on its wide table. The columns that they read are widened first, and a
// term in pair_covariates is then read once for each pair.

// source is a column of the user's table that a term reads, as numbers or as the names of levels.
type source struct {
	name     string
	labelled bool
}

// sources returns the columns that the terms of a list read, each once. The time is in the wide table already.
func (o *networkOptions) sources(table *dataset.Table, list []string, time string) ([]source, error) {
	var found []source
	for _, text := range list {
		names, isFactor := []string{text}, false
		if table.Column(text) == nil && isTerm(text) {
			names = slices.DeleteFunc(formula.Names(text), func(name string) bool { return table.Column(name) == nil })
			if call := specialTerm.FindStringSubmatch(strings.TrimSpace(text)); call != nil && call[1] == "factor" {
				names, isFactor = []string{unquoted(call[2])}, true
			}
			if slices.ContainsFunc(names, func(name string) bool { return table.Column(name) == table.Column(o.Y) }) {
				return nil, fault.At("/model", "a network's covariates cannot read its counts, as %q does", text)
			}
		}
		for _, name := range names {
			c, err := table.Find(name, "/model")
			if err != nil {
				return nil, err
			}
			if c.Name != time && !slices.ContainsFunc(found, func(s source) bool { return s.name == name }) {
				found = append(found, source{name, c.HoldsWords() || isFactor && c.Numbers == nil})
			}
		}
	}
	return found, nil
}

// widen returns a source as a column for each pair or, with no pairs, as the one column that all share.
func (o *networkOptions) widen(table *dataset.Table, opts dataset.Options, s source, pairs []pair) ([]*dataset.Column, error) {
	if !s.labelled {
		return o.covariateColumns(table, opts, s.name, s.name, pairs)
	}
	// A pivot moves numbers, so each cell goes as the first row that has its label.
	c := table.Column(s.name)
	firsts, rows := map[string]float64{"": math.NaN()}, make([]float64, table.Rows)
	for row := range rows {
		if _, seen := firsts[c.Label(row)]; !seen {
			firsts[c.Label(row)] = float64(row)
		}
		rows[row] = firsts[c.Label(row)]
	}
	const coded = arrow // no column of a table that is not wide has this name
	columns, err := o.covariateColumns(table.With(dataset.Floats(coded, rows)), opts, coded, s.name, pairs)
	for i, wide := range columns {
		labels := make([]string, wide.Len())
		for k, row := range wide.Numbers {
			if !math.IsNaN(row) {
				labels[k] = c.Label(int(row))
			}
		}
		columns[i] = dataset.Texts(wide.Name, labels)
	}
	return columns, err
}

// pairTerms returns the columns of a list of pair covariates, for each pair.
func (d *data) pairTerms(list []string, pairs []pair) [][]*column {
	// lying has the frame's columns for each name: one for each pair, one that all share, or none.
	lying := map[string][]string{}
	find := func(name string) []string {
		if _, ok := d.frame.Resolve(pairs[0].covariate(name)); ok {
			var all []string
			for _, p := range pairs {
				all = append(all, p.covariate(name))
			}
			return all
		}
		if _, ok := d.frame.Resolve(name); ok {
			return []string{name}
		}
		return nil
	}
	var columns [][]*column
	for i := range pairs {
		spread := func(name string) (string, []string) {
			all, known := lying[name]
			if !known {
				all = find(name)
				lying[name] = all
			}
			if all == nil {
				return pairs[i].covariate(name), nil
			}
			return all[min(i, len(all)-1)], all
		}
		columns = append(columns, terms{data: d, pointer: "/model/pair_covariates", explain: true, spread: spread}.all(list))
	}
	return columns
}

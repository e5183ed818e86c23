package models

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"lmmd/internal/dataset"
	"lmmd/internal/fault"
)

// A network is modelled, stored and simulated in wide form: a row for each time, a column "A→B"
// of counts for each pair, and a column "z[A,B]" for each pair covariate z. This file makes that
// form from the rows of (time, sender, receiver, count) that users have.

// arrow is what dataset.Pivot joins keys with.
const arrow = "→"

// maxPairs bounds the width of the table, which grows as the square of the institutions.
const maxPairs = 40000

type pair struct{ sender, receiver string }

func (p pair) name() string { return p.sender + arrow + p.receiver }

func (p pair) covariate(name string) string { return name + "[" + p.sender + "," + p.receiver + "]" }

// pairsIn returns the pairs that the columns of a wide table name.
func pairsIn(columns []string) (pairs []pair) {
	for _, name := range columns {
		if sender, receiver, ok := strings.Cut(name, arrow); ok {
			pairs = append(pairs, pair{sender, receiver})
		}
	}
	return pairs
}

// allPairs joins each sender to each receiver, and to itself only with loops.
func allPairs(senders, receivers []string, loops bool) (pairs []pair, err error) {
	if len(senders)*len(receivers) > maxPairs {
		return nil, fault.At("/data", "%d senders and %d receivers make more than the limit of %d pairs: merge the smaller institutions", len(senders), len(receivers), maxPairs)
	}
	for _, sender := range senders {
		for _, receiver := range receivers {
			if loops || sender != receiver {
				pairs = append(pairs, pair{sender, receiver})
			}
		}
	}
	return pairs, nil
}

func namesOf(pairs []pair) (columns []string) {
	for _, p := range pairs {
		columns = append(columns, p.name())
	}
	return columns
}

func sortedSet(list []string) []string { return slices.Compact(slices.Sorted(slices.Values(list))) }

func (o *networkOptions) keys() []string {
	return []string{cmp.Or(o.Sender, "sender"), cmp.Or(o.Receiver, "receiver")}
}

func reshapeNetwork(o *networkOptions, table *dataset.Table, opts dataset.Options, like *dataset.Frame) (*dataset.Table, []string, error) {
	if opts.Transform != "" || opts.Demean || opts.Scale != nil || opts.Bin != "" {
		return nil, nil, fault.At("/data", "a network's counts are taken as they are: leave out transform, demean, scale and bin")
	}
	badName := func(name string) bool { return name == "" || strings.Contains(name, arrow) }
	if len(o.Institutions)*len(o.Institutions) > maxPairs || slices.ContainsFunc(o.Institutions, badName) {
		return nil, nil, fault.At("/model/institutions", "list at most %.0f institutions, each with a name that has no %s in it", math.Sqrt(maxPairs), arrow)
	}
	if wide := pairsIn(table.Names()); wide != nil && table.Column(o.keys()[0]) == nil {
		return table, namesOf(wide), nil
	}
	if len(table.Columns) == 0 {
		return nil, nil, fault.At("/model/institutions", "name the institutions to simulate in `institutions`")
	}
	for i, key := range []string{"/model/sender", "/model/receiver", "/model/y"} {
		if _, err := table.Find(append(o.keys(), o.Y)[i], key); err != nil {
			return nil, nil, err
		}
	}
	counts, series, err := dataset.Pivot(table, opts, o.keys(), o.Y, 0)
	if err != nil {
		return nil, nil, err
	}
	pairs, err := o.pairsAtRisk(counts, series, like)
	if err != nil {
		return nil, nil, err
	}
	wide, zeros := *counts, make([]float64, counts.Rows)
	wide.Columns = []*dataset.Column{counts.Columns[0]}
	given := numbersByName(counts)
	for _, p := range pairs {
		values, ok := given[p.name()]
		if !ok {
			values = zeros
		}
		wide.Columns = append(wide.Columns, dataset.Floats(p.name(), values))
	}
	for _, list := range []struct {
		terms []string
		pairs []pair
	}{{slices.Concat(o.Covariates, o.StateCovariates), nil}, {o.PairCovariates, pairs}} {
		sources, err := o.sources(table, list.terms, wide.Columns[0].Name)
		if err != nil {
			return nil, nil, err
		}
		for _, s := range sources {
			columns, err := o.widen(table, opts, s, list.pairs)
			if err != nil {
				return nil, nil, err
			}
			wide.Columns = append(wide.Columns, columns...)
		}
	}
	return &wide, namesOf(pairs), nil
}

// numbersByName indexes the series of a pivoted table.
func numbersByName(pivoted *dataset.Table) map[string][]float64 {
	byName := map[string][]float64{}
	for _, c := range pivoted.Columns[1:] {
		byName[c.Name] = c.Numbers
	}
	return byName
}

// pairsAtRisk returns the pairs that could have an event. One that never sends is no sender,
// which is the limit of its effect falling without bound; likewise for receivers.
func (o *networkOptions) pairsAtRisk(counts *dataset.Table, series []dataset.Series, like *dataset.Frame) (pairs []pair, err error) {
	var active, senders, receivers []string
	loops := false
	for i, s := range series {
		if strings.Count(s.Name, arrow) > 1 {
			return nil, fault.At("/data", "an institution's name cannot have %s in it, as one does in %q", arrow, s.Name)
		}
		if slices.ContainsFunc(counts.Columns[1+i].Numbers, func(v float64) bool { return math.Abs(v) > 0 }) {
			active = append(active, s.Name)
			senders, receivers = append(senders, s.Keys[0]), append(receivers, s.Keys[1])
			loops = loops || s.Keys[0] == s.Keys[1]
		}
	}
	switch {
	case like != nil:
		pairs = pairsIn(like.Names())
	case o.Institutions != nil:
		pairs, err = allPairs(sortedSet(o.Institutions), sortedSet(o.Institutions), loops)
	default:
		return allPairs(sortedSet(senders), sortedSet(receivers), loops)
	}
	known := sortedSet(namesOf(pairs))
	for _, name := range active {
		if _, found := slices.BinarySearch(known, name); !found && err == nil {
			return nil, fault.At("/data", "%q has events, but is not among the model's pairs%s", name, fault.Suggest(name, known))
		}
	}
	return pairs, err
}

// covariateColumns is widen for a column of numbers, under that name.
func (o *networkOptions) covariateColumns(table *dataset.Table, opts dataset.Options, numbers, name string, pairs []pair) (columns []*dataset.Column, err error) {
	pivoted, _, err := dataset.Pivot(table, opts, o.keys(), numbers, math.NaN())
	if err != nil {
		return nil, err
	}
	if given := numbersByName(pivoted); pairs != nil {
		for _, p := range pairs {
			if given[p.name()] == nil {
				return nil, fault.At("/data", "%q has no rows, and the pair covariate %q is needed for every pair: add them, with a count of 0", p.name(), name)
			}
			columns = append(columns, dataset.Floats(p.covariate(name), given[p.name()]))
		}
		return columns, nil
	}
	shared := slices.Repeat([]float64{math.NaN()}, pivoted.Rows)
	for _, c := range pivoted.Columns[1:] {
		for k, v := range c.Numbers {
			if math.IsNaN(shared[k]) {
				shared[k] = v
			} else if !math.IsNaN(v) && v != shared[k] {
				return nil, fault.At("/model/covariates", "%q differs between pairs at %s: list it in pair_covariates instead", name, pivoted.Columns[0].Label(k))
			}
		}
	}
	return []*dataset.Column{dataset.Floats(name, shared)}, nil
}

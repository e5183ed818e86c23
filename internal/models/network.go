package models

import (
	"encoding/json"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/models/guess"
	"lmmd/internal/system"
)

type networkOptions struct {
	predictorOptions
	Sender         string `json:"sender"`
	Receiver       string `json:"receiver"`
	PairCovariates names  `json:"pair_covariates"`
	Institutions   names  `json:"institutions"`
}

func init() {
	register(family[networkOptions]{
		Info: Info{
			Name: "network_poisson", Summary: "Counts between pairs of institutions, driven by one common state.",
			Equations: predictorEquations("y_ijk ~ poisson(exp(e_k + sender_<i> + receiver_<j> + b'w_ijk))", "the sender effects sum to 0, and so do the receiver effects"),
			Options: predictorInfo(
				Option{Name: "sender", Type: "column", Default: "sender", Description: "The column that names the sender of each row."},
				Option{Name: "receiver", Type: "column", Default: "receiver", Description: "The column that names the receiver."},
				Option{Name: "pair_covariates", Type: "columns", Description: "Terms w that differ between pairs, each with a coefficient b_<term>."},
				Option{Name: "institutions", Type: "columns", Description: "The names of the institutions. Only a simulation needs them."}),
			Parameters: []string{"mu", "phi", "sigma", "b_<column>", "g_<column>", "sender_<name>", "receiver_<name>"},
			Example:    json.RawMessage(`{"model": {"family": "network_poisson", "y": "count"}, "data": {"time": "time"}}`), ExampleData: "sim_network.csv",
		},
		observed: func(o *networkOptions) []string {
			// reshapeNetwork reports the error.
			pairs, _ := allPairs(sortedSet(o.Institutions), sortedSet(o.Institutions), false)
			return namesOf(pairs)
		},
		reshape: reshapeNetwork,
		build:   buildNetwork,
	})
}

// network reduces the model by sufficiency. A row's total is Poisson with mean exp(e)·S, where S
// sums the pairs' weights, and it alone carries the state. Its split among the pairs is
// multinomial, and is the system's Offset. A step therefore costs the same for any number of pairs.
type network struct {
	*predictor
	links []link
	ends  [][2]int // each link's positions in the two sides
	// sides are the senders and the receivers.
	sides [2]side
	total *column
}

// link is a pair with its data.
type link struct {
	pair
	counts     []float64
	covariates []*column
}

// side has an effect for each name. The last is minus the sum of the others, which are parameters.
type side struct {
	prefix  string
	names   []string
	effects []*formula.Expr
	// totals has each one's events at each frame row.
	totals [][]float64
}

func buildNetwork(o *networkOptions, d *data) (*Model, error) {
	n := &network{sides: [2]side{{prefix: "sender_"}, {prefix: "receiver_"}}}
	if err := n.read(o, d); err != nil {
		return nil, err
	}
	n.predictor = newPredictor(newBuilder(d), &o.predictorOptions)
	n.write()
	return n.finish(n.proxy)
}

// read finds the links, and sums their counts by row and by institution.
func (n *network) read(o *networkOptions, d *data) error {
	pairs := pairsIn(d.frame.Names())
	if len(pairs) == 0 {
		return fault.At("/data", "the network has no events")
	}
	n.total = &column{name: o.Y, observed: true, optional: true, discrete: true, whole: make([]float64, d.frame.Rows)}
	d.columns = append(d.columns, n.total)
	for s := range n.sides {
		side := &n.sides[s]
		for _, p := range pairs {
			side.names = append(side.names, [...]string{p.sender, p.receiver}[s])
		}
		side.names = sortedSet(side.names)
		for range side.names {
			side.totals = append(side.totals, make([]float64, d.frame.Rows))
		}
	}
	covariates := d.pairTerms(o.PairCovariates, pairs)
	for i, p := range pairs {
		counts, err := d.frame.Numbers(p.name(), "/model/y")
		if err != nil {
			return err
		}
		d.require(&column{name: p.name(), whole: counts}, "a count is a whole number from 0", law.IsCount)
		l := link{pair: p, counts: counts, covariates: covariates[i]}
		ends := [2]int{slices.Index(n.sides[0].names, p.sender), slices.Index(n.sides[1].names, p.receiver)}
		floats.Add(n.total.whole, counts)
		for s, end := range ends {
			floats.Add(n.sides[s].totals[end], counts)
		}
		n.links, n.ends = append(n.links, l), append(n.ends, ends)
	}
	for k, total := range n.total.whole {
		if i := slices.IndexFunc(n.links, func(l link) bool { return math.IsNaN(total) && l.counts[k] > 0 }); i >= 0 {
			return fault.At("/data", "at %s %q has events while another pair's count is missing: fill that in, or leave all the counts of that time empty", d.frame.Time(k), n.links[i].name())
		}
	}
	return d.err
}

// summary returns the variable of a column that the family computed, with 0 at rows that have no
// observation.
func (n *network) summary(whole []float64) *formula.Expr {
	c := &column{whole: slices.Clone(whole), optional: true, computed: true}
	for k, total := range n.total.whole {
		if math.IsNaN(total) {
			c.whole[k] = 0
		}
	}
	n.columns = append(n.columns, c)
	return n.value(c)
}

// write adds the effects, the law of the total, and the law of its split.
func (n *network) write() {
	var coefficients, terms []*formula.Expr
	for i, c := range n.links[0].covariates {
		coefficients = append(coefficients, n.parameter(unbounded("b_"+c.name, 0)))
		sums := make([]float64, n.frame.Rows)
		for _, l := range n.links {
			floats.Add(sums, floats.MulTo(make([]float64, len(sums)), l.counts, l.covariates[i].whole))
		}
		terms = append(terms, coefficients[i].Mul(n.summary(sums)))
	}
	for s := range n.sides {
		side := &n.sides[s]
		last := len(side.names) - 1
		for i, name := range side.names[:last] {
			side.effects = append(side.effects, n.parameter(unbounded(side.prefix+name, 1)))
			surplus := floats.SubTo(make([]float64, n.frame.Rows), side.totals[i], side.totals[last])
			terms = append(terms, side.effects[i].Mul(n.summary(surplus)))
		}
		side.effects = append(side.effects, n.Graph.Sum(side.effects).Neg())
		n.derive(side.prefix+side.names[last], side.effects[last])
	}
	n.Split = new(system.Split)
	bySender := make([][]*formula.Expr, len(n.sides[0].names))
	for i, l := range n.links {
		sender, receiver := n.ends[i][0], n.ends[i][1]
		own := n.Graph.Const(0)
		for j, c := range l.covariates {
			own = own.Add(coefficients[j].Mul(n.value(c)))
		}
		reach := n.sides[1].effects[receiver].Exp().Mul(own.Exp())
		bySender[sender] = append(bySender[sender], reach)
		n.Split.Names = append(n.Split.Names, l.name())
		n.Split.Weights = append(n.Split.Weights, n.sides[0].effects[sender].Exp().Mul(reach))
	}
	var sent []*formula.Expr
	for i, reaches := range bySender {
		sent = append(sent, n.sides[0].effects[i].Exp().Mul(n.Graph.Sum(reaches)))
	}
	size := n.Graph.Sum(sent)
	n.observe(n.total, law.Poisson.Of(n.e.Exp().Mul(size)))
	logCoefficient, total := n.summary(n.logCoefficients()), n.summary(n.total.whole)
	normaliser := total.Mul(size.Log())
	if coefficients != nil {
		// A row with no observation may lack its covariates.
		normaliser = total.Select(normaliser, n.Graph.Const(0))
	}
	n.Offset = n.Graph.Sum(append(terms, logCoefficient, normaliser.Neg()))
}

// logCoefficients returns the log multinomial coefficient of each row.
func (n *network) logCoefficients() []float64 {
	logs := make([]float64, n.frame.Rows)
	for k, total := range n.total.whole {
		logs[k], _ = math.Lgamma(total + 1)
		for _, l := range n.links {
			if l.counts[k] > 1 {
				own, _ := math.Lgamma(l.counts[k] + 1)
				logs[k] -= own
			}
		}
	}
	return logs
}

// proxy is that of the totals, with the effects from iterative proportional fitting. With no pair
// covariates those are the estimates already.
func (n *network) proxy() proxy {
	const minEvents = 0.1 // keeps finite the effect of an institution with no events
	var margins [2][]float64
	for s, side := range n.sides {
		for _, totals := range side.totals {
			margins[s] = append(margins[s], max(floats.Sum(guess.Present(totals)), minEvents))
		}
	}
	factors, size := guess.ProportionalFit(n.ends, margins), 0.0
	for _, cell := range n.ends {
		size += factors[0][cell[0]] * factors[1][cell[1]]
	}
	totals := countProxy(n.total.values, slices.Repeat([]float64{size}, n.rows))
	for s, side := range n.sides {
		for i, name := range side.names {
			totals.rest[side.prefix+name] = math.Log(factors[s][i])
		}
	}
	return totals
}

package models

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/models/guess"
	"lmmd/internal/system"
)

var lagPattern = regexp.MustCompile(`^\s*lag\((.+?)(?:,\s*(\d+)\s*)?\)\s*$`)

// laggedInputs is stateInputs for the covariates of a transition matrix, where lag(column) and
// lag(column, j) are that column at a lag, and their coefficients are named so.
func (d *data) laggedInputs(list []string, pointer string) []*column {
	var found []*column
	for _, text := range list {
		for _, c := range d.laggedInput(text, pointer) {
			if slices.ContainsFunc(found, func(other *column) bool { return other.name == c.name && other.lag == c.lag }) {
				d.fail(fault.At(pointer, "%q is listed twice", text))
			}
			found = append(found, c)
		}
	}
	return found
}

func (d *data) laggedInput(text, pointer string) []*column {
	_, isColumn := d.frame.Resolve(text)
	parts := lagPattern.FindStringSubmatch(text)
	if parts == nil || isColumn {
		return d.stateInputs([]string{text}, pointer)
	}
	name := strings.Trim(strings.TrimSpace(parts[1]), "`")
	if _, isColumn := d.frame.Resolve(name); !isColumn {
		return d.stateInputs([]string{text}, pointer)
	}
	lag, _ := strconv.Atoi(cmp.Or(parts[2], "1"))
	if lag < 1 || lag > mostLags {
		d.fail(fault.At(pointer, "the lag in %q must lie between 1 and %d", text, mostLags))
		return nil
	}
	c := d.input(name, pointer, lag)
	c.optional = d.Purpose == Simulating
	return []*column{c}
}

// byRegime adds a parameter, and returns its variable in each regime. One that switches is a
// parameter for each regime, whose name ends in its number.
func (b *builder) byRegime(p system.Parameter, switches bool) []*formula.Expr {
	chain := b.System.Regimes
	if !switches {
		return slices.Repeat([]*formula.Expr{b.parameter(p)}, chain.Count)
	}
	var variables []*formula.Expr
	var indices []int
	for j := range chain.Count {
		own := p
		own.Name = fmt.Sprintf("%s_%d", p.Name, j+1)
		indices = append(indices, len(b.Parameters))
		variables = append(variables, b.parameter(own))
	}
	chain.Switching = append(chain.Switching, indices)
	return variables
}

// largeLogOdds is a large but plausible change of log odds: from even to 20 to 1.
const largeLogOdds = 3

// freeRegimes gives the regimes a system.FreeMatrix, which follows the covariates if there are any,
// and the extras that report them. The reference of a row is staying, or else the last regime. It
// returns the Model's Advice on the entries that are no parameters.
func (b *builder) freeRegimes(stay bool, covariates []*column) (advice map[string]string) {
	t := transitions{builder: b, chain: b.System.Regimes, stay: stay, covariates: covariates}
	if len(covariates) == 0 {
		t.addTable("p", system.Parameter{Max: 1, Closed: true})
	} else {
		t.addTable("logit", unbounded("", largeLogOdds))
	}
	for _, c := range covariates {
		prefix := "g_" + c.name
		if c.lag > 0 {
			prefix += fmt.Sprint("_lag", c.lag)
		}
		t.addTable(prefix, unbounded("", largeLogOdds/guess.Spread(c.whole)))
	}
	advice = map[string]string{}
	for from := range t.chain.Count {
		t.chain.Transition = append(t.chain.Transition, t.row(from)...)
		t.advise(advice, from)
	}
	b.reportRegimes()
	return advice
}

// reportRegimes adds the extras that give each regime's probability.
func (b *builder) reportRegimes() {
	chain := b.System.Regimes
	for j := range chain.Count {
		b.extra(system.Extra{Name: fmt.Sprintf("%s_%d", chain.Name, j+1), Value: b.In(0, j), Probability: true})
	}
}

// transitions writes a free transition matrix.
type transitions struct {
	*builder
	chain      *system.Regimes
	stay       bool
	covariates []*column
}

func (t *transitions) reference(from int) int {
	if t.stay {
		return from
	}
	return t.chain.Count - 1
}

func (t *transitions) addTable(prefix string, p system.Parameter) {
	n := t.chain.Count
	table := slices.Repeat([]int{system.Reference}, n*n)
	for entry := range table {
		from, to := entry/n, entry%n
		if to == t.reference(from) {
			continue
		}
		p.Name = system.MoveName(prefix, from, to)
		if len(t.covariates) == 0 {
			p.Simplex = from + 1
		}
		table[entry] = len(t.Parameters)
		t.parameter(p)
	}
	t.chain.Matrix = append(t.chain.Matrix, table)
}

// row writes the probabilities of leaving one regime for each.
func (t *transitions) row(from int) []*formula.Expr {
	n, tables := t.chain.Count, t.chain.Matrix
	row := slices.Repeat([]*formula.Expr{t.Graph.Const(0)}, n)
	// total is the sum of the probabilities, or the log of the sum of the odds.
	total := t.Graph.Const(0)
	for to := range row {
		if to == t.reference(from) {
			continue
		}
		row[to] = t.Graph.Var(formula.Param, tables[0][from*n+to])
		for i, c := range t.covariates {
			row[to] = row[to].Add(t.Graph.Var(formula.Param, tables[1+i][from*n+to]).Mul(t.value(c)))
		}
		if tables.LogOdds() {
			total = total.Add(row[to].Sub(total).Softplus())
		} else {
			total = total.Add(row[to])
		}
	}
	if !tables.LogOdds() {
		row[t.reference(from)] = total.Complement()
		return row
	}
	for to := range row {
		row[to] = row[to].Sub(total).Exp()
	}
	return row
}

// advise says what to use in place of each entry of a row that is no parameter.
func (t *transitions) advise(advice map[string]string, from int) {
	n, reference := t.chain.Count, t.reference(from)
	var others []string
	for _, i := range t.chain.Matrix[0][from*n:][:n] {
		if i != system.Reference {
			others = append(others, t.Parameters[i].Name)
		}
	}
	if t.chain.Matrix.LogOdds() {
		text := fmt.Sprintf("with transition covariates the probabilities change from row to row, and those of leaving regime %d follow from log odds against regime %d: use %s",
			from+1, reference+1, strings.Join(others, ", "))
		advice[system.MoveName("logit", from, reference)] = text
		for to := range n {
			advice[system.MoveName("p", from, to)] = text
		}
		return
	}
	name := system.MoveName("p", from, reference)
	advice[name] = fmt.Sprintf("a row of the transition matrix sums to 1, so %s = 1 - %s: use that instead", name, strings.Join(others, " - "))
	switch {
	case t.chain.Name != familyRegime:
	case from != reference:
		advice[name] += `, or set "reference": "stay" in the model, which makes every move between regimes a parameter`
	case from < n-1:
		advice[name] += `, or leave "reference" out of the model`
	}
}

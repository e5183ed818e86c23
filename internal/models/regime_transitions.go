package models

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/models/guess"
	"lmmd/internal/recursion/finite"
	"lmmd/internal/system"
)

var lagPattern = regexp.MustCompile(`^\s*lag\((.+?)(?:,\s*(\d+)\s*)?\)\s*$`)

// laggedInputs is inputs for a list that may also hold lag(column) and lag(column, j).
func (d *data) laggedInputs(list []string, pointer string) []*column {
	var found []*column
	for _, text := range list {
		name, lag := text, 0
		if _, isColumn := d.frame.Resolve(text); !isColumn {
			if parts := lagPattern.FindStringSubmatch(text); parts != nil {
				if name, lag = strings.Trim(strings.TrimSpace(parts[1]), "`"), 1; parts[2] != "" {
					lag, _ = strconv.Atoi(parts[2])
				}
				if lag < 1 || lag > mostLags {
					d.fail(fault.At(pointer, "the lag in %q must lie between 1 and %d", text, mostLags))
					continue
				}
			}
		}
		if resolved, _ := d.frame.Resolve(name); lag == 0 && d.observes(resolved) != nil {
			d.fail(fault.At(pointer, "%q is the observed column, and cannot explain itself; for its value one row earlier write \"lag(%[1]s)\"", resolved))
		}
		c := d.input(name, pointer, lag)
		if slices.ContainsFunc(found, func(other *column) bool { return other.name == c.name && other.lag == lag }) {
			d.fail(fault.At(pointer, "%q is listed twice", text))
		}
		c.optional, found = lag > 0 && d.Purpose == Simulating, append(found, c)
	}
	return found
}

// transitions is the transition matrix of a regime model. One entry in each row, the reference, has
// no parameter. Without covariates the others are probabilities, and with them log odds against it.
type transitions struct {
	*builder
	n    int
	stay bool
	// places has one n × n table for the probabilities or intercepts, then one for each covariate. An
	// entry is an index into θ, or -1 for a reference.
	places  [][]int
	drivers []*column
	matrix  []*formula.Expr
}

func newTransitions(b *builder, n int, stay bool, drivers []*column) *transitions {
	t := &transitions{builder: b, n: n, stay: stay, drivers: drivers}
	if t.varies() {
		t.addTable("logit", func(int) system.Parameter { return unbounded("", 3) })
	} else {
		t.addTable("p", func(from int) system.Parameter { return system.Parameter{Max: 1, Closed: true, Simplex: from + 1} })
	}
	for _, c := range drivers {
		name, scale := "g_"+c.name, 3/guess.Spread(c.values)
		if c.lag > 0 {
			name += fmt.Sprint("_lag", c.lag)
		}
		t.addTable(name, func(int) system.Parameter { return unbounded("", scale) })
	}
	for from := range n {
		t.matrix = append(t.matrix, t.row(from)...)
	}
	return t
}

func (t *transitions) varies() bool { return len(t.drivers) > 0 }

func (t *transitions) reference(from int) int {
	if t.stay {
		return from
	}
	return t.n - 1
}

func (t *transitions) name(prefix string, entry int) string {
	return fmt.Sprintf("%s_%d_%d", prefix, entry/t.n+1, entry%t.n+1)
}

func (t *transitions) addTable(prefix string, describe func(from int) system.Parameter) {
	places := slices.Repeat([]int{-1}, t.n*t.n)
	for entry := range places {
		if from := entry / t.n; entry%t.n != t.reference(from) {
			p := describe(from)
			p.Name, places[entry] = t.name(prefix, entry), len(t.Parameters)
			t.parameter(p)
		}
	}
	t.places = append(t.places, places)
}

// row writes the probabilities of leaving one regime for each.
func (t *transitions) row(from int) []*formula.Expr {
	var (
		row = slices.Repeat([]*formula.Expr{t.Graph.Const(0)}, t.n)
		// total is the sum of the probabilities, or the log of the sum of the odds.
		total = t.Graph.Const(0)
	)
	for to := range row {
		if to == t.reference(from) {
			continue
		}
		row[to] = t.Graph.Var(formula.Param, t.places[0][from*t.n+to])
		for i, c := range t.drivers {
			row[to] = row[to].Add(t.Graph.Var(formula.Param, t.places[1+i][from*t.n+to]).Mul(t.value(c)))
		}
		if t.varies() {
			total = total.Add(row[to].Sub(total).Softplus())
		} else {
			total = total.Add(row[to])
		}
	}
	if !t.varies() {
		row[t.reference(from)] = total.Complement()
		return row
	}
	for to := range row {
		row[to] = row[to].Sub(total).Exp()
	}
	return row
}

// given returns the probabilities that given holds, with NaN for the others.
func (t *transitions) given(given []float64) []float64 {
	p := slices.Repeat([]float64{math.NaN()}, t.n*t.n)
	for entry, i := range t.places[0] {
		if i >= 0 && !t.varies() {
			p[entry] = given[i]
		}
	}
	return p
}

// start sets the parameters in theta that are not given to suit a constant matrix p. It draws them a
// little toward equal shares, because an optimiser is slow to leave a boundary.
func (t *transitions) start(theta, p, given []float64) {
	held := t.given(given)
	for from := range t.n {
		row, open := p[from*t.n:][:t.n], held[from*t.n:][:t.n]
		share := (1 - floats.Sum(guess.Present(open))) / float64(t.n-len(guess.Present(open)))
		for to := range row {
			row[to] += 0.02 / float64(max(t.rows, 20)) * (share - row[to])
		}
	}
	for table, places := range t.places {
		for entry, i := range places {
			switch from := entry / t.n; {
			case i < 0:
			case !math.IsNaN(given[i]):
				theta[i] = given[i]
			case !t.varies():
				theta[i] = p[entry]
			case table > 0:
				theta[i] = 0
			default:
				theta[i] = min(max(math.Log(p[entry]/p[from*t.n+t.reference(from)]), -6), 6)
			}
		}
	}
}

// permute sets the parameters in dst to those of theta with the regimes in a new order.
func (t *transitions) permute(dst, theta []float64, order []int) {
	for _, places := range t.places {
		whole := make([]float64, len(places))
		for entry, i := range places {
			if i >= 0 {
				whole[entry] = theta[i]
			}
		}
		for from := 0; !t.varies() && from < t.n; from++ {
			row := whole[from*t.n:][:t.n]
			row[t.reference(from)] = max(1-floats.Sum(row), 0)
		}
		for entry, i := range places {
			if i < 0 {
				continue
			}
			from := entry / t.n
			row := whole[order[from]*t.n:][:t.n]
			if dst[i] = row[order[entry%t.n]]; t.varies() {
				dst[i] -= row[order[t.reference(from)]]
			}
		}
	}
}

// typical returns the variables at theta with each covariate at its mean, which for a lag of y in a
// simulation is unknown.
func (t *transitions) typical(theta []float64) func(formula.Var) float64 {
	means := map[int]float64{}
	for _, c := range t.drivers {
		means[t.slot(c)] = stat.Mean(c.values, nil)
	}
	return func(v formula.Var) float64 {
		if v.Kind == formula.Column {
			return means[v.Index]
		}
		return theta[v.Index]
	}
}

// inside reports whether a probability is off its bounds. One that is not has no standard error,
// and the others' errors take it as fixed.
func (t *transitions) inside(p float64) bool { return min(p, 1-p) > min(1e-6, 0.01/float64(t.rows)) }

// summary returns the matrix, the expected stay in each regime, and the share of time spent in each.
// The shares are NaN when there is no single stationary law.
func (t *transitions) summary(theta []float64) (matrix, durations, shares []Quantity) {
	var (
		value = t.typical(theta)
		p     = make([]float64, len(t.matrix))
		blank = func(name string, v float64) Quantity { return Quantity{name, v, make([]float64, len(theta))} }
	)
	for entry, e := range t.matrix {
		p[entry] = max(e.Eval(value), 0)
		matrix = append(matrix, blank(t.name("p", entry), p[entry]))
		for _, v := range formula.Vars(e) {
			if v.Kind == formula.Param && (t.varies() || t.inside(theta[v.Index]) && t.inside(p[entry])) {
				matrix[entry].Gradient[v.Index] = e.Diff(v).Eval(value)
			}
		}
	}
	law := finite.Stationary(p, t.n)
	for j := range t.n {
		stay := matrix[j*t.n+j]
		durations, shares = append(durations, blank(fmt.Sprint("duration_", j+1), 1/(1-stay.Value))), append(shares, blank(fmt.Sprint("share_", j+1), math.NaN()))
		floats.ScaleTo(durations[j].Gradient, durations[j].Value*durations[j].Value, stay.Gradient)
	}
	if law != nil {
		settler := finite.Settler(p, law)
		for j := range shares {
			shares[j].Value = law[j]
			for entry, q := range matrix {
				floats.AddScaled(shares[j].Gradient, law[entry/t.n]*settler[entry%t.n*t.n+j], q.Gradient)
			}
		}
	}
	return matrix, durations, shares
}

// implied is the summary, less the probabilities that are parameters.
func (t *transitions) implied(theta []float64) []Quantity {
	matrix, durations, shares := t.summary(theta)
	return slices.Concat(slices.DeleteFunc(matrix, func(q Quantity) bool { return t.Index(q.Name) >= 0 }), durations, shares)
}

func (t *transitions) details(theta []float64) map[string]any {
	values := func(quantities []Quantity) []any {
		list := make([]any, len(quantities))
		for i, q := range quantities {
			if !math.IsNaN(q.Value) && !math.IsInf(q.Value, 0) {
				list[i] = q.Value
			}
		}
		return list
	}
	matrix, durations, shares := t.summary(theta)
	var rows []any
	for row := range slices.Chunk(matrix, t.n) {
		rows = append(rows, values(row))
	}
	return map[string]any{"transition_matrix": rows, "expected_durations": values(durations), "stationary_shares": values(shares)}
}

// explain says what to do about an entry of the matrix that is no parameter.
func (t *transitions) explain(name string) string {
	for entry := range t.matrix {
		if name != t.name("p", entry) && (name != t.name("logit", entry) || !t.varies()) {
			continue
		}
		from := entry / t.n
		var others []string
		for _, i := range t.places[0][from*t.n:][:t.n] {
			if i >= 0 {
				others = append(others, t.Parameters[i].Name)
			}
		}
		if t.varies() {
			return fmt.Sprintf("with transition covariates the probabilities change from row to row, and those of leaving regime %d follow from log odds against regime %d: use %s",
				from+1, t.reference(from)+1, strings.Join(others, ", "))
		}
		advice := fmt.Sprintf("a row of the transition matrix sums to 1, so %s = 1 - %s: use that instead", name, strings.Join(others, " - "))
		switch {
		case from != entry%t.n:
			advice += `, or set "reference": "stay" in the model, which makes every move between regimes a parameter`
		case t.stay && from < t.n-1:
			advice += `, or leave "reference" out of the model`
		}
		return advice
	}
	return ""
}

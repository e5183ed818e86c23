package latent

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"lmmd/internal/dataset"
	"lmmd/internal/engine"
	"lmmd/internal/fault"
)

// statistic is a kind of figure.
type statistic int

const (
	meanOf statistic = iota
	sdOf
	quantileOf
	shortfallOf
)

// figure is one column of a forecast.
type figure struct {
	name string
	statistic
	p      float64
	values []float64
	// simulated marks the rows that are left to simulation.
	simulated []bool
}

// outlook is the forecast of one observed column.
type outlook struct {
	measure
	stem    string
	column  int
	from    int
	figures []*figure
	// normal is true when all the model's observations are jointly normal, and light when this one's
	// tails fall at least exponentially.
	normal, light bool
	// uneven is true when the quantiles of a continuous y have steps or corners, from atoms or a mixture.
	uneven bool
	// ragged is true when the measure needs a y from a row where other columns are observed.
	ragged bool
	// means follows the mean of y, which gives that of a measure that is not Logged.
	means *follower
	// hasMean and hasSD stay true while every y that has entered the measure has that moment.
	hasMean, hasSD bool
}

// newOutlook lays out the columns of one observed column.
func (c *forecaster) newOutlook(column int) (*outlook, error) {
	w, r, observed := c.tableWriter, &c.request, c.model.Observed[column]
	o := &outlook{stem: observedName(w.model, column), column: column, from: w.from, hasMean: true, hasSD: true}
	_, o.normal = c.states.(engine.JointlyNormal)
	o.measure = measure{Units: dataset.Units{Scale: 1}, cumulative: r.Cumulative, discrete: observed.Discrete, first: w.from}
	o.means = o.follow(1)
	if r.Units == OriginalUnits {
		var err error
		o.Units, err = c.fit.Problem.Frame.Units(observed.Name)
		if err != nil {
			return nil, err
		}
	}
	if o.Differenced {
		o.first = o.LastRow + 1 - w.model.First
		if math.IsNaN(o.Last) || o.first <= c.fit.start.Row {
			return nil, fault.At("/units", "%q has no recent value from which its changes could be added up; append one, or leave out units", observed.Name)
		}
	}
	if of, ok := lawOf(w.model, column); ok && !o.discrete {
		o.uneven = of.Law.Atom != nil || len(of.Parts()) > 1
	}
	o.ragged = o.first < c.origin.row
	o.light = !o.Logged || o.normal || w.model.ExponentialTails(column, w.theta)
	add := func(ending string, s statistic, p float64) {
		name := o.stem + "_" + ending
		values := w.add(name)
		o.figures = append(o.figures, &figure{name, s, p, values, make([]bool, len(values))})
	}
	add("mean", meanOf, 0)
	add("sd", sdOf, 0)
	add("lower", quantileOf, w.tail)
	add("upper", quantileOf, 1-w.tail)
	if r.Units == OriginalUnits {
		add("median", quantileOf, 0.5)
	}
	for _, p := range r.Quantiles {
		add("q"+strconv.FormatFloat(p, 'f', -1, 64), quantileOf, p)
	}
	for _, p := range r.Shortfall {
		add("es"+strconv.FormatFloat(p, 'f', -1, 64), shortfallOf, p)
	}
	return o, nil
}

// record takes the law of y at each row from first on, which is nil if it is improper. It fills what
// follows from that law, and marks what must be simulated.
func (o *outlook) record(k int, y engine.Predictive) {
	mean, sd := math.NaN(), math.NaN()
	if y != nil {
		mean, sd = y.Moments()
	}
	alone := !o.sums() || k == o.first
	o.hasMean, o.hasSD = !notFinite(mean) && (alone || o.hasMean), !notFinite(sd) && (alone || o.hasSD)
	linearMean := o.means.next([]float64{mean}, k >= o.from)[0]
	if k < o.from || y == nil {
		return
	}
	// A negative scale turns the atoms of a count to the other side of its quantiles.
	exact := alone && (o.Scale > 0 || !o.discrete && !o.uneven)
	row := k - o.from
	for _, f := range o.figures {
		switch {
		case !o.exists(f.statistic):
		case o.uneven && f.statistic == shortfallOf:
			f.simulated[row] = true // its quadrature needs smooth quantiles
		case exact && (f.statistic >= quantileOf || !o.Logged || o.normal):
			f.values[row] = f.exactly(exactLaw{&o.measure, y, 1})
		case f.statistic == meanOf && !o.Logged:
			f.values[row] = linearMean
		default:
			f.simulated[row] = true
		}
	}
}

// exists reports whether the measure has a statistic at the row last recorded, as far as the description tells.
func (o *outlook) exists(s statistic) bool {
	switch {
	case s == quantileOf:
		return true
	case o.Logged:
		return s == shortfallOf || o.light
	case s == sdOf:
		return o.hasSD
	}
	return o.hasMean
}

// recordSum takes the normal law of the sum of y from first up to row k, in place of a simulation.
func (o *outlook) recordSum(k int, sum engine.Predictive) {
	for _, f := range o.figures {
		if row := k - o.from; row >= 0 {
			f.values[row], f.simulated[row] = f.exactly(exactLaw{&o.measure, sum, k - o.first + 1}), false
		}
	}
}

func (f *figure) exactly(law exactLaw) float64 {
	switch f.statistic {
	case quantileOf:
		return law.of(law.quantile(f.p))
	case shortfallOf:
		return law.shortfall(f.p)
	}
	mean, sd := law.moments()
	if f.statistic == meanOf {
		return mean
	}
	return sd
}

// fromDraws returns a figure from the draws of its row. It is NaN where they cannot give it.
func (o *outlook) fromDraws(f *figure, draws *tally) estimated {
	// The simulated moment of order r has a standard error only if that of order 2r exists.
	const heaviestForMean, heaviestForSD = 1.0 / 2, 1.0 / 4
	switch {
	case draws.undefined > 0:
	case f.statistic == quantileOf:
		q := draws.quantile(f.p)
		if o.whole() {
			q.value = math.Round(q.value)
		}
		return q
	case f.statistic == shortfallOf:
		return draws.shortfall(f.p)
	case f.statistic == meanOf && (!o.Logged || draws.tailIndex() < heaviestForMean):
		mean, _ := draws.moments()
		return mean
	case f.statistic == sdOf && (!o.Logged || draws.tailIndex() < heaviestForSD):
		_, sd := draws.moments()
		return sd
	}
	return estimated{math.NaN(), math.NaN()}
}

// simulates reports whether any figure of a row is left to simulation.
func (o *outlook) simulates(row int) bool {
	for _, f := range o.figures {
		if f.simulated[row] {
			return true
		}
	}
	return false
}

// explainNulls warns of the null figures that are due to the units, and names their columns.
func (o *outlook) explainNulls(t *Table) (names []string) {
	var reason string
	switch {
	case o.ragged:
		reason = "the column is missing in its last rows while others are not, and only the exact sums of a linear Gaussian model bridge that; append its values"
	case !o.light:
		reason = "the logarithm has tails that fall more slowly than exponentially, as a Student t's or a lognormal volatility's do, so the value itself has no mean or sd; use the median and the quantiles"
	case o.Logged && !o.normal:
		reason = "the upper tail is so heavy that the moment does not exist, or that simulation cannot find it; use the median and the quantiles"
	default:
		return nil
	}
	var null []string
	for _, f := range o.figures {
		if slices.ContainsFunc(f.values, notFinite) && (o.ragged || f.statistic == meanOf || f.statistic == sdOf) {
			null, names = append(null, f.name), append(names, f.name, f.name+errorEnding)
		}
	}
	if null != nil {
		t.Warnings = append(t.Warnings, fault.Warn("undefined", "there are null values in %s: %s", strings.Join(null, ", "), reason))
	}
	return names
}

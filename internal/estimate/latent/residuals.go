package latent

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/mathext"
	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/engine"
	"lmmd/internal/estimate"
	"lmmd/internal/law"
	"lmmd/internal/models"
	"lmmd/internal/system"
)

// residual returns the normal quantile of y's place in its predictive law, twice. An atom, such as a count
// or a limit of censoring, takes up an interval of probability, whose length is mass: shown is from its
// middle, and tested from a random point of it, which alone is standard normal under the model. mass is 0
// where y is no atom, and NaN when it is still to be found. Where the tail is too thin to compute, shown is
// infinite, and tested is a value that the true one surely exceeds.
func residual(law engine.Predictive, y, mass float64, rng *rand.Rand) (shown, tested float64) {
	const surely = 7 // a tail of 1e-12, which is still large enough to compute
	before := y
	if mass != 0 {
		before, y = around(y)
	}
	below, above := law.Tails(y)
	if math.IsNaN(mass) {
		under, from := law.Tails(before)
		// The difference of the smaller tails loses fewer digits.
		mass = below - under
		if above < under {
			mass = from - above
		}
	}
	at := func(share float64) float64 { return probit(below-share*min(mass, below), above+share*mass) }
	shown = at(0.5)
	tested = shown
	if mass > 0 {
		tested = at(rng.Float64())
	}
	if math.IsInf(tested, 0) {
		tested = math.Copysign(surely, tested)
	}
	return shown, tested
}

// around returns two numbers that have an atom between them, however it was rounded, and no other count.
func around(atom float64) (before, after float64) {
	slack := min(law.LimitSlack*math.Abs(atom), 0.25)
	return math.Nextafter(atom-slack, math.Inf(-1)), atom + slack
}

// reading is an observed column as its law reads it.
type reading struct {
	// values has what each observation stands for, such as the limit that it lies past.
	values []float64
	// atoms is 1 at the rows whose value has a probability of its own. It is nil when all have, or none.
	atoms []float64
}

// lawOf returns the law of an observed column, unless it has none of its own.
func lawOf(m *models.Model, column int) (law.Given, bool) {
	if column >= len(m.Observations) || m.Observations[column].Name != m.Observed[column].Name {
		return law.Given{}, false
	}
	return m.Observations[column].Law, m.Observations[column].Law.Law != nil
}

func readingOf(m *models.Model, column int) reading {
	r := reading{values: m.Observed[column].Values}
	given, ok := lawOf(m, column)
	if !ok {
		return r
	}
	y := m.Y(column)
	if given.Law.Reads != nil {
		r.values = m.Over(given.Reads(y), nil)
	}
	if given.Law.Atom != nil && !m.Observed[column].Discrete {
		r.atoms = m.Over(given.Atom(y), nil)
	}
	return r
}

// probit returns the normal quantile with the given tails, from the smaller of them.
func probit(below, above float64) float64 {
	switch {
	case math.IsNaN(below + above):
		return math.NaN()
	case below < above:
		return mathext.NormalQuantile(min(max(below, 0), 1))
	}
	return -mathext.NormalQuantile(min(max(above, 0), 1))
}

// diagnose tests residuals, which it overwrites, for autocorrelation, for autocorrelation of their
// squares, and for normality. NaN is missing. Fewer than ten residuals get no tests.
func diagnose(column string, r []float64, rows *system.Series) []estimate.Diagnostic {
	// The usual rule for Ljung and Box's test is ten lags, or a fifth of the rows if that is fewer.
	const maxLags, rowsPerLag, minResiduals = 10, 5, 10
	test := func(name string, statistic float64, df int) estimate.Diagnostic {
		p := math.NaN()
		if statistic >= 0 && df > 0 {
			p = distuv.ChiSquared{K: float64(df)}.Survival(statistic)
		}
		return estimate.Diagnostic{Name: name, Column: column, Statistic: estimate.Number(statistic), DF: df, PValue: estimate.Number(p)}
	}
	m := centralMoments(r)
	if m.n < minResiduals {
		return nil
	}
	skewness, kurtosis := m.third/math.Pow(m.second, 1.5), m.fourth/(m.second*m.second)-3
	normality := test("jarque_bera", m.n*(skewness*skewness/6+kurtosis*kurtosis/24), 2)
	lags := min(maxLags, int(m.n)/rowsPerLag)
	q, df := ljungBox(r, m, lags, rows)
	levels := test("ljung_box", q, df)
	for i, v := range r {
		r[i] = v * v
	}
	q, df = ljungBox(r, centralMoments(r), lags, rows)
	return []estimate.Diagnostic{levels, test("ljung_box_squared", q, df), normality}
}

type moments struct{ n, mean, second, third, fourth float64 }

// centralMoments describes the values of r that are not NaN.
func centralMoments(r []float64) (m moments) {
	for _, v := range r {
		if !math.IsNaN(v) {
			m.n++
			m.mean += v
		}
	}
	m.mean /= m.n
	for _, v := range r {
		if d := v - m.mean; !math.IsNaN(d) {
			m.second, m.third, m.fourth = m.second+d*d, m.third+d*d*d, m.fourth+d*d*d*d
		}
	}
	m.second, m.third, m.fourth = m.second/m.n, m.third/m.n, m.fourth/m.n
	return m
}

// ljungBox weighs each lag by the number of pairs that it has, which is n − lag when nothing is
// missing. A lag with no pairs takes no degree of freedom. In a panel a pair lies within one series.
func ljungBox(r []float64, m moments, lags int, rows *system.Series) (q float64, df int) {
	for lag := 1; lag <= lags; lag++ {
		var sum, pairs float64
		for series := range rows.SeriesCount() {
			from, to := rows.Span(series)
			for k := from + lag; k < to; k++ {
				if product := (r[k] - m.mean) * (r[k-lag] - m.mean); !math.IsNaN(product) {
					sum += product
					pairs++
				}
			}
		}
		if pairs > 0 {
			correlation := sum / (m.n * m.second)
			q += m.n * (m.n + 2) * correlation * correlation / pairs
			df++
		}
	}
	return q, df
}

package latent

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"lmmd/internal/estimate"
	"lmmd/internal/fault"
	"lmmd/internal/models"
	"lmmd/internal/recursion"
)

// Paths is the filter table of a fit, with what else its pass yields.
type Paths struct {
	Table
	Diagnostics   []estimate.Diagnostic
	LogLikelihood float64
	// Resume is what Append and Forecast need in place of the data.
	Resume []byte
}

// The kinds of belief, in the order of their columns.
const (
	predicted = iota
	filtered
	smoothed
)

var kinds = [...]string{"predicted", "filtered", "smoothed"}

// PathsBytes estimates the memory of the filter table of a problem.
func PathsBytes(p *estimate.Problem) int64 {
	const label = 4 // a time label takes as much as this many numbers
	m := p.Model
	return 8 * int64(m.Rows) * int64(label+1+16*len(m.States)+5*len(m.Observed)+9*len(m.Extras))
}

// Paths computes the filter table, with bands of the given level, or 0.95 when that is 0.
func (f *Fit) Paths(ctx context.Context, level float64) (*Paths, error) {
	level, err := estimate.Level(level)
	if err != nil {
		return nil, err
	}
	if err := f.Problem.Afford(PathsBytes(f.Problem), "", "the filter table", "fit fewer rows or columns"); err != nil {
		return nil, err
	}
	t, err := f.tabulate(ctx, 0, level)
	if err != nil {
		return nil, err
	}
	if decode := f.Problem.Model.Decode; decode != nil {
		columns, err := decode(ctx, t.theta)
		if err != nil {
			return nil, err
		}
		t.Columns = append(t.Columns, columns...)
	}
	paths := &Paths{Table: t.Table, LogLikelihood: t.logLikelihood}
	for i, observed := range t.model.Observed {
		paths.Diagnostics = append(paths.Diagnostics, diagnose(observed.Name, t.tested[i])...)
	}
	paths.Resume, err = f.suspend(t.checkpoint)
	return paths, err
}

// tabulation is a filter table being computed.
type tabulation struct {
	*sheet
	reader recursion.Reader
	views  [len(kinds)]view
	steps  []float64 // log L_k
	news   [][]float64
	// residuals has each observed column's residuals, and tested those that its diagnostics use.
	residuals, tested [][]float64
	residualNames     []string
	rng               *rand.Rand
	// single is true when L_k is the probability of the one observed column, and of nothing else.
	single bool
	// extreme lists the rows whose residual is too far out to compute.
	extreme []int

	logLikelihood float64
	// checkpoint is where a later pass can resume.
	checkpoint checkpoint
}

// tabulate computes the filter table for the rows from that one on.
func (f *Fit) tabulate(ctx context.Context, from int, level float64) (*tabulation, error) {
	reader, warnings, err := f.reader(ctx)
	if err != nil {
		return nil, err
	}
	defer recursion.Release(reader)
	t := &tabulation{sheet: f.newSheet(from, level), reader: reader, rng: rand.New(rand.NewPCG(1, 1)), checkpoint: f.start}
	t.Warnings = warnings
	if given := f.Problem.Spec.Observed(); len(given) == 1 {
		name, _ := f.Problem.Frame.Resolve(given[0])
		t.single = name == t.model.Observed[0].Name
	}
	t.layOut()

	var (
		sum  recursion.Total
		keep = f.start.next(t.model.Rows)
		// Until the filtered law is proper, log L_k means nothing alone. It is carried, with that of
		// the steps that build the initial law, into the first row where it does.
		proper  = f.start.State != nil
		carried float64
	)
	sum.Add(f.start.LogLikelihood)
	_, err = recursion.Filter(ctx, reader, func(k int, prev, now []float64, logL float64) error {
		sum.Add(logL)
		if !proper && k >= 0 {
			belief, err := reader.Posterior(k, prev, now, nil)
			if err != nil {
				return err
			}
			proper = belief != nil
		}
		if logL, carried = logL+carried, 0; !proper {
			logL, carried = 0, logL
		}
		if proper && k+1 == keep && keep > f.start.Row {
			t.checkpoint = checkpoint{Row: keep, State: reader.Snapshot(k, now), LogLikelihood: sum.Sum()}
		}
		if k < from {
			return nil
		}
		if math.Abs(logL) < f.Problem.Tolerance && t.unobserved(k) {
			logL = 0 // what is left is the grid's error
		}
		t.steps[k-from] = logL
		return t.forward(k, prev, now)
	})
	if err != nil {
		return nil, f.Problem.Explain(err)
	}
	t.logLikelihood = sum.Sum()
	_, err = recursion.SmoothFrom(ctx, reader, from, func(k int, prev, now, b []float64) error {
		belief, err := reader.Posterior(k, prev, now, b)
		if err == nil {
			t.record(&t.views[smoothed], k, belief)
		}
		return err
	})
	if err != nil {
		return nil, f.Problem.Explain(err)
	}
	t.explainNulls(t.residualNames...)
	if len(t.extreme) > 0 {
		t.Warnings = append(t.Warnings, fault.Warn("extreme_residuals",
			"%d residuals, the first at %s, are null because the observation lies too far in the tail of its prediction; check those rows for errors",
			len(t.extreme), t.Time[t.extreme[0]]))
	}
	return t, nil
}

// layOut adds the columns.
func (t *tabulation) layOut() {
	t.steps = t.add("log_likelihood")
	for _, state := range t.model.States {
		for i, kind := range kinds {
			columns := t.addSummary(state + "_" + kind)
			columns.mode = t.add(state + "_" + kind + "_mode")
			t.views[i].states = append(t.views[i].states, columns)
		}
		t.news = append(t.news, t.add(state+"_news"))
	}
	for column, observed := range t.model.Observed {
		name := t.observedName(column)
		for i, kind := range kinds {
			t.views[i].observed = append(t.views[i].observed, t.add(name+"_"+kind+"_mean"))
		}
		t.residualNames = append(t.residualNames, name+"_residual")
		t.residuals = append(t.residuals, t.add(name+"_residual"))
		t.tested = append(t.tested, make([]float64, 0, len(observed.Values)-t.from))
	}
	for _, extra := range t.model.Extras {
		for i, kind := range kinds {
			t.views[i].extras = append(t.views[i].extras, t.addExtra(extra, extra.Name+"_"+kind))
		}
	}
}

// forward fills the columns of row k that do not depend on later rows.
func (t *tabulation) forward(k int, prev, now []float64) error {
	belief, err := t.reader.Predicted(k, prev)
	if err != nil {
		return err
	}
	t.record(&t.views[predicted], k, belief)
	row := k - t.from
	for i, observed := range t.model.Observed {
		var law recursion.Predictive
		y, shown, tested := observed.Values[k], math.NaN(), math.NaN()
		if !math.IsNaN(y) {
			if law, err = t.reader.Predictive(k, i, prev); err != nil {
				return err
			}
		}
		if law != nil {
			shown, tested = residual(law, y, t.mass(observed, row), t.rng)
		}
		if math.IsInf(shown, 0) {
			t.extreme = append(t.extreme, row)
		}
		t.residuals[i][row], t.tested[i] = shown, append(t.tested[i], tested)
	}
	if belief, err = t.reader.Posterior(k, prev, now, nil); err != nil {
		return err
	}
	t.record(&t.views[filtered], k, belief)
	for i, news := range t.news {
		news[row] = t.views[filtered].states[i].mean[row] - t.views[predicted].states[i].mean[row]
	}
	return nil
}

func (t *tabulation) unobserved(k int) bool {
	return !slices.ContainsFunc(t.model.Observed, func(o models.Observed) bool { return !math.IsNaN(o.Values[k]) })
}

// mass returns the predicted probability of a row's observation, where it is known already.
func (t *tabulation) mass(observed models.Observed, row int) float64 {
	switch {
	case !observed.Discrete:
		return 0
	case t.single:
		return math.Exp(t.steps[row])
	}
	return math.NaN()
}

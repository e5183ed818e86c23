package latent

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/estimate"
	"lmmd/internal/fault"
	"lmmd/internal/models"
	"lmmd/internal/simd"
	"lmmd/internal/system"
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
	const (
		perRow      = 4 + 1            // a time label takes as much as four numbers; the log-likelihood
		perState    = 5*len(kinds) + 1 // mean, sd, band and mode of each belief; the news
		perObserved = len(kinds) + 2   // a mean for each belief; the residuals shown and tested
		perExtra    = 3 * len(kinds)   // mean and band of each belief
	)
	m := p.Model
	return 8 * int64(m.Rows) * int64(perRow+perState*len(m.StateNames())+perObserved*len(m.Observed)+perExtra*len(m.Extras))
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
	paths := &Paths{Table: t.Table, LogLikelihood: t.logLikelihood}
	for i, observed := range t.model.Observed {
		paths.Diagnostics = append(paths.Diagnostics, diagnose(observed.Name, t.tested[i], &t.model.Series)...)
	}
	if t.model.Panel() {
		t.checkpoint.LogLikelihood = t.logLikelihood
	}
	paths.Resume, err = f.suspend(t.checkpoint)
	return paths, err
}

// tabulation is a filter table being computed.
type tabulation struct {
	*tableWriter
	beliefs [len(kinds)]beliefColumns
	// rowLogLikelihoods has log L_k, that of row k given the rows before it.
	rowLogLikelihoods []float64
	// news has each state's filtered mean less its predicted one.
	news [][]float64
	// residuals has each observed column's residuals, and tested those that its diagnostics use.
	residuals, tested [][]float64
	residualNames     []string
	readings          []reading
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
	states, warnings, err := f.states(ctx)
	if err != nil {
		return nil, err
	}
	defer states.Release()
	t := &tabulation{tableWriter: f.newTableWriter(from, level), rng: rand.New(rand.NewPCG(1, 1)), checkpoint: f.start}
	t.Warnings = warnings
	if given := f.Problem.Spec.Observed(); len(given) == 1 {
		name, _ := f.Problem.Frame.Resolve(given[0])
		t.single = name == t.model.Observed[0].Name && !t.model.Regimes.HasEvents()
	}
	t.layOut()

	if err := t.filter(ctx, states, f.Problem.Tolerance); err != nil {
		return nil, f.Problem.Explain(err)
	}
	err = states.Smooth(ctx, from, func(k int, belief engine.Belief) error {
		t.record(&t.beliefs[smoothed], k, belief)
		return nil
	})
	if err != nil {
		return nil, f.Problem.Explain(err)
	}
	for i := range t.beliefs {
		t.bandExtras(&t.beliefs[i])
	}
	f.widenRegression(t.tableWriter, t.beliefs[:]...)
	// New rows may change the likeliest path of the old ones, so only a whole table has it.
	if from == 0 && t.model.Regimes != nil {
		path, err := states.MostLikely(ctx)
		if err != nil {
			return nil, err
		}
		t.Columns = append(t.Columns, system.Path{Name: t.model.Regimes.Name + "_most_likely", Values: path})
	}
	t.explainNulls(t.residualNames...)
	if len(t.extreme) > 0 {
		t.Warnings = append(t.Warnings, fault.Warn("extreme_residuals",
			"%d residuals, the first at %s, are null because the observation lies too far in the tail of its prediction; check those rows for errors",
			len(t.extreme), t.where(t.extreme[0])))
	}
	return t, nil
}

// filter fills the columns that do not depend on later rows, and moves the checkpoint on.
func (t *tabulation) filter(ctx context.Context, states engine.States, tolerance float64) error {
	start := t.checkpoint
	nextCheckpoint := start.next(t.model.Rows)
	// Until the filtered law is proper, a row's log-likelihood means nothing alone. It is carried
	// into the first row where it does.
	proper, carried := start.State != nil, 0.0
	var sum simd.Total
	sum.Add(start.LogLikelihood)
	_, err := states.Filter(ctx, func(row engine.Row) error {
		k := row.Index()
		if t.model.Restarts(k) {
			proper, carried = false, 0
		}
		sum.Add(row.LogLikelihood())
		carried += row.LogLikelihood()
		if !proper {
			belief, err := row.Filtered()
			if err != nil {
				return err
			}
			proper = belief != nil
		}
		logL := 0.0
		if proper {
			logL = carried
			carried = 0
		}
		if proper && k+1 == nextCheckpoint && nextCheckpoint > start.Row {
			if snapshot := row.Snapshot(); snapshot.State != nil {
				t.checkpoint = checkpoint{Snapshot: snapshot, LogLikelihood: sum.Sum()}
			}
		}
		if k < t.from {
			return nil
		}
		if math.Abs(logL) < tolerance && t.unobserved(k) {
			logL = 0 // what is left is the grid's error
		}
		t.rowLogLikelihoods[k-t.from] = logL
		return t.recordForward(row)
	})
	t.logLikelihood = sum.Sum()
	return err
}

// layOut adds the columns.
func (t *tabulation) layOut() {
	t.rowLogLikelihoods = t.add("log_likelihood")
	for _, state := range t.model.StateNames() {
		for i, kind := range kinds {
			columns := t.addSummary(state + "_" + kind)
			columns.mode = t.add(state + "_" + kind + "_mode")
			t.beliefs[i].states = append(t.beliefs[i].states, columns)
		}
		t.news = append(t.news, t.add(state+"_news"))
	}
	for column, observed := range t.model.Observed {
		name := observedName(t.model, column)
		for i, kind := range kinds {
			t.beliefs[i].observed = append(t.beliefs[i].observed, t.add(name+"_"+kind+"_mean"))
		}
		t.readings = append(t.readings, readingOf(t.model, column))
		t.residualNames = append(t.residualNames, name+"_residual")
		t.residuals = append(t.residuals, t.add(name+"_residual"))
		t.tested = append(t.tested, make([]float64, 0, len(observed.Values)-t.from))
	}
	for _, extra := range t.model.Extras {
		for i, kind := range kinds {
			t.beliefs[i].extras = append(t.beliefs[i].extras, t.addExtra(extra, extra.Name+"_"+kind))
		}
	}
}

// recordForward fills one row's predictions, residuals and filtered states.
func (t *tabulation) recordForward(at engine.Row) error {
	k := at.Index()
	belief, err := at.Predicted()
	if err != nil {
		return err
	}
	t.record(&t.beliefs[predicted], k, belief)
	row := k - t.from
	for i, observed := range t.model.Observed {
		var law engine.Predictive
		y := observed.Values[k]
		shown, tested := math.NaN(), math.NaN()
		if !math.IsNaN(y) {
			law, err = at.Predictive(i)
			if err != nil {
				return err
			}
		}
		if law != nil {
			shown, tested = residual(law, t.readings[i].values[k], t.mass(i, k), t.rng)
		}
		if math.IsInf(shown, 0) {
			t.extreme = append(t.extreme, row)
		}
		t.residuals[i][row] = shown
		t.tested[i] = append(t.tested[i], tested)
	}
	belief, err = at.Filtered()
	if err != nil {
		return err
	}
	t.record(&t.beliefs[filtered], k, belief)
	for i, news := range t.news {
		news[row] = t.beliefs[filtered].states[i].mean[row] - t.beliefs[predicted].states[i].mean[row]
	}
	return nil
}

func (t *tabulation) unobserved(k int) bool {
	return !slices.ContainsFunc(t.model.Observed, func(o models.Observed) bool { return !math.IsNaN(o.Values[k]) })
}

// mass returns the predicted probability of a row's observation, where it is known already.
func (t *tabulation) mass(column, k int) float64 {
	atoms := t.readings[column].atoms
	switch {
	case !t.model.Observed[column].Discrete && (atoms == nil || atoms[k] == 0):
		return 0
	case t.single:
		return math.Exp(t.rowLogLikelihoods[k-t.from])
	}
	return math.NaN()
}

// Package estimate turns a request and a table into maximum-likelihood estimates, their
// covariance, and an estimate of the numerical error. It knows nothing of HTTP or SQL.
package estimate

import (
	"cmp"
	"encoding/json"
	"maps"
	"math"
	"slices"
	"time"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate/optimize"
	"lmmd/internal/fault"
	"lmmd/internal/models"
	"lmmd/internal/recursion"
)

// Problem is a checked request, bound to its data. It is not safe for concurrent use.
type Problem struct {
	Request Request
	Table   *dataset.Table
	Frame   *dataset.Frame
	Spec    *models.Spec
	Model   *models.Model
	// Free lists the estimated parameters, as indices into θ.
	Free      []int
	Tolerance float64
	// Limits has its defaults filled in.
	Limits Limits

	// fixed has the value of each parameter that is not free, and NaN for the rest. given also has
	// the request's starts.
	fixed, given []float64
	space        optimize.Space
	truncation   *recursion.Truncation
	starts       [][]float64
	bytes        int64
	spent        time.Duration
}

// Prepare checks a request against its table. Every refusal is a *fault.Error.
func Prepare(req Request, table *dataset.Table, limits Limits) (*Problem, error) {
	began := time.Now()
	p, err := bind(req, table, nil, limits, models.Fitting)
	if err != nil {
		return nil, err
	}
	for _, check := range []func() error{p.checkData, p.checkDerived, p.checkCost} {
		if err := check(); err != nil {
			return nil, err
		}
	}
	p.spent = time.Since(began)
	return p, nil
}

// Bind is Prepare without the checks that only a fit needs, for reading any rows at known
// parameters. A nil frame is arranged from the table.
func Bind(req Request, table *dataset.Table, frame *dataset.Frame, limits Limits) (*Problem, error) {
	return bind(req, table, frame, limits, models.Reading)
}

// Blank returns a problem over n rows with no observations, for simulation. inputs has its
// covariates, and may be nil.
func Blank(model json.RawMessage, inputs *dataset.Table, n int, limits Limits) (*Problem, error) {
	spec, err := models.ParseBlank(model)
	if err != nil {
		return nil, err
	}
	if inputs != nil && len(inputs.Columns) > 0 && inputs.Rows != n {
		return nil, fault.At("/columns", "the columns have %d rows, and n is %d: give one value for each row", inputs.Rows, n)
	}
	var columns []*dataset.Column
	missing := slices.Repeat([]float64{math.NaN()}, n)
	for _, name := range spec.Observed() {
		if inputs != nil && inputs.Column(name) != nil {
			return nil, fault.At(fault.Pointer("columns", name), "%q is the column to be simulated: leave it out", name)
		}
		columns = append(columns, dataset.Floats(name, missing))
	}
	if inputs != nil {
		columns = append(columns, inputs.Columns...)
	}
	p := &Problem{Request: Request{Model: model}, Table: dataset.NewTable(columns...), Spec: spec, Limits: limits}
	return p, p.build(models.Simulating)
}

func bind(req Request, table *dataset.Table, frame *dataset.Frame, limits Limits, purpose models.Purpose) (*Problem, error) {
	spec, err := models.Parse(req.Model)
	if err != nil {
		return nil, err
	}
	p := &Problem{Request: req, Table: table, Frame: frame, Spec: spec, Limits: limits}
	if err := p.build(purpose); err != nil {
		return nil, err
	}
	return p, nil
}

func (p *Problem) build(purpose models.Purpose) (err error) {
	l := &p.Limits
	l.FreeParameters, l.Memory, l.Seconds = cmp.Or(l.FreeParameters, 200), cmp.Or(l.Memory, 2<<30), cmp.Or(l.Seconds, 3600)
	if p.Frame == nil {
		if p.Frame, err = p.Spec.Arrange(p.Table, p.Request.Data); err != nil {
			return err
		}
	}
	setting := models.Setting{Purpose: purpose, States: l.States, Regimes: l.Regimes, FormulaNodes: l.FormulaNodes, FormulaDepth: l.FormulaDepth}
	if p.Model, err = p.Spec.Build(p.Frame, setting); err != nil {
		return err
	}
	if err := p.readParameters(); err != nil {
		return err
	}
	return p.readNumerics()
}

// checkData refuses data from which nothing can be estimated.
func (p *Problem) checkData() error {
	for _, i := range p.Free {
		if parameter := p.Model.Parameters[i]; parameter.Untunable != "" {
			return fault.At(fault.Pointer("fixed", parameter.Name), "%s", parameter.Untunable)
		}
	}
	values, constant := 0, []string{}
	for _, o := range p.Model.Observed {
		count, varies, first := 0, false, math.NaN()
		for _, v := range o.Values {
			if !math.IsNaN(v) {
				if count++; count == 1 {
					first = v
				}
				varies = varies || v != first
			}
		}
		if values += count; !varies && (!o.Discrete || len(constant) == len(p.Model.Observed)-1) && len(p.Free) > 0 {
			if count == 0 {
				return fault.At("/data", "%q has no values", o.Name)
			}
			return fault.At("/data", "%q is %v in every row, and nothing can be estimated from a constant series", o.Name, first)
		} else if !varies {
			constant = append(constant, o.Name)
		}
	}
	switch values = max(values, p.Model.Cells); {
	case p.Model.Count == 0:
		return fault.At("/data", "no row has an observation")
	case len(p.Free) > p.Limits.FreeParameters:
		return fault.At("/model", "the model has %d free parameters, past the limit of %d: fix some, or simplify it", len(p.Free), p.Limits.FreeParameters)
	case len(p.Free) > 0 && values <= len(p.Free):
		return fault.At("/data", "%d observations cannot determine %d free parameters: give more rows, or fix some parameters", values, len(p.Free))
	}
	return nil
}

// evaluationsInFit is the cost of a typical fit, in likelihoods, for each free parameter.
const evaluationsInFit = 20

func (p *Problem) checkCost() error {
	p.bytes = 1<<22 + 512*int64(p.Model.Rows)
	if p.Model.Cost == nil {
		return nil
	}
	// A model that costs the same at any θ need not wait for its starts.
	var theta []float64
	if len(p.Model.States) > 1 || p.truncation != nil || p.Model.Tolerance > 1e-6 {
		theta = p.startingPoints()[0]
	}
	bytes, seconds := p.Model.Cost(theta, p.Tolerance, p.truncation)
	p.bytes, seconds = max(p.bytes, bytes), seconds*float64(1+evaluationsInFit*len(p.Free))
	const remedy = "use fewer rows or states, a looser numerics.tolerance or a lower order, or raise the limit"
	if p.bytes > p.Limits.Memory {
		return fault.At("/numerics", "this fit needs about %.3g GiB, past the memory limit of %.3g GiB: %s", float64(p.bytes)/(1<<30), float64(p.Limits.Memory)/(1<<30), remedy)
	}
	if len(p.Model.States) > 1 && p.newBlocks(Run{}) != nil {
		// Blocks that run at the same time each have their own scratch memory.
		p.bytes = min(2*p.bytes, p.Limits.Memory)
	}
	if !(seconds <= p.Limits.Seconds) {
		return fault.At("/numerics", "this fit needs about %.3g s, past the run-time limit of %g s: %s", seconds, p.Limits.Seconds, remedy)
	}
	return nil
}

// Bytes is the estimated memory of the fit.
func (p *Problem) Bytes() int64 { return p.bytes }

// The bounds of a tolerance. Below the least, rounding alone is larger.
const leastTolerance, mostTolerance = 1e-12, 10

func (p *Problem) readNumerics() error {
	n := &p.Request.Numerics
	if p.Tolerance = p.Model.Tolerance; n.Tolerance != nil {
		if p.Tolerance = *n.Tolerance; !(p.Tolerance >= leastTolerance && p.Tolerance <= mostTolerance) {
			return fault.At("/numerics/tolerance", "the tolerance must lie between %g and %g", leastTolerance, float64(mostTolerance))
		}
	}
	switch kinds := []string{"auto", "plain", "fejer"}; {
	case n.Truncation != "" && !slices.Contains(kinds, n.Truncation):
		return fault.At("/numerics/truncation", "there is no truncation %q%s", n.Truncation, fault.Suggest(n.Truncation, kinds))
	case n.Truncation == "plain" || n.Truncation == "fejer":
		return p.readTruncation()
	case n.Order != 0 || n.Box != nil || n.IndexSet != "":
		return fault.At("/numerics", "auto chooses its own order and box: leave out order, box and index_set, or set truncation to plain or fejer")
	}
	return nil
}

func (p *Problem) readTruncation() error {
	n, states := &p.Request.Numerics, p.Model.States
	sets := []string{"rectangle", "l1", "l2", "hyperbolic"}
	t := &recursion.Truncation{Fejer: n.Truncation == "fejer", Order: n.Order, IndexSet: cmp.Or(n.IndexSet, sets[0])}
	switch {
	case len(states) == 0:
		return fault.At("/numerics/truncation", "a finite state is filtered exactly, and has nothing to truncate: leave out truncation")
	case n.Order < 1 || n.Order > 1<<20:
		return fault.At("/numerics/order", "%s needs an order L from 1 to %d, such as 24; auto chooses its own", n.Truncation, 1<<20)
	case !slices.Contains(sets, t.IndexSet):
		return fault.At("/numerics/index_set", "there is no index set %q%s", t.IndexSet, fault.Suggest(t.IndexSet, sets))
	case len(states) == 1 && t.IndexSet != sets[0]:
		return fault.At("/numerics/index_set", "index sets are for two or three states: leave it out")
	}
	for _, name := range slices.Sorted(maps.Keys(n.Box)) {
		if !slices.Contains(states, name) {
			return fault.At(fault.Pointer("numerics", "box", name), "there is no state %q%s", name, fault.Suggest(name, states))
		}
	}
	for _, name := range states {
		box, ok := n.Box[name]
		if !ok || !(box[0] < box[1]) || math.IsInf(box[1]-box[0], 0) {
			return fault.At(fault.Pointer("numerics", "box", name), "%s needs a box [low, high] for the state %q; auto chooses its own", n.Truncation, name)
		}
		t.Box = append(t.Box, box)
	}
	p.truncation = t
	return nil
}

// Options returns the options of a process for the problem.
func (p *Problem) Options(run Run) recursion.Options {
	return recursion.Options{Free: p.Free, Truncation: p.truncation, Memory: p.Limits.Memory, Cores: run.Cores}
}

// Want returns the accuracy at which a fit was confirmed.
func (p *Problem) Want(res *Result) recursion.Want {
	return recursion.Want{Tolerance: p.Tolerance, Refine: res.Numerics.Refinement}
}

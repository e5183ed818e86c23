// Package estimate turns a request and a table into maximum-likelihood estimates, their
// covariance, and an estimate of the numerical error. It knows nothing of HTTP or SQL, and reaches a
// likelihood only through package engine.
//
// θ (theta) has every parameter of the model, and x has the free ones. NaN in either is a value that is
// not known. Matrices are row-major, over the free parameters.
//
// Prepare checks a request, and binds it to its data as a Problem:
//
//   - types.go: the request and the result
//   - problem.go, parameters.go, numerics.go, cost.go: the data, the free parameters, the engine, the limits
//   - panel.go: the names of a panel's series, and their check
//
// Fit then takes three steps:
//
//   - search.go finds the best maximum over the starts of starts.go, with package optimize on the
//     objective of fit.go; blocks.go cuts a long series, and inward.go steps back from a boundary
//   - confirm.go measures the error on a finer grid, and searches again while it is too large
//   - report.go and derived.go give the standard errors and the warnings
//
// fitted.go serves what starts from a finished fit: packages inference, latent and study.
package estimate

import (
	"cmp"
	"context"
	"encoding/json"
	"math"
	"slices"
	"time"

	"lmmd/internal/dataset"
	"lmmd/internal/engine"
	"lmmd/internal/estimate/optimize"
	"lmmd/internal/estimate/regimes"
	"lmmd/internal/fault"
	"lmmd/internal/models"
	"lmmd/internal/plan"
)

// Problem is a checked request, bound to its data. It is not safe for concurrent use.
type Problem struct {
	Request Request
	Table   *dataset.Table
	Frame   *dataset.Frame
	Spec    *models.Spec
	Model   *models.Model
	Engine  engine.Engine
	// Free lists the estimated parameters, as indices into θ.
	Free      []int
	Tolerance float64
	// Limits has its defaults filled in.
	Limits Limits

	// fixed has the value of each parameter that is not free, and NaN for the rest. given also has
	// the request's starts.
	fixed, given []float64
	space        optimize.Space
	// choice is what the request says of the engine.
	choice plan.Request
	// regimes is nil for a model that has none.
	regimes *regimes.Model
	// corners is true when a density has corners, so that the likelihood has no Hessian.
	corners bool
	starts  [][]float64
	// cost is that of the whole fit.
	cost  engine.Cost
	spent time.Duration
}

// Prepare checks a request against its table. Every refusal is a *fault.Error.
func Prepare(req Request, table *dataset.Table, limits Limits) (*Problem, error) {
	began := time.Now()
	p, err := bind(req, table, nil, limits, models.Fitting)
	if err != nil {
		return nil, err
	}
	for _, check := range []func() error{p.checkData, p.checkFlatSeries, p.checkDerived, p.checkCost, p.checkStart, p.checkMoves} {
		if err := check(); err != nil {
			return nil, err
		}
	}
	p.spent = time.Since(began)
	return p, nil
}

// checkStart refuses a model of which the engine can tell at once that it has no likelihood at its start.
func (p *Problem) checkStart() error {
	checker, ok := p.Engine.(engine.Checker)
	if !ok {
		return nil
	}
	err := checker.Check(context.Background(), func() []float64 { return p.startingPoints()[0] })
	if refusal := fault.As(p.Explain(err)); refusal != nil {
		return fault.At("/model", "%s", refusal.Detail)
	}
	return err
}

// Bind is Prepare without the checks that only a fit needs, for reading any rows at known
// parameters. A nil frame is arranged from the table.
func Bind(req Request, table *dataset.Table, frame *dataset.Frame, limits Limits) (*Problem, error) {
	return bind(req, table, frame, limits, models.Reading)
}

// Blank returns a problem over n rows with no observations, for simulation. inputs has its
// covariates, and may be nil.
func Blank(model json.RawMessage, inputs *dataset.Table, n int, limits Limits) (*Problem, error) {
	return BlankPanel(model, "", inputs, n, limits)
}

// BlankPanel is Blank for the series that a column of inputs names, or for one if that name is empty.
func BlankPanel(model json.RawMessage, series string, inputs *dataset.Table, n int, limits Limits) (*Problem, error) {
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
	p := &Problem{Request: Request{Model: model, Data: dataset.Options{Series: series}}, Table: dataset.NewTable(columns...), Spec: spec, Limits: limits}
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

// The default limits.
const (
	DefaultFreeParameters = 1000
	defaultMemory         = 2 * gibibyte
	defaultSeconds        = 3600
)

// build makes the model, and then settles its parameters and its engine.
func (p *Problem) build(purpose models.Purpose) (err error) {
	l := &p.Limits
	l.FreeParameters = cmp.Or(l.FreeParameters, DefaultFreeParameters)
	l.Memory = cmp.Or(l.Memory, defaultMemory)
	l.Seconds = cmp.Or(l.Seconds, defaultSeconds)
	if p.Frame == nil {
		p.Frame, err = p.Spec.Arrange(p.Table, p.Request.Data)
		if err != nil {
			return err
		}
	}
	setting := models.Setting{Purpose: purpose, States: l.States, Regimes: l.Regimes, FormulaNodes: l.FormulaNodes, FormulaDepth: l.FormulaDepth}
	p.Model, err = p.Spec.Build(p.Frame, setting)
	if err != nil {
		return err
	}
	p.corners = p.Model.HasCorners()
	if p.Model.Regimes != nil {
		p.adoptRegimes(purpose)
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
	values, constants := 0, 0
	for _, o := range p.Model.Observed {
		count, first, varies := variation(o.Values)
		values += count
		if varies {
			continue
		}
		constants++
		// Constant counts have a likelihood, and can be fitted beside a column that varies.
		tolerable := o.Discrete && constants < len(p.Model.Observed)
		switch {
		case tolerable || len(p.Free) == 0:
		case count == 0:
			return fault.At("/data", "%q has no values", o.Name)
		default:
			return fault.At("/data", "%q is %v in every row, and nothing can be estimated from a constant series", o.Name, first)
		}
	}
	if split := p.Model.Split; split != nil {
		values *= len(split.Names)
	}
	switch {
	case p.Model.Count == 0:
		return fault.At("/data", "no row has an observation")
	case len(p.Free) > p.Limits.FreeParameters:
		return fault.At("/model", "the model has %d free parameters, past the limit of %d: fix some, or simplify it", len(p.Free), p.Limits.FreeParameters)
	case len(p.Free) > 0 && values <= len(p.Free):
		return fault.At("/data", "%d observations cannot determine %d free parameters: give more rows, or fix some parameters", values, len(p.Free))
	}
	return nil
}

// variation returns how many values are present, the first of them, and whether any differs from it.
func variation(values []float64) (count int, first float64, varies bool) {
	for _, v := range values {
		if math.IsNaN(v) {
			continue
		}
		if count == 0 {
			first = v
		}
		count++
		varies = varies || v != first
	}
	return count, first, varies
}

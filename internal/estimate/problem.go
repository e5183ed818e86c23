// Package estimate turns a request and a table into maximum-likelihood estimates, their
// covariance, and an estimate of the numerical error. It knows nothing of HTTP or SQL.
package estimate

import (
	"cmp"
	"encoding/json"
	"math"
	"slices"
	"time"

	"lmmd/internal/dataset"
	"lmmd/internal/engine"
	"lmmd/internal/estimate/optimize"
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
	p.corners = p.Model.HasCorners()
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

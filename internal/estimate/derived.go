package estimate

import (
	"maps"
	"math"
	"slices"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/system"
)

// z95 is the 97.5% point of the standard normal law.
const z95 = 1.959963984540054

// derivedLimit is the most derived quantities in a request.
const derivedLimit = 200

// Quantity evaluates a formula of the parameters at theta, with its gradient. pointer is the
// formula's place in the request.
func (p *Problem) Quantity(text, pointer string, theta []float64) (system.Quantity, error) {
	graph, names := formula.NewGraph(), p.Model.ParameterNames()
	e, err := formula.Parse(text, formula.Scope{
		Graph: graph, Names: p.Model.ParameterNames, MaxNodes: p.Limits.FormulaNodes, MaxDepth: p.Limits.FormulaDepth,
		Resolve: func(name string) (*formula.Expr, bool) {
			i := slices.Index(names, name)
			return graph.Var(formula.Param, max(i, 0)), i >= 0
		},
	})
	if problem := fault.As(err); problem != nil {
		return system.Quantity{}, fault.At(pointer, "%s", problem.Detail)
	} else if err != nil {
		return system.Quantity{}, err
	}
	return quantity(text, e, theta), nil
}

// quantity evaluates a formula of the parameters, with its gradient.
func quantity(name string, e *formula.Expr, theta []float64) system.Quantity {
	value := func(v formula.Var) float64 { return theta[v.Index] }
	q := system.Quantity{Name: name, Value: e.Eval(value), Gradient: make([]float64, len(theta))}
	for _, v := range formula.Vars(e) {
		q.Gradient[v.Index] = e.Diff(v).Eval(value)
	}
	return q
}

func (p *Problem) checkDerived() error {
	if len(p.Request.Derived) > derivedLimit {
		return fault.At("/derived", "there are %d derived quantities, past the limit of %d", len(p.Request.Derived), derivedLimit)
	}
	_, err := p.requested(p.given)
	return err
}

// requested evaluates the request's derived quantities, in order of name.
func (p *Problem) requested(theta []float64) ([]system.Quantity, error) {
	var all []system.Quantity
	for _, name := range slices.Sorted(maps.Keys(p.Request.Derived)) {
		pointer := fault.Pointer("derived", name)
		if name == "" || slices.Contains(p.Model.ParameterNames(), name) {
			return nil, fault.At(pointer, "a derived quantity needs a name of its own, not %q", name)
		}
		q, err := p.Quantity(p.Request.Derived[name], pointer, theta)
		if err != nil {
			return nil, err
		}
		q.Name = name
		all = append(all, q)
	}
	return all, nil
}

// Derive returns the request's derived quantities and the family's own, with errors by the delta
// method. covariance is that of the free parameters, and may have NaN rows.
func (p *Problem) Derive(theta, covariance []float64) ([]Derived, error) {
	quantities, err := p.requested(theta)
	if err != nil {
		return nil, err
	}
	var own []system.Quantity
	for _, d := range p.Model.Derived {
		own = append(own, quantity(d.Name, d.Value, theta))
	}
	if p.regimes != nil {
		own = append(own, p.regimes.Summarise(theta).Derived()...)
	}
	for _, q := range own {
		if _, taken := p.Request.Derived[q.Name]; !taken {
			quantities = append(quantities, q)
		}
	}
	derived := []Derived{}
	for _, q := range quantities {
		d := Derived{Name: q.Name, Estimate: Number(q.Value)}
		d.StdError, d.Lower, d.Upper = wald(q.Value, p.deltaVariance(q, covariance))
		derived = append(derived, d)
	}
	return derived, nil
}

// deltaVariance returns gᵀ covariance g for q's gradient g, or NaN when q has no value or no free
// parameter moves it. The NaN row of a parameter that q does not depend on does no harm.
func (p *Problem) deltaVariance(q system.Quantity, covariance []float64) float64 {
	slopes := p.freeOf(q.Gradient)
	if math.IsNaN(q.Value) || !slices.ContainsFunc(slopes, func(slope float64) bool { return slope != 0 }) {
		return math.NaN()
	}
	variance := 0.0
	for a, first := range slopes {
		for b, second := range slopes {
			if first != 0 && second != 0 {
				variance += first * second * covariance[a*len(slopes)+b]
			}
		}
	}
	return max(variance, 0)
}

// wald returns a standard error with its 95% limits.
func wald(estimate, variance float64) (stdError, lower, upper Number) {
	sd := math.Sqrt(variance)
	return Number(sd), Number(estimate - z95*sd), Number(estimate + z95*sd)
}

package system

import (
	"slices"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
)

// WithoutShocks returns the same model with no Shocks, for the engines that need a density of each state
// and each observation. It shares s's Graph.
//
// The noise of each equation is a vector of loadings on the shocks. Taking the states and then the
// observations in turn, Gram and Schmidt's method splits it into multiples of the innovations before it
// and an innovation of its own. The first part joins the mean, and the length of the second is the sd.
// So an observation's Law is given the states, and the observations before it that are present.
//
// A transition cannot name another state of its own row. Where it needs that state's innovation, the
// innovation becomes a hidden state, drawn one row ahead.
func (s *System) WithoutShocks() (*System, error) {
	if s.Shocks == nil {
		return s, nil
	}
	plain := *s
	plain.Shocks, plain.States, plain.Observations = nil, slices.Clone(s.States), slices.Clone(s.Observations)
	r := restatement{System: &plain, shocks: len(s.Shocks), matched: map[int][]int{}}
	for i, state := range s.States {
		if state.Transition.Has(formula.Shock) {
			r.restateTransition(i, s.drawnAhead(i))
		}
	}
	ofStates := len(r.innovations)
	for i, o := range s.Observations {
		if o.Law.Has(formula.Shock) && !r.restateObservation(i, ofStates) {
			return nil, fault.At(fault.Pointer("model", "observations", o.Name), "the states and the columns before it leave %q no noise of its own, "+
				"which only a linear Gaussian model allows: give it a further shock, or write it as normal(…, tau)", o.Name)
		}
	}
	return &plain, nil
}

// ShocksNeedStates reports whether WithoutShocks may add states.
func (s *System) ShocksNeedStates() bool {
	for i := range s.States {
		if s.drawnAhead(i) {
			return true
		}
	}
	return false
}

// drawnAhead reports whether the innovation of state i must be a state. It must when a later state has
// part in it, and when any equation has and the start is flat, since no lag then gives it at row 0.
func (s *System) drawnAhead(i int) bool {
	var sharers []*formula.Expr
	for _, later := range s.States[i+1:] {
		sharers = append(sharers, later.Transition.Args...)
	}
	if s.States[i].Flat != nil {
		for _, o := range s.Observations {
			sharers = append(sharers, o.Law.Args...)
		}
	}
	// A state that shares a shock with an earlier one also has part in that one's other shocks.
	linked := shocksIn(s.States[i].Transition.Args...)
	for j := i - 1; j >= 0; j-- {
		if earlier := shocksIn(s.States[j].Transition.Args...); overlap(linked, earlier) {
			linked = append(linked, earlier...)
		}
	}
	return linked != nil && overlap(linked, shocksIn(sharers...))
}

func shocksIn(formulas ...*formula.Expr) (shocks []int) {
	for _, v := range formula.Vars(formulas...) {
		if v.Kind == formula.Shock {
			shocks = append(shocks, v.Index)
		}
	}
	return shocks
}

func overlap(a, b []int) bool {
	return slices.ContainsFunc(a, func(shock int) bool { return slices.Contains(b, shock) })
}

// restatement is a model whose equations are losing their shocks.
type restatement struct {
	*System
	// shocks counts the shocks, and the sds of the normal laws met so far, each of which is one more.
	shocks      int
	innovations []innovation
	// matched gives each equation that has an innovation one of its shocks: it maps that shock to all
	// those of the equation.
	matched map[int][]int
}

// innovation is a standard normal variable that is independent of those before it.
type innovation struct {
	// direction has its loadings on the shocks, and value gives it from the states and the data.
	direction loadings
	value     *formula.Expr
}

// loadings has a coefficient for each shock. It may stop short where the rest are 0.
type loadings []*formula.Expr

func (a loadings) dot(b loadings) *formula.Expr {
	products := make([]*formula.Expr, min(len(a), len(b)))
	for k := range products {
		products[k] = a[k].Mul(b[k])
	}
	return a[0].Graph().Sum(products)
}

// support lists the shocks whose coefficient is not the constant 0.
func (a loadings) support() (shocks []int) {
	for k, coefficient := range a {
		if !coefficient.Is(0) {
			shocks = append(shocks, k)
		}
	}
	return shocks
}

// equation is a normal variable, as a mean and a noise.
type equation struct {
	mean  *formula.Expr
	noise loadings
}

// read returns the equation of a normal law whose mean is linear in the shocks.
func (r *restatement) read(of law.Given) equation {
	mean, coefficients, _ := of.Args[0].Linear(formula.Shock)
	noise := slices.Repeat(loadings{r.Graph.Const(0)}, r.shocks)
	for v, coefficient := range coefficients {
		noise[v.Index] = coefficient
	}
	if !of.Certain() {
		noise = append(noise, of.Args[1])
		r.shocks++
	}
	return equation{mean, noise}
}

// given moves what the innovations explain from the noise to the mean.
func (e equation) given(innovations []innovation) equation {
	e.noise = slices.Clone(e.noise)
	for _, z := range innovations {
		weight := e.noise.dot(z.direction)
		e.mean = e.mean.Add(weight.Mul(z.value))
		for k, part := range z.direction {
			e.noise[k] = e.noise[k].Sub(weight.Mul(part))
		}
	}
	return e
}

func (e equation) sd() *formula.Expr { return e.noise.dot(e.noise).Sqrt() }

func (e equation) law() law.Given { return law.Normal.Of(e.mean, e.sd()) }

// standardised returns the innovation of the variable x that e describes, and the multiple of it that is
// e's noise. Where the data leave e no noise, the innovation is 0.
func (e equation) standardised(x *formula.Expr) (z innovation, multiple *formula.Expr) {
	g, support := x.Graph(), e.noise.support()
	multiple = e.sd()
	if len(support) == 1 {
		multiple = e.noise[support[0]] // with no root to take, the direction is exactly that shock
	}
	divide := func(part *formula.Expr) *formula.Expr {
		quotient := part.Div(multiple)
		if part == multiple {
			quotient = g.Const(1)
		}
		if multiple.Has(formula.Column) {
			return multiple.Select(quotient, g.Const(0))
		}
		return quotient
	}
	for _, coefficient := range e.noise {
		z.direction = append(z.direction, divide(coefficient))
	}
	z.value = divide(x.Sub(e.mean))
	return z, multiple
}

// match finds an equation a shock of its own among those it names, by moving others to other shocks of
// theirs (Kuhn's method). If there is none, the equations before it determine it.
func (r *restatement) match(shocks []int, tried map[int]bool) bool {
	for _, k := range shocks {
		if tried[k] {
			continue
		}
		tried[k] = true
		if holder, taken := r.matched[k]; !taken || r.match(holder, tried) {
			r.matched[k] = shocks
			return true
		}
	}
	return false
}

// restateTransition restates state i. With ahead, its innovation becomes a state.
func (r *restatement) restateTransition(i int, ahead bool) {
	g, whole := r.Graph, r.read(r.States[i].Transition)
	e := whole.given(r.innovations)
	if !r.match(whole.noise.support(), map[int]bool{}) {
		r.States[i].Transition = law.Normal.Of(e.mean, g.Const(0))
		return
	}
	z, multiple := e.standardised(g.Var(formula.State, i))
	r.States[i].Transition = e.law()
	if ahead {
		z.value = g.Var(formula.Lag, len(r.States))
		r.States[i].Transition = law.Normal.Of(e.mean.Add(multiple.Mul(z.value)), g.Const(0))
		r.States = append(r.States, State{Name: "the shock of " + r.States[i].Name, Hidden: true, Transition: law.Normal.Of(g.Const(0), g.Const(1))})
	}
	r.innovations = append(r.innovations, z)
}

// restateObservation restates observation i, and reports whether it has a density. The first ofStates
// innovations are the states'.
func (r *restatement) restateObservation(i, ofStates int) bool {
	o := &r.Observations[i]
	whole := r.read(o.Law)
	if !r.match(whole.noise.support(), map[int]bool{}) {
		return false
	}
	alone := whole.given(r.innovations[:ofStates])
	e := alone.given(r.innovations[ofStates:])
	o.Law = e.law()
	if marginal := alone.law(); !slices.Equal(marginal.Args, o.Law.Args) {
		o.Alone = &marginal
	}
	z, _ := e.standardised(r.Y(i))
	r.innovations = append(r.innovations, z.wherePresent(r.Y(i)))
	return true
}

// wherePresent returns the innovation where y is present, and nothing elsewhere. Missing values are also
// replaced inside it, since the chain rule would multiply their NaN by 0.
func (z innovation) wherePresent(y *formula.Expr) innovation {
	g := y.Graph()
	filled := formula.Rewriter(func(e *formula.Expr) *formula.Expr {
		if e.Masks() {
			return e
		}
		if v, plain := e.Variable(); plain && v.Kind == formula.Column {
			return e.Known().Select(e, g.Const(1))
		}
		return nil
	})
	mask := func(e *formula.Expr) *formula.Expr { return y.Known().Select(filled(e), g.Const(0)) }
	masked := innovation{value: mask(z.value)}
	for _, part := range z.direction {
		masked.direction = append(masked.direction, mask(part))
	}
	return masked
}

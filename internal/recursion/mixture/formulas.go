package mixture

import (
	"slices"

	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/recursion/term"
	"lmmd/internal/system"
)

// Formulas is what a model says of a row given its state, compiled to run over a cloud of points.
type Formulas struct {
	// Observations has one entry for each observed column.
	Observations []*Observation
	// means has E[y | x] for each observed column, and then the model's extras.
	means *term.CloudProgram
}

// Compile returns the formulas of a system. chart rewrites a formula of the states in the
// coordinates of the points, as System.Chart does. axes is that of NewObservation.
func Compile(sys *system.System, chart func(*formula.Expr) *formula.Expr, axes int) *Formulas {
	f := new(Formulas)
	var means []*formula.Expr
	for _, o := range sys.Observations {
		given := o.Predictive().Map(chart)
		mean, _ := given.Law.Moments(given.Args)
		means = append(means, mean)
		f.Observations = append(f.Observations, NewObservation(sys, given, axes))
	}
	for _, extra := range sys.ExtraValues() {
		means = append(means, chart(extra))
	}
	f.means = term.NewCloudProgram(sys, means...)
	return f
}

// Means is engine.Belief.Means for the law of the state at row k that the points hold.
func (f *Formulas) Means(dst, theta []float64, k int, points *term.Cloud) {
	f.means.Run(theta, k, points, len(points.Mass))
	for i := range dst {
		dst[i] = Values(f.means.Output(i)).Mean(points.Mass)
	}
}

// Observation is the law of one observed column, mixed over the points last given to it.
type Observation struct {
	Mixture
	// program gives the law's mean and variance, its arguments, and its information about each axis.
	program *term.CloudProgram
}

const (
	meanOutput = iota
	varianceOutput
	firstArgOutput
)

// NewObservation compiles a law whose arguments are formulas of the points' coordinates.
// Information will be known for the first axes coordinates.
func NewObservation(sys *system.System, given law.Given, axes int) *Observation {
	mean, variance := given.Law.Moments(given.Args)
	outputs := slices.Concat([]*formula.Expr{mean, variance}, given.Args)
	for i := range axes {
		outputs = append(outputs, term.InformationIn(given, formula.Var{Kind: formula.State, Index: i}))
	}
	return &Observation{
		Mixture: Mixture{Law: given.Law, Args: make([]Values, len(given.Args))},
		program: term.NewCloudProgram(sys, outputs...),
	}
}

// Mix makes o the predictive law at row k, for the predicted state that the points hold.
func (o *Observation) Mix(theta []float64, k int, points *term.Cloud) {
	o.Load(theta, k, points)
	o.SetMoments(o.program.Output(meanOutput), o.program.Output(varianceOutput))
}

// Load replaces the components and keeps the moments. It serves a kernel whose nodes are close
// enough for the moments, but not for the tails of a sharp observation.
func (o *Observation) Load(theta []float64, k int, points *term.Cloud) {
	o.program.Run(theta, k, points, len(points.Mass))
	o.Weights = points.Mass
	for a := range o.Args {
		o.Args[a] = o.program.Output(firstArgOutput + a)
	}
}

// Information returns each component's Fisher information about a coordinate, by a normal
// approximation. The component's tails change over a distance of 1/√information.
func (o *Observation) Information(axis int) Values {
	return o.program.Output(firstArgOutput + len(o.Args) + axis)
}

package latent

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/mathext"

	"lmmd/internal/engine"
	"lmmd/internal/estimate"
	"lmmd/internal/fault"
	"lmmd/internal/plan"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// ResponseRequest asks for impulse responses.
type ResponseRequest struct {
	// Horizon is the number of rows, the impact among them. It is DefaultLags when zero.
	Horizon int
	// Level is that of the bands, 0.95 when zero.
	Level float64
	// Variables and Shocks choose among the model's. An empty list takes all.
	Variables, Shocks []string
	// Covariance, when not nil, stands in for the fit's own.
	Covariance *estimate.Covariance
}

// DefaultLags is the horizon of responses when a request gives none: five years of quarters.
const DefaultLags = 20

const (
	// mostResponseValues bounds the size of an answer, as maxDrawnValues does.
	mostResponseValues = 20_000_000
	// gradientBytes is the memory for the gradients of the responses that are computed together. Each
	// such group solves the model again.
	gradientBytes = 64 << 20
)

// responseEndings are those of the columns of one response.
var responseEndings = [...]string{"", "_std_error", "_lower", "_upper"}

// Impulses are the shocks of a linear model, with the variables that respond to them.
type Impulses struct {
	// Variables has the states, and then from FirstObserved on the observed columns.
	Variables, Shocks []string
	FirstObserved     int

	fit       *Fit
	responder engine.Responder
}

// Impulses returns those of the fit, or a refusal if its model is not linear.
func (f *Fit) Impulses() (*Impulses, error) {
	m := f.Problem.Model
	responder, linear := plan.Responder(m.System)
	if !linear {
		return nil, fault.At("", "impulse responses are for linear Gaussian models, and this %s model is not one: the effect of a shock "+
			"depends on the state that it meets, or a noise is not normal; compare simulations or forecasts instead", f.Problem.Spec.Family)
	}
	all := &Impulses{Variables: m.StateNames(), FirstObserved: len(m.StateNames()), fit: f, responder: responder}
	for column := range m.Observed {
		all.Variables = append(all.Variables, observedName(m, column))
	}
	for _, shock := range responder.Shocks() {
		// An observation's noise comes last, and may have the name of a state's.
		for slices.Contains(all.Shocks, shock) {
			shock += "_observed"
		}
		all.Shocks = append(all.Shocks, shock)
	}
	if len(all.Shocks) == 0 {
		return nil, fault.At("", "this model has no shock to respond to: none of its states has a noise")
	}
	return all, nil
}

// CheckResponses returns the fit's impulses, and the memory that a request for their responses takes, or
// its refusal. It does not need the fit's Result.
func (f *Fit) CheckResponses(r ResponseRequest) (all *Impulses, bytes int64, err error) {
	all, err = f.Impulses()
	if err != nil {
		return nil, 0, err
	}
	pairs, horizon, err := all.choose(r)
	if err != nil {
		return nil, 0, err
	}
	const perColumn = 256 // its name and its headers, here and in the reply
	values := 8 * int64(len(pairs)*horizon)
	bytes = int64(len(responseEndings))*(values+perColumn*int64(len(pairs))) + min(values*int64(len(f.Problem.Free)), gradientBytes)
	return all, bytes, f.Problem.Afford(bytes, "/variables", "the responses", "choose fewer with variables and shocks")
}

// choose returns the pairs that a request asks for, shock by shock, and its horizon.
func (all *Impulses) choose(r ResponseRequest) (pairs []engine.Pair, horizon int, err error) {
	horizon = cmp.Or(r.Horizon, DefaultLags)
	if horizon < 1 || horizon > MaxHorizon {
		return nil, 0, fault.At("/horizon", "horizon must be from 1 to %d", MaxHorizon)
	}
	variables, variableErr := positions(r.Variables, all.Variables, "variable")
	shocks, shockErr := positions(r.Shocks, all.Shocks, "shock")
	if err := cmp.Or(variableErr, shockErr); err != nil {
		return nil, 0, err
	}
	if len(variables)*len(shocks)*horizon*len(responseEndings) > mostResponseValues {
		return nil, 0, fault.At("/variables", "the responses of %d variables to %d shocks over %d rows are past the limit of %d values in a table; "+
			"choose some with variables and shocks, or lower the horizon", len(variables), len(shocks), horizon, mostResponseValues)
	}
	for _, shock := range shocks {
		for _, variable := range variables {
			pairs = append(pairs, engine.Pair{Variable: variable, Shock: shock})
		}
	}
	return pairs, horizon, nil
}

// positions finds each of the wanted names once, or every name if none is wanted. A wanted name that is
// not known may be a list of names, separated by commas.
func positions(wanted, known []string, noun string) (found []int, err error) {
	if len(wanted) == 0 {
		wanted = known
	}
	for _, given := range wanted {
		names := []string{given}
		if !slices.Contains(known, given) {
			names = strings.Split(given, ",")
		}
		for _, name := range names {
			i := slices.Index(known, name)
			if i < 0 {
				return nil, fault.At("/"+noun+"s", "the model has no %s %.80q%s", noun, name, fault.Suggest(name, known))
			}
			if !slices.Contains(found, i) {
				found = append(found, i)
			}
		}
	}
	return found, nil
}

// Name returns the column of a variable's response to a shock. That is variable_shock, or variable:shock
// if one of its columns could also belong to another pair, as a_b_c does to a with b_c and to a_b with c.
func (all *Impulses) Name(variable, shock string) string {
	name := variable + "_" + shock
	for _, ending := range responseEndings {
		if all.readings(name+ending) > 1 {
			return variable + ":" + shock
		}
	}
	return name
}

// readings counts the ways in which a column's name is a variable, a shock and an ending.
func (all *Impulses) readings(column string) (count int) {
	for _, ending := range responseEndings {
		name, ends := strings.CutSuffix(column, ending)
		for i := 0; ends && i < len(name); i++ {
			if name[i] == '_' && slices.Contains(all.Variables, name[:i]) && slices.Contains(all.Shocks, name[i+1:]) {
				count++
			}
		}
	}
	return count
}

// Responses tabulates the effect of each shock, of one standard deviation, on each variable. Row 0 is the
// impact. Standard errors are by the delta method, and the bands hold for one value at a time.
func (all *Impulses) Responses(ctx context.Context, r ResponseRequest) (*Table, error) {
	level, levelErr := estimate.Level(r.Level)
	pairs, horizon, err := all.choose(r)
	if err := cmp.Or(levelErr, err); err != nil {
		return nil, err
	}
	f, lags := all.fit, make([]float64, horizon)
	for lag := range lags {
		lags[lag] = float64(lag)
	}
	table := &Table{Columns: []system.Path{{Name: "lag", Values: lags}}}
	delta := newDeltaMethod(cmp.Or(r.Covariance, &f.Result.Covariance))
	z := mathext.NormalQuantile((1 + level) / 2)
	for group := range slices.Chunk(pairs, max(1, gradientBytes/(8*horizon*max(len(f.Problem.Free), 1)))) {
		responses, err := all.responder.Responses(ctx, f.theta(), group, horizon, f.Problem.Options(f.Run))
		if err != nil {
			return nil, f.Problem.Explain(err)
		}
		for i, response := range responses {
			stdErrors := delta.stdErrors(response.Gradients, horizon)
			lower, upper := slices.Clone(response.Values), slices.Clone(response.Values)
			simd.Axpy(lower, -z, stdErrors)
			simd.Axpy(upper, z, stdErrors)
			name := all.Name(all.Variables[group[i].Variable], all.Shocks[group[i].Shock])
			for c, values := range [...][]float64{response.Values, stdErrors, lower, upper} {
				table.Columns = append(table.Columns, system.Path{Name: name + responseEndings[c], Values: values})
			}
		}
	}
	if names, first := table.nullify(); len(names) > 0 {
		reason := "a response overflows, or a coefficient is missing in the last row"
		if len(delta.unknown) > 0 {
			reason = "they depend on a parameter that has no standard error, such as " + delta.names[delta.unknown[0]] + "; fix it to get bands given its value"
		}
		table.Warnings = append(table.Warnings, fault.Warn("undefined", "%s and %d other columns have null values, first at lag %d: %s", names[0], len(names)-1, first, reason))
	}
	return table, nil
}

// deltaMethod turns gradients in the free parameters into standard errors.
type deltaMethod struct {
	names []string
	// unknown lists the parameters that have no standard error. Their rows of covariance are 0.
	unknown    []int
	covariance []float64
	product    mat.Dense
}

func newDeltaMethod(c *estimate.Covariance) *deltaMethod {
	d := &deltaMethod{names: c.Parameters}
	for a, row := range c.Matrix {
		if math.IsNaN(float64(row[a])) {
			d.unknown = append(d.unknown, a)
		}
		for _, entry := range row {
			if math.IsNaN(float64(entry)) {
				entry = 0
			}
			d.covariance = append(d.covariance, float64(entry))
		}
	}
	return d
}

// stdErrors returns √(gᵀ V g) for each of n gradients g, or NaN where g needs a parameter that V lacks.
func (d *deltaMethod) stdErrors(gradients []float64, n int) []float64 {
	p, out := len(d.names), make([]float64, n)
	if p == 0 {
		return out
	}
	d.product.Mul(mat.NewDense(n, p, gradients), mat.NewDense(p, p, d.covariance))
	for i := range out {
		g := gradients[i*p:][:p]
		out[i] = math.Sqrt(max(simd.Dot(g, d.product.RawRowView(i)), 0))
		if slices.ContainsFunc(d.unknown, func(a int) bool { return g[a] != 0 }) {
			out[i] = math.NaN()
		}
	}
	return out
}

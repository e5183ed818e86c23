package tensor

import (
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"

	"lmmd/internal/formula"
	"lmmd/internal/recursion"
)

// opening is how a chain reaches row 0.
type opening struct {
	// start gives the first step its law from nothing. That step is row 0 unless early is set.
	start []rule
	early bool
	// lead, when not nil, is the transition of the lead-in steps that follow start. They bring the
	// unsettled coordinates, whose stationary law has no closed form, from a guess to that law.
	lead      []rule
	unsettled []int
	// entry, when not nil, replaces the transition at row 0.
	entry []rule
}

// The guess at an unsettled coordinate i is normal, with Input i for its mean and Input most+i
// for its sd.
const guessInputs = 2 * most

// open works out the scheme's opening.
func (s *scheme) open() {
	g, d := s.sys.Graph, len(s.moves)
	closed := s.linearPart()
	s.start, s.lead, s.entry = make([]rule, d), slices.Clone(s.moves), slices.Clone(s.moves)
	for _, r := range stationaryRules(s.moves, closed) {
		s.start[r.state] = r
	}
	point := func(i int, at *formula.Expr) rule { return normalRule(i, at, g.Const(0)) }
	var flats []int
	for i := range d {
		needed := slices.ContainsFunc(s.moves, func(r rule) bool { return slices.Contains(r.parents(), i) })
		switch given := i < len(s.sys.States); {
		case slices.Contains(closed, i):
			continue
		case given && s.sys.States[i].Flat != nil:
			flat := s.sys.States[i].Flat
			s.start[i], s.lead[i], s.entry[i] = point(i, flat.Centre), point(i, flat.Centre), flatRule(i, flat)
			flats = append(flats, i)
			continue
		case !needed:
			s.start[i], s.lead[i] = point(i, g.Const(0)), point(i, g.Const(0))
		case s.sys.States[i].Initial != nil:
			s.start[i], s.lead[i] = lawRule(s.sys, i, *s.sys.States[i].Initial), point(i, g.Var(formula.Lag, i))
		default:
			s.start[i] = normalRule(i, g.Var(formula.Input, i), g.Var(formula.Input, most+i))
			s.unsettled = append(s.unsettled, i)
		}
		s.early = true
	}
	if !s.early {
		for _, i := range flats {
			s.start[i] = s.entry[i]
		}
	}
	if !s.early || flats == nil {
		s.entry = nil
	}
	if s.unsettled == nil {
		s.lead = nil
	}
}

// linearPart lists the largest set of stationary coordinates that form a Gaussian VAR by themselves.
func (s *scheme) linearPart() []int {
	var set []int
	for i, r := range s.moves {
		if i < len(s.sys.States) && (s.sys.States[i].Flat != nil || s.sys.States[i].Initial != nil) {
			continue
		}
		curved := func(l int) bool { return r.centre.Diff(formula.Var{Kind: formula.Lag, Index: l}).Has(formula.Lag) }
		if r.normal() && !r.spread.Has(formula.Lag) && !r.centre.Kinked(formula.Lag) && !slices.ContainsFunc(r.parents(), curved) {
			set = append(set, i)
		}
	}
	for range most {
		within := slices.Clone(set)
		set = slices.DeleteFunc(set, func(i int) bool {
			return slices.ContainsFunc(s.moves[i].parents(), func(l int) bool { return !slices.Contains(within, l) })
		})
	}
	return set
}

// stationaryRules returns the stationary law of the VAR x = c + A lag(x) + noise that the listed
// coordinates form, each given those before it. Some sd is NaN or infinite when it is not stable.
func stationaryRules(moves []rule, set []int) []rule {
	if len(set) == 0 {
		return nil
	}
	g, d := moves[set[0]].centre.Graph(), len(set)
	zero := g.Const(0)
	atZero := formula.Substituter(func(v formula.Var) *formula.Expr {
		if v.Kind != formula.Lag {
			return nil
		}
		return zero
	})
	slope := func(i, j int) *formula.Expr {
		return moves[set[i]].centre.Diff(formula.Var{Kind: formula.Lag, Index: set[j]})
	}
	// The mean solves (I − A) m = c, and the covariance P − A P Aᵀ = D, whose lower triangle is packed.
	packed := func(i, j int) int { return max(i, j)*(max(i, j)+1)/2 + min(i, j) }
	first, second := identity(g, d), identity(g, packed(d, 0))
	for i := range d {
		first[i][d] = atZero(moves[set[i]].centre)
		second[packed(i, i)][len(second)] = moves[set[i]].spread.Square()
		for j := range d {
			first[i][j] = first[i][j].Sub(slope(i, j))
		}
		for j := range i + 1 {
			for t := range d * d {
				cell := &second[packed(i, j)][packed(t/d, t%d)]
				*cell = (*cell).Sub(slope(i, t/d).Mul(slope(j, t%d)))
			}
		}
	}
	mean, covariance := solve(first), solve(second)

	// Conditioning on each coordinate in turn leaves the laws of the later ones.
	centre, rest := slices.Clone(mean), slices.Clone(covariance)
	rules := make([]rule, d)
	for i := range d {
		whole, variance := covariance[packed(i, i)], rest[packed(i, i)]
		// Rounding must not make a coordinate that the others determine look noisy or impossible.
		noisy := variance.Abs().Above(whole.Abs().Times(1e-13))
		rules[i] = normalRule(set[i], centre[i], noisy.Select(variance.Sqrt(), zero))
		rules[i].mean, rules[i].sd = mean[i], whole.Sqrt()
		surprise := g.Var(formula.Lag, most+set[i]).Sub(centre[i])
		for j := i + 1; j < d; j++ {
			gain := noisy.Select(rest[packed(j, i)].Div(variance), zero)
			centre[j] = centre[j].Add(gain.Mul(surprise))
			for l := i + 1; l <= j; l++ {
				rest[packed(j, l)] = rest[packed(j, l)].Sub(gain.Mul(rest[packed(l, i)]))
			}
		}
	}
	return rules
}

// identity returns the n × n identity with a further column of zeros.
func identity(g *formula.Graph, n int) [][]*formula.Expr {
	rows := make([][]*formula.Expr, n)
	for i := range rows {
		rows[i] = slices.Repeat([]*formula.Expr{g.Const(0)}, n+1)
		rows[i][i] = g.Const(1)
	}
	return rows
}

// solve solves linear equations whose right-hand side is the last column. It uses Cramer's rule,
// because a formula cannot choose pivots: an AR(2) with a first coefficient of 1 is stable.
func solve(rows [][]*formula.Expr) []*formula.Expr {
	n, g := len(rows), rows[0][0].Graph()
	// minor(columns) is the determinant of the last rows, as many as there are columns in the set.
	known := map[uint]*formula.Expr{0: g.Const(1)}
	var minor func(columns uint) *formula.Expr
	minor = func(columns uint) *formula.Expr {
		if known[columns] == nil {
			sum, sign := g.Const(0), 1.0
			for c, entry := range rows[n-bits.OnesCount(columns)] {
				if columns&(1<<c) != 0 {
					if !entry.Is(0) {
						sum = sum.Add(entry.Times(sign).Mul(minor(columns &^ (1 << c))))
					}
					sign = -sign
				}
			}
			known[columns] = sum
		}
		return known[columns]
	}
	all := uint(1)<<(n+1) - 1
	x := make([]*formula.Expr, n)
	for i := range x {
		x[i] = minor(all &^ (1 << i)).Times(float64(1 - 2*((n-1-i)%2))).Div(minor(all &^ (1 << n)))
	}
	return x
}

// longestLead is the most lead-in steps that a chain takes before any refinement.
const longestLead = 4000

// guess simulates the lead-in with normal noise. It sets the guess at the unsettled coordinates,
// and returns how many steps shrink an error in that guess by exp(−depth).
func (p *process) guess(depth float64) (int, error) {
	// A state that moves without noise may be undefined, or stuck, at some of these origins.
	for _, from := range []float64{0.5, 5, -0.5, 0} {
		if rate := p.wander(from); rate < 0 {
			return int(min(math.Ceil(-depth/rate)+16, longestLead)), nil
		} else if finite(rate) && p.inputs[most+p.unsettled[0]] < 1e6 {
			// A path that stays bounded but never meets its twin, as in chaos, may still mix.
			return 64, nil
		}
	}
	return 0, &recursion.StepError{Step: -1, Reason: "the states have no stationary law; give each an initial law"}
}

// wander runs two close paths on the same noise, and returns the mean log of the factor by which
// a step changes their distance. It is NaN when they do not stay finite.
func (p *process) wander(from float64) float64 {
	const steps, gap = 4000, 1e-6
	var (
		rng          = rand.New(rand.NewPCG(1, 1))
		x, twin      [most]float64
		sum, squares [most]float64
		rate         float64
	)
	p.row = 0
	for i, m := range p.scripts.start.moves {
		if x[i] = from; !slices.Contains(p.unsettled, i) {
			x[i], _ = m.at(&[most]float64{})
		}
		twin[i] = x[i] + gap
	}
	for t := -steps / 4; t < steps; t++ {
		var next, nextTwin [most]float64
		distance, size := 1e-9*gap, 1e-3
		for i, m := range p.scripts.lead.moves {
			noise := rng.NormFloat64()
			mean, sd := m.at(&x)
			next[i] = mean + sd*noise
			if nextTwin[i] = next[i]; slices.Contains(p.unsettled, i) {
				mean, sd = m.at(&twin)
				nextTwin[i] = mean + sd*noise
				size = max(size, math.Abs(next[i]))
			}
			distance = max(distance, math.Abs(nextTwin[i]-next[i]))
		}
		if t >= 0 {
			rate += math.Log(distance/max(math.Abs(twin[0]-x[0]), math.Abs(twin[1]-x[1]), math.Abs(twin[2]-x[2]), 1e-9*gap)) / steps
		}
		for i := range x {
			x[i], twin[i] = next[i], next[i]+(nextTwin[i]-next[i])/distance*gap*size
			if t == 0 {
				p.inputs[i] = x[i]
			}
			if t >= 0 {
				sum[i], squares[i] = sum[i]+(x[i]-p.inputs[i])/steps, squares[i]+(x[i]-p.inputs[i])*(x[i]-p.inputs[i])/steps
			}
		}
	}
	for i := range x {
		// A narrow guess keeps clear of values at which the formulas are undefined.
		p.inputs[i], p.inputs[most+i] = p.inputs[i]+sum[i], math.Sqrt(max(squares[i]-sum[i]*sum[i], 0))/3
	}
	if !finite(x[0] + x[1] + x[2]) {
		return math.NaN()
	}
	return rate
}

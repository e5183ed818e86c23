package lattice

import (
	"math"

	"lmmd/internal/formula"
	"lmmd/internal/law"
)

// An observation whose centre is not linear in the state peaks wherever that centre meets the
// observed value. Such a peak can lie between two nodes and leave no trace in the density at either,
// but the residual changes sign there.

// isTame reports whether the law has one peak in the state, and a curvature that changes slowly. It
// has when each argument is linear in the state, itself or on the log or logit scale.
func isTame(of law.Given) bool {
	linear := func(e *formula.Expr) bool { return !e.Diff(formula.Var{Kind: formula.State}).Has(formula.State) }
	for _, arg := range of.Args {
		if arg.Kinked(formula.State) || !linear(arg) && !linear(arg.Log()) && !linear(arg.Logit()) {
			return false
		}
	}
	centre, _ := of.Bulk()
	return of.Law.OnePeak && (of.Law.LightTails || !centre.Has(formula.State))
}

// watchResiduals compiles the standardised residual of each observation that is not tame.
func (p *process) watchResiduals() {
	p.tame = true
	for i, o := range p.sys.Observations {
		of, y := o.Law.Map(p.sys.Chart()), p.sys.Y(i)
		if o.Joint() || isTame(of) {
			continue
		}
		switch p.tame = false; of.Law.Support {
		case law.Positive:
			y = y.Log()
		case law.Unit:
			y = y.Logit()
		}
		if mid, sd := of.Law.Bulk(of.Args); mid.Has(formula.State) && of.Law.Support != law.Count {
			p.residuals = append(p.residuals, p.newNodal(y.Sub(mid).Div(sd)))
		}
	}
}

// crossings returns the largest weighted bend at the changes of sign that may hold mass, and notes
// where they are.
func (u *update) crossings(p *process) (bend float64) {
	for _, residual := range p.residuals {
		at := residual.seek(u.k, u.window)
		z := residual.Output(0)[at:][:u.n]
		for i := 1; i < u.n; i++ {
			if !(z[i-1]*z[i] <= 0) {
				continue
			}
			near := i
			if math.Abs(z[i-1]) < math.Abs(z[i]) {
				near = i - 1
			}
			if level := u.prior(near) + u.logs[near] + z[near]*z[near]/2; level > -u.depth {
				u.crossedLo, u.crossedHi, u.crossed = min(u.crossedLo, near), max(u.crossedHi, near+1), append(u.crossed, near)
				bend = max(bend, (z[i]-z[i-1])*(z[i]-z[i-1])*u.weight(max(-level, 0)))
			}
		}
	}
	return bend
}

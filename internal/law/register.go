package law

import (
	"math"

	"lmmd/internal/formula"
)

// maker makes a law from the arguments that a formula gives it: values, and the laws that it wraps.
type maker func(values []*formula.Expr, wrapped []Given) Given

// heads and makers have the laws that a formula may name.
var (
	heads  = map[string]formula.Head{}
	makers = map[string]maker{}
)

func registerMaker(name string, head formula.Head, build maker) {
	heads[name], makers[name] = head, build
}

func register(l *Law) *Law {
	registerMaker(l.Name, formula.Head{Args: l.Args}, func(values []*formula.Expr, _ []Given) Given { return l.Of(values...) })
	return complete(l)
}

// fixedSlots is the Slots of a head that takes just these.
func fixedSlots(slots ...formula.Slot) func(int) []formula.Slot {
	return func(count int) []formula.Slot {
		if count != len(slots) {
			return nil
		}
		return slots
	}
}

// Parse reads a formula such as "normal(mu, sigma)". When the formula is no law, the result has a
// nil Law and the formula as its one argument.
func Parse(text string, scope formula.Scope) (Given, error) {
	call, err := formula.ParseCall(text, scope, heads)
	if err != nil || call.Head == "" {
		return Given{Args: call.Args}, err
	}
	return made(call), nil
}

func made(call formula.Call) Given {
	var wrapped []Given
	for _, nested := range call.Nested {
		wrapped = append(wrapped, made(nested))
	}
	return makers[call.Head](call.Args, wrapped)
}

// complete fills in what follows from a law's support, and extends its LogTails to every y.
func complete(l *Law) *Law {
	if l.Values.Has == nil {
		l.Values = supportValues[l.Support]
	}
	if l.Gives == nil {
		l.Gives = l.Support.contains
	}
	if l.Support == Count {
		l.Atom = l.Gives
	}
	inside := l.LogTails
	l.LogTails = func(y *formula.Expr, a []*formula.Expr) (below, above *formula.Expr) {
		if l.Support == Count {
			y = y.Floor()
		}
		t := tailsOf(inside(y, a)).atInfinity(y)
		switch l.Support {
		case Count:
			t = t.from(y.Plus(1))
		case Positive:
			t = t.from(y)
		case Unit:
			t = t.from(y).upTo(y.Complement())
		}
		return t.below, t.above
	}
	return l
}

func (s Support) contains(y *formula.Expr, _ []*formula.Expr) *formula.Expr {
	switch s {
	case Positive:
		return y.Positive()
	case Unit:
		return y.Positive().Mul(y.Complement().Positive())
	case Count:
		return isCountUpTo(y, y.Graph().Const(math.Inf(1)))
	}
	return y.Graph().Const(1)
}

func isCountUpTo(y, most *formula.Expr) *formula.Expr {
	return y.Within(y.Graph().Const(0), most).Mul(y.Above(y.Floor()).Complement())
}

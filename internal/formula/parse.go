package formula

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/expr-lang/expr/ast"

	"lmmd/internal/fault"
)

// Scope says what the names in a formula mean.
type Scope struct {
	Graph *Graph
	// Names lists the known names, for suggestions.
	Names func() []string
	// Resolve returns what a name stands for.
	Resolve func(name string) (*Expr, bool)
	// Lag returns lag(name, j), for j ≥ 1, or nil and no error when the name is unknown. When Lag
	// is nil the formula may have no lags.
	Lag func(name string, j int) (*Expr, error)
	// Lead is the same for lead(name, j), the expected value j rows later.
	Lead func(name string, j int) (*Expr, error)
	// Picked, when not nil, is told of each pick: its first argument, and the number of its choices.
	Picked func(selector *Expr, choices int)
	// MaxNodes and MaxDepth limit the size and the nesting. 0 means the defaults.
	MaxNodes, MaxDepth int
}

// The default limits. The nodes admit an equation with the lag, the value and the lead of 500 states,
// each times a number and a few parameters.
const DefaultNodes, DefaultDepth = 20_000, 100

// Parse reads a formula. The text is only ever parsed, never run. An error is a *fault.Error with
// no pointer, whose detail gives the position.
func Parse(text string, scope Scope) (*Expr, error) {
	call, err := ParseCall(text, scope, nil)
	if err != nil {
		return nil, err
	}
	return call.Args[0], nil
}

// Head is something that a formula may call as a whole, such as a law.
type Head struct {
	// Args names the arguments, for messages.
	Args []string
	// Slots says what each of so many arguments is, or returns nil if the head does not take so many.
	// When Slots is nil there is one Value for each of Args.
	Slots func(count int) []Slot
}

// Slot is a sort of argument.
type Slot int

// The slots.
const (
	Value  Slot = iota
	Limit       // a value that may be written with Inf
	Nested      // a call of a head
)

func (h Head) slots(count int) []Slot {
	switch {
	case h.Slots != nil:
		return h.Slots(count)
	case count == len(h.Args):
		return make([]Slot, count)
	}
	return nil
}

// Call is a head with its arguments. A plain formula has no Head, and is the one argument.
type Call struct {
	Head string
	// Args has the values and the limits, and Nested the calls, each in the order written.
	Args   []*Expr
	Nested []Call
}

// ParseCall reads a formula that may be, as a whole, a call of one of heads.
func ParseCall(text string, scope Scope, heads map[string]Head) (Call, error) {
	scope.MaxDepth = cmp.Or(scope.MaxDepth, DefaultDepth)
	s, err := scan(text, cmp.Or(scope.MaxNodes, DefaultNodes), scope.MaxDepth)
	if err != nil {
		return Call{}, err
	}
	root, err := s.tree()
	if err != nil {
		return Call{}, err
	}
	b := builder{Scope: scope, source: s, heads: heads}
	if call, ok := root.(*ast.CallNode); ok && b.isHead(call) {
		return b.head(call, 0)
	}
	args, err := b.all([]ast.Node{root}, 0)
	return Call{Args: args}, err
}

// builder turns a syntax tree into expressions.
type builder struct {
	Scope
	*source
	heads   map[string]Head
	inLimit bool
}

// isHead tells a head from a function of the same name, such as gamma, by its arguments.
func (b *builder) isHead(call *ast.CallNode) bool {
	name := b.token(call.Callee).text
	h, head := b.heads[name]
	f, function := library[name]
	return head && (!function || h.slots(len(call.Arguments)) != nil || !f.takes(len(call.Arguments)))
}

// mostNesting limits laws within laws, since each level multiplies the work of building the tails.
const mostNesting = 5

func (b *builder) head(n *ast.CallNode, depth int) (Call, error) {
	t := b.token(n.Callee)
	h, call := b.heads[t.text], Call{Head: t.text}
	slots := h.slots(len(n.Arguments))
	switch {
	case slots == nil:
		return call, wrongCount(t, h.Args, len(n.Arguments))
	case depth >= mostNesting:
		return call, failAt(t.position, "laws may be nested %d deep, and no more", mostNesting)
	}
	for i, arg := range n.Arguments {
		if slots[i] != Nested {
			b.inLimit = slots[i] == Limit
			e, err := b.build(arg, depth)
			if err != nil {
				return call, err
			}
			call.Args = append(call.Args, e)
			continue
		}
		inner, ok := arg.(*ast.CallNode)
		if !ok || !b.isHead(inner) {
			return call, b.noHead(t, arg, i)
		}
		nested, err := b.head(inner, depth+1)
		if err != nil {
			return call, err
		}
		call.Nested = append(call.Nested, nested)
	}
	return call, nil
}

// noHead explains that argument i of the head t is no law.
func (b *builder) noHead(t token, arg ast.Node, i int) error {
	hint := ""
	if call, ok := arg.(*ast.CallNode); ok {
		hint = fault.Suggest(b.token(call.Callee).text, slices.Sorted(maps.Keys(b.heads)))
	}
	return failAt(t.position, "argument %d of %s(%s) must be a law, such as normal(x, tau)%s", i+1, t.text, strings.Join(b.heads[t.text].Args, ", "), hint)
}

func wrongCount(t token, args []string, given int) error {
	return failAt(t.position, "write %s(%s); it has %d argument(s) here", t.text, strings.Join(args, ", "), given)
}

func (b *builder) all(nodes []ast.Node, depth int) ([]*Expr, error) {
	exprs := make([]*Expr, len(nodes))
	for i, n := range nodes {
		var err error
		if exprs[i], err = b.build(n, depth); err != nil {
			return nil, err
		}
	}
	return exprs, nil
}

func (b *builder) build(n ast.Node, depth int) (*Expr, error) {
	t := b.token(n)
	if depth > b.MaxDepth {
		return nil, tooDeep(t.position, b.MaxDepth)
	}
	e, err := b.node(n, t, depth)
	if err != nil {
		return nil, err
	}
	if value, constant := e.Constant(); constant && (math.IsNaN(value) || math.IsInf(value, 0) && !b.inLimit) {
		return nil, failAt(t.position, "%q gives no finite number here", t.text)
	}
	return e, nil
}

func (b *builder) node(n ast.Node, t token, depth int) (*Expr, error) {
	switch n := n.(type) {
	case *ast.IdentifierNode:
		return b.atom(t)
	case *ast.UnaryNode:
		e, err := b.build(n.Node, depth+1)
		if err != nil {
			return nil, err
		}
		return unary[n.Operator](e), nil
	case *ast.BinaryNode:
		// A long sum leans left, and is not nested.
		left, err := b.build(n.Left, depth)
		if err != nil {
			return nil, err
		}
		right, err := b.build(n.Right, depth+1)
		if err != nil {
			return nil, err
		}
		if n.Operator == "/" && right.Is(0) {
			return nil, failAt(t.position, "this divides by zero")
		}
		return binary[n.Operator](left, right), nil
	case *ast.CallNode:
		return b.call(n, depth)
	}
	return nil, failAt(t.position, "unexpected %q", t.text)
}

func (b *builder) atom(t token) (*Expr, error) {
	if t.number {
		// Out of range, the value is infinite, which build refuses.
		value, _ := strconv.ParseFloat(t.text, 64)
		return b.Graph.Const(value), nil
	}
	if e, known := b.Resolve(t.text); known {
		return e, nil
	}
	if t.text == "pi" && !t.quoted {
		return b.Graph.Const(math.Pi), nil
	}
	if t.text == "Inf" && !t.quoted && b.inLimit {
		return b.Graph.Const(math.Inf(1)), nil
	}
	return nil, b.unknown(t)
}

func (b *builder) unknown(t token) error {
	return failAt(t.position, "unknown name %q%s", t.text, fault.Suggest(t.text, b.Names()))
}

func (b *builder) call(n *ast.CallNode, depth int) (*Expr, error) {
	t := b.token(n.Callee)
	f, known := library[t.text]
	switch {
	case t.text == "lag":
		return b.shift(t, n.Arguments, b.Lag)
	case t.text == "lead":
		return b.shift(t, n.Arguments, b.Lead)
	case b.isHead(n):
		return nil, failAt(t.position, "the law %s must be the whole formula; move the rest into its arguments", t.text)
	case !known:
		if _, named := b.Resolve(t.text); named || t.number {
			return nil, failAt(t.position, "%q is no function; multiply with *, and write lag(x) for a previous value", t.text)
		}
		names := slices.Concat(slices.Sorted(maps.Keys(b.heads)), slices.Sorted(maps.Keys(library)), []string{"lag"})
		return nil, failAt(t.position, "unknown function %q%s", t.text, fault.Suggest(t.text, names))
	case !f.takes(len(n.Arguments)):
		return nil, wrongCount(t, f.args, len(n.Arguments))
	}
	args, err := b.all(n.Arguments, depth+1)
	if err != nil {
		return nil, err
	}
	if t.text == "pick" && b.Picked != nil {
		b.Picked(args[0], len(args)-1)
	}
	return f.apply(args), nil
}

// shift reads a call of lag or lead, which resolve gives its meaning.
func (b *builder) shift(t token, args []ast.Node, resolve func(name string, j int) (*Expr, error)) (*Expr, error) {
	if resolve == nil {
		return nil, failAt(t.position, "this formula cannot have %ss", t.text)
	}
	if len(args) < 1 || len(args) > 2 {
		return nil, wrongCount(t, []string{"name", "j"}, len(args))
	}
	name := b.token(args[0])
	if _, plain := args[0].(*ast.IdentifierNode); !plain || name.number {
		return nil, failAt(t.position, "%s", strings.ReplaceAll("lag takes a name alone; write log(lag(y)) for lag(log(y)), and lag(y, 2) for lag(lag(y))", "lag", t.text))
	}
	j := int64(1)
	if len(args) == 2 {
		var err error
		steps := b.token(args[1])
		_, plain := args[1].(*ast.IdentifierNode)
		if j, err = strconv.ParseInt(steps.text, 10, 32); err != nil || j < 1 || !plain || !steps.number {
			return nil, failAt(steps.position, "a %s must be a whole number from 1, as in %s(y, 2)", t.text, t.text)
		}
	}
	e, err := resolve(name.text, int(j))
	switch {
	case err != nil:
		return nil, failAt(name.position, "%v", err)
	case e == nil:
		return nil, b.unknown(name)
	}
	return e, nil
}

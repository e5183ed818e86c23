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
	// MaxNodes and MaxDepth limit the size and the nesting. 0 means 2,000 and 100.
	MaxNodes, MaxDepth int
}

// Parse reads a formula. The text is only ever parsed, never run. An error is a *fault.Error with
// no pointer, whose detail gives the position.
func Parse(text string, scope Scope) (*Expr, error) {
	_, args, err := ParseCall(text, scope, nil)
	if err != nil {
		return nil, err
	}
	return args[0], nil
}

// ParseCall reads a formula that may be, as a whole, a call of one of heads, such as a law. heads
// gives the names of each one's arguments. It returns the head and its arguments, or "" and the
// one expression of a plain formula.
func ParseCall(text string, scope Scope, heads map[string][]string) (head string, args []*Expr, err error) {
	scope.MaxDepth = cmp.Or(scope.MaxDepth, 100)
	s, err := scan(text, cmp.Or(scope.MaxNodes, 2000), scope.MaxDepth)
	if err != nil {
		return "", nil, err
	}
	root, err := s.tree()
	if err != nil {
		return "", nil, err
	}
	b := builder{Scope: scope, source: s, heads: heads}
	nodes := []ast.Node{root}
	if call, ok := root.(*ast.CallNode); ok && b.isHead(call) {
		t := s.token(call.Callee)
		if head, nodes = t.text, call.Arguments; len(nodes) != len(heads[head]) {
			return "", nil, wrongCount(t, heads[head], len(nodes))
		}
	}
	args, err = b.all(nodes, 0)
	return head, args, err
}

// builder turns a syntax tree into expressions.
type builder struct {
	Scope
	*source
	heads map[string][]string
}

// isHead tells a head from a function of the same name, such as gamma, by its arguments.
func (b *builder) isHead(call *ast.CallNode) bool {
	name := b.token(call.Callee).text
	args, head := b.heads[name]
	f, function := library[name]
	return head && (!function || len(args) == len(call.Arguments) || !f.takes(len(call.Arguments)))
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
	if value, constant := e.Constant(); constant && (math.IsNaN(value) || math.IsInf(value, 0)) {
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

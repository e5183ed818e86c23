package formula

import "maps"

// Fork returns a new graph with g's bounds, and a function that copies g's expressions into it.
// The two graphs may then be used at the same time.
func (g *Graph) Fork() (*Graph, func(*Expr) *Expr) {
	fork := NewGraph()
	maps.Copy(fork.largest, g.largest)
	return fork, Rewriter(func(e *Expr) *Expr {
		switch e.op {
		case opConst:
			return fork.Const(e.value)
		case opVar:
			return fork.Var(e.v.Kind, e.v.Index)
		}
		return nil
	})
}

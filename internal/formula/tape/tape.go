package tape

import "slices"

// Tape is a recorded formula with its working storage. It is not safe for concurrent use.
type Tape struct {
	// Theta holds the parameters, and U and Z the arguments.
	Theta []Expr
	U, Z  Expr

	nodes []*node
	free  int
	// width is the length of the current batch.
	width int
}

// New returns an empty tape at the parameters theta. Derivatives are taken for theta[free[0]],
// theta[free[1]] and so on.
func New(theta []float64, free []int) *Tape {
	t := &Tape{free: len(free)}
	input := func(n *node) Expr {
		t.nodes = append(t.nodes, n)
		return Expr{t, n}
	}
	t.U, t.Z = input(&node{batched: true}), input(new(node))
	for i, value := range theta {
		n := &node{value: []complex128{complex(value, 0)}}
		if at := slices.Index(free, i); at >= 0 {
			n.free, n.partial = []int{at}, [][]complex128{{1}}
		}
		t.Theta = append(t.Theta, input(n))
	}
	return t
}

// Batch is the most values of u worth evaluating at once: long formulas would leave the cache.
func (t *Tape) Batch() int {
	// The nodes' values fill 1 MB, unless the batch would be too short to repay the walk over the nodes.
	const cachedValues, shortest = 1 << 16, 16
	return max(shortest, cachedValues/len(t.nodes))
}

// sized returns v with the length that n needs. The contents are arbitrary.
func (t *Tape) sized(n *node, v []complex128) []complex128 {
	length := 1
	if n.batched {
		length = t.width
	}
	return slices.Grow(v[:0], length)[:length]
}

// Evaluate computes every node for a batch.
func (t *Tape) Evaluate(u []complex128, z complex128) {
	t.width = len(u)
	t.U.value = u
	t.Z.value = append(t.Z.value[:0], z)
	for _, n := range t.nodes {
		if n.a == nil {
			continue
		}
		n.value = t.sized(n, n.value)
		switch {
		case n.function != nil:
			n.slope, n.curvature = t.sized(n, n.slope), t.sized(n, n.curvature)
			for i, x := range n.a.value {
				n.value[i], n.slope[i], n.curvature[i] = n.function(x)
			}
		case n.product:
			clear(n.value)
			addProduct(n.value, n.a.value, n.b.value)
		default:
			for i := range n.value {
				n.value[i] = complex(n.shift, 0)
			}
			addScaled(n.value, n.ka, n.a.value)
			if n.b != nil {
				addScaled(n.value, n.kb, n.b.value)
			}
		}
	}
}

// Valid reports whether every node declared Positive was so at the first element of the batch.
func (t *Tape) Valid() bool {
	return !slices.ContainsFunc(t.nodes, func(n *node) bool { return n.positive && !(real(n.value[0]) > 0) })
}

// Differentiate computes the first derivatives of every node, after Evaluate.
func (t *Tape) Differentiate() {
	for _, n := range t.nodes {
		if n.a == nil {
			continue
		}
		if n.partial == nil {
			n.partial = make([][]complex128, len(n.free))
		}
		for i, parameter := range n.free {
			n.partial[i] = t.sized(n, n.partial[i])
			clear(n.partial[i])
			if da := n.a.derivative(parameter); da != nil {
				n.chainRule(n.partial[i], da, n.ka, n.b)
			}
			if db := n.b.derivative(parameter); db != nil {
				n.chainRule(n.partial[i], db, n.kb, n.a)
			}
		}
	}
}

// chainRule adds x times the derivative of n in one operand to dst. k is that operand's
// coefficient in a sum, and other the other operand of a product.
func (n *node) chainRule(dst, x []complex128, k float64, other *node) {
	switch {
	case n.function != nil:
		addProduct(dst, x, n.slope)
	case n.product:
		addProduct(dst, x, other.value)
	default:
		addScaled(dst, k, x)
	}
}

// derivative is nil when there is no such node, or it does not involve the parameter.
func (n *node) derivative(parameter int) []complex128 {
	if n != nil {
		if i := slices.Index(n.free, parameter); i >= 0 {
			return n.partial[i]
		}
	}
	return nil
}

// Values copies x's values over the batch to dst.
func (x Expr) Values(dst []complex128) { spread(dst, x.value) }

// Derivatives copies x's derivatives in one free parameter to dst, after Differentiate.
func (x Expr) Derivatives(dst []complex128, parameter int) { spread(dst, x.derivative(parameter)) }

// Seed gives a weight to an output at each element of the batch.
type Seed struct {
	Output  Expr
	Weights []complex128
}

// Reverse adds the gradient of the real part of the weighted sum of the outputs to gradient.
// When half is not nil, it needs Differentiate, and adds to half a matrix whose sum with its
// transpose is the Hessian.
func (t *Tape) Reverse(gradient, half []float64, seeds ...Seed) {
	for _, n := range t.nodes {
		n.adjoint = t.sized(n, n.adjoint)
		clear(n.adjoint)
	}
	for _, seed := range seeds {
		addScaled(seed.Output.adjoint, 1, seed.Weights)
	}
	scratch := make([]complex128, 2*t.width)
	for _, n := range slices.Backward(t.nodes) {
		switch {
		case len(n.free) == 0:
			continue
		case n.a == nil:
			gradient[n.free[0]] += real(n.adjoint[0])
			continue
		case half != nil && n.product:
			t.addOuter(half, n.adjoint, n.a, n.b, scratch)
		case half != nil && n.function != nil:
			weights := scratch[t.width:][:len(n.adjoint)]
			for i, curvature := range n.curvature {
				weights[i] = 0.5 * curvature * n.adjoint[i]
			}
			t.addOuter(half, weights, n.a, n.a, scratch)
		}
		if len(n.a.free) > 0 {
			n.chainRule(n.a.adjoint, n.adjoint, n.ka, n.b)
		}
		if n.b != nil && len(n.b.free) > 0 {
			n.chainRule(n.b.adjoint, n.adjoint, n.kb, n.a)
		}
	}
}

// addOuter adds the real part of the weighted sum of ∇a ∇bᵀ to half, or of its transpose.
func (t *Tape) addOuter(half []float64, weights []complex128, a, b *node, scratch []complex128) {
	if !a.batched {
		a, b = b, a
	}
	// When b is not batched, the sum over the batch is taken before b comes in.
	scratch = scratch[:len(b.value)]
	for i, row := range a.free {
		clear(scratch)
		addProduct(scratch, weights, a.partial[i])
		for j, column := range b.free {
			half[row*t.free+column] += RealDot(scratch, b.partial[j])
		}
	}
}

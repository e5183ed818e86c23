package spectral

import (
	"cmp"
	"context"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
)

// The seconds that one core takes for a multiplication inside a matrix product, for a value of a
// formula with an exponential or with a cosine, and for the rest of a step.
const (
	productSeconds = 4e-11
	formulaSeconds = 1.5e-9
	cosineSeconds  = 1.5e-8
	stepSeconds    = 5e-7
)

const (
	// costRows is how many rows Cost looks at, so that it is quick on any series.
	costRows = 256
	// usualLeadIn stands for the number of lead-in steps, which only running them can tell.
	usualLeadIn = 250
	// recordedBytes is about what the recursion keeps of the vectors of a long series.
	recordedBytes = 1 << 25
)

// Cost implements recursion.Kernel, with the memory of a Hessian in every parameter. It is zero when
// Process or Chain would fail for another reason than memory, and say why.
func (k Kernel) Cost(start func() []float64, _ float64) engine.Cost {
	theta := start()
	free := make([]int, len(theta))
	for i := range free {
		free[i] = i
	}
	m, err := newModel(k.System, k.Truncation, recursion.Options{Free: free})
	if err != nil {
		return engine.Cost{}
	}
	m.setParameters(theta)
	nodes, err := m.chooseNodes(context.Background(), 1+k.System.Rows/costRows, false)
	if err != nil {
		return engine.Cost{}
	}
	return engine.Cost{Bytes: int64(min(m.bytes(nodes, engine.Hessian), 1<<62)), Seconds: m.seconds(nodes)}
}

func size(sizes []int) float64 { return float64(volume(sizes)) }

// tableSizes returns the number of entries in each of a transition's tables, and the multiplications
// that apply them.
func (t *transition) tableSizes(nodes nodeCounts) (entries []float64, products float64) {
	outputs := t.outputs(nodes.target)
	if t.model.joint != nil {
		// A matrix that multiplies a single vector reuses no entry, and so counts threefold.
		all := size(nodes.source) * size(outputs)
		return []float64{all}, 3 * all
	}
	for i, n := range outputs {
		if t.coupled {
			entries = append(entries, size(nodes.source)*float64(n))
			products = size(nodes.source) * size(outputs)
		} else {
			entries = append(entries, float64(nodes.source[i]*n))
			products += size(outputs[:i+1]) * size(nodes.source[i:])
		}
	}
	return entries, products
}

// widths returns the most basis functions along each axis.
func (m *model) widths() []int { return slices.Repeat([]int{functions(m.axes[0].top)}, len(m.axes)) }

// Allowances in the estimate of memory, which BenchmarkLikelihood sets against the truth.
const (
	// Buffers and tables take this many times their entries, as they are grown with room to spare.
	bufferRoom, tableRoom = 1.25, 1.5
	// valuesPerNode stands for the coordinates and the formulas' intermediate values.
	valuesPerNode = 24
)

// bytes estimates the memory of a chain with derivatives up to an order.
func (m *model) bytes(nodes nodeCounts, order engine.Order) float64 {
	d := float64(len(m.axes))
	vectors := 1.0
	if order > engine.Value {
		vectors += float64(len(m.free))
	}
	// A step has a factor for each axis and three more, and each has its vectors.
	values := max(size(nodes.source), size(nodes.target)) * (vectors*(d+3)*bufferRoom + valuesPerNode)
	for i, width := range m.widths() {
		values += bufferRoom * float64(width) * float64(nodes.source[i]+4*nodes.target[i])
	}
	for _, t := range m.transitions() {
		entries, _ := t.tableSizes(nodes)
		integrals := t.integrals()
		tabulated := 0.0
		for i, n := range entries {
			channels := integrals[min(i, len(integrals)-1)].channels
			tabulated += n * float64(1+channels.Count(order))
		}
		if t.coupled && m.joint == nil {
			// Each table has a share of the channels, and is also kept transposed.
			tabulated *= 2 / d
		}
		values += tableRoom * tabulated
	}
	return 8*values + min(8*float64(m.sys.Rows-m.start)*size(m.widths()), recordedBytes)
}

// seconds estimates the time of one likelihood.
func (m *model) seconds(nodes nodeCounts) float64 {
	var transforms, total float64
	for i := range m.axes {
		transforms += size(m.widths()[:i+1]) * (size(nodes.source[i:]) + size(nodes.target[i:]))
	}
	observations := max(size(nodes.source), size(nodes.target)) * float64(len(m.sys.Observations))
	for _, t := range m.transitions() {
		entries, products := t.tableSizes(nodes)
		steps, evaluations := 1.0, 1.0
		switch {
		case t == cmp.Or(m.withJoint, m.usual):
			steps = float64(m.sys.Rows - m.start)
		case t == m.initial && m.leadsIn:
			steps = usualLeadIn
		}
		if t.byRow {
			evaluations = steps
		}
		for i, n := range entries {
			total += evaluations * n * formulaSeconds
			if t.narrow[i] {
				total += evaluations * n * cosineSeconds
			}
		}
		total += steps * (stepSeconds + (transforms+products)*productSeconds + observations*formulaSeconds)
	}
	return total
}

package spectral

import (
	"context"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/system"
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
	// costRows is how many rows Cost looks at.
	costRows = 256
	// usualLeadIn stands for the number of lead-in steps, which only running them can tell.
	usualLeadIn = 250
	// tapeBytes is about what the recursion keeps of the vectors of a long series.
	tapeBytes = 1 << 25
)

// Cost estimates the seconds on one core of one likelihood at theta, and the bytes that it needs
// with its Hessian, without computing it. Both are 0 when New or Chain would fail for another
// reason than memory, and say why.
func Cost(sys *system.System, theta []float64, truncation *engine.Truncation) (bytes int64, seconds float64) {
	free := make([]int, len(theta))
	for i := range free {
		free[i] = i
	}
	p, err := newProcess(sys, recursion.Options{Free: free, Truncation: truncation})
	if err != nil {
		return 0, 0
	}
	p.setParameters(theta)
	nodes, err := p.plan(context.Background(), 1+sys.Rows/costRows, false)
	if err != nil {
		return 0, 0
	}
	return int64(min(p.bytes(nodes, engine.Hessian), 1<<62)), p.seconds(nodes)
}

func size(sizes []int) float64 {
	n := 1.0
	for _, s := range sizes {
		n *= float64(s)
	}
	return n
}

// tables returns the number of entries in one plane of each of a stage's moves, and the
// multiplications that apply them.
func (s *stage) tables(nodes plan) (entries []float64, products float64) {
	outputs := s.outputs(nodes.target)
	if s.owner.paired {
		all := size(nodes.source) * size(outputs)
		return []float64{all}, 3 * all
	}
	for i, n := range outputs {
		if s.coupled {
			entries, products = append(entries, size(nodes.source)*float64(n)), size(nodes.source)*size(outputs)
		} else {
			entries = append(entries, float64(nodes.source[i]*n))
			products += size(outputs[:i+1]) * size(nodes.source[i:])
		}
	}
	return entries, products
}

// widths returns the most basis functions along each axis.
func (p *process) widths() (widths []int) {
	for _, a := range p.axes {
		widths = append(widths, 2*a.top+1)
	}
	return widths
}

// bytes estimates the memory of a chain with derivatives up to an order.
func (p *process) bytes(nodes plan, order engine.Order) float64 {
	d, carried := len(p.axes), 1.0
	if order > engine.Value {
		carried += float64(len(p.free))
	}
	// Each factor's vectors, with the coordinates and the formulas' values at the nodes.
	values := max(size(nodes.source), size(nodes.target)) * (carried*float64(d+3)*1.25 + 24)
	for i, width := range p.widths() {
		values += 1.25 * float64(width) * float64(nodes.source[i]+4*nodes.target[i])
	}
	for _, s := range p.stages() {
		entries, _ := s.tables(nodes)
		planes := 0.0
		for i, n := range entries {
			factors := s.factors()
			channels := factors[min(i, len(factors)-1)].channels
			planes += n * float64(1+channels.Count(order))
		}
		if s.coupled && !p.paired {
			// Each move has a share of the channels, and each plane is also kept transposed.
			planes *= 2 / float64(d)
		}
		values += 1.5 * planes
	}
	return 8*values + min(8*float64(p.end-p.start)*size(p.widths()), tapeBytes)
}

// seconds estimates the time of one likelihood.
func (p *process) seconds(nodes plan) float64 {
	widths, transforms := p.widths(), 0.0
	for i := range widths {
		transforms += size(widths[:i+1]) * (size(nodes.source[i:]) + size(nodes.target[i:]))
	}
	total := 0.0
	for _, s := range p.stages() {
		entries, products := s.tables(nodes)
		steps, evaluations := 1.0, 1.0
		switch {
		case s == p.joint || s == p.plain && p.joint == nil:
			steps = float64(p.end - p.start)
		case s == p.before && p.leadsIn:
			steps = usualLeadIn
		}
		if s.byRow {
			evaluations = steps
		}
		for i, n := range entries {
			if total += evaluations * n * formulaSeconds; s.modal[i] {
				total += evaluations * n * cosineSeconds
			}
		}
		observations := max(size(nodes.source), size(nodes.target)) * float64(len(p.sys.Observations))
		total += steps * (stepSeconds + (transforms+products)*productSeconds + observations*formulaSeconds)
	}
	return total
}

package finite

import (
	"context"
	"fmt"
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/fault"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// keptWeights is the most edge weights, over all steps, that a chain keeps instead of recomputing.
var keptWeights int64 = 1 << 21

// impossible is the log of a probability of 0.
var impossible = math.Inf(-1)

// Process is the recursion.Process of a Model.
type Process struct{ chain Chain }

// NewProcess returns a process over the model's rows.
func NewProcess(m *Model, options recursion.Options) (*Process, error) {
	if options.Truncation != nil {
		return nil, fault.At("/numerics/truncation", "a finite state is filtered exactly, with nothing to truncate; leave truncation out")
	}
	p := &Process{Chain{shape: m.shape(), model: m, sys: m.observed(), moves: newMoves(m, options.Free), end: m.Rows}}
	c := &p.chain
	if c.first = -c.depth; options.Rows > 0 {
		c.end = min(c.end, options.Rows)
	}
	if options.Resume != nil {
		var err error
		if c.resumed, err = c.decode(options.Resume.State); err != nil {
			return nil, err
		}
		c.first = options.Resume.Row - 1
	}
	if need := m.Bytes(); options.Memory > 0 && need > options.Memory {
		return nil, fault.At("/model", "the filter of %d rows over %d histories of regimes needs %d MiB, above the memory limit of %d MiB; use fewer rows, regimes or lags",
			m.Rows, c.histories, need>>20, options.Memory>>20)
	}
	c.observer = term.NewObserver(c.sys, options.Free)
	c.observer.SetNodes(c.nodes, m.Indicators())

	steps := c.end - c.first
	c.filtered, c.logL = make([]float64, steps*c.histories), make([]float64, steps)
	if c.keeps = int64(steps)*int64(c.edges) <= keptWeights; !c.keeps {
		steps = 1
	}
	c.weights = make([]float64, steps*c.edges)
	c.densities, c.ones = make([]float64, c.nodes), make([]float64, c.nodes)
	c.peaks, c.sums, c.spare = make([]float64, c.histories), make([]float64, c.histories), make([]float64, c.histories)
	c.step.Weights = make([]float64, c.histories)
	simd.Fill(c.ones, 1)
	c.origin = origin{shape: &c.shape, moves: c.moves, units: make([]float64, c.histories)}
	c.spread, c.gather = spread{shape: &c.shape, moves: c.moves}, gather{shape: &c.shape}
	return p, nil
}

// Chain runs the filter at theta. The chain is exact whatever is wanted, and always a Reader.
func (p *Process) Chain(ctx context.Context, theta []float64, _ recursion.Want) (recursion.Chain, error) {
	return p.Filter(ctx, theta)
}

// Filter is Chain for callers that want more than a recursion.Reader offers.
func (p *Process) Filter(ctx context.Context, theta []float64) (*Chain, error) {
	c := &p.chain
	c.ctx, c.theta, c.laws, c.forecasts = ctx, slices.Clone(theta), nil, nil
	c.observer.SetParameters(c.theta)
	c.moves.setParameters(c.theta)
	if err := c.begin(); err != nil {
		return nil, err
	}
	var (
		total simd.Total
		poll  engine.Poll
	)
	for k := c.first + 1; k < c.end; k++ {
		if err := poll.Check(ctx, c.histories); err != nil {
			return nil, err
		}
		logs := c.logs(k)
		c.advance(k, logs)
		logL := normalise(logs, c.spare)
		if math.IsNaN(logL) || math.IsInf(logL, 0) {
			return nil, &engine.StepError{Step: k, Reason: "the observation is impossible in every regime, or a probability is out of its range"}
		}
		if !c.observed(k) {
			logL = 0
		}
		c.logL[k-c.first] = logL
		total.Add(logL)
	}
	c.logLikelihood = total.Sum()
	return c, nil
}

// Chain is a Model at one θ. It is a recursion.Reader and a recursion.Solved.
type Chain struct {
	shape
	model    *Model
	sys      *system.System
	observer *term.Observer
	moves    *moves
	theta    []float64
	// Step first gives the initial law, which resumed supplies when it is not nil.
	first, end int
	resumed    *snapshot

	// filtered has the log probability of each history after each step, and logL each log L_k.
	filtered, logL []float64
	logLikelihood  float64
	// weights has the backward kernel of every step when keeps is true, and otherwise of the last.
	weights []float64
	keeps   bool

	step   recursion.Step
	origin origin
	spread spread
	gather gather

	densities, ones, peaks, sums, spare []float64
	reading
}

// logs returns the log filtered probabilities after step k.
func (c *Chain) logs(k int) []float64 { return c.filtered[(k-c.first)*c.histories:][:c.histories] }

func (c *Chain) observed(k int) bool { return k >= 0 && c.sys.Present(0, k) }

// begin sets the initial law.
func (c *Chain) begin() error {
	logs := c.logs(c.first)
	if c.resumed != nil {
		copy(logs, c.resumed.logs)
	} else {
		c.moves.seek(0, engine.Value)
		if c.origin.law = Stationary(c.moves.p, c.regimes); c.origin.law == nil {
			return &engine.StepError{Step: -1, Reason: "the regimes have no single stationary law, because some of them never lead to the others"}
		}
		simd.Fill(logs, impossible)
		for j, mass := range c.origin.law {
			logs[j*c.run] = math.Log(mass)
		}
	}
	for h, log := range logs {
		if c.origin.units[h] = 1; log == impossible {
			c.origin.units[h] = 0
		}
	}
	return nil
}

// extend fills edges with the logs of the histories that they leave, plus those of their
// transition probabilities at step k and, when update is true, of the observation's density.
func (c *Chain) extend(edges, logs []float64, k int, update bool) {
	c.moves.seek(k, engine.Value)
	n, run := c.regimes, c.run
	for to := range n {
		for from := range n {
			out, logs, move := edges[(to*n+from)*run:][:run], logs[from*run:][:run], c.moves.logs[from*n+to]
			for h := range out {
				out[h] = logs[h] + move
			}
		}
	}
	if !update || k < 0 || !c.observer.Logs(c.densities, k, 0) {
		return
	}
	if c.nodes == c.edges {
		simd.Axpy(edges, 1, c.densities)
		return
	}
	for to, density := range c.densities {
		for e := to * n; e < (to+1)*n; e++ {
			edges[e] += density
		}
	}
}

// advance computes the backward kernel of step k, and returns it. When logs is not nil it receives
// the log of each history's filtered probability times L_k.
func (c *Chain) advance(k int, logs []float64) []float64 {
	n, weights := c.regimes, c.room(k)
	c.extend(weights, c.logs(k-1), k, true)
	for h := range c.peaks {
		// The floor leaves a history that cannot be entered with weights of 0.
		group, peak := weights[h*n:][:n], -math.MaxFloat64
		for _, log := range group {
			if log > peak {
				peak = log
			}
		}
		for i := range group {
			group[i] -= peak
		}
		c.peaks[h] = peak
	}
	simd.Exp(weights, weights, 0)
	sumGroups(c.sums, weights, n)
	for h, sum := range c.sums {
		if sum > 1 {
			group, scale := weights[h*n:][:n], 1/sum
			for i := range group {
				group[i] *= scale
			}
		}
	}
	if logs != nil {
		simd.Log(logs, c.sums)
		simd.Axpy(logs, 1, c.peaks)
	}
	return weights
}

// room returns the place of step k's backward kernel.
func (c *Chain) room(k int) []float64 {
	if c.keeps {
		return c.weights[(k-c.first)*c.edges:][:c.edges]
	}
	return c.weights
}

// kernel returns the probability of each edge of step k, given the history that it enters and the
// rows up to k.
func (c *Chain) kernel(k int) []float64 {
	if c.keeps {
		return c.room(k)
	}
	return c.advance(k, nil)
}

// normalise shifts logs so that their exponentials sum to 1, and returns the log of their sum before.
func normalise(logs, spare []float64) float64 {
	peak := simd.Max(logs)
	simd.Exp(spare, logs, -peak)
	rest := math.Log(simd.Sum(spare))
	for h := range logs {
		logs[h] = logs[h] - peak - rest
	}
	return peak + rest
}

// Span gives the steps. Those before row 0 build the initial history.
func (c *Chain) Span() (first, end int) { return c.first, c.end }

// Size is the number of histories.
func (c *Chain) Size(int) int { return c.histories }

// Grid says that the chain is exact.
func (c *Chain) Grid() engine.Grid { return engine.Grid{Coefficients: c.histories} }

// Solution returns the log-likelihood, and no backward vectors.
func (c *Chain) Solution() (float64, func(int) []float64) { return c.logLikelihood, nil }

// Flush adds the observation's sums.
func (c *Chain) Flush(sums *recursion.Sums) { c.observer.Flush(sums) }

// Step prepares step k.
func (c *Chain) Step(k int, order engine.Order) (*recursion.Step, error) {
	if k < c.first || k >= c.end {
		return nil, fmt.Errorf("finite: step %d is outside [%d, %d)", k, c.first, c.end)
	}
	s := &c.step
	s.LogScale = c.logL[k-c.first]
	simd.Exp(s.Weights, c.logs(k), 0)
	if k == c.first {
		if order > engine.Value && c.resumed == nil {
			c.moves.seek(k, order)
			c.origin.differentiate()
		}
		s.Factors = append(s.Factors[:0], &c.origin)
		return s, nil
	}
	c.spread.weights = c.kernel(k)
	s.Factors = append(s.Factors[:0], &c.spread)
	if c.nodes < c.edges {
		s.Factors = append(s.Factors, &c.gather)
	}
	if order > engine.Value {
		c.moves.seek(k, order)
		if k >= 0 {
			// The kernel already holds the density, so this factor brings only its derivatives.
			s.Factors = c.observer.FactorsWith(s.Factors, k, 0, c.ones, order)
		}
	}
	if c.nodes == c.edges {
		s.Factors = append(s.Factors, &c.gather)
	}
	return s, nil
}

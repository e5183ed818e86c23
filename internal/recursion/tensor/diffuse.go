package tensor

import (
	"context"
	"math"
	"slices"

	"lmmd/internal/recursion"
)

// After a flat or very wide start the first filtered laws are far wider than the smoothed ones, and
// no one box could hold the former and resolve the latter. So a chain covers the filtered laws only
// from a later row on. Each earlier one is found by itself, as the last law of a shorter series.

const (
	// mostDiffuseRows bounds the rows that are treated so, as each costs a chain of its own.
	mostDiffuseRows = 40
	// diffuseSDRatio is how much wider than a later one a filtered law must be to be treated so.
	diffuseSDRatio = 3
)

// diffuseStart holds, by step, what a chain's own boxes cannot give.
type diffuseStart struct {
	// laws has the filtered laws, and nil for one that is improper.
	laws map[int]*gridLaw
	// corrections move log L_k from the chain's value to the true one. They add up to 0.
	corrections map[int]float64
}

// diffuseRows returns how many first rows are diffuse, from the pilot's filtered sds.
func (c *chain) diffuseRows(filteredSDs [][maxDim]float64) (rows int) {
	for i := range c.dim {
		narrowest := math.Inf(1)
		for k, sd := range slices.Backward(filteredSDs) {
			narrowest = min(narrowest, sd[i])
			diffuse := sd[i] > diffuseSDRatio*narrowest || k < c.properFrom-1
			if diffuse && k < min(mostDiffuseRows, c.end-1) {
				rows = max(rows, k+1)
			}
		}
	}
	return rows
}

// adaptAfterDiffuseStart is adapt, and also finds the laws and likelihoods before c.coveredFrom.
func (p *process) adaptAfterDiffuseStart(ctx context.Context, c *chain) error {
	laws, logLikelihoods := map[int]*gridLaw{}, map[int]float64{}
	informationRatio := c.informationRatio
	for k := max(c.first, -1); k < c.coveredFrom; k++ {
		if k < c.properFrom-1 {
			laws[k] = nil
			continue
		}
		// The next row, without its observations, makes the nodes fit to predict from.
		short := p.newChain(c.want, k+2)
		short.observedEnd = k + 1
		short.coveredFrom = k
		short.informationRatio = informationRatio
		if _, err := p.runPilot(ctx, short); err != nil {
			return err
		}
		if err := p.adapt(ctx, short); err != nil {
			return err
		}
		informationRatio = short.informationRatio
		laws[k] = &gridLaw{*short.box(k), short.firstCovered}
		logLikelihoods[k] = short.logLikelihood
	}
	if err := p.adapt(ctx, c); err != nil {
		return err
	}
	head := *c
	head.end = c.coveredFrom
	corrections, total := map[int]float64{}, 0.0
	_, err := recursion.Filter(ctx, &head, func(k int, _, _ []float64, logL float64) error {
		total += logL
		if laws[k] != nil {
			corrections[k] += logLikelihoods[k] - total
			corrections[k+1] -= logLikelihoods[k] - total
		}
		return nil
	})
	c.diffuse = diffuseStart{laws, corrections}
	return err
}

// filtered returns the filtered law of step k, whose vector in the chain is f. It is nil when the
// law is improper.
func (c *chain) filtered(k int, f []float64) *gridLaw {
	if law, ok := c.diffuse.laws[k]; ok {
		return law
	}
	return &gridLaw{*c.box(k), f}
}

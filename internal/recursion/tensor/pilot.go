package tensor

import (
	"context"
	"slices"

	"gonum.org/v1/gonum/stat"
)

// pilot is a coarse filter that gives a chain its first boxes, finding each as it comes to it.
type pilot struct {
	chain  *chain
	search boxSearch
}

// mostInformationRatio is where rounding takes over: no depth saves a difference of terms that large.
const mostInformationRatio = 1e12

// runPilot lays a chain's first boxes, and returns the filtered sds at the rows that may be diffuse
// and as many after them.
func (p *process) runPilot(ctx context.Context, c *chain) (filteredSDs [][maxDim]float64, err error) {
	f := pilot{c, boxSearch{stepper: p.stepper, budget: &p.budget, from: gridLaw{origin, []float64{1}}}}
	f.search.resolution = c.neededResolution().forPilot()
	c.setStencil(pilotStencil)
	if c.resumed != nil {
		f.search.from = gridLaw{c.resumed.box, slices.Clone(c.resumed.vector)}
		c.boxes = append(c.boxes, c.resumed.box)
	} else if c.startsEarly {
		if err := f.reachRowZero(ctx); err != nil {
			return nil, err
		}
	}
	c.first -= len(c.boxes)
	var (
		meanCurvature [maxDim]float64
		centres       [maxDim][]float64
	)
	for k := c.startRow; k < c.end; k++ {
		if err := f.step(ctx, k, c.transition(k)); err != nil {
			return nil, err
		}
		if k < 2*mostDiffuseRows {
			_, sd := f.moments()
			filteredSDs = append(filteredSDs, sd)
		}
		for i, a := range c.box(k)[:c.dim] {
			meanCurvature[i] += f.search.measured[i].curvature / float64(c.end-c.startRow)
			centres[i] = append(centres[i], a.at(a.n/2))
		}
	}
	// The ratio is that of a state's variance over the rows to the variance that one row leaves it.
	for i := 0; i < c.dim && c.end > c.startRow; i++ {
		ratio := meanCurvature[i] * stat.PopVariance(centres[i], nil)
		c.informationRatio = max(c.informationRatio, min(ratio, mostInformationRatio))
	}
	return filteredSDs, nil
}

// step adds the box of step k to the chain, even one that was refused: Cost reports its size.
func (f *pilot) step(ctx context.Context, k int, t *transition) error {
	s := &f.search
	err := s.find(ctx, k, t, k < f.chain.observedEnd)
	f.chain.boxes = append(f.chain.boxes, s.to.box)
	s.from, s.to = s.to, s.from
	return err
}

// moments returns the means and sds of the last law. A law on one node is given a quarter of a cell.
func (f *pilot) moments() (mean, sd [maxDim]float64) {
	s := &f.search
	for i, a := range s.from.box[:s.dim] {
		s.marginal = s.from.box.marginal(s.marginal, s.from.vector, i)
		mean[i], sd[i] = a.moments(s.marginal)
		sd[i] = max(sd[i], a.spacing/4)
	}
	return mean, sd
}

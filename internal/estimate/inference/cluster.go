package inference

import (
	"gonum.org/v1/gonum/floats"

	"lmmd/internal/estimate"
	"lmmd/internal/fault"
	"lmmd/internal/system"
)

// clusterSums sums the outer products of the total scores of a panel's series.
type clusterSums struct {
	series *system.Series
	outer  *estimate.OuterProduct
	// total is the score of the series so far, and done counts the series before it.
	total []float64
	done  int
}

// add is an engine.Want's Scores. Row 0 starts the sums afresh.
func (c *clusterSums) add(row int, score []float64) {
	if row == 0 {
		c.total, c.done = make([]float64, len(score)), 0
	}
	floats.Add(c.total, score)
	if _, end := c.series.Span(c.done); row == end-1 {
		c.outer.Add(c.done, c.total)
		clear(c.total)
		c.done++
	}
}

// Clustered errors have about as many degrees of freedom as there are series. With fewer than fewClusters,
// or than clustersPerParameter for each parameter, a 95% interval covers well under 95% of the time.
const fewClusters, clustersPerParameter = 30, 3

// fewSeries returns the warning that a panel has too few series to cluster by, if it has.
func fewSeries(res *estimate.Result) []fault.Warning {
	if free := freeCount(res); res.NSeries < max(fewClusters, clustersPerParameter*free) {
		return []fault.Warning{fault.Warn("unreliable", "%d series are few to cluster the errors of %d parameters by, and such errors are too small; use a bootstrap, or the observed information", res.NSeries, free)}
	}
	return nil
}

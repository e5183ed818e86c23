package web

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/system"
	"lmmd/internal/web/chart"
)

// z95 is the normal quantile that bounds 95%.
var z95 = distuv.UnitNormal.Quantile(0.975)

// withResiduals calls draw with the residuals, and with those of them that exist if there are two or more.
func (d *drawing) withResiduals(title string, draw func(all, present []float64)) error {
	d.Title = title + " of " + d.observed.Name
	c, err := d.paths(d.stem, "_residual")
	if err != nil {
		return err
	}
	if present := slices.DeleteFunc(slices.Clone(c[0]), math.IsNaN); len(present) > 1 {
		draw(c[0], present)
	} else {
		d.Title += ": too few to draw"
	}
	return nil
}

func (d *drawing) residuals() error {
	return d.withResiduals("Residuals", func(all, _ []float64) {
		d.points("", d.x, all)
		d.Level("95% of a normal", d.x, z95)
		d.Level("", d.x, -z95)
	})
}

func (d *drawing) qq() error {
	return d.withResiduals("Residual quantiles", func(_, sorted []float64) {
		slices.Sort(sorted)
		normal := make([]float64, len(sorted))
		for i := range normal {
			normal[i] = distuv.UnitNormal.Quantile((float64(i) + 0.5) / float64(len(normal)))
		}
		ends := []float64{normal[0] - 0.1, normal[len(normal)-1] + 0.1}
		d.Dated, d.XLabel = false, "normal quantile"
		d.Line("", ends, ends, chart.Orange, 1.2)
		d.Dots("", normal, sorted, chart.Tint(chart.Blue, 0.7))
	})
}

func (d *drawing) acf() error {
	return d.withResiduals("Autocorrelations", func(all, present []float64) {
		lags := max(1, min(20, len(present)/4))
		ends := []int{len(present)}
		if d.model.Panel() {
			ends = presentEnds(all, &d.model.Series)
			lags = max(1, min(lags, len(present)/len(ends)/2))
		}
		squares := make([]float64, len(present))
		for i, v := range present {
			squares[i] = v * v
		}
		width := min(float64(d.width)/float64(4*lags), 10)
		for i, series := range [][]float64{present, squares} {
			x := make([]float64, lags)
			for lag := range x {
				x[lag] = float64(lag+1) + 0.32*(float64(i)-0.5)
			}
			d.Bars([]string{"residuals", "their squares"}[i], x, autocorrelations(series, lags, ends), chart.Palette[i], width)
		}
		across, bound := []float64{0.3, float64(lags) + 0.7}, z95/math.Sqrt(float64(len(present)))
		d.Dated, d.XLabel = false, "lag"
		d.Level("", across, bound)
		d.Level("", across, -bound)
	})
}

// presentEnds returns where each series of a panel ends among the values that are not missing.
func presentEnds(values []float64, rows *system.Series) (ends []int) {
	end := 0
	for i := range rows.SeriesCount() {
		from, to := rows.Span(i)
		end += to - from - floats.Count(math.IsNaN, values[from:to])
		ends = append(ends, end)
	}
	return ends
}

// autocorrelations returns those at lags 1 to n, over the pairs within the series that have those ends.
func autocorrelations(values []float64, n int, ends []int) []float64 {
	mean, variance := stat.PopMeanVariance(values, nil)
	out := make([]float64, n)
	for lag := range out {
		from := 0
		for _, end := range ends {
			for k := from + lag + 1; k < end; k++ {
				out[lag] += (values[k] - mean) * (values[k-lag-1] - mean)
			}
			from = end
		}
		out[lag] /= variance * float64(len(values))
	}
	return out
}

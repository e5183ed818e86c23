package web

import (
	"context"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"sync"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/fault"
	"lmmd/internal/request"
)

// A plot of a fit to many series draws a few of them side by side, each as if it were the whole fit. The
// residuals' quantiles and autocorrelations, and the responses, are those of all series together.

const (
	// usualSeries are drawn when a request lists none, and mostSeries fit within the greatest height.
	usualSeries, mostSeries = 4, 12
	// listedSeries bounds the names that a list of plots offers.
	listedSeries = 1000
	// seriesWidth, in pixels, is the least in which a series can be read.
	seriesWidth = 380
)

// longestFirst names a panel's series, from the one with the most rows down.
func longestFirst(p *estimate.Problem) []string {
	names, rows := p.SeriesNames(), map[string]int{}
	for i, name := range names {
		from, to := p.Model.Span(i)
		rows[name] = to - from
	}
	slices.SortStableFunc(names, func(a, b string) int { return rows[b] - rows[a] })
	return names
}

// seriesSource returns the source of one series of a panel. Its table is computed afresh, which for one series is
// quicker than finding it in the panel's.
func seriesSource(ctx context.Context, src Source, name string) (Source, error) {
	one, err := src.Series(name)
	if err != nil {
		return src, err
	}
	paths := sync.OnceValues(func() (*latent.Paths, error) { return one.Paths(ctx, 0) })
	src.Problem, src.Densities, src.Forecast = one.Problem, one.Densities, one.Forecast
	src.Paths = func(_ context.Context, window request.Window) (*dataset.Table, error) {
		whole, err := paths()
		if err != nil {
			return nil, err
		}
		return window.Cut(request.Tabulate(&whole.Table), nil)
	}
	return src, nil
}

// drawOfPanel draws a plot for each series of a panel that the query lists, or else for the longest few.
func (p *plot) drawOfPanel(ctx context.Context, src Source, query url.Values, width int) (*drawing, error) {
	if _, err := src.Problem.FindSeries(query["series"]); err != nil {
		return nil, err
	}
	if p.pooled() {
		query = maps.Clone(query)
		query.Del("from")
		query.Del("to")
		return p.drawOne(ctx, src, query, width)
	}
	names := longestFirst(src.Problem)
	chosen := query["series"]
	if len(chosen) == 0 {
		chosen = names[:min(len(names), usualSeries)]
	}
	if len(chosen) > mostSeries {
		return nil, fault.At("/series", "a plot has room for %d series; list fewer", mostSeries)
	}
	across := min(max(width/seriesWidth, 1), len(chosen), 2)
	all := new(drawing)
	for _, name := range chosen {
		one, err := seriesSource(ctx, src, name)
		if err != nil {
			return nil, err
		}
		d, err := p.drawOne(ctx, one, query, width/across)
		if e := fault.As(err); e != nil {
			return nil, fault.New(e.Code, e.Pointer, "in series %.80q, %s", name, e.Detail)
		}
		if err != nil {
			return nil, err
		}
		label := src.Problem.Request.Data.Series + " " + name
		// A plot that has panels of its own has room for one series.
		if len(chosen) == 1 || d.Panels != nil {
			d.Title = label + ": " + d.Title
			return d, nil
		}
		if all.Panels == nil {
			all.Title, all.Across = fmt.Sprintf("%s (%d of %d series)", d.Title, len(chosen), len(names)), across
			all.KeyOf(&d.Chart)
		}
		d.Title = label
		all.Panels = append(all.Panels, &d.Chart)
	}
	return all, nil
}

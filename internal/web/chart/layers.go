package chart

import (
	"image"
	"image/color"
	"math"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// layer is something drawn between the axes, from a low and a high value at each of a rising x.
type layer struct {
	// name is its entry in the legend, or empty.
	name         string
	x, low, high []float64
	// paint draws one stretch of columns that has no missing value.
	paint func(c draw.Canvas, run []column)
	// key draws its mark in the legend, rightwards from a point.
	key func(c draw.Canvas, at vg.Point, width vg.Length)
}

// column is the extent of the values at one place across the canvas.
type column struct{ x, low, high vg.Length }

func finite(v float64) bool { return v-v == 0 }

// DataRange implements plot.DataRanger.
func (l *layer) DataRange() (xmin, xmax, ymin, ymax float64) {
	xmin, xmax, ymin, ymax = math.Inf(1), math.Inf(-1), math.Inf(1), math.Inf(-1)
	for i, x := range l.x {
		if xmin, xmax = min(xmin, x), max(xmax, x); finite(l.low[i]) && finite(l.high[i]) {
			ymin, ymax = min(ymin, l.low[i], l.high[i]), max(ymax, l.low[i], l.high[i])
		}
	}
	return xmin, xmax, ymin, ymax
}

// Plot implements plot.Plotter. Values within a pixel of each other merge, and a missing value
// breaks the run only where it leaves room to see.
func (l *layer) Plot(c draw.Canvas, p *plot.Plot) {
	toX, toY := p.Transforms(&c)
	var run []column
	broken := false
	for i := range l.x {
		if !finite(l.low[i]) || !finite(l.high[i]) {
			broken = true
			continue
		}
		next := column{toX(l.x[i]), toY(min(l.low[i], l.high[i])), toY(max(l.low[i], l.high[i]))}
		switch n := len(run); {
		case n > 0 && next.x-run[n-1].x < pixel:
			run[n-1].low, run[n-1].high = min(run[n-1].low, next.low), max(run[n-1].high, next.high)
		case n > 0 && broken && next.x-run[n-1].x > 3*pixel:
			l.paint(c, run)
			run = append(run[:0], next)
		default:
			run = append(run, next)
		}
		broken = false
	}
	if len(run) > 0 {
		l.paint(c, run)
	}
}

func dot(c draw.Canvas, at vg.Point, radius vg.Length, colour color.Color) {
	c.DrawGlyphNoClip(draw.GlyphStyle{Color: colour, Radius: radius, Shape: draw.CircleGlyph{}}, at)
}

func lineKey(s draw.LineStyle) func(draw.Canvas, vg.Point, vg.Length) {
	return func(c draw.Canvas, at vg.Point, width vg.Length) { c.StrokeLine2(s, at.X, at.Y, at.X+width, at.Y) }
}

// Line joins the values with a line of the given width in pixels.
func (c *Chart) Line(name string, x, y []float64, colour color.Color, width float64) {
	s := draw.LineStyle{Color: colour, Width: vg.Length(width) * pixel}
	c.layers = append(c.layers, &layer{name, x, y, y, func(c draw.Canvas, run []column) {
		var points []vg.Point
		for _, col := range run {
			near, far := col.low, col.high
			if len(points) > 0 && 2*points[len(points)-1].Y > near+far {
				near, far = far, near
			}
			if points = append(points, vg.Point{X: col.x, Y: near}); far != near {
				points = append(points, vg.Point{X: col.x, Y: far})
			}
		}
		if len(points) == 1 {
			dot(c, points[0], s.Width, colour)
		} else {
			c.StrokeLines(s, points)
		}
	}, lineKey(s)})
}

// Level draws a dashed line at y, across the range of x.
func (c *Chart) Level(name string, x []float64, y float64) {
	s := draw.LineStyle{Color: Grey, Width: pixel, Dashes: []vg.Length{4 * pixel, 3 * pixel}}
	ys := []float64{y, y}
	c.layers = append(c.layers, &layer{name, []float64{x[0], x[len(x)-1]}, ys, ys, func(c draw.Canvas, run []column) {
		c.StrokeLine2(s, c.Min.X, run[0].low, c.Max.X, run[0].low)
	}, lineKey(s)})
}

// Band fills the area between two series.
func (c *Chart) Band(name string, x, low, high []float64, colour color.Color) {
	c.layers = append(c.layers, &layer{name, x, low, high, func(c draw.Canvas, run []column) {
		if len(run) == 1 {
			run = []column{{run[0].x - 3*pixel, run[0].low, run[0].high}, {run[0].x + 3*pixel, run[0].low, run[0].high}}
		}
		outline := make([]vg.Point, 2*len(run))
		for i, col := range run {
			outline[i], outline[len(outline)-1-i] = vg.Point{X: col.x, Y: col.low}, vg.Point{X: col.x, Y: col.high}
		}
		c.FillPolygon(colour, outline)
	}, lineKey(draw.LineStyle{Color: colour, Width: 10 * pixel})})
}

// Bars draws a bar of the given width in pixels from 0 to each value.
func (c *Chart) Bars(name string, x, y []float64, colour color.Color, width float64) {
	s := draw.LineStyle{Color: colour, Width: vg.Length(width) * pixel}
	c.layers = append(c.layers, &layer{name, x, make([]float64, len(x)), y, func(c draw.Canvas, run []column) {
		var path vg.Path
		for _, col := range run {
			path.Move(vg.Point{X: col.x, Y: col.low})
			path.Line(vg.Point{X: col.x, Y: col.high})
		}
		c.SetLineStyle(s)
		c.Stroke(path)
	}, lineKey(draw.LineStyle{Color: colour, Width: 4 * pixel})})
}

// Dots marks each value. It suits up to about a thousand, since values that merge show as their extremes.
func (c *Chart) Dots(name string, x, y []float64, colour color.Color) {
	const radius = 2 * pixel
	c.layers = append(c.layers, &layer{name, x, y, y, func(c draw.Canvas, run []column) {
		for _, col := range run {
			if dot(c, vg.Point{X: col.x, Y: col.low}, radius, colour); col.high != col.low {
				dot(c, vg.Point{X: col.x, Y: col.high}, radius, colour)
			}
		}
	}, func(c draw.Canvas, at vg.Point, width vg.Length) {
		dot(c, vg.Point{X: at.X + width/2, Y: at.Y}, radius, colour)
	}})
}

// Shade fills a rectangle with blue, whose depth at a point is given from 0 to 1. depth is also
// told the height of a cell of the picture.
func (c *Chart) Shade(name string, x, y [2]float64, depth func(x, y, cell float64) float64) {
	c.layers = append(c.layers, &layer{name, x[:], []float64{y[0], y[0]}, []float64{y[1], y[1]}, func(c draw.Canvas, run []column) {
		area := vg.Rectangle{Min: vg.Point{X: run[0].x, Y: run[0].low}, Max: vg.Point{X: run[len(run)-1].x, Y: run[0].high}}
		if len(run) == 1 {
			area.Min.X, area.Max.X = c.Min.X, c.Max.X
		}
		w, h := min(int(area.Size().X/pixel), 1200)+1, min(int(area.Size().Y/pixel), 400)+1
		shades := make(color.Palette, 64)
		for i := range shades {
			shades[i] = Tint(Blue, float64(i)/float64(len(shades)-1))
		}
		picture := image.NewPaletted(image.Rect(0, 0, w, h), shades)
		for i := range w {
			for j := range h {
				d := depth(x[0]+(x[1]-x[0])*(float64(i)+0.5)/float64(w), y[1]-(y[1]-y[0])*(float64(j)+0.5)/float64(h), (y[1]-y[0])/float64(h))
				if d > 0 {
					picture.SetColorIndex(i, j, uint8(math.Round(min(d, 1)*float64(len(shades)-1))))
				}
			}
		}
		c.DrawImage(area, picture)
	}, lineKey(draw.LineStyle{Color: Tint(Blue, 0.7), Width: 10 * pixel})})
}

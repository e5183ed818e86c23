package main

import (
	"bytes"
	"image/color"
	"math"
	"os"
	"path/filepath"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
)

// curve is a line. With no x its points are numbered from 1.
type curve struct {
	name string
	x, y []float64
}

type panel struct {
	title, x, y string
	curves      []curve
}

var colours = []color.Color{color.Gray{140}, color.RGBA{213, 94, 0, 255}, color.RGBA{0, 114, 178, 255}}

// smoothHistogram is a normal-kernel estimate of a sample's density.
func smoothHistogram(name string, sample []float64) curve {
	width := stat.StdDev(sample, nil) * math.Pow(float64(len(sample)), -0.2)
	c := curve{name: name, x: floats.Span(make([]float64, 200), floats.Min(sample)-2*width, floats.Max(sample)+2*width)}
	for _, x := range c.x {
		sum := 0.0
		for _, v := range sample {
			sum += distuv.Normal{Mu: v, Sigma: width}.Prob(x)
		}
		c.y = append(c.y, sum/float64(len(sample)))
	}
	return c
}

func (p panel) plot() (*plot.Plot, error) {
	out := plot.New()
	out.Title.Text, out.X.Label.Text, out.Y.Label.Text, out.Legend.Top = p.title, p.x, p.y, true
	for i, c := range p.curves {
		points := make(plotter.XYs, len(c.y))
		for k, y := range c.y {
			if points[k] = (plotter.XY{X: float64(k + 1), Y: y}); c.x != nil {
				points[k].X = c.x[k]
			}
		}
		line, err := plotter.NewLine(points)
		if err != nil {
			return nil, err
		}
		line.Color = colours[i]
		out.Add(line)
		out.Legend.Add(c.name, line)
	}
	if p.y == "density" {
		out.Y.Min = 0
	}
	out.Y.Max += 0.25 * (out.Y.Max - out.Y.Min) // room for the legend
	return out, nil
}

// draw saves panels side by side as a PNG.
func (e *experiments) draw(name string, panels ...panel) error {
	image := vgimg.New(10*vg.Inch, 3.4*vg.Inch)
	tiles := draw.Tiles{Rows: 1, Cols: len(panels), PadX: 14, PadLeft: 6, PadRight: 10, PadTop: 6, PadBottom: 6}
	for i, p := range panels {
		figure, err := p.plot()
		if err != nil {
			return err
		}
		figure.Draw(tiles.At(draw.New(image), i, 0))
	}
	var png bytes.Buffer
	if _, err := (vgimg.PngCanvas{Canvas: image}).WriteTo(&png); err != nil {
		return err
	}
	if err := os.MkdirAll(e.plots, 0o755); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(e.plots, name+".png"), png.Bytes(), 0o644)
}

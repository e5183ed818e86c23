// Package chart draws time series in one style, as SVG or PNG, on gonum/plot.
//
// Every layer passes over NaN, and thins its values to the width of the picture while keeping the
// extremes, so that the size and cost of a picture do not grow with the rows.
package chart

import (
	"bytes"
	"image/color"
	"io"
	"math"
	"regexp"
	"strings"
	"unicode"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
	"gonum.org/v1/plot/vg/vgsvg"
)

// The colours, which stay apart for the colour-blind.
var (
	Blue   = color.NRGBA{0x1f, 0x5f, 0xb0, 0xff}
	Orange = color.NRGBA{0xdd, 0x7a, 0x1c, 0xff}
	Grey   = color.NRGBA{0x6b, 0x75, 0x83, 0xff}
	// Palette colours a family of lines.
	Palette = []color.NRGBA{Blue, Orange, {0x00, 0x9e, 0x73, 0xff}, {0xcc, 0x79, 0xa7, 0xff}, {0x56, 0xb4, 0xe9, 0xff}, Grey,
		{0x88, 0x22, 0x55, 0xff}, {0x99, 0x99, 0x33, 0xff}, {0x33, 0x22, 0x88, 0xff}, ink}

	ink  = color.NRGBA{0x1b, 0x24, 0x30, 0xff}
	rule = color.NRGBA{0xe6, 0xe9, 0xee, 0xff}
)

// Tint returns a colour with the given opacity.
func Tint(c color.NRGBA, opacity float64) color.NRGBA {
	c.A = uint8(255 * opacity)
	return c
}

// Pale returns an opaque colour that looks like a Tint on white.
func Pale(c color.NRGBA, strength float64) color.NRGBA {
	mix := func(v uint8) uint8 { return 255 - uint8(strength*float64(255-v)) }
	return color.NRGBA{mix(c.R), mix(c.G), mix(c.B), 255}
}

// pixel is the length of a CSS pixel.
const pixel = vg.Inch / 96

// Chart is a picture with one pair of axes.
type Chart struct {
	Title, XLabel, YLabel string
	// Dated is true when x counts days from 1970-01-01.
	Dated bool
	// Panels, if there are any, are drawn under the title in place of the chart's own axes, Across in a row.
	Panels []*Chart
	Across int

	layers []*layer
}

// Render draws the chart at a size in CSS pixels. A PNG has twice as many dots each way.
func (c *Chart) Render(png bool, width, height int) ([]byte, error) {
	w, h := vg.Length(width)*pixel, vg.Length(height)*pixel
	var canvas interface {
		vg.CanvasSizer
		io.WriterTo
	} = vgsvg.New(w, h)
	if png {
		canvas = vgimg.PngCanvas{Canvas: vgimg.NewWith(vgimg.UseWH(w, h), vgimg.UseDPI(192))}
	}
	page := draw.New(canvas)
	page.SetColor(color.White)
	page.Fill(page.Rectangle.Path())
	page = draw.Crop(page, 12*pixel, -18*pixel, 10*pixel, -12*pixel)
	body := draw.Crop(page, 0, 0, 0, -c.heading(page))
	if c.Panels == nil {
		c.axes(width, height).Draw(body)
	} else {
		c.drawPanels(body)
	}

	var out bytes.Buffer
	if _, err := canvas.WriteTo(&out); err != nil || png {
		return out.Bytes(), err
	}
	// Arial has the metrics of the font that the text was measured in.
	svg := bytes.ReplaceAll(out.Bytes(), []byte("font-family:Liberation Sans"), []byte("font-family:Liberation Sans,Arial,Helvetica,sans-serif"))
	return pathData.ReplaceAllFunc(svg, shorten), nil
}

// KeyOf gives a chart of panels the key of one of them.
func (c *Chart) KeyOf(panel *Chart) { c.layers = panel.layers }

// PanelRows is the number of rows of panels.
func (c *Chart) PanelRows() int {
	across := max(c.Across, 1)
	return (len(c.Panels) + across - 1) / across
}

// drawPanels draws the panels with their axes in line.
func (c *Chart) drawPanels(body draw.Canvas) {
	tiles := draw.Tiles{Rows: c.PanelRows(), Cols: c.Across, PadX: 22 * pixel, PadY: 10 * pixel}
	width, height := body.Size().X/vg.Length(tiles.Cols), body.Size().Y/vg.Length(tiles.Rows)
	plots := make([][]*plot.Plot, tiles.Rows)
	for row := range plots {
		plots[row] = make([]*plot.Plot, tiles.Cols)
	}
	for i, panel := range c.Panels {
		p, title := panel.axes(int(width/pixel), int(height/pixel)), style(13, ink)
		p.Title.Text, p.Title.Padding = fit(panel.Title, title, width-tiles.PadX), 4*pixel
		p.Title.TextStyle.Font, p.Title.TextStyle.Color = title.Font, ink
		plots[i/c.Across][i%c.Across] = p
	}
	for row, canvases := range plot.Align(plots, tiles, body) {
		for column, canvas := range canvases {
			if p := plots[row][column]; p != nil {
				p.Draw(canvas)
			}
		}
	}
}

var (
	pathData   = regexp.MustCompile(` d="[^"]*"`)
	hundredths = regexp.MustCompile(`(\.\d\d)\d+`)
)

func shorten(path []byte) []byte { return hundredths.ReplaceAll(path, []byte("$1")) }

func style(size vg.Length, c color.Color) text.Style {
	return text.Style{Color: c, Font: font.Font{Typeface: "Liberation", Variant: "Sans", Size: size * pixel}, Handler: plot.DefaultTextHandler}
}

// heading draws the title and the legend at the top of the page, and returns their height.
func (c *Chart) heading(page draw.Canvas) vg.Length {
	const line, swatch, gap = 22 * pixel, 16 * pixel, 6 * pixel
	title, label := style(15, ink), style(12, Grey)
	title.YAlign, label.YAlign = draw.YCenter, draw.YCenter
	at := vg.Point{X: page.Min.X, Y: page.Max.Y - line/2}
	words := fit(c.Title, title, page.Size().X)
	page.FillText(title, at, words)

	var named []*layer
	var width vg.Length
	for _, l := range c.layers {
		if l.name != "" {
			named, width = append(named, l), width+swatch+3*gap+room(l.name, label)
		}
	}
	if at.X = page.Max.X - width + 2*gap; at.X < page.Min.X+room(words, title)+4*gap {
		at = vg.Point{X: page.Min.X, Y: at.Y - line}
	}
	for _, l := range named {
		if at.X > page.Min.X && at.X+swatch+gap+room(l.name, label) > page.Max.X+pixel {
			at = vg.Point{X: page.Min.X, Y: at.Y - line}
		}
		l.key(page, at, swatch)
		page.FillText(label, vg.Point{X: at.X + swatch + gap, Y: at.Y}, l.name)
		at.X += swatch + 3*gap + room(l.name, label)
	}
	return page.Max.Y - at.Y + line
}

// room is the width to allow for words, which a viewer of SVG may set in a wider font.
func room(words string, s text.Style) vg.Length { return 1.16 * s.Width(words) }

// fit returns users' text as one line that is valid in XML and no wider than width.
func fit(words string, s text.Style, width vg.Length) string {
	runes := []rune(strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return ' '
		}
		return r
	}, words))
	n := min(len(runes), 200)
	for n > 1 && room(string(runes[:n])+"…", s) > width {
		n--
	}
	if n < len(runes) {
		return string(runes[:n]) + "…"
	}
	return string(runes)
}

func (c *Chart) axes(width, height int) *plot.Plot {
	p := plot.New()
	p.BackgroundColor = nil
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color, grid.Horizontal.Width = nil, rule, pixel
	p.Add(grid)
	for _, l := range c.layers {
		p.Add(l)
	}
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Padding, axis.Color, axis.Tick.Color, axis.Tick.Length = 0, Tint(Grey, 0.6), Tint(Grey, 0.6), 4*pixel
		axis.Tick.Label.Font, axis.Tick.Label.Color = style(12, Grey).Font, Grey
		axis.Label.TextStyle.Font, axis.Label.TextStyle.Color, axis.Label.Padding = style(12, Grey).Font, Grey, 4*pixel
		switch size := math.Max(math.Abs(axis.Min), math.Abs(axis.Max)); {
		case !(axis.Min <= axis.Max):
			axis.Min, axis.Max = 0, 1
		case axis.Max-axis.Min <= 1e-12*size:
			axis.Min, axis.Max = axis.Min-math.Max(1, size*1e-6), axis.Max+math.Max(1, size*1e-6)
		}
	}
	margin := 0.04 * (p.Y.Max - p.Y.Min)
	p.Y.Min, p.Y.Max, p.Y.Color, p.Y.Tick.Color = p.Y.Min-margin, p.Y.Max+margin, color.Transparent, color.Transparent
	p.X.Label.Text, p.Y.Label.Text = c.XLabel, c.YLabel
	p.X.Tick.Marker, p.Y.Tick.Marker = numberTicks(width/100), numberTicks(height/45)
	if c.Dated {
		p.X.Tick.Marker = dateTicks(width / 90)
	}
	return p
}

package chart

import (
	"bytes"
	"image/png"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"gonum.org/v1/plot"
)

func TestTicks(t *testing.T) {
	for _, c := range []struct {
		ticker    plot.Ticker
		low, high float64
		want      string
	}{
		{numberTicks(4), -0.25, 0.55, "-0.2, 0, 0.2, 0.4"},
		{numberTicks(3), 0, 3e-9, "0, 1e-09, 2e-09, 3e-09"},
		{dateTicks(4), -3000, 4000, "1965, 1970, 1975, 1980"},
		{dateTicks(4), 20, 340, "Apr 1970, Jul 1970, Oct 1970"},
		{dateTicks(3), 0.4, 0.51, "10:00, 11:00, 12:00"},
	} {
		var labels []string
		for _, tick := range c.ticker.Ticks(c.low, c.high*(1+1e-12)) {
			labels = append(labels, tick.Label)
		}
		if got := strings.Join(labels, ", "); got != c.want {
			t.Errorf("%g to %g: got %s, want %s", c.low, c.high, got, c.want)
		}
	}
}

// A long series is thinned, but one spike in it must still be drawn, and a long gap left empty.
func TestThinningKeepsSpikesAndGaps(t *testing.T) {
	const n = 200_000
	rng, x, y := rand.New(rand.NewPCG(1, 1)), make([]float64, n), make([]float64, n)
	for i := range x {
		if x[i], y[i] = float64(i), rng.Float64(); i > n*6/10 && i < n*9/10 {
			y[i] = math.NaN()
		}
	}
	y[n/3] = 100
	var c Chart
	c.Line("", x, y, Orange, 2)
	if svg, err := c.Render(false, 600, 300); err != nil || len(svg) > 40_000 {
		t.Errorf("the SVG has %d bytes, %v", len(svg), err)
	}
	encoded, err := c.Render(true, 600, 300)
	if err != nil {
		t.Fatal(err)
	}
	picture, err := png.Decode(bytes.NewReader(encoded))
	if err != nil {
		t.Fatal(err)
	}
	orange := func(x, y int) bool { r, _, b, _ := picture.At(x, y).RGBA(); return r > b+0x6000 }
	spike, inGap := false, false
	for i := range 600 {
		spike, inGap = spike || orange(i, 200), inGap || orange(900, i)
	}
	if !spike || inGap {
		t.Errorf("spike drawn: %v; gap drawn: %v", spike, inGap)
	}
}

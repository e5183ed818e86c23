package api

import (
	"bytes"
	"encoding/xml"
	"image/png"
	"io"
	"net/url"
	"os"
	"slices"
	"strings"
	"testing"

	"lmmd/internal/api/apitest"
)

// exampleRequest uploads a file of examples/data, and returns the request with that as its data.
func exampleRequest(t *testing.T, c apitest.Client, request object, file string) object {
	content, err := os.ReadFile("../../examples/data/" + file)
	if err != nil {
		t.Fatal(err)
	}
	if request["data"] == nil {
		request["data"] = object{}
	}
	request["data"].(object)["dataset"] = c.Do(201, "POST /datasets", content).ID()
	return request
}

// svgWords returns the text in a picture, which must be well-formed and hold only shapes.
func svgWords(t *testing.T, svg []byte) string {
	t.Helper()
	var words []string
	for decoder := xml.NewDecoder(bytes.NewReader(svg)); ; {
		token, err := decoder.Token()
		if err == io.EOF {
			return strings.Join(words, "|")
		} else if err != nil {
			t.Fatal(err)
		}
		switch token := token.(type) {
		case xml.StartElement:
			if !slices.Contains([]string{"svg", "g", "path", "text", "image"}, token.Name.Local) {
				t.Errorf("the picture holds a %s", token.Name.Local)
			}
			if token.Name.Local == "path" && strings.Contains(token.Attr[0].Value, "NaN") {
				t.Error("a path holds NaN")
			}
		case xml.CharData:
			if text := strings.TrimSpace(string(token)); text != "" {
				words = append(words, text)
			}
		}
	}
}

func TestEveryPlotDraws(t *testing.T) {
	c := start(t, setup{})
	const hostile = "<script>\x01&]]>\n"
	for want, request := range map[string]object{
		"data state forecast density news residuals qq acf": exampleRequest(t, c,
			object{"model": object{"family": "poisson", "y": "van_killed", "covariates": "law"}}, "van_drivers.csv"),
		"data regimes forecast residuals qq acf": exampleRequest(t, c,
			object{"model": object{"family": "regime", "y": "gnp_growth", "regimes": 2, "ar": 1}}, "hamilton_gnp.csv"),
		"data parts state forecast responses density news residuals qq acf": exampleRequest(t, c,
			object{"model": object{"family": "structural", "y": "drivers_ksi", "seasons": []int{12}, "covariates": "law"}}, "van_drivers.csv"),
		// A flat start and gaps leave nulls, and a column may be named as the state is.
		"data state forecast responses density news residuals qq acf": {
			"model": object{"family": "gaussian", "y": "x", "state": "random_walk"}, "fixed": object{"sigma": 1, "tau": 1},
			"data": object{"time": "at", "columns": object{"at": []string{"a", "b", "c", "d"}, "x": []any{3, 1, nil, 2}}}},
		"data volatility state forecast density news residuals qq acf": {
			"model": object{"family": "sv", "y": hostile}, "data": object{"columns": object{hostile: apitest.Returns(1, 200)}}},
	} {
		path := "/fits/" + c.Run("/fits", request).ID() + "/plots"
		var names []string
		for _, item := range c.Get(path).List("items") {
			name := item.(object)["name"].(string)
			if names = append(names, name); svgWords(t, c.Get(path+"/"+name+".svg").Body) == "" {
				t.Errorf("%s has no words", name)
			}
			c.Get(path + "/" + name + ".png?from=1&to=2&width=240&height=160")
		}
		if got := strings.Join(names, " "); got != want {
			t.Errorf("got the plots %q, want %q", got, want)
		}
	}
}

func TestPlotParameters(t *testing.T) {
	c := start(t, setup{})
	fit := "/fits/" + c.Run("/fits", exampleRequest(t, c, object{"model": object{"family": "gaussian", "y": "flow"}}, "nile.csv")).ID()
	if size, err := png.DecodeConfig(bytes.NewReader(c.Get(fit + "/plots/state.png?width=400&height=200").Body)); err != nil || size.Width != 800 || size.Height != 400 {
		t.Errorf("got %+v, %v", size, err)
	}
	words := svgWords(t, c.Get(fit+"/plots/data.svg?column=FLOW&from="+url.QueryEscape("time:1950")).Body)
	if !strings.Contains(words, "|1960|") || strings.Contains(words, "|1940|") {
		t.Errorf("from 1950 the picture says %s", words)
	}
	c.Do(200, "POST "+fit+"/observations", object{"columns": object{"flow": slices.Repeat([]int{900}, 30)}})
	if words := svgWords(t, c.Get(fit+"/plots/state.svg?from=-20").Body); !strings.Contains(words, "|1996|") {
		t.Errorf("after an append the picture says %s", words)
	}
	for file, status := range map[string]int{
		"regimes.svg": 404, "state.gif": 404, "state.svg?width=1": 422, "state.svg?state=z": 422,
		"data.svg?column=year": 422, "data.svg?from=5&to=5": 422, "forecast.svg?horizon=0": 422,
		"responses.svg?shock=e": 422, "forecast.svg?units=feet": 422, "parts.svg": 404,
	} {
		c.Do(status, "GET "+fit+"/plots/"+file, nil)
	}
	c.Do(404, "GET /assets/absent.js", nil)
}

func TestADensityNarrowerThanAPixelShows(t *testing.T) {
	c := start(t, setup{})
	fit := c.Run("/fits", object{"model": object{"family": "gaussian", "y": "y"}, "data": object{"columns": object{"y": apitest.Returns(1, 50)}},
		"fixed": object{"mu": 0, "phi": 0.5, "sigma": 1, "tau": 1e-4}})
	picture, err := png.Decode(bytes.NewReader(c.Get("/fits/" + fit.ID() + "/plots/density.png").Body))
	if err != nil {
		t.Fatal(err)
	}
	shaded, size := 0, picture.Bounds().Size()
	for x := range size.X {
		for y := range size.Y {
			if r, _, b, _ := picture.At(x, y).RGBA(); b > r+0x6000 {
				shaded++
				break
			}
		}
	}
	if shaded < size.X*3/4 {
		t.Errorf("only %d of %d columns of pixels have any shade", shaded, size.X)
	}
}

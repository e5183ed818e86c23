package strict

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"lmmd/internal/fault"
)

type inner struct {
	Seed  uint64 `json:"seed"`
	Count string `json:"count"`
}

type sample struct {
	inner
	Count int                   `json:"count"`
	Level *float64              `json:"level,omitempty"`
	Fixed map[string]float64    `json:"fixed"`
	Box   map[string][2]float64 `json:"box"`
	Names []string              `json:"names"`
	On    bool                  `json:"on"`
	Model json.RawMessage       `json:"model"`
}

func TestDecodesWhatIsWellFormed(t *testing.T) {
	var got sample
	err := Decode([]byte(`{"seed": 18446744073709551615, "count": 1e3, "level": 0.5, "fixed": {"a": 1}, "box": {"x": [1, 2]},
		"names": null, "on": true, "model": {"any": [1]}}`), &got, "")
	want := sample{inner{Seed: 1<<64 - 1}, 1000, new(0.5), map[string]float64{"a": 1}, map[string][2]float64{"x": {1, 2}}, nil, true, []byte(`{"any": [1]}`)}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}

func TestRefusesWhatWouldBeIgnored(t *testing.T) {
	for _, c := range []struct{ text, pointer, detail string }{
		{`{"levl": 1}`, "/r/levl", `did you mean "level"`},
		{`{"Level": 1}`, "/r/Level", `did you mean "level"`},
		{`{"on": true, "on": false}`, "/r/on", "twice"},
		{`{"fixed": {"a/b": null}}`, "/r/fixed/a~1b", "expected a number, but got null"},
		{`{"fixed": {"a": "1"}}`, "/r/fixed/a", `got "1"`},
		{`{"level": 1e999}`, "/r/level", "expected a number"},
		{`{"count": 1.5}`, "/r/count", "whole number"},
		{`{"seed": -1}`, "/r/seed", "0 or more"},
		{`{"box": {"x": [1, 2, 3]}}`, "/r/box/x", "expected 2 values"},
		{`{"names": ["a", 1]}`, "/r/names/1", "text in quotes"},
		{`{"names": "a"}`, "/r/names", "a list"},
		{`{"names": [` + strings.Repeat(`"",`, mostValues) + `""]}`, "/r/names/99998", "limit"},
		{`{"model": "` + strings.Repeat("a", MostFormulaBytes) + `"}`, "/r/model", "limit"},
		{`[]`, "/r", "an object"},
		{`{} {}`, "/r", "more follows"},
		{`{"level": NaN}`, "/r", "malformed"},
		{`{"names": ["a"`, "/r", "JSON"},
		{``, "/r", "empty"},
	} {
		err := fault.As(Decode([]byte(c.text), new(sample), "/r"))
		if err == nil || err.Pointer != c.pointer || !strings.Contains(err.Detail, c.detail) {
			t.Errorf("%.80s: got %v, want %q at %s", c.text, err, c.detail, c.pointer)
		}
	}
}

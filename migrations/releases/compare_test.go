package releases

import (
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"testing"
)

// unpinned matches the paths at which an answer that is not stored may hold anything, as long as the
// key is there: new ids, times, wording, and an engine's account of its own work. A busy machine adds an
// attempt, since a job that outlasts the quick lane starts again.
var unpinned = regexp.MustCompile(`^/(id|dataset|\w+_at|attempts|progress|detail|errors/\d+/detail)$` +
	`|^/result/(seconds|iterations|numerics/(box|order|coefficients|refinement|tolerance|error_estimate))$` +
	`|/warnings/\d+/message$`)

// place is where a value lies in the release's answer.
type place struct {
	// path is a JSON pointer.
	path string
	// object is the innermost one around the value, and key leads from it toward the value.
	object map[string]any
	key    string
	// indices lead the rest of the way, through lists.
	indices []int
}

type comparison struct {
	source  Source
	margins *margins
	found   []string
}

// differences lists where an answer departs from the release's. It may have keys that the release's lacks.
func differences(got, want map[string]any, source Source, margins *margins) []string {
	c := comparison{source: source, margins: margins}
	c.compare(got, want, place{})
	return c.found
}

func (c *comparison) report(at place, format string, args ...any) {
	c.found = append(c.found, at.path+": "+fmt.Sprintf(format, args...))
}

func (c *comparison) compare(got, want any, at place) {
	if c.source != Stored && unpinned.MatchString(at.path) {
		return
	}
	switch want := want.(type) {
	case map[string]any:
		c.compareObject(got, want, at)
	case []any:
		c.compareList(got, want, at)
	case float64:
		c.compareNumber(got, want, at)
	default:
		if got != want {
			c.report(at, "got %v, want %v", got, want)
		}
	}
}

func (c *comparison) compareObject(got any, want map[string]any, at place) {
	object, isObject := got.(map[string]any)
	if !isObject {
		c.report(at, "got %v, want an object", got)
		return
	}
	for _, key := range slices.Sorted(maps.Keys(want)) {
		inner := place{path: at.path + "/" + key, object: want, key: key}
		value, isPresent := object[key]
		if isPresent {
			c.compare(value, want[key], inner)
		} else {
			c.report(inner, "has vanished")
		}
	}
}

func (c *comparison) compareList(got any, want []any, at place) {
	list, isList := got.([]any)
	if !isList || len(list) != len(want) {
		c.report(at, "got %v, want %v", got, want)
		return
	}
	for i := range want {
		inner := at
		inner.path = fmt.Sprint(at.path, "/", i)
		inner.indices = slices.Concat(at.indices, []int{i})
		c.compare(list[i], want[i], inner)
	}
}

func (c *comparison) compareNumber(got any, want float64, at place) {
	margin := 0.0
	switch c.source {
	case Computed:
		margin = c.margins.of(want, at)
	case Arbitrary:
		margin = math.Inf(1)
	}
	number, isNumber := got.(float64)
	isClose := isNumber && math.Abs(number-want) <= margin
	if !isClose {
		c.report(at, "got %v, want %v within %.2g", got, want, margin)
	}
}

func TestDifferences(t *testing.T) {
	type object = map[string]any
	column := func(values ...any) object { return object{"columns": object{"x_filtered_mean": values}} }
	estimate := func(value float64) object { return object{"estimate": value, "std_error": 10.0} }
	for _, c := range []struct {
		name      string
		source    Source
		got, want object
		differs   bool
	}{
		{"a new key", Stored, object{"a": 1.0, "b": 2.0}, object{"a": 1.0}, false},
		{"a vanished null", Stored, object{}, object{"a": nil}, true},
		{"a vanished id", Computed, object{}, object{"id": "a"}, true},
		{"a new job's id", Computed, object{"id": "b"}, object{"id": "a"}, false},
		{"a stored id", Stored, object{"id": "b"}, object{"id": "a"}, true},
		{"a stored last digit", Stored, estimate(math.Nextafter(1, 2)), estimate(1), true},
		{"a near estimate", Computed, estimate(1.01), estimate(1), false},
		{"a far estimate", Computed, estimate(1.03), estimate(1), true},
		{"a near likelihood", Computed, object{"log_likelihood": 1e-6}, object{"log_likelihood": 0.0}, false},
		{"a far likelihood", Computed, object{"log_likelihood": 3e-6}, object{"log_likelihood": 0.0}, true},
		{"a near mean", Computed, column(1.1), column(1.0), false},
		{"a far mean", Computed, column(1.3), column(1.0), true},
		{"a count", Computed, object{"rows": 1000001.0}, object{"rows": 1000000.0}, true},
		{"another draw", Arbitrary, column(5.0), column(1.0), false},
		{"a null draw", Arbitrary, column(nil), column(1.0), true},
		{"a lost row", Arbitrary, column(1.0), column(1.0, 2.0), true},
	} {
		margins := newMargins(1e-6)
		margins.learnScales(object{"columns": object{"x_lower": []any{-196.0}, "x_upper": []any{196.0}}})
		found := differences(c.got, c.want, c.source, margins)
		if (len(found) > 0) != c.differs {
			t.Errorf("%s: found %q", c.name, found)
		}
	}
}

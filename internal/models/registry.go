// Package models holds the families. A family turns its options into a description of the model (a
// system.System, written through a builder) and a first guess. It knows no engine.
//
// To add one, write a file whose init calls register.
package models

import (
	"cmp"
	"encoding/json"
	"maps"
	"reflect"
	"slices"
	"strings"

	"lmmd/internal/dataset"
	"lmmd/internal/fault"
	"lmmd/internal/strict"
)

// Info describes a family to users.
type Info struct {
	Name       string   `json:"name"`
	Summary    string   `json:"summary"`
	Equations  []string `json:"equations"`
	Options    []Option `json:"options"`
	Parameters []string `json:"parameters"`
	// Example is a request, less its data, that runs on the file of examples/data named by ExampleData.
	Example     json.RawMessage `json:"example"`
	ExampleData string          `json:"example_data,omitempty"`
}

// Option is one key of a family's `model` object.
type Option struct {
	Name string `json:"name"`
	// Type is column, columns, choice, choices, boolean, integer, number or object.
	Type        string   `json:"type"`
	Description string   `json:"description"`
	Required    bool     `json:"required,omitempty"`
	Choices     []string `json:"choices,omitempty"`
	Default     any      `json:"default,omitempty"`
}

// family is a family whose `model` object, less the key `family`, decodes into T.
type family[T any] struct {
	Info
	// observed names the observed columns, to which the data's transforms apply.
	observed func(o *T) []string
	// reshape, when not nil, turns the user's table into one with a row for each step, and names
	// its observed columns in place of observed. It leaves its own result as it is. like is the
	// frame that the rows are to follow, or nil.
	reshape func(o *T, table *dataset.Table, opts dataset.Options, like *dataset.Frame) (*dataset.Table, []string, error)
	build   func(o *T, d *data) (*Model, error)
}

type entry struct {
	Info
	decode func(options []byte) (*Spec, error)
	hasY   bool
}

var registry = map[string]entry{}

func register[T any](f family[T]) {
	_, hasY := strict.Fields(reflect.TypeFor[T]())["y"]
	registry[f.Name] = entry{f.Info, func(text []byte) (*Spec, error) {
		o := new(T)
		if err := strict.Decode(text, o, "/model"); err != nil {
			return nil, err
		}
		s := &Spec{Family: f.Name, observed: f.observed(o), build: func(d *data) (*Model, error) { return f.build(o, d) }}
		if f.reshape != nil {
			s.reshape = func(table *dataset.Table, opts dataset.Options, like *dataset.Frame) (*dataset.Table, []string, error) {
				return f.reshape(o, table, opts, like)
			}
		}
		return s, nil
	}, hasY}
}

// Families describes every family, in order of name.
func Families() []Info {
	var all []Info
	for _, name := range slices.Sorted(maps.Keys(registry)) {
		all = append(all, registry[name].Info)
	}
	return all
}

// Spec is a decoded `model` object.
type Spec struct {
	Family   string
	observed []string
	reshape  func(*dataset.Table, dataset.Options, *dataset.Frame) (*dataset.Table, []string, error)
	build    func(*data) (*Model, error)
}

// Parse decodes a `model` object.
func Parse(raw json.RawMessage) (*Spec, error) { return parse(raw, false) }

// ParseBlank is Parse for a simulation, where the observed column need not be named.
func ParseBlank(raw json.RawMessage) (*Spec, error) { return parse(raw, true) }

func parse(raw json.RawMessage, blank bool) (*Spec, error) {
	if len(raw) == 0 || string(raw) == "null" {
		return nil, fault.At("/model", `a model is required, such as {"family": "poisson", "y": "cases"}`)
	}
	var keys map[string]json.RawMessage
	if err := strict.Decode(raw, &keys, "/model"); err != nil {
		return nil, err
	}
	var name string
	if json.Unmarshal(keys["family"], &name) != nil || name == "" {
		return nil, fault.At("/model/family", "name a family: one of %s", strings.Join(slices.Sorted(maps.Keys(registry)), ", "))
	}
	f, ok := registry[name]
	if !ok {
		return nil, fault.At("/model/family", "there is no family %q%s", name, fault.Suggest(name, slices.Sorted(maps.Keys(registry))))
	}
	if delete(keys, "family"); f.hasY && keys["y"] == nil {
		if !blank {
			return nil, fault.At("/model/y", "name the observed column in `y`")
		}
		keys["y"] = json.RawMessage(`"y"`)
	}
	// Marshal keeps the order of keys inside each value, which is the order of a user's parameters.
	options, err := json.Marshal(keys)
	if err != nil {
		return nil, err
	}
	return f.decode(options)
}

// Observed names the observed columns.
func (s *Spec) Observed() []string { return s.observed }

// Arrange puts a table in the form that Build takes.
func (s *Spec) Arrange(table *dataset.Table, opts dataset.Options) (*dataset.Frame, error) {
	observed := s.observed
	if s.reshape != nil {
		var err error
		if table, observed, err = s.reshape(table, opts, nil); err != nil {
			return nil, err
		}
	}
	return dataset.Arrange(table, opts, observed)
}

// Widen returns the table with one row for each step, as most families have it already. like, when
// not nil, is the frame that the rows are to follow, and sets their columns.
func (s *Spec) Widen(table *dataset.Table, opts dataset.Options, like *dataset.Frame) (_ *dataset.Table, err error) {
	if s.reshape != nil {
		table, _, err = s.reshape(table, opts, like)
	}
	return table, err
}

// Purpose says why a model is built.
type Purpose int

// The purposes.
const (
	// Fitting checks that the data suit the family.
	Fitting Purpose = iota
	// Reading takes any rows, such as the last few of a fit or future ones.
	Reading
	// Simulating has no observations, and takes 0 for their lags before the first row.
	Simulating
)

// Setting is what a family needs besides its options and data. A zero limit takes its default.
type Setting struct {
	Purpose                                     Purpose
	States, Regimes, FormulaNodes, FormulaDepth int
}

// Build binds the model to a frame.
func (s *Spec) Build(frame *dataset.Frame, setting Setting) (*Model, error) {
	setting.States, setting.Regimes = min(cmp.Or(setting.States, 3), 3), cmp.Or(setting.Regimes, 10)
	return s.build(&data{Setting: setting, frame: frame})
}

// names is a list of columns, which JSON may also give as a single name.
type names []string

func (n *names) UnmarshalJSON(text []byte) error {
	var one string
	if json.Unmarshal(text, &one) == nil {
		*n = names{one}
		return nil
	}
	if json.Unmarshal(text, (*[]string)(n)) != nil {
		return fault.At("", "give a column's name or a list of names")
	}
	return nil
}

// choose returns the value of an option that must be one of choices, the first by default.
func choose(value, pointer string, choices ...string) (string, error) {
	if value = cmp.Or(value, choices[0]); !slices.Contains(choices, value) {
		return "", fault.At(pointer, "%q is not a choice here%s", value, fault.Suggest(value, choices))
	}
	return value, nil
}

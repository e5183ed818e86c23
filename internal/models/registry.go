// Package models holds the families. A family turns its options into a description of the model (a
// system.System, written through a builder) and a first guess. It knows no engine, and holds no
// estimator: those are in package guess. data.go reads its columns, terms.go its lists of
// covariates, and predictor.go has what the families with one Gaussian state share.
//
// To add one, write a file whose init calls register.
package models

import (
	"cmp"
	"encoding/json"
	"maps"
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
	// Type is column, columns, choice, choices, boolean, integer, number, numbers, names, formulas or object.
	Type        string   `json:"type"`
	Description string   `json:"description"`
	Required    bool     `json:"required,omitempty"`
	Choices     []string `json:"choices,omitempty"`
	Default     any      `json:"default,omitempty"`
}

// family is a family whose `model` object, less the key `family`, decodes into T.
type family[T any] struct {
	Info
	// observed names the columns to which the data's transforms apply. If it is nil, `y` does.
	observed func(o *T) []string
	// categorical, when not nil, names those of them that may hold text.
	categorical func(o *T) []string
	// reshape, when not nil, turns the user's table into one with a row for each step, and names
	// its observed columns in place of observed. It leaves its own result as it is. like is the
	// frame that the rows are to follow, or nil.
	reshape func(o *T, table *dataset.Table, opts dataset.Options, like *dataset.Frame) (*dataset.Table, []string, error)
	build   func(o *T, d *data) (*Model, error)
}

type entry struct {
	Info
	decode func(options []byte, y names) (*Spec, error)
}

var registry = map[string]entry{}

func register[T any](f family[T]) {
	registry[f.Name] = entry{f.Info, func(text []byte, y names) (*Spec, error) {
		o := new(T)
		if err := strict.Decode(text, o, "/model"); err != nil {
			return nil, err
		}
		s := &Spec{Family: f.Name, observed: y, build: func(d *data) (*Model, error) { return f.build(o, d) }}
		if f.observed != nil {
			s.observed = f.observed(o)
		}
		if f.categorical != nil {
			s.categorical = f.categorical(o)
		}
		s.reshape = func(table *dataset.Table, opts dataset.Options, like *dataset.Frame) (*dataset.Table, []string, error) {
			if f.reshape == nil {
				return table, s.observed, nil
			}
			if opts.Series != "" {
				return nil, nil, fault.At("/data/series", "the rows of the %s family together make one series: leave out series, or fit each in a batch", f.Name)
			}
			return f.reshape(o, table, opts, like)
		}
		return s, nil
	}}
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
	Family                string
	observed, categorical []string
	// uneven is true for a model that reads dt.
	uneven  bool
	reshape func(*dataset.Table, dataset.Options, *dataset.Frame) (*dataset.Table, []string, error)
	build   func(*data) (*Model, error)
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
	if err := json.Unmarshal(keys["family"], &name); err != nil || name == "" {
		return nil, fault.At("/model/family", "name a family: one of %s", strings.Join(slices.Sorted(maps.Keys(registry)), ", "))
	}
	f, ok := registry[name]
	if !ok {
		return nil, fault.At("/model/family", "there is no family %q%s", name, fault.Suggest(name, slices.Sorted(maps.Keys(registry))))
	}
	delete(keys, "family")
	if keys["y"] == nil && slices.ContainsFunc(f.Options, func(o Option) bool { return o.Name == "y" }) {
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
	var y names
	_ = json.Unmarshal(keys["y"], &y) // decode reports the error
	spec, err := f.decode(options, y)
	if err == nil {
		spec.uneven = readsElapsed(keys)
	}
	return spec, err
}

// Observed names the observed columns.
func (s *Spec) Observed() []string { return s.observed }

// Arrange puts a table in the form that Build takes.
func (s *Spec) Arrange(table *dataset.Table, opts dataset.Options) (*dataset.Frame, error) {
	table, observed, err := s.reshape(table, opts, nil)
	if err != nil {
		return nil, err
	}
	opts.Uneven, opts.Categorical = s.uneven, s.categorical
	return dataset.Arrange(table, opts, observed)
}

// Widen returns the table with one row for each step, as most families have it already. like, when
// not nil, is the frame that the rows are to follow, and sets their columns.
func (s *Spec) Widen(table *dataset.Table, opts dataset.Options, like *dataset.Frame) (*dataset.Table, error) {
	table, observed, err := s.reshape(table, opts, like)
	if err != nil || like != nil {
		return table, err
	}
	return table.For(observed, opts)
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

// The default limits. A linear model's step takes the cube of its states. Other engines have lower limits
// of their own.
const DefaultStates, DefaultRegimes = 500, 10

// Build binds the model to a frame.
func (s *Spec) Build(frame *dataset.Frame, setting Setting) (*Model, error) {
	setting.States = cmp.Or(setting.States, DefaultStates)
	setting.Regimes = cmp.Or(setting.Regimes, DefaultRegimes)
	return s.build(&data{Setting: setting, frame: frame})
}

// names is a list of columns, which JSON may also give as a single name.
type names []string

func (n *names) UnmarshalJSON(text []byte) error {
	var one string
	if err := json.Unmarshal(text, &one); err == nil {
		*n = names{one}
	} else if err := json.Unmarshal(text, (*[]string)(n)); err != nil {
		return fault.At("", "give a column's name or a list of names")
	}
	return nil
}

// numbers is a list of numbers, which JSON may also give as a single one.
type numbers []float64

func (n *numbers) UnmarshalJSON(text []byte) error {
	var one float64
	if err := json.Unmarshal(text, (*[]float64)(n)); err == nil {
		return nil
	}
	if err := json.Unmarshal(text, &one); err != nil {
		return fault.At("", "give a number or a list of numbers")
	}
	*n = numbers{one}
	return nil
}

// choose returns the value of an option that must be one of choices, the first by default.
func choose(value, pointer string, choices ...string) (string, error) {
	value = cmp.Or(value, choices[0])
	if !slices.Contains(choices, value) {
		return "", fault.At(pointer, "%q is not a choice here%s", value, fault.Suggest(value, choices))
	}
	return value, nil
}

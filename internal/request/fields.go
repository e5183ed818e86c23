package request

import (
	"cmp"
	"encoding/json"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"lmmd/internal/fault"
	"lmmd/internal/models"
	"lmmd/internal/strict"
)

// Form is how a field's text becomes JSON.
type Form string

// The forms.
const (
	Text     Form = "text"
	Number   Form = "number"
	Quantity Form = "column|number"
	Switch   Form = "true|false"
	List     Form = "list"         // names separated by commas
	Numbers  Form = "numbers"      // separated by commas
	Values   Form = "name=value"   // pairs separated by commas
	Formulas Form = "name=formula" // one pair each time the field is given
	Lines    Form = "formula"      // one each time the field is given, or one on each line
	JSON     Form = "json"
)

// Field is a flat name, in a form or a flag, for one key of a request.
type Field struct {
	Name string
	// Object is the key of the request that holds the field, or "" for the request itself.
	Object string
	Form   Form
	Help   string
}

// Fields is the set of fields of one kind of request. Beside them, spec gives the whole request as
// JSON, for the others to add to, and model gives the family's name or the model as JSON.
type Fields []Field

var estimationFields = Fields{
	{"fixed", "", Values, "parameters to hold, such as phi=0.8,mu=0"},
	{"start", "", Values, "starting values"},
	{"derived", "", Formulas, "a function of the parameters to report, such as 'half_life=log(0.5)/log(phi)'"},
	{"engine", "numerics", Text, "kalman, finite, affine or grid, if lmmd is not to choose"},
	{"truncation", "numerics", Text, "auto, plain or fejer"},
	{"tolerance", "numerics", Number, "bound on the error of the log-likelihood"},
	{"order", "numerics", Number, "L, for plain and fejer"},
	{"box", "numerics", JSON, `the range of each state, for plain and fejer, such as {"x": [-4, 4]}`},
	{"index_set", "numerics", Text, "rectangle, l1, l2 or hyperbolic, for vector states"},
}

var dataFields = Fields{
	{"time", "data", Text, "the column that labels the rows, or none"},
	{"series", "data", Text, "the column that splits the rows into independent series with shared parameters"},
	{"transform", "data", Text, "log_returns, diff or log"},
	{"demean", "data", Switch, "subtract the mean of each observed column"},
	{"scale", "data", Number, "multiply the observed columns, such as by 100"},
	{"bin", "data", Text, "count rows of events by day, week, month, quarter, year or a number"},
	{"fill_gaps", "data", Switch, "add a missing row for each time that a regular series lacks"},
	{"drop_missing", "data", Switch, "leave out the rows with no observation"},
	{"encoding", "data", Text, "the file's character set, such as windows-1251"},
	{"separator", "data", Text, "one character, tab or space"},
	{"decimal", "data", Text, "the decimal mark: . or ,"},
	{"date_order", "data", Text, "dmy, mdy or ymd"},
	{"sheet", "data", Text, "the sheet of a workbook, or the file in a zip archive"},
	{"header_row", "data", Number, "the line that names the columns, or 0 for none"},
	{"missing", "data", List, "further spellings of a missing value, such as -999"},
}

var studyFields = Fields{
	{"parameters", "", Values, "the values to simulate from, such as mu=0,phi=0.9,sigma=0.3"},
	{"n", "", Number, "rows in each simulated series"},
	{"n_series", "", Number, "the series in each simulated panel"},
	{"series", "", Text, "in place of n_series, the column of the covariates that splits their rows into series"},
	{"replications", "", Number, "how many series to simulate and fit"},
	{"seed", "", Number, "seed of the simulations"},
	{"fit_model", "", JSON, "the model to fit, when it is not the simulated one"},
	{"truth", "", Values, "values to judge the estimates against, where they are not the simulated ones"},
	{"level", "", Number, "level of the intervals whose coverage is reported"},
	{"covariance", "", JSON, `the standard errors to use, such as {"kind": "hac"}`},
}

// FitFields returns the fields of a fit.
func FitFields() Fields {
	return slices.Concat(ModelFields(""), dataFields, Fields{{"dataset", "data", Text, "the id of a data set"}}, estimationFields)
}

// StudyFields returns the fields of a study. A custom model's parameters go in the model's JSON.
func StudyFields() Fields {
	model := slices.DeleteFunc(ModelFields(""), func(f Field) bool { return studyFields.find(f.Name) != nil })
	return slices.Concat(model, studyFields, estimationFields)
}

// optionForms gives the form for each type of a family's option.
var optionForms = map[string]Form{
	"column": Text, "choice": Text, "columns": List, "choices": List, "boolean": Switch, "integer": Number, "number": Number,
	"numbers": Numbers, "names": List, "formulas": Lines, "object": JSON,
}

// ModelFields returns the options of the named family, or of all if the name is empty.
func ModelFields(name string) (fields Fields) {
	const listed = 3 // an option of more families than this is not marked with their names
	users := map[string][]string{}
	for _, family := range models.Families() {
		for _, option := range family.Options {
			users[option.Name] = append(users[option.Name], family.Name)
			if name != "" && name != family.Name || fields.find(option.Name) != nil {
				continue
			}
			form := optionForms[option.Type]
			if option.Name == "trials" {
				form = Quantity
			}
			fields = append(fields, Field{option.Name, "model", form, option.Description})
		}
	}
	for i, field := range fields {
		if families := users[field.Name]; len(families) <= listed {
			fields[i].Help = "[" + strings.Join(families, ", ") + "] " + field.Help
		}
	}
	return fields
}

func (fields Fields) find(name string) *Field {
	if i := slices.IndexFunc(fields, func(f Field) bool { return f.Name == name }); i >= 0 {
		return &fields[i]
	}
	return nil
}

// Decode fills a request from the values of fields, and checks it as its JSON would be.
func (fields Fields) Decode(values url.Values, target any) error {
	document := object{}
	if spec := values.Get("spec"); spec != "" {
		if err := strict.Decode([]byte(spec), &document, ""); err != nil {
			return err
		}
	}
	var err error
	if model := strings.TrimSpace(values.Get("model")); strings.HasPrefix(model, "{") {
		err = document.merge("model", []byte(model), "/model")
	} else if model != "" {
		err = document.merge("model", marshal(object{"family": marshal(model)}), "/model")
	}
	// Families differ in an option's form: y is one column for most, and a list for some.
	var model struct{ Family string }
	_ = json.Unmarshal(document["model"], &model) // the family's own check reports a bad model
	own := ModelFields(model.Family)
	for _, name := range slices.Sorted(maps.Keys(values)) {
		if err != nil {
			return err
		}
		if field := fields.find(name); field != nil {
			if field.Object == "model" {
				field = cmp.Or(own.find(name), field)
			}
			err = document.set(field, values[name])
		} else if name != "spec" && name != "model" {
			known := []string{"model", "spec"}
			for _, f := range fields {
				known = append(known, f.Name)
			}
			err = fault.At(fault.Pointer(name), "unknown field %.80q%s", name, fault.Suggest(name, known))
		}
	}
	if err != nil {
		return err
	}
	return strict.Decode(marshal(document), target, "")
}

// object is a JSON object whose values keep their text, and so the order of their own keys.
type object map[string]json.RawMessage

// marshal encodes values that are known to be valid.
func marshal(value any) json.RawMessage {
	text, _ := json.Marshal(value)
	return text
}

// merge adds the keys of a JSON object to the one under key.
func (o object) merge(key string, text []byte, pointer string) error {
	inner := object{}
	for _, part := range [][]byte{o[key], text} {
		if part == nil {
			continue
		}
		if err := strict.Decode(part, &inner, pointer); err != nil {
			return err
		}
	}
	o[key] = marshal(inner)
	return nil
}

func (o object) set(f *Field, texts []string) error {
	pointer := fault.Pointer(f.Name)
	if f.Object != "" {
		pointer = "/" + f.Object + pointer
	}
	value, err := f.encode(texts, pointer)
	switch {
	case err != nil:
		return err
	case f.Object != "":
		return o.merge(f.Object, marshal(object{f.Name: value}), "/"+f.Object)
	case f.Form == Values || f.Form == Formulas:
		return o.merge(f.Name, value, pointer)
	}
	o[f.Name] = value
	return nil
}

// encode returns the JSON for the texts that a field was given.
func (f *Field) encode(texts []string, pointer string) (json.RawMessage, error) {
	text := strings.TrimSpace(texts[0])
	if f.Form != Text && len(texts) == 1 && strings.IndexAny(text, "[{") == 0 && json.Valid([]byte(text)) {
		return json.RawMessage(text), nil
	}
	switch f.Form {
	case List:
		return marshal(split(texts)), nil
	case Lines:
		return marshal(lines(texts)), nil
	case Numbers:
		return numbers(split(texts), pointer)
	case Values, Formulas:
		return f.pairs(texts, pointer)
	}
	if len(texts) > 1 {
		return nil, fault.At(pointer, "%s is given twice; keep one", f.Name)
	}
	switch f.Form {
	case Text:
		return marshal(texts[0]), nil
	case Quantity:
		if value, err := number(text, pointer); err == nil {
			return value, nil
		}
		return marshal(texts[0]), nil
	case Number:
		return number(text, pointer)
	case Switch:
		if on, ok := switches[strings.ToLower(text)]; ok {
			return marshal(on), nil
		}
	}
	return nil, fault.At(pointer, "%s must be %s, not %.40q", f.Name, f.Form, text)
}

var switches = map[string]bool{"true": true, "1": true, "yes": true, "on": true, "false": false, "0": false, "no": false, "off": false}

// lines returns the lines of the texts that are not blank.
func lines(texts []string) []string {
	items := []string{}
	for line := range strings.Lines(strings.Join(texts, "\n")) {
		if line = strings.TrimSpace(line); line != "" {
			items = append(items, line)
		}
	}
	return items
}

// split cuts texts at their commas, but for those inside parentheses or backticks, as in fourier(12, 2).
func split(texts []string) []string {
	items := []string{}
	for _, text := range texts {
		pieces := strings.Split(text, ",")
		for len(pieces) > 0 {
			n := firstItem(pieces)
			if item := strings.TrimSpace(strings.Join(pieces[:n], ",")); item != "" {
				items = append(items, item)
			}
			pieces = pieces[n:]
		}
	}
	return items
}

// firstItem counts the pieces that it takes to close what the first has opened, or returns 1 if none does.
func firstItem(pieces []string) int {
	const mostPieces = 100 // keeps the work linear in a text of parentheses that never close
	depth, quoted := 0, false
	for i, piece := range pieces[:min(len(pieces), mostPieces)] {
		for _, r := range piece {
			switch {
			case r == '`':
				quoted = !quoted
			case r == '(' && !quoted:
				depth++
			case r == ')' && !quoted:
				depth--
			}
		}
		if depth <= 0 && !quoted {
			return i + 1
		}
	}
	return 1
}

func (f *Field) pairs(texts []string, pointer string) (json.RawMessage, error) {
	if f.Form == Values {
		texts = split(texts)
	}
	pairs := object{}
	for _, text := range texts {
		name, value, ok := strings.Cut(text, "=")
		if i := strings.LastIndex(text, "="); ok && f.Form == Values {
			// A coefficient may be named for a comparison, as b_t == 101 is.
			name, value = text[:i], text[i+1:]
		}
		name, value = strings.TrimSpace(name), strings.TrimSpace(value)
		if !ok || pairs[name] != nil {
			return nil, fault.At(pointer, "write %s as %s, with each name once, and not %.80q", f.Name, f.Form, text)
		}
		pairs[name] = marshal(value)
		if f.Form == Values {
			var err error
			if pairs[name], err = number(value, pointer+fault.Pointer(name)); err != nil {
				return nil, err
			}
		}
	}
	return marshal(pairs), nil
}

func numbers(texts []string, pointer string) (json.RawMessage, error) {
	list := []json.RawMessage{}
	for _, text := range texts {
		value, err := number(text, pointer)
		if err != nil {
			return nil, err
		}
		list = append(list, value)
	}
	return marshal(list), nil
}

// number returns text as a JSON number. A whole one keeps all its digits.
func number(text, pointer string) (json.RawMessage, error) {
	if whole, err := strconv.ParseUint(text, 10, 64); err == nil {
		return marshal(whole), nil
	}
	v, err := strconv.ParseFloat(text, 64)
	if err != nil || v-v != 0 {
		return nil, fault.At(pointer, "expected a number with a decimal point, such as 0.5, but got %.40q", text)
	}
	return marshal(v), nil
}

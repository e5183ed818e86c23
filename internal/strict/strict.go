// Package strict decodes users' JSON so that nothing in it is ignored.
//
// Unlike encoding/json it refuses unknown keys, keys in another letter case, repeated keys, a null
// among numbers, and arrays of the wrong length, and each error carries a JSON pointer.
package strict

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"lmmd/internal/fault"
)

// Decode reads text into the value that target points to. pointer locates text in the request.
// A struct field given as null keeps its value. Every error is a *fault.Error.
func Decode(text []byte, target any, pointer string) error {
	d := &decoder{Decoder: json.NewDecoder(bytes.NewReader(bytes.TrimPrefix(text, []byte("\xef\xbb\xbf"))))}
	d.UseNumber()
	err := d.value(reflect.ValueOf(target).Elem(), pointer, false)
	if err == nil {
		if _, end := d.Token(); end != io.EOF {
			err = errors.New("more follows the first value")
		}
	}
	if err == nil || fault.As(err) != nil {
		return err
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fault.At(pointer, "the JSON is empty or ends early; check that every bracket and quote is closed")
	}
	return fault.At(pointer, "the JSON is malformed near byte %d: %v", d.InputOffset(), err)
}

// Fields returns the index of each field of a struct type by its JSON key, embedded ones included.
func Fields(t reflect.Type) map[string][]int {
	fields := map[string][]int{}
	for _, field := range reflect.VisibleFields(t) {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		if known, ok := fields[name]; name != "" && name != "-" && (!ok || len(field.Index) < len(known)) {
			fields[name] = field.Index
		}
	}
	return fields
}

// Only tables and formulas may be large, so that no other check has to be quick on a huge input.
const (
	// mostValues bounds the values of a document, of which a json.RawMessage is one.
	mostValues = 100_000
	// mostBytes bounds the text of a struct's field, unless its key is one of tableKeys or formulaKeys.
	mostBytes = 128 << 10
	// MostFormulaBytes holds a generated model: three dense matrices of 300 states, at full precision.
	MostFormulaBytes = 16 << 20
)

var (
	tableKeys   = []string{"data", "columns", "csv"}
	formulaKeys = []string{"model", "fit_model", "states", "equations", "observations"}
)

// longest returns the most bytes that a struct's field may take.
func longest(key string) int64 {
	switch {
	case slices.Contains(tableKeys, key):
		return math.MaxInt64
	case slices.Contains(formulaKeys, key):
		return MostFormulaBytes
	}
	return mostBytes
}

type decoder struct {
	*json.Decoder
	values int
}

func (d *decoder) value(v reflect.Value, pointer string, optional bool) error {
	if d.values++; d.values > mostValues {
		return fault.New(fault.TooLarge, pointer, "the request has more than the limit of %d values outside its tables; simplify it", mostValues)
	}
	t := v.Type()
	for t.Kind() == reflect.Pointer {
		t, optional = t.Elem(), true
	}
	if t.Kind() == reflect.Interface || reflect.PointerTo(t).Implements(reflect.TypeFor[json.Unmarshaler]()) {
		return d.custom(v, pointer)
	}
	token, err := d.Token()
	if err != nil || token == nil && optional {
		return err
	}
	for v.Kind() == reflect.Pointer {
		v.Set(reflect.New(v.Type().Elem()))
		v = v.Elem()
	}
	switch kind := v.Kind(); {
	case token == json.Delim('{') && (kind == reflect.Struct || kind == reflect.Map):
		return d.object(v, pointer)
	case token == json.Delim('[') && (kind == reflect.Slice || kind == reflect.Array):
		return d.array(v, pointer)
	case scalar(v, token):
		return nil
	}
	return fault.At(pointer, "expected %s, but got %s", expected(v), describe(token))
}

// custom decodes a value whose type has its own rules.
func (d *decoder) custom(v reflect.Value, pointer string) error {
	if raw, ok := v.Addr().Interface().(*json.RawMessage); ok {
		err := d.Decode(raw)
		if string(*raw) == "null" {
			*raw = nil
		}
		return err
	}
	var raw json.RawMessage
	if err := d.Decode(&raw); err != nil {
		return err
	}
	err := json.Unmarshal(raw, v.Addr().Interface())
	if err != nil && fault.As(err) == nil {
		return fault.At(pointer, "this value cannot be used: %s", strings.TrimPrefix(err.Error(), "json: "))
	}
	return err
}

func (d *decoder) object(v reflect.Value, pointer string) error {
	var fields map[string][]int
	if v.Kind() == reflect.Struct {
		fields = Fields(v.Type())
	} else if v.IsNil() {
		v.Set(reflect.MakeMap(v.Type()))
	}
	seen := map[string]bool{}
	for d.More() {
		token, err := d.Token()
		if err != nil {
			return err
		}
		key, _ := token.(string)
		if len(key) > mostBytes {
			return fault.New(fault.TooLarge, pointer, "a key is longer than the limit of %d bytes; shorten it", mostBytes)
		}
		at := pointer + fault.Pointer(key)
		if seen[key] {
			return fault.At(at, "the key %.80q is given twice; keep one", key)
		}
		seen[key] = true
		if v.Kind() == reflect.Map {
			element := reflect.New(v.Type().Elem()).Elem()
			err = d.value(element, at, false)
			v.SetMapIndex(reflect.ValueOf(key).Convert(v.Type().Key()), element)
		} else if index, ok := fields[key]; ok {
			start := d.InputOffset()
			err = d.value(v.FieldByIndex(index), at, true)
			if err == nil && d.InputOffset()-start > longest(key) {
				err = fault.New(fault.TooLarge, at, "%s is longer than the limit of %d bytes; simplify it", key, longest(key))
			}
		} else {
			err = fault.At(at, "unknown key %.80q%s", key, fault.Suggest(key, slices.Sorted(maps.Keys(fields))))
		}
		if err != nil {
			return err
		}
	}
	_, err := d.Token()
	return err
}

func (d *decoder) array(v reflect.Value, pointer string) error {
	items := reflect.MakeSlice(reflect.SliceOf(v.Type().Elem()), 0, 0)
	for i := 0; d.More(); i++ {
		items = reflect.Append(items, reflect.Zero(v.Type().Elem()))
		if err := d.value(items.Index(i), pointer+"/"+strconv.Itoa(i), false); err != nil {
			return err
		}
	}
	if _, err := d.Token(); err != nil {
		return err
	}
	if v.Kind() == reflect.Array && items.Len() != v.Len() {
		return fault.At(pointer, "expected %d values, but got %d", v.Len(), items.Len())
	}
	v.Set(items.Convert(v.Type()))
	return nil
}

// scalar stores a token in v, and reports whether it fits. A whole number may be written as 1e3 or 8.0.
func scalar(v reflect.Value, token json.Token) bool {
	number, isNumber := token.(json.Number)
	if !isNumber {
		given := reflect.ValueOf(token)
		if given.Kind() != v.Kind() || v.Kind() != reflect.String && v.Kind() != reflect.Bool {
			return false
		}
		v.Set(given.Convert(v.Type()))
		return true
	}
	f, err := number.Float64()
	if err != nil {
		return false
	}
	if v.CanFloat() {
		v.SetFloat(f)
		return true
	}
	if f == math.Trunc(f) && math.Abs(f) < 1<<53 {
		number = json.Number(strconv.FormatInt(int64(f), 10))
	}
	return (v.CanInt() || v.CanUint()) && json.Unmarshal([]byte(number), v.Addr().Interface()) == nil
}

func expected(v reflect.Value) string {
	switch kind := v.Kind(); {
	case kind == reflect.Struct || kind == reflect.Map:
		return "an object"
	case kind == reflect.Slice || kind == reflect.Array:
		return "a list in square brackets"
	case kind == reflect.Bool:
		return "true or false"
	case v.CanFloat():
		return "a number"
	case v.CanInt():
		return "a whole number"
	case v.CanUint():
		return "a whole number of 0 or more"
	}
	return "text in quotes"
}

func describe(token json.Token) string {
	const longest = 40
	switch token {
	case json.Delim('{'):
		return "an object"
	case json.Delim('['):
		return "a list"
	}
	text, _ := json.Marshal(token)
	if len(text) > longest {
		return strings.ToValidUTF8(string(text[:longest]), "") + "…"
	}
	return string(text)
}

package system

import (
	"reflect"

	"lmmd/internal/formula"
	"lmmd/internal/law"
)

// On returns the model on other rows, with a graph of its own, so that it may be used at the same time as s.
func (s *System) On(series Series) *System {
	graph, copied := s.Graph.Fork()
	other := s.With(Series{})
	other.Graph = nil
	copyFormulas(reflect.ValueOf(other).Elem(), copied)
	other.Graph, other.Series = graph, series
	return other
}

// copyFormulas puts a copy in the place of every formula that v leads to, and of the slices, maps and
// pointers on the way. It walks the types, so that no part of a description can be left on the old graph.
func copyFormulas(v reflect.Value, copied func(*formula.Expr) *formula.Expr) {
	switch x := v.Addr().Interface().(type) {
	case **formula.Expr:
		*x = copied(*x)
		return
	case **law.Law, *[]float64, *[]int:
		return
	}
	switch kind := v.Kind(); {
	case kind == reflect.Struct:
		for i := range v.NumField() {
			if v.Field(i).CanSet() {
				copyFormulas(v.Field(i), copied)
			}
		}
	case kind == reflect.Pointer && !v.IsNil():
		target := reflect.New(v.Type().Elem())
		target.Elem().Set(v.Elem())
		v.Set(target)
		copyFormulas(v.Elem(), copied)
	case kind == reflect.Slice && !v.IsNil():
		v.Set(reflect.AppendSlice(reflect.MakeSlice(v.Type(), 0, v.Len()), v))
		fallthrough
	case kind == reflect.Array:
		for i := range v.Len() {
			copyFormulas(v.Index(i), copied)
		}
	case kind == reflect.Map && !v.IsNil():
		entries := reflect.MakeMap(v.Type())
		for key, value := range v.Seq2() {
			entry := reflect.New(value.Type()).Elem()
			entry.Set(value)
			copyFormulas(entry, copied)
			entries.SetMapIndex(key, entry)
		}
		v.Set(entries)
	}
}

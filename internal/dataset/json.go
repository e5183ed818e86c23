package dataset

import (
	"bytes"
	"encoding/json"
	"math"
	"slices"
	"strconv"

	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

// FromColumns reads a JSON object of arrays, which lies at pointer in its request. The columns keep
// their order, null is missing, and strings are read as the cells of a file would be.
func FromColumns(object []byte, pointer string, limits Limits) (*Table, error) {
	limits = limits.OrDefault()
	const shape = `columns must be an object of arrays, such as {"y": [1, 2, null]}`
	s := scanner{object}
	if !json.Valid(object) || !s.take('{') {
		return nil, fault.At(pointer, shape)
	}
	t := &Table{Reading: Reading{Format: "json"}}
	var p parser
	for !s.take('}') {
		name := unquote(s.value())
		at := pointer + fault.Pointer(lex.Shorten(name))
		if s.take(':'); !s.take('[') {
			return nil, fault.At(at, shape)
		}
		if slices.Contains(t.Names(), name) {
			return nil, fault.At(at, "column %s is given twice; give it once", lex.Quote(name))
		}
		c, err := s.column(&p, name, at, len(t.Columns)+1, limits)
		if err != nil {
			return nil, err
		}
		if t.Columns != nil && c.Len() != t.Rows {
			return nil, fault.At(at, "column %s has %s, but %s has %d; pad the shorter with null",
				lex.Quote(name), lex.Plural(c.Len(), "value"), lex.Quote(t.Columns[0].Name), t.Rows)
		}
		t.Columns, t.Rows = append(t.Columns, c), c.Len()
		s.take(',')
	}
	p.finish(t, ',')
	t.markCounter()
	return t, nil
}

// scanner walks JSON that is known to be valid. It is several times quicker than encoding/json on
// long arrays of numbers, and can stop at a limit.
type scanner struct{ rest []byte }

// take passes over white space, and then over c if it is next.
func (s *scanner) take(c byte) bool {
	for len(s.rest) > 0 && s.rest[0] <= ' ' {
		s.rest = s.rest[1:]
	}
	if len(s.rest) == 0 || s.rest[0] != c {
		return false
	}
	s.rest = s.rest[1:]
	return true
}

// value returns the next string, number or literal, or nil before an array or object.
func (s *scanner) value() []byte {
	if s.take('[') || s.take('{') {
		return nil
	}
	text, end := s.rest, 1
	if text[0] == '"' {
		for ; text[end] != '"'; end++ {
			if text[end] == '\\' {
				end++
			}
		}
		end++
	} else {
		for text[end] > ' ' && text[end] != ',' && text[end] != ']' {
			end++
		}
	}
	s.rest = text[end:]
	return text[:end]
}

func unquote(literal []byte) string {
	if bytes.IndexFunc(literal, func(r rune) bool { return r == '\\' || r > '~' }) < 0 {
		return string(literal[1 : len(literal)-1])
	}
	var text string
	_ = json.Unmarshal(literal, &text) // it is a valid string
	return text
}

// column reads the rest of an array, which is the table's count-th column.
func (s *scanner) column(p *parser, name, pointer string, count int, limits Limits) (*Column, error) {
	if err := limits.Check(0, count); err != nil {
		return nil, err
	}
	var values []float64
	var cells []string // nil until a string is met
	for row := 0; !s.take(']'); row++ {
		if err := limits.Check(row+1, count); err != nil {
			return nil, err
		}
		literal, v := s.value(), math.NaN()
		switch {
		case literal == nil:
			return nil, fault.At(pointer+"/"+strconv.Itoa(row), "a value must be a number, a string or null")
		case literal[0] == '"':
			cells = append(cells, make([]string, row-len(cells))...)
			cells = append(cells, lex.Trim(unquote(literal)))
		case literal[0] == 't':
			v = 1
		case literal[0] == 'f':
			v = 0
		case literal[0] != 'n':
			var err error
			if v, err = strconv.ParseFloat(string(literal), 64); err != nil {
				return nil, fault.At(pointer+"/"+strconv.Itoa(row), "%s is too large a number; rescale the data", lex.Shorten(string(literal)))
			}
		}
		values = append(values, v)
		s.take(',')
	}
	if cells == nil {
		c := Floats(name, values)
		p.numericTimes(c, false)
		return c, nil
	}
	return p.column(name, len(values), func(row int) string {
		if row < len(cells) && math.IsNaN(values[row]) {
			return cells[row]
		}
		return string(lex.AppendNumber(nil, values[row]))
	}), nil
}

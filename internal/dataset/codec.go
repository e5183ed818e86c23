package dataset

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"

	"lmmd/internal/dataset/calendar"
	"lmmd/internal/fault"
)

// A stored table is the magic bytes, a version byte, a length-prefixed JSON header, and then the
// slices that the header announces, column by column. Floats that are all whole numbers are stored
// as varint differences, and others as 8 little-endian bytes each.
const (
	magic   = "LMDT"
	version = 1
)

type storedTable struct {
	Rows     int             `json:"rows"`
	Offset   int             `json:"offset,omitempty"`
	Origin   []int           `json:"origin,omitempty"`
	Limits   Limits          `json:"limits,omitzero"`
	Columns  []storedColumn  `json:"columns"`
	Reading  Reading         `json:"reading"`
	Warnings []fault.Warning `json:"warnings,omitempty"`
}

type storedColumn struct {
	Name    string         `json:"name"`
	Numbers bool           `json:"numbers,omitempty"`
	Ticks   bool           `json:"ticks,omitempty"`
	Text    bool           `json:"text,omitempty"`
	Unit    int            `json:"unit,omitempty"`
	Doubt   string         `json:"doubt,omitempty"`
	Value   string         `json:"value,omitempty"`
	Choices []storedColumn `json:"choices,omitempty"`
	Role    role           `json:"role,omitzero"`
}

// storedUnits lists the units by the numbers that stand for them. A new one goes at the end.
var storedUnits = []calendar.Unit{
	calendar.Plain, calendar.Year, calendar.Quarter, calendar.Month, calendar.Week, calendar.Day, calendar.Instant, calendar.UTC, calendar.Half,
}

// MarshalBinary encodes the table for storage. Decode restores it exactly.
func (t *Table) MarshalBinary() ([]byte, error) {
	head := storedTable{Rows: t.Rows, Offset: t.offset, Origin: t.origin, Limits: t.limits, Reading: t.Reading, Warnings: t.Warnings}
	for _, c := range t.Columns {
		head.Columns = append(head.Columns, c.header())
	}
	text, err := json.Marshal(head)
	if err != nil {
		return nil, err
	}
	b := make([]byte, 0, 16+len(text)+len(t.Columns)*(1+8*t.Rows))
	b = append(append(b, magic...), version)
	b = append(binary.AppendUvarint(b, uint64(len(text))), text...)
	for _, c := range t.Columns {
		b = c.appendBinary(b)
	}
	return b, nil
}

func (c *Column) header() storedColumn {
	s := storedColumn{Name: c.Name, Numbers: c.Numbers != nil, Ticks: c.ticks != nil, Text: c.Text != nil, Unit: slices.Index(storedUnits, c.unit), Role: c.role, Doubt: c.doubt}
	for i, ch := range c.choices {
		s.Choices = append(s.Choices, ch.column.header())
		s.Choices[i].Value = ch.value
	}
	return s
}

func (c *Column) appendBinary(b []byte) []byte {
	b = appendFloats(appendFloats(b, c.Numbers), c.ticks)
	for _, text := range c.Text {
		b = append(binary.AppendUvarint(b, uint64(len(text))), text...)
	}
	for _, ch := range c.choices {
		b = ch.column.appendBinary(b)
	}
	return b
}

// The forms of a slice of floats.
const (
	rawFloats = iota
	wholeFloats
)

func appendFloats(b []byte, values []float64) []byte {
	if values == nil {
		return b
	}
	start := len(b)
	b = append(b, wholeFloats)
	var previous int64
	for _, v := range values {
		switch n := int64(v); {
		case math.IsNaN(v):
			b = append(b, 0)
		case math.Abs(v) <= 1<<53 && math.Float64bits(float64(n)) == math.Float64bits(v):
			// Zero is kept for a missing value.
			step := n - previous
			if step >= 0 {
				step++
			}
			b, previous = binary.AppendVarint(b, step), n
		default:
			b = append(b[:start], rawFloats)
			for _, v := range values {
				b = binary.LittleEndian.AppendUint64(b, math.Float64bits(v))
			}
			return b
		}
	}
	return b
}

var errDamaged = errors.New("dataset: the stored table is damaged")

// Decode restores a table from MarshalBinary's encoding.
func Decode(data []byte) (*Table, error) {
	if len(data) <= len(magic) || string(data[:len(magic)]) != magic {
		return nil, errDamaged
	}
	if v := data[len(magic)]; v != version {
		return nil, fmt.Errorf("dataset: the stored table has format %d, which needs a newer lmmd", v)
	}
	d := decoder{rest: data[len(magic)+1:]}
	var head storedTable
	if json.Unmarshal(d.bytes(), &head) != nil || head.Rows < 0 || head.Origin != nil && len(head.Origin) != head.Rows {
		return nil, errDamaged
	}
	t := &Table{Rows: head.Rows, offset: head.Offset, origin: head.Origin, limits: head.Limits, Reading: head.Reading, Warnings: head.Warnings}
	for _, s := range head.Columns {
		t.Columns = append(t.Columns, d.column(s, t.Rows))
	}
	if d.failed || len(d.rest) > 0 {
		return nil, errDamaged
	}
	return t, nil
}

// decoder reads zeros once it has failed.
type decoder struct {
	rest   []byte
	failed bool
}

func (d *decoder) take(n uint64) []byte {
	if d.failed = d.failed || n > uint64(len(d.rest)); d.failed {
		return nil
	}
	b := d.rest[:n]
	d.rest = d.rest[n:]
	return b
}

func (d *decoder) bytes() []byte {
	n, size := binary.Uvarint(d.rest)
	d.failed = d.failed || size <= 0
	d.take(uint64(size))
	return d.take(n)
}

func (d *decoder) column(s storedColumn, rows int) *Column {
	c := &Column{Name: s.Name, doubt: s.Doubt, role: s.Role}
	if d.failed = d.failed || rows > len(d.rest) || s.Unit < 0 || s.Unit >= len(storedUnits) || !s.Numbers && !s.Ticks && !s.Text; d.failed {
		return c
	}
	c.unit = storedUnits[s.Unit]
	if s.Numbers {
		c.Numbers = d.floats(rows)
	}
	if s.Ticks {
		c.ticks = d.floats(rows)
	}
	if s.Text {
		c.Text = make([]string, rows)
		for i := range c.Text {
			c.Text[i] = string(d.bytes())
		}
	}
	for _, ch := range s.Choices {
		c.choices = append(c.choices, choice{ch.Value, d.column(ch, rows)})
	}
	return c
}

func (d *decoder) floats(rows int) []float64 {
	values := make([]float64, rows)
	if form := d.take(1); form == nil || form[0] == rawFloats {
		raw := d.take(8 * uint64(rows))
		for i := range len(raw) / 8 {
			values[i] = math.Float64frombits(binary.LittleEndian.Uint64(raw[8*i:]))
		}
		return values
	}
	var previous int64
	for i := range values {
		step, size := binary.Varint(d.rest)
		if size <= 0 {
			d.failed = true
			break
		}
		if d.rest = d.rest[size:]; step == 0 {
			values[i] = math.NaN()
			continue
		}
		if step > 0 {
			step--
		}
		previous += step
		values[i] = float64(previous)
	}
	return values
}

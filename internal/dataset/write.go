package dataset

import (
	"bufio"
	"bytes"
	"encoding/csv"
	"encoding/json"
	"io"
	"strings"

	"lmmd/internal/dataset/lex"
)

// WriteJSON writes {"columns": {"name": [...]}}, with null for a value that is missing or not finite.
func (t *Table) WriteJSON(w io.Writer) error {
	b := bufio.NewWriterSize(w, 32<<10)
	b.WriteString(`{"columns":`)
	t.writeColumns(b)
	b.WriteString("}\n")
	return b.Flush()
}

// MarshalJSON returns the object of columns alone, for a reply that has other keys too.
func (t *Table) MarshalJSON() ([]byte, error) {
	var out bytes.Buffer
	b := bufio.NewWriter(&out)
	t.writeColumns(b)
	err := b.Flush()
	return out.Bytes(), err
}

// UnmarshalJSON reads an object of columns, as FromColumns does with the default limits.
func (t *Table) UnmarshalJSON(object []byte) error {
	read, err := FromColumns(object, "/columns", Limits{})
	if err == nil {
		*t = *read
	}
	return err
}

// writeColumns leaves errors for Flush to report.
func (t *Table) writeColumns(b *bufio.Writer) {
	text := func(s string) {
		encoded, _ := json.Marshal(s) // a string always encodes
		b.Write(encoded)
	}
	b.WriteByte('{')
	for i, c := range t.Columns {
		if i > 0 {
			b.WriteByte(',')
		}
		text(c.Name)
		b.WriteString(":[")
		numeric := c.numeric()
		for row := range t.Rows {
			if row > 0 {
				b.WriteByte(',')
			}
			if numeric {
				if digits := lex.AppendNumber(b.AvailableBuffer(), c.Numbers[row]); len(digits) > 0 {
					b.Write(digits)
					continue
				}
			} else if label := c.Label(row); label != "" {
				text(label)
				continue
			}
			b.WriteString("null")
		}
		b.WriteByte(']')
	}
	b.WriteByte('}')
}

// numeric reports whether c is written as numbers.
func (c *Column) numeric() bool { return c.Text == nil && c.ticks == nil }

// WriteCSV writes the table with a header, leaving a missing value empty. Text that a spreadsheet
// would take for a formula is preceded by an apostrophe.
func (t *Table) WriteCSV(w io.Writer) error {
	out := csv.NewWriter(w)
	record := make([]string, len(t.Columns))
	for i, c := range t.Columns {
		record[i] = defuse(c.Name)
	}
	if err := out.Write(record); err != nil {
		return err
	}
	for row := range t.Rows {
		for i, c := range t.Columns {
			if record[i] = c.Label(row); c.Text != nil {
				record[i] = defuse(record[i])
			}
		}
		if len(record) == 1 && record[0] == "" {
			record[0] = "NA" // an empty line would be skipped
		}
		if err := out.Write(record); err != nil {
			return err
		}
	}
	out.Flush()
	return out.Error()
}

func defuse(text string) string {
	if lead := strings.Map(lex.Narrow, lex.Trim(text)); lead != "" && strings.IndexByte("=+-@", lead[0]) >= 0 ||
		text != "" && (text[0] == '\t' || text[0] == '\r') {
		return "'" + text
	}
	return text
}

package api

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"io"

	"lmmd/internal/budget"
)

// The memory of reading a table from text, as measured on files of numbers, of text and of JSON.
const (
	// copiesOfText counts the body, its decoded copy and the cells cut from it.
	copiesOfText = 4
	// bytesPerCell covers a cell's place in the file and its value in the table.
	bytesPerCell = 16
	// bytesPerLine covers what the reader keeps about a row.
	bytesPerLine = 64
	// bytesPerStoredCell covers the stored form of a cell, which is charged once the table is read.
	bytesPerStoredCell = 8
)

// tally counts the bytes, the cells and the lines of text that is written to it.
type tally struct{ bytes, cells, lines int64 }

// cellEnds holds what may follow a cell in delimited text or JSON. A workbook's cell has several >.
const cellEnds = ",;\t| \n>"

func (t *tally) Write(text []byte) (int, error) {
	t.bytes += int64(len(text))
	t.lines += int64(bytes.Count(text, []byte{'\n'}))
	for _, end := range []byte(cellEnds) {
		t.cells += int64(bytes.Count(text, []byte{end}))
	}
	return len(text), nil
}

// chargeParsing charges for reading a table from some text, and reserves room to store it.
func (c *call) chargeParsing(text tally) error {
	limits := c.Service.Data.OrDefault()
	cells, lines := min(text.cells, limits.Cells), min(text.lines, int64(limits.Rows))
	parsing := copiesOfText*text.bytes + bytesPerCell*cells + bytesPerLine*lines
	if err := budget.Reserve(c.ctx, parsing+bytesPerStoredCell*cells); err != nil {
		return err
	}
	return budget.Charge(c.ctx, parsing)
}

// chargeUnpacking charges for what is inside a file, if it is compressed. It unpacks the file to
// count, and keeps nothing. A damaged file is left for its reader to refuse.
func (c *call) chargeUnpacking(file []byte) error {
	var text tally
	limit := c.Service.Data.OrDefault().Unpacked
	count := func(stream io.Reader, err error) {
		if err == nil {
			_, _ = io.Copy(&text, io.LimitReader(stream, limit-text.bytes))
		}
	}
	switch {
	case bytes.HasPrefix(file, []byte("\x1f\x8b")):
		count(gzip.NewReader(bytes.NewReader(file)))
	case bytes.HasPrefix(file, []byte("PK\x03\x04")):
		archive, err := zip.NewReader(bytes.NewReader(file), int64(len(file)))
		if err != nil {
			return nil
		}
		for _, entry := range archive.File {
			count(entry.Open())
		}
	}
	return c.chargeParsing(text)
}

// Package source turns the bytes of a file into a grid of cells. It unpacks archives, decodes text,
// and splits delimited lines or a workbook's sheet.
package source

import (
	"compress/gzip"
	"io"
	"strings"

	"lmmd/internal/dataset/grid"
	"lmmd/internal/dataset/reading"
	"lmmd/internal/fault"
)

// Content is what a file holds: cells, or else JSON.
type Content struct {
	Cells *grid.Grid
	// Separator is the file's, or a comma for a workbook.
	Separator byte
	JSON      string
}

// Open returns the content of a file, and reports its format to state.
func Open(data string, state *reading.State) (Content, error) {
	r := reader{State: state}
	err := r.file(data)
	return r.content, err
}

// reader finds the content of a file.
type reader struct {
	*reading.State
	content Content
}

func (r *reader) file(data string) error {
	if err := refuseForeign(data); err != nil {
		return err
	}
	switch {
	case strings.HasPrefix(data, "\x1f\x8b"):
		return r.unpack("gzip", func() (io.ReadCloser, error) { return gzip.NewReader(strings.NewReader(data)) })
	case strings.HasPrefix(data, "PK\x03\x04"):
		return r.archive(data)
	}
	text, err := r.decode(data)
	if err != nil {
		return err
	}
	switch start := strings.ToLower(strings.TrimSpace(text[:min(len(text), 256)])); {
	case strings.HasPrefix(start, "{"), strings.HasPrefix(start, "[{"):
		r.content.JSON = text
		return nil
	case strings.HasPrefix(start, "<!doctype"), strings.HasPrefix(start, "<html"), strings.HasPrefix(start, "<?xml"):
		return fault.At("", "the file is a web page or XML, not a table; download the data as CSV or xlsx")
	}
	return r.delimited(text)
}

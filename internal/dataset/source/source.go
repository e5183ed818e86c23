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

// foreignFormats maps the first bytes of files that cannot be read to their names.
var foreignFormats = map[string]string{
	"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Excel workbook",
	"%PDF-":            "a PDF document",
	"PAR1":             "a Parquet file",
	"ARROW1":           "an Arrow file",
	"<stata_dta>":      "a Stata file",
	"\x89PNG":          "a picture",
	"\xff\xd8\xff":     "a picture",
	"\xfd7zXZ":         "an xz archive",
	"\x28\xb5\x2f\xfd": "a zstd archive",
	"BZh91AY":          "a bzip2 archive",
	"7z\xbc\xaf":       "a 7-Zip archive",
}

func (r *reader) file(data string) error {
	for prefix, name := range foreignFormats {
		if strings.HasPrefix(data, prefix) {
			return fault.At("", "the file is %s; save the data as CSV or xlsx", name)
		}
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

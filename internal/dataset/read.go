package dataset

import (
	"archive/zip"
	"cmp"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"io"
	"path"
	"strings"

	"lmmd/internal/fault"
)

// Reading says how a file was read.
type Reading struct {
	// Format is csv, xlsx or json.
	Format string `json:"format,omitempty"`
	// Compression is gzip or zip.
	Compression string `json:"compression,omitempty"`
	Sheet       string `json:"sheet,omitempty"`
	Encoding    string `json:"encoding,omitempty"`
	Separator   string `json:"separator,omitempty"`
	// HeaderRow is the line that named the columns, or 0.
	HeaderRow int      `json:"header_row,omitempty"`
	Decimal   string   `json:"decimal,omitempty"`
	DateOrder string   `json:"date_order,omitempty"`
	Missing   []string `json:"missing,omitempty"`
	// Notes says in words what else was found or left out.
	Notes []string `json:"notes,omitempty"`
}

// Read turns a file into a table. The file may be delimited text, a workbook or {"columns": …}, and
// may be compressed with gzip or zip.
func Read(data []byte, opts ReadOptions, limits Limits) (*Table, error) {
	if err := opts.check(""); err != nil {
		return nil, err
	}
	r := reader{opts: opts, limits: limits.orDefault(), table: &Table{Reading: Reading{Missing: opts.Missing}}}
	if err := r.file(string(data)); err != nil {
		return nil, err
	}
	return r.table, nil
}

// reader fills a table from a file.
type reader struct {
	opts   ReadOptions
	limits Limits
	table  *Table
}

func (r *reader) warn(code, format string, args ...any) {
	r.table.Warnings = append(r.table.Warnings, fault.Warn(code, format, args...))
}

func (r *reader) note(format string, args ...any) {
	r.table.Reading.Notes = append(r.table.Reading.Notes, fmt.Sprintf(format, args...))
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
		return r.json(text)
	case strings.HasPrefix(start, "<!doctype"), strings.HasPrefix(start, "<html"), strings.HasPrefix(start, "<?xml"):
		return fault.At("", "the file is a web page or XML, not a table; download the data as CSV or xlsx")
	}
	return r.delimited(text)
}

func damaged(kind string, err error) error {
	return fault.At("", "the %s file is damaged or incomplete (%s); save or download it again", kind, shorten(err.Error()))
}

func (r *reader) tooBigUnpacked() error {
	return fault.New(fault.TooLarge, "", "the file unpacks to more than the limit of %d bytes; send fewer rows or columns", r.limits.Unpacked)
}

// unpack reads the file inside a compressed one.
func (r *reader) unpack(kind string, open func() (io.ReadCloser, error)) error {
	if r.table.Reading.Compression != "" {
		return fault.At("", "the file is compressed twice; unpack it once")
	}
	r.table.Reading.Compression = kind
	data, err := r.expand(kind, open)
	if err != nil {
		return err
	}
	return r.file(data)
}

// expand returns all of a stream. It measures the stream first, so that one past the limit costs no memory.
func (r *reader) expand(kind string, open func() (io.ReadCloser, error)) (string, error) {
	var all strings.Builder
	for _, out := range []io.Writer{io.Discard, &all} {
		stream, err := open()
		if err != nil {
			return "", damaged(kind, err)
		}
		size, err := io.Copy(out, io.LimitReader(stream, r.limits.Unpacked+1))
		if err = cmp.Or(err, stream.Close()); size > r.limits.Unpacked {
			return "", r.tooBigUnpacked()
		} else if err != nil {
			return "", damaged(kind, err)
		}
		all.Grow(int(size) - all.Len())
	}
	return all.String(), nil
}

// archive reads a workbook, or the one file in a zip archive.
func (r *reader) archive(data string) error {
	archive, err := zip.NewReader(strings.NewReader(data), int64(len(data)))
	if err != nil {
		return damaged("zip or xlsx", err)
	}
	var names []string
	var chosen *zip.File
	for _, f := range archive.File {
		switch {
		case f.Name == "[Content_Types].xml":
			return r.workbook(archive)
		case f.Name == "mimetype":
			return fault.At("", "the file is an OpenDocument spreadsheet; save the data as CSV or xlsx")
		case strings.HasSuffix(f.Name, "/") || strings.HasPrefix(path.Base(f.Name), "."):
			continue
		}
		if names = append(names, f.Name); r.opts.Sheet == "" || strings.EqualFold(r.opts.Sheet, f.Name) {
			chosen = f
		}
	}
	if chosen == nil || r.opts.Sheet == "" && len(names) > 1 {
		return fault.At("/sheet", "the archive holds %s; name one with the option sheet%s", plural(len(names), "file"), fault.Suggest(r.opts.Sheet, names))
	}
	r.table.Reading.Sheet = chosen.Name
	return r.unpack("zip", chosen.Open)
}

func (r *reader) json(text string) error {
	var body struct{ Columns json.RawMessage }
	if err := json.Unmarshal([]byte(text), &body); err != nil || body.Columns == nil {
		return fault.At("", `JSON data must be valid and of the form {"columns": {"y": [1, 2, null]}}`)
	}
	t, err := FromColumns(body.Columns, "/columns", r.limits)
	if err == nil {
		t.Reading.Compression, r.table = r.table.Reading.Compression, t
	}
	return err
}

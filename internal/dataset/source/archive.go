package source

import (
	"archive/zip"
	"cmp"
	"io"
	"path"
	"slices"
	"strings"

	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

func damaged(kind string, err error) error {
	return fault.At("", "the %s file is damaged or incomplete (%s); save or download it again", kind, lex.Shorten(err.Error()))
}

func (r *reader) tooBigUnpacked() error {
	return fault.New(fault.TooLarge, "", "the file unpacks to more than the limit of %d bytes; send fewer rows or columns", r.Limits.Unpacked)
}

// unpack reads the file inside a compressed one.
func (r *reader) unpack(kind string, open func() (io.ReadCloser, error)) error {
	if r.Report.Compression != "" {
		return fault.At("", "the file is compressed twice; unpack it once")
	}
	r.Report.Compression = kind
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
		size, err := io.Copy(out, io.LimitReader(stream, r.Limits.Unpacked+1))
		if err = cmp.Or(err, stream.Close()); size > r.Limits.Unpacked {
			return "", r.tooBigUnpacked()
		} else if err != nil {
			return "", damaged(kind, err)
		}
		all.Grow(int(size) - all.Len())
	}
	return all.String(), nil
}

// isMetadata reports whether a file in an archive describes the data, by its name.
func isMetadata(name string) bool {
	name = strings.ToLower(path.Base(name))
	return strings.Contains(name, "metadata") || strings.HasPrefix(name, "readme")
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
		if names = append(names, f.Name); r.Options.Sheet == "" || strings.EqualFold(r.Options.Sheet, f.Name) {
			chosen = f
		}
	}
	tables := slices.DeleteFunc(slices.Clone(names), isMetadata)
	if r.Options.Sheet == "" && len(names) > 1 && len(tables) == 1 {
		chosen = archive.File[slices.IndexFunc(archive.File, func(f *zip.File) bool { return f.Name == tables[0] })]
		r.Note("read %s, since the archive's other files describe it; the option sheet names another", lex.Quote(chosen.Name))
	} else if chosen == nil || r.Options.Sheet == "" && len(names) > 1 {
		return fault.At("/sheet", "the archive holds %s; name one with the option sheet%s", lex.Plural(len(names), "file"), fault.Suggest(r.Options.Sheet, names))
	}
	r.Report.Sheet = chosen.Name
	return r.unpack("zip", chosen.Open)
}

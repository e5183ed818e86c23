package source

import (
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode/utf32"

	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

// byteOrderMarks is searched in order, since one mark begins with another.
var byteOrderMarks = []struct{ mark, name string }{
	{"\xef\xbb\xbf", "utf-8"},
	{"\xff\xfe\x00\x00", "utf-32le"},
	{"\x00\x00\xfe\xff", "utf-32be"},
	{"\xff\xfe", "utf-16le"},
	{"\xfe\xff", "utf-16be"},
}

// lookupEncoding returns the named character set and its usual name, or nil.
func lookupEncoding(name string) (encoding.Encoding, string) {
	switch name = strings.ToLower(strings.TrimSpace(name)); name {
	case "utf-32le":
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), name
	case "utf-32be":
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), name
	case "latin-1":
		return charmap.Windows1252, "windows-1252"
	}
	if e, err := htmlindex.Get(name); err == nil {
		usual, _ := htmlindex.Name(e) // it came from that index
		return e, usual
	}
	e, _ := ianaindex.IANA.Encoding(name) // nil when unknown
	return e, name
}

// EncodingName returns the usual name of a character set.
func EncodingName(name string) string {
	_, usual := lookupEncoding(name)
	return usual
}

// decode returns the text of a file.
func (r *reader) decode(data string) (string, error) {
	name := r.Options.Encoding
	for _, b := range byteOrderMarks {
		if rest, found := strings.CutPrefix(data, b.mark); found {
			data, name = rest, b.name
			break
		}
	}
	guessed := false
	if name == "" {
		name, guessed = sniffEncoding(data)
	}
	e, usual := lookupEncoding(name)
	if e == nil {
		return "", fault.At("/encoding", "there is no encoding %s; give a name such as utf-8, windows-1252 or shift_jis", lex.Quote(name))
	}
	if usual != "utf-8" || !utf8.ValidString(data) {
		var err error
		raw := data
		open := func() (io.ReadCloser, error) { return io.NopCloser(e.NewDecoder().Reader(strings.NewReader(raw))), nil }
		if data, err = r.expand(usual, open); err != nil {
			return "", err
		}
	}
	data = strings.TrimRight(data, "\x00")
	if before, _, found := strings.Cut(data, "\x00"); found {
		return "", fault.At("", "line %d holds a zero byte, so the file is damaged or is not text; save the data as CSV or xlsx", 1+strings.Count(before, "\n"))
	}
	r.Report.Encoding = usual
	if guessed {
		r.Note("the file is not valid UTF-8 and was read as %s; if names look wrong, set the option encoding", usual)
	}
	return data, nil
}

// sniffEncoding names the encoding of a file that has no mark. UTF-16 shows by the zeros that go
// with digits and separators. A code page cannot be told from another, so the commonest is guessed.
func sniffEncoding(data string) (name string, guessed bool) {
	head := data[:min(len(data), 4096)]
	var zeros [2]int
	for i, b := range []byte(head) {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case 4*zeros[1] > len(head) && 8*zeros[0] < zeros[1]:
		return "utf-16le", false
	case 4*zeros[0] > len(head) && 8*zeros[1] < zeros[0]:
		return "utf-16be", false
	case utf8.ValidString(data):
		return "utf-8", false
	}
	// A code page hardly ever spells valid UTF-8 by chance, so these are stray bytes in it.
	balance := 0
	for _, r := range data {
		if r == utf8.RuneError {
			balance--
		} else if r >= utf8.RuneSelf {
			balance++
		}
	}
	if balance > 0 {
		return "utf-8", true
	}
	return "windows-1252", true
}

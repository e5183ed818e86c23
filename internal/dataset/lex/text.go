// Package lex reads the text of one cell: a number in any of its spellings, a mark of a missing
// value, or a name. It also quotes such text for messages.
package lex

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// Trim removes the padding and invisible marks around a cell.
func Trim(cell string) string {
	if cell == "" || cell[0]-'!' <= '~'-'!' && cell[len(cell)-1]-'!' <= '~'-'!' {
		return cell
	}
	return strings.TrimFunc(cell, func(r rune) bool {
		return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) || r == 0x1a
	})
}

// Narrow maps typographic and full-width characters to their ASCII forms.
func Narrow(r rune) rune {
	switch {
	case r < utf8.RuneSelf:
		return r
	case r == '−' || '‐' <= r && r <= '—':
		return '-'
	case r == '’':
		return '\''
	case unicode.IsSpace(r):
		return ' '
	case '！' <= r && r <= '～':
		return r - '！' + '!'
	}
	return r
}

// IsDigit reports whether c is an ASCII digit.
func IsDigit(c byte) bool { return '0' <= c && c <= '9' }

// Fold reduces a name to what matters when it is compared with another.
func Fold(name string) string {
	words := strings.Fields(strings.ReplaceAll(norm.NFKC.String(name), "_", " "))
	return strings.ToLower(strings.Join(words, " "))
}

// Quote returns a user's text for a message: quoted, and shortened when long.
func Quote(text string) string {
	return fmt.Sprintf("%q", Shorten(text))
}

// Shorten cuts a user's text to a length that suits a message.
func Shorten(text string) string {
	const longest = 80
	count := 0
	for i := range text {
		if count++; count > longest {
			return text[:i] + "…"
		}
	}
	return text
}

// Plural returns "1 row", "2 rows" and so on.
func Plural(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// Words returns the runs of letters in a name, in lower case.
func Words(name string) []string {
	return strings.FieldsFunc(strings.ToLower(name), func(r rune) bool { return !unicode.IsLetter(r) })
}

// SetOf returns the set of the words, which spaces separate.
func SetOf(words string) map[string]bool {
	set := map[string]bool{}
	for _, word := range strings.Fields(words) {
		set[word] = true
	}
	return set
}

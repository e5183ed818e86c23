package formula

import (
	"strings"
	"unicode"
)

// Names lists the names that a formula mentions, other than those of functions, in order and with
// repeats. It reads as far as the text makes tokens, and leaves any error to Parse.
func Names(text string) []string {
	var names []string
	for {
		text = strings.TrimLeftFunc(text, unicode.IsSpace)
		if text == "" {
			return names
		}
		t, length, mask, err := next(text, 0)
		if err != nil {
			return names
		}
		text = text[length:]
		called := strings.HasPrefix(strings.TrimSpace(text), "(")
		if mask == "a" && !t.number && !called {
			names = append(names, t.text)
		}
	}
}

package formula

import (
	"errors"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/expr-lang/expr/ast"
	"github.com/expr-lang/expr/conf"
	"github.com/expr-lang/expr/file"
	"github.com/expr-lang/expr/parser"

	"lmmd/internal/fault"
)

// token is a name, a number or a symbol of a formula.
type token struct {
	text string
	// position counts characters from 1.
	position       int
	number, quoted bool
}

// numberAt returns the decimal number that starts text, such as 1, .5 or 2.e-3, or "".
func numberAt(text string) string {
	digits := func(from int) int {
		for from < len(text) && '0' <= text[from] && text[from] <= '9' {
			from++
		}
		return from
	}
	// past steps over the byte at i, if it is one of set.
	past := func(i int, set string) int {
		if i < len(text) && strings.IndexByte(set, text[i]) >= 0 {
			return i + 1
		}
		return i
	}
	end := digits(past(digits(0), "."))
	if end == 0 || text[:end] == "." {
		return ""
	}
	if afterE := past(end, "eE"); afterE > end {
		if afterSign := past(afterE, "+-"); digits(afterSign) > afterSign {
			end = digits(afterSign)
		}
	}
	return text[:end]
}

// nameAt returns the name that starts text, or "".
func nameAt(text string) string {
	for i, r := range text {
		starts := r == '_' || unicode.IsLetter(r)
		if !starts && (i == 0 || r != '.' && !unicode.IsNumber(r) && !unicode.IsMark(r)) {
			return text[:i]
		}
	}
	return text
}

// symbolAt returns the operator, comma or parenthesis that starts text, or "".
func symbolAt(text string) string {
	switch pair := text[:min(2, len(text))]; pair {
	case "**", "&&", "||", "<=", ">=", "==", "!=":
		return pair
	}
	if strings.IndexByte("-+*/^(),<>&|!", text[0]) >= 0 {
		return text[:1]
	}
	return ""
}

// strayHints say what to write in place of a character that formulas do not use.
var strayHints = map[rune]string{
	'=':  "a formula is only the right-hand side, arguments go by position, and equality is ==",
	'~':  "a formula is only the right-hand side, such as normal(x, tau)",
	'[':  "write lag(x) for the previous value, and group with ( )",
	'{':  "group with ( )",
	'"':  "put a name that has spaces or signs in `backticks`",
	'\'': "put a name that has spaces or signs in `backticks`",
	'?':  "write ifelse(condition, then, otherwise)",
	'%':  "write mod(a, b) for a remainder, and put a name that has signs in `backticks`",
	'−':  "use the hyphen - for minus",
	'×':  "multiply with *",
	'·':  "multiply with *",
}

// source is a formula prepared for expr's parser, which has keywords and literals that formulas
// do not. It sees every name and number as the identifier "a", and tokens has them as written.
type source struct {
	masked strings.Builder
	// tokens are in order, and index gives the one at each offset in masked.
	tokens []token
	index  []int32
}

func (s *source) add(t token, mask string) {
	s.masked.WriteString(mask)
	s.masked.WriteByte(' ')
	for len(s.index) < s.masked.Len() {
		s.index = append(s.index, int32(len(s.tokens)))
	}
	s.tokens = append(s.tokens, t)
}

// at returns the token at an offset in masked, or past its end the last.
func (s *source) at(offset int) token { return s.tokens[s.index[min(offset, len(s.index)-1)]] }

func failAt(position int, format string, args ...any) error {
	return fault.At("", "at position %d: "+format, append([]any{position}, args...)...)
}

// next reads the token that starts text. It returns its length, and what the parser is to see.
func next(text string, position int) (t token, length int, mask string, err error) {
	t.position = position
	if text[0] == '`' {
		name, _, closed := strings.Cut(text[1:], "`")
		if !closed {
			return t, 0, "", failAt(position, "this backtick is never closed")
		}
		t.text, t.quoted = name, true
		return t, len(name) + 2, "a", nil
	}
	if t.text = numberAt(text); t.text != "" {
		t.number = true
		return t, len(t.text), "a", nil
	}
	if t.text = nameAt(text); t.text != "" {
		return t, len(t.text), "a", nil
	}
	switch t.text = symbolAt(text); t.text {
	case "":
		r, _ := utf8.DecodeRuneInString(text)
		if hint, known := strayHints[r]; known {
			return t, 0, "", failAt(position, "unexpected %q; %s", r, hint)
		}
		return t, 0, "", failAt(position, "unexpected %q; %s", r, strayHints['"'])
	case "&", "|":
		return t, 1, t.text + t.text, nil
	case "!":
		// Languages disagree on what !x > 0 means.
		if !strings.HasPrefix(strings.TrimSpace(text[1:]), "(") {
			return t, 0, "", failAt(position, "write a negation as !(condition), and a factorial as factorial(n)")
		}
	}
	return t, len(t.text), t.text, nil
}

// scan splits text into tokens, and checks its size and its parentheses.
func scan(text string, maxNodes, maxDepth int) (*source, error) {
	var (
		s     = new(source)
		open  []int
		nodes int
		last  string
	)
	// Most tokens and the spaces between them take a few characters, and growing by doubling would copy them all.
	const usualToken = 3
	s.tokens, s.index = make([]token, 0, min(len(text)/usualToken, maxNodes)), make([]int32, 0, min(len(text), 2*maxNodes))
	for position := 1; text != ""; {
		r, length := utf8.DecodeRuneInString(text)
		if !unicode.IsSpace(r) {
			t, n, mask, err := next(text, position)
			if err != nil {
				return nil, err
			}
			if (last == "a" || last == ")") && (mask == "a" || mask == "(" && last == ")") {
				return nil, failAt(position, "an operator is missing before %q; multiply with *, and put a name that has spaces or starts with a digit in `backticks`", t.text)
			}
			switch mask {
			case "(":
				if open = append(open, position); len(open) > maxDepth {
					return nil, tooDeep(position, maxDepth)
				}
			case ")":
				if len(open) == 0 {
					return nil, failAt(position, "this parenthesis closes nothing")
				}
				open = open[:len(open)-1]
			case ",":
			default:
				if nodes++; nodes > maxNodes {
					return nil, failAt(position, "the formula is past the limit of %d nodes; compute parts of it as columns of the data", maxNodes)
				}
			}
			s.add(t, mask)
			length, last = n, mask
		}
		position += utf8.RuneCountInString(text[:length])
		text = text[length:]
	}
	if len(open) > 0 {
		return nil, failAt(open[len(open)-1], "this parenthesis is never closed")
	}
	if last == "" {
		return nil, fault.At("", "the formula is empty")
	}
	if last != "a" && last != ")" {
		t := s.tokens[len(s.tokens)-1]
		return nil, failAt(t.position, "the formula ends with %q; something must follow it", t.text)
	}
	return s, nil
}

func tooDeep(position, maxDepth int) error {
	return failAt(position, "the formula is past the limit of %d levels of nesting; flatten it", maxDepth)
}

// tree returns the syntax tree.
func (s *source) tree() (ast.Node, error) {
	tree, err := parser.ParseWithConfig(s.masked.String(), &conf.Config{})
	if at := (*file.Error)(nil); errors.As(err, &at) {
		t := s.at(at.From)
		return nil, failAt(t.position, "unexpected %q", t.text)
	}
	if err != nil {
		return nil, err
	}
	return tree.Node, nil
}

// token returns the name, number or operator of a node.
func (s *source) token(n ast.Node) token { return s.at(n.Location().From) }

// Calls reports whether a formula calls the named function or head. It needs no scope, and does not
// check the formula.
func Calls(text, name string) bool {
	return regexp.MustCompile(`(^|[^\pL\pM\pN_.])` + regexp.QuoteMeta(name) + `\s*\(`).MatchString(text)
}

package lex

import (
	"regexp"
	"strings"
)

// flagPattern matches the marks that statistics offices put after a figure. It leaves out letters
// that would scale the figure, such as k, m and bn, since dropping those would change it.
var flagPattern = regexp.MustCompile(`(?:` + strings.Join([]string{
	` ?\((?:[a-jln-zA-JLN-Z]|[0-9])\)`,                     // BLS: 5.0(P), 5.0(1)
	` ?\[(?:[a-jln-zA-JLN-Z]|[0-9]{1,2}|[nN]ote ?[0-9]+)]`, // ONS: 5.0 [p], 5.0 [note 3]
	` ?[*†‡]{1,3}`,
	` b?c?d?e?f?p?r?s?u?z?`, // Eurostat, whose letters come in this order: 6.1 b, 6.1 bep
	` n`,
	` ?[eprEPR]`, // estimated, provisional, revised
}, "|") + `){1,2}$`)

// longestFlagged spares long text the search for a flag.
const longestFlagged = 48

// CutFlag splits a trimmed cell such as "6.1 b" or "5.0(P)" into its body and its flag, which is
// empty if there is none.
func CutFlag(cell string) (body, flag string) {
	if len(cell) < 2 || len(cell) > longestFlagged || IsDigit(cell[len(cell)-1]) {
		return cell, ""
	}
	if !strings.ContainsAny(cell, "0123456789:.-") {
		return cell, ""
	}
	at := flagPattern.FindStringIndex(cell)
	if at == nil || at[0] == 0 {
		return cell, ""
	}
	return Trim(cell[:at[0]]), Trim(cell[at[0]:])
}

// IsFlag reports whether text is a flag and nothing else.
func IsFlag(text string) bool {
	at := flagPattern.FindStringIndex(text)
	return at != nil && at[0] == 0
}

// ParseFlagged is ParseNumber for a cell that may end in a flag.
func ParseFlagged(cell string, mark byte) Number {
	v := ParseNumber(cell, mark)
	if v.OK {
		return v
	}
	body, flag := CutFlag(cell)
	if flag == "" {
		return v
	}
	v = ParseNumber(body, mark)
	v.Flagged = v.OK
	return v
}

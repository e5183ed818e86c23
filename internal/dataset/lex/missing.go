package lex

import (
	"regexp"
	"strings"
)

// missingMarks are the ways in which statistical programs, spreadsheets and data portals write a
// missing value, in lower case.
var missingMarks = map[string]bool{
	".": true, "..": true, "...": true, "…": true, "-": true, "--": true, "–": true, "—": true, ":": true, "?": true,
	"na": true, "n/a": true, "n.a.": true, "n.a": true, "<na>": true, "(na)": true, "nan": true, "nat": true, "nd": true,
	"null": true, "none": true, "nil": true, "missing": true, `\n`: true,
	"#n/a": true, "#na": true, "#n/a n/a": true, "#nv": true, "#n/d": true, "#n/b": true,
	"#div/0!": true, "#value!": true, "#num!": true, "#null!": true, "#ref!": true,
	// The IMF, NASA, the ONS (not available, confidential, not applicable), and the US bureaus (withheld).
	"no data": true, "***": true, "****": true, "*****": true, "[x]": true, "[c]": true, "[z]": true, "(d)": true, "(s)": true, "(x)": true,
}

// IsMissing reports whether a trimmed cell is empty or marks a missing value.
func IsMissing(cell string) bool {
	const longest = 8
	switch {
	case cell == "":
		return true
	case len(cell) > longest || IsDigit(cell[len(cell)-1]):
		return false
	}
	return missingMarks[strings.ToLower(cell)] || !IsDigit(cell[0]) && flaggedMissing.MatchString(cell)
}

// flaggedMissing matches a missing value with the reason for it, as Eurostat (": c") and the BLS ("-(9)") write it.
var flaggedMissing = regexp.MustCompile(`^(?:: ?@?[a-zCN]{1,3}|- ?\([A-Z0-9]\))$`)

package lex

import "strings"

// missingMarks are the ways in which statistical programs, spreadsheets and data portals write a
// missing value, in lower case.
var missingMarks = map[string]bool{
	".": true, "..": true, "...": true, "…": true, "-": true, "--": true, "–": true, "—": true, ":": true, "?": true,
	"na": true, "n/a": true, "n.a.": true, "n.a": true, "<na>": true, "(na)": true, "nan": true, "nat": true, "nd": true,
	"null": true, "none": true, "nil": true, "missing": true, `\n`: true,
	"#n/a": true, "#na": true, "#n/a n/a": true, "#nv": true, "#n/d": true, "#n/b": true,
	"#div/0!": true, "#value!": true, "#num!": true, "#null!": true, "#ref!": true,
}

// IsMissing reports whether a trimmed cell is empty or marks a missing value.
func IsMissing(cell string) bool {
	return cell == "" || len(cell) <= 8 && !IsDigit(cell[len(cell)-1]) && missingMarks[strings.ToLower(cell)]
}

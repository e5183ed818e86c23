package fault

import (
	"fmt"
	"strings"
)

// Suggest returns `; did you mean "x"?` for the known name nearest to name. When none is near it
// lists the first few known names instead. The text is meant to end a detail.
func Suggest(name string, known []string) string {
	const listed, longest = 12, 200
	if len(known) == 0 {
		return ""
	}
	target := []rune(strings.ToLower(name))
	best, least := "", 2+len(target)/3
	for _, candidate := range known {
		if len(target) > longest || len(candidate) > longest {
			continue
		}
		if d := editDistance(target, []rune(strings.ToLower(candidate))); d < least {
			best, least = candidate, d
		}
	}
	if best != "" {
		return fmt.Sprintf("; did you mean %q?", best)
	}
	if len(known) > listed {
		return "; choose from " + strings.Join(known[:listed], ", ") + ", …"
	}
	return "; choose from " + strings.Join(known, ", ")
}

func editDistance(a, b []rune) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range a {
		diagonal := row[0]
		row[0] = i + 1
		for j := range b {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}

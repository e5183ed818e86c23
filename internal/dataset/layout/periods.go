package layout

import (
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"lmmd/internal/dataset/calendar"
	"lmmd/internal/dataset/grid"
	"lmmd/internal/dataset/lex"
)

// fewestPeriods is the shortest run of periods that makes a header.
const fewestPeriods = 3

// periodsIn returns the time that each cell of a header stands for, in a spelling that reads as a
// date, and "" for the other cells. It returns nil unless the header is a run of distinct times.
func periodsIn(cells []string) []string {
	if years := spanningYears(cells); years != nil {
		return years
	}
	periods := make([]string, len(cells))
	seen := map[string]bool{}
	for i, cell := range cells {
		period, isPeriod := calendar.ParsePeriod(cell)
		date, _ := calendar.Spelling(cell)
		const yearWidth = 4 // a bare year that ParsePeriod refused is out of range
		switch {
		case isPeriod:
			periods[i] = period.String()
		case date && len(cell) > yearWidth && !isFraction(cell):
			periods[i] = cell
		case grid.KindOf(cell) == grid.Number:
			return nil
		default:
			continue
		}
		if seen[periods[i]] {
			return nil
		}
		seen[periods[i]] = true
	}
	if len(seen) < fewestPeriods {
		return nil
	}
	return periods
}

// yearSpan matches a fiscal or academic year, such as 2019/20 or 2019-2020.
var yearSpan = regexp.MustCompile(`^([0-9]{4})[-/–](?:[0-9]{2})?([0-9]{2})$`)

// spanningYears is periodsIn for years such as 2019/20, each of which stands for the one that it
// starts in. Only the run as a whole tells 2001-02 from a month.
func spanningYears(cells []string) []string {
	var years []string
	count := 0
	for i, cell := range cells {
		match := yearSpan.FindStringSubmatch(cell)
		if match == nil {
			if grid.KindOf(cell).IsValue() {
				return nil
			}
			continue
		}
		start, _ := strconv.Atoi(match[1]) // both are digits
		end, _ := strconv.Atoi(match[2])
		if (start+1)%100 != end || slices.Contains(years, match[1]) {
			return nil
		}
		if years == nil {
			years = make([]string, len(cells))
		}
		years[i] = match[1]
		count++
	}
	if count < fewestPeriods {
		return nil
	}
	return years
}

// isFraction tells a price such as 1234.5 from the month that it could spell.
func isFraction(cell string) bool {
	return strings.Contains(cell, ".") && grid.KindOf(cell) == grid.Number
}

// headerCells returns the cells of a row as names. Months or quarters take the years that stand on
// the line above them, each of which holds until the next.
func headerCells(g *grid.Grid, row int) []string {
	cells := g.Cells(g.Rows[row])
	if row == 0 {
		return cells
	}
	joined := slices.Clone(cells)
	year, years := "", 0
	for i, cell := range cells {
		above := g.Cell(g.Rows[row-1], i)
		if above != "" && above != year {
			year = ""
		}
		if period, ok := calendar.ParsePeriod(above); ok && period.Unit == calendar.Year && year == "" {
			year = above
			years++
		}
		if _, ok := calendar.ParsePart(cell); ok && year != "" {
			joined[i] = year + " " + cell
		}
	}
	// A single year may be a title, which happens to stand over the first month.
	if years < 2 || periodsIn(joined) == nil {
		return cells
	}
	return joined
}

// mostTitles is how far down a file a header of periods is looked for.
const mostTitles = 60

// periodHeader returns the first row that is a run of periods over figures, or -1. Such a row holds
// values where the body does, so it would otherwise pass for data.
func periodHeader(g *grid.Grid) int {
	for row := range min(len(g.Rows)-1, mostTitles) {
		periods := periodsIn(headerCells(g, row))
		if periods == nil {
			continue
		}
		// Years over their months are the upper line of a header.
		if !slices.Equal(headerCells(g, row+1), g.Cells(g.Rows[row+1])) {
			continue
		}
		if headsFigures(g, row, periods) {
			return row
		}
		return -1
	}
	return -1
}

// under counts the cells of a row that stand under periods, by kind. years counts the numbers that may be years.
func under(g *grid.Grid, row grid.Row, periods []string) (kinds [grid.Word + 1]int, years int) {
	for column, period := range periods {
		if period == "" {
			continue
		}
		cell := g.Cell(row, column)
		kinds[grid.KindOf(cell)]++
		if calendar.IsYear(lex.ParseNumber(cell, '.').Value) {
			years++
		}
	}
	return kinds, years
}

// headsFigures tells a header of periods from a row of data that happens to hold years or dates.
func headsFigures(g *grid.Grid, header int, periods []string) bool {
	// A table may have figures for few of its rows, so the sample is counted in figures.
	const sample = 200
	numbers, years := 0, 0
	for _, row := range g.Rows[header+1:] {
		if numbers >= sample {
			break
		}
		kinds, n := under(g, row, periods)
		if kinds[grid.Date] > 0 && kinds[grid.Number] > 0 {
			return false
		}
		numbers, years = numbers+kinds[grid.Number], years+n
	}
	if numbers == 0 {
		return false
	}
	var bareYears []float64
	length := 0
	for i, name := range headerCells(g, header) {
		if periods[i] == "" {
			continue
		}
		length++
		if v := lex.ParseFlagged(name, '.'); v.OK {
			bareYears = append(bareYears, v.Value)
		}
	}
	bare := 2*len(bareYears) > length
	// So many numbers at even steps are no chance.
	const convincing = 6
	certain := !bare || len(bareYears) >= convincing && evenSteps(bareYears)
	for i, row := range g.Rows[:header] {
		kinds, n := under(g, row, periods)
		upperLine := i == header-1 && n == kinds[grid.Number] && !bare
		switch {
		case 2*kinds[grid.Number] >= length && !upperLine:
			return false
		case 2*kinds[grid.Word] > length && !certain:
			return false
		}
	}
	return certain || 2*years < numbers && shortSteps(bareYears)
}

// evenSteps reports whether years run one way, mostly by one step.
func evenSteps(years []float64) bool {
	counts := map[float64]int{}
	for i := 1; i < len(years); i++ {
		counts[years[i]-years[i-1]]++
	}
	usual := slices.Max(slices.Collect(maps.Values(counts)))
	return 2*usual >= len(years) && calendar.Ordered(years)
}

// shortSteps reports whether years run one way, at steps that a table of years might take.
func shortSteps(years []float64) bool {
	const longestStep = 10
	span := math.Abs(years[len(years)-1] - years[0])
	return calendar.Ordered(years) && span <= longestStep*float64(len(years)-1)
}

// firstSeries returns the first row of figures below a header of periods. It passes over lines of
// units, and over rows with no figures before the row at least.
func firstSeries(g *grid.Grid, header, least int) int {
	periods := periodsIn(headerCells(g, header))
	for row := header + 1; row < len(g.Rows); row++ {
		kinds, _ := under(g, g.Rows[row], periods)
		if kinds[grid.Number] > 0 || row >= least && kinds[grid.Word] == 0 {
			return row
		}
	}
	return header + 1
}

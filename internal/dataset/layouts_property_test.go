package dataset

import (
	"encoding/csv"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"lmmd/internal/dataset/calendar"
)

// cleanTable is a few series of one unit, and the habits of the office that writes them out.
type cleanTable struct {
	unit calendar.Unit
	// first is the tick of each series' first value.
	first  int
	names  []string
	values [][]float64

	random    *rand.Rand
	separator rune
	missing   string
	flags     []string
	spelling  int
}

func drawTable(seed uint64, units []calendar.Unit) *cleanTable {
	r := rand.New(rand.NewPCG(seed, 1))
	c := &cleanTable{
		random: r, unit: units[r.IntN(len(units))], separator: []rune(",;\t")[r.IntN(3)], spelling: r.IntN(3),
		missing: []string{"", "..", ":", "n/a"}[r.IntN(4)], flags: [][]string{{""}, {"", "", " p", " be"}, {"", "", "(P)"}}[r.IntN(3)],
	}
	perYear := c.unit.PerYear()
	c.first = 1950*perYear + r.IntN(40*perYear)
	n := 3*perYear + 3 + r.IntN(20)
	scale := math.Pow(10, float64(r.IntN(4)))
	for i := range 2 + r.IntN(4) {
		values := make([]float64, n)
		for row := range values {
			values[row] = math.Round(100*scale*(2+r.NormFloat64())) / 100
			if 0 < row && row < n-1 && r.IntN(10) == 0 {
				values[row] = math.NaN()
			}
		}
		c.names, c.values = append(c.names, fmt.Sprintf("Land %c", 'A'+i)), append(c.values, values)
	}
	return c
}

func (c *cleanTable) rows() int { return len(c.values[0]) }

func (c *cleanTable) cell(series, row int) string {
	if row < 0 || row >= c.rows() {
		return ""
	}
	v := c.values[series][row]
	if math.IsNaN(v) {
		return c.missing
	}
	text := strconv.FormatFloat(v, 'f', 2, 64)
	if c.separator == ';' {
		text = strings.Replace(text, ".", ",", 1)
	}
	return text + c.flags[c.random.IntN(len(c.flags))]
}

// cells returns a row of all the series.
func (c *cleanTable) cells(row int) (cells []string) {
	for series := range c.names {
		cells = append(cells, c.cell(series, row))
	}
	return cells
}

func (c *cleanTable) year(row int) string { return strconv.Itoa((c.first + row) / c.unit.PerYear()) }

// place counts from 0 in a row's year.
func (c *cleanTable) place(row int) int { return (c.first + row) % c.unit.PerYear() }

func (c *cleanTable) part(place int) string {
	switch c.unit {
	case calendar.Year:
		return ""
	case calendar.Half:
		return fmt.Sprint("SHH"[c.spelling:c.spelling+1], place+1)
	case calendar.Quarter:
		return fmt.Sprint("Q", place+1)
	}
	name := strings.Fields("January February March April May June July August September October November December")[place]
	return []string{fmt.Sprintf("M%02d", place+1), name[:3], name}[c.spelling]
}

func (c *cleanTable) time(row int) string {
	return strings.TrimSpace(c.year(row) + " " + c.part(c.place(row)))
}

func line(first string, rest ...string) []string { return append([]string{first}, rest...) }

var (
	partsOfYears = []calendar.Unit{calendar.Half, calendar.Quarter, calendar.Month}
	allPeriods   = append([]calendar.Unit{calendar.Year}, partsOfYears...)
)

// writers holds each layout. write returns the lines of a file, and the name that asks for the last series.
var writers = map[string]struct {
	units []calendar.Unit
	write func(c *cleanTable, last int) (lines [][]string, y string)
}{
	"columns": {allPeriods, func(c *cleanTable, last int) ([][]string, string) {
		lines := [][]string{line("date", c.names...)}
		for row := range c.rows() {
			lines = append(lines, line(c.time(row), c.cells(row)...))
		}
		return lines, c.names[last]
	}},
	"a row for each series": {allPeriods, func(c *cleanTable, last int) ([][]string, string) {
		order := sequence(c.rows())
		if c.random.IntN(2) == 0 {
			slices.Reverse(order)
		}
		lines := [][]string{{"Source", "An office"}, {}, {"name", "unit,geo"}}
		for series, name := range c.names {
			lines = append(lines, []string{name, fmt.Sprint("PC,G", series)})
		}
		for _, row := range order {
			for i, cell := range line(c.time(row), c.cells(row)...) {
				lines[2+i] = append(lines[2+i], cell)
			}
		}
		return lines, []string{c.names[last], fmt.Sprint("G", last)}[c.random.IntN(2)]
	}},
	"a grid": {partsOfYears, func(c *cleanTable, last int) ([][]string, string) { return c.grid(last), "value" }},
	"a grid with years across": {partsOfYears, func(c *cleanTable, last int) ([][]string, string) {
		grid := c.grid(last)
		lines := make([][]string, len(grid[0]))
		for _, cells := range grid {
			for i, cell := range cells {
				lines[i] = append(lines[i], cell)
			}
		}
		return lines, "value"
	}},
	"years among their parts": {partsOfYears, func(c *cleanTable, last int) ([][]string, string) {
		lines := [][]string{line("Title", c.names...), line("CDID", strings.Fields("C0 C1 C2 C3 C4")[:last+1]...)}
		for row := 0; row < c.rows(); row += c.unit.PerYear() {
			lines = append(lines, line(c.year(row), c.cells(0)...))
		}
		for row := range c.rows() {
			lines = append(lines, line(c.time(row), c.cells(row)...))
		}
		return lines, []string{c.names[last], fmt.Sprint("C", last)}[c.random.IntN(2)]
	}},
	"an average after each year": {partsOfYears, func(c *cleanTable, last int) ([][]string, string) {
		lines := [][]string{{"year", "period", "value"}}
		letter := map[calendar.Unit]string{calendar.Half: "S", calendar.Quarter: "Q", calendar.Month: "M"}[c.unit]
		for row := range c.rows() {
			lines = append(lines, []string{c.year(row), fmt.Sprintf("%s%02d", letter, c.place(row)+1), c.cell(last, row)})
			if c.place(row)+1 == c.unit.PerYear() {
				lines = append(lines, []string{c.year(row), fmt.Sprintf("%s%02d", letter, c.place(row)+2), c.cell(last, 0)})
			}
		}
		return lines, "value"
	}},
	"merged years": {partsOfYears, func(c *cleanTable, last int) ([][]string, string) {
		lines := [][]string{slices.Concat([][]string{{"Year", "Period"}, {"", ""}}[c.random.IntN(2)], c.names)}
		for row := range c.rows() {
			year := c.year(row)
			if row > 0 && c.place(row) > 0 {
				year = ""
			}
			lines = append(lines, line(year, line(c.part(c.place(row)), c.cells(row)...)...))
		}
		return lines, c.names[last]
	}},
	"side by side": {allPeriods, func(c *cleanTable, last int) ([][]string, string) {
		// The first series starts later, and may end sooner or later.
		const shift = 5
		length := c.rows()/2 + c.random.IntN(c.rows())
		lines := [][]string{{"Date", c.names[0], "", "Date", c.names[last]}}
		for row := range max(length, c.rows()) {
			cells := make([]string, 5)
			if row < length {
				cells[0], cells[1] = c.time(row+shift), c.cell(0, row%c.rows())
			}
			if row < c.rows() {
				cells[3], cells[4] = c.time(row), c.cell(last, row)
			}
			lines = append(lines, cells)
		}
		return lines, c.names[last]
	}},
}

func (c *cleanTable) grid(series int) [][]string {
	perYear := c.unit.PerYear()
	lines := [][]string{{"Year"}}
	for place := range perYear {
		lines[0] = append(lines[0], c.part(place))
	}
	for start := -c.place(0); start < c.rows(); start += perYear {
		cells := []string{c.year(start)}
		for place := range perYear {
			cells = append(cells, c.cell(series, start+place))
		}
		lines = append(lines, cells)
	}
	return lines
}

func TestEachLayoutReadsBackAsTheCleanTable(t *testing.T) {
	const seeds = 50
	for name, w := range writers {
		t.Run(name, func(t *testing.T) {
			for seed := range uint64(seeds) {
				c := drawTable(seed, w.units)
				last := len(c.names) - 1
				lines, y := w.write(c, last)
				var file strings.Builder
				out := csv.NewWriter(&file)
				out.Comma = c.separator
				must(0, out.WriteAll(lines))
				var want []string
				for row, v := range c.values[last] {
					want = append(want, fmt.Sprintf("%s=%.10g", c.unit.Format(float64(c.first+row)), v))
				}
				got, err := readStored(file.String(), y)
				if err != nil || got != strings.Join(want, " ") {
					t.Fatalf("seed %d: %s in\n%s\ngot  %s, %v\nwant %s", seed, y, &file, got, err, strings.Join(want, " "))
				}
			}
		})
	}
}

// readStored returns a series of a file as a fit of its upload would see it.
func readStored(file, y string) (string, error) {
	table, err := Read([]byte(file), ReadOptions{}, Limits{})
	if err != nil {
		return "", err
	}
	f, err := Arrange(stored(table), Options{}, []string{y})
	if err != nil {
		return "", err
	}
	return show(f, y)
}

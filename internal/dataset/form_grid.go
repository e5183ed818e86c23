package dataset

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strings"

	"lmmd/internal/dataset/calendar"
	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

// The form "grid" has a row for each year and a column for each month or quarter, or the other way
// round, as the BLS and NOAA serve a single series.

// onlySeries is the name of the series of a grid.
const onlySeries = "value"

func detectGrid(p *page) bool {
	axis, periods := p.yearsDown()
	if axis < 0 {
		axis, periods = p.yearsAcross()
	}
	if axis < 0 {
		return false
	}
	// The series keeps the columns that stand before the figures.
	kept := slices.Min(slices.Collect(maps.Keys(periods)))
	if err := p.limits.Check(p.Rows*len(periods), kept+1); err != nil {
		p.note("the table is a grid of years and their parts, but is not offered as one series, because %s", fault.As(err).Detail)
		return false
	}
	p.Columns[axis].role.Axis, p.Columns[axis].role.Offers = true, p.keyValues()
	for i, period := range periods {
		p.Columns[i].role.Period = period
	}
	p.note("the table is a grid of years and their parts, whose cells in order of time are the series %s; a column's name still means that column",
		gridSeries(p.Table).list([]int{0}))
	if _, wraps := gridCells(p.Table); wraps {
		p.warn("year_assumed", "the months or quarters do not begin with the first, so each line of the grid spans two years; its year was taken for the one that it starts in, and if it names the one that it ends in, each time is a year late")
	}
	return true
}

// yearsDown returns a column of years and the part of the year in each later column, or -1.
func (p *page) yearsDown() (axis int, periods map[int]string) {
	axis = slices.IndexFunc(p.Columns[:len(p.places)], func(c *Column) bool { return c.holdsYears() && !slices.ContainsFunc(c.Numbers, math.IsNaN) })
	if axis < 0 {
		return -1, nil
	}
	byUnit := map[calendar.Unit]map[int]string{}
	seen := map[calendar.Part]bool{}
	for i := axis + 1; i < len(p.places); i++ {
		part, ok := calendar.ParsePart(p.written(i))
		if !ok {
			part, ok = p.numberedMonth(axis, i)
		}
		if !ok || part.Unit == calendar.Year {
			continue
		}
		if seen[part] {
			return -1, nil
		}
		if byUnit[part.Unit] == nil {
			byUnit[part.Unit] = map[int]string{}
		}
		seen[part], byUnit[part.Unit][i] = true, part.String()
	}
	// M1, M2 and M3 are measures of money, so only names make a grid of fewer than all the months.
	const fewestMonths = 3
	for _, u := range []calendar.Unit{calendar.Month, calendar.Quarter, calendar.Half} {
		named := u == calendar.Month && len(byUnit[u]) >= fewestMonths
		for i := range byUnit[u] {
			named = named && !strings.ContainsAny(p.written(i), "0123456789")
		}
		if len(byUnit[u]) == u.PerYear() || named {
			return axis, byUnit[u]
		}
	}
	return -1, nil
}

// numberedMonth reads the column at i as a month, if the twelve after the years are named 1 to 12, or
// are all that a file with no header has.
func (p *page) numberedMonth(axis, i int) (calendar.Part, bool) {
	months := calendar.Month.PerYear()
	month := calendar.Part{Unit: calendar.Month, Place: i - axis}
	if p.Reading.HeaderRow == 0 {
		return month, axis == 0 && len(p.places) == 1+months && p.Columns[0].ticks != nil
	}
	return month, lex.ParseNumber(p.written(i), '.').Value == float64(month.Place) && month.Place <= months
}

// yearsAcross returns a column of months or quarters and the year of each later column, or -1.
func (p *page) yearsAcross() (axis int, periods map[int]string) {
	axis = slices.IndexFunc(p.Columns[:len(p.places)], (*Column).holdsParts)
	if axis < 0 || p.found.Periods == nil {
		return -1, nil
	}
	periods = map[int]string{}
	for i, place := range p.places {
		period, ok := calendar.ParsePeriod(p.found.Periods[place])
		switch {
		case p.found.Periods[place] == "":
		case !ok || period.Unit != calendar.Year || i < axis:
			return -1, nil
		default:
			periods[i] = period.String()
		}
	}
	return axis, periods
}

func gridSeries(t *Table) *catalogue {
	axis := slices.IndexFunc(t.Columns, isAxis)
	if axis < 0 || !slices.ContainsFunc(t.Columns, hasPeriod) {
		return nil
	}
	all := newCatalogue(t)
	all.add(onlySeries, t.Columns[axis].role.Offers)
	return all
}

func isAxis(c *Column) bool { return c.role.Axis }

// gridCell is a cell of a grid, with its time.
type gridCell struct {
	cellOf
	time calendar.Period
}

// gridCells returns the cells of a grid in order of time, without those of whole years. wraps is true
// when a line of the grid passes from one year into the next.
func gridCells(t *Table) (cells []gridCell, wraps bool) {
	axis := t.Columns[slices.IndexFunc(t.Columns, isAxis)]
	columns := slices.DeleteFunc(slices.Clone(t.Columns), func(c *Column) bool { return !hasPeriod(c) })
	years, parts := make([]string, t.Rows), make([]string, len(columns))
	for row := range years {
		years[row] = axis.Label(row)
	}
	for i, c := range columns {
		parts[i] = c.role.Period
	}
	yearsDown := axis.Numbers != nil
	if !yearsDown {
		years, parts = parts, years
	}
	places, unit := finestParts(parts)
	turn := newYear(places)
	for y, label := range years {
		year, _ := calendar.ParsePeriod(label) // detectGrid saw that it is one
		for i, place := range places {
			if place == 0 {
				continue
			}
			cell := gridCell{time: calendar.Part{Unit: unit, Place: place}.Of(year.Year())}
			if i >= turn {
				cell.time.Tick += float64(unit.PerYear())
			}
			if yearsDown {
				cell.cellOf = cellOf{columns[i], y}
			} else {
				cell.cellOf = cellOf{columns[y], i}
			}
			cells = append(cells, cell)
		}
	}
	slices.SortStableFunc(cells, func(a, b gridCell) int { return cmp.Compare(a.time.Tick, b.time.Tick) })
	return cells, turn < len(places)
}

// finestParts returns the shortest unit among some parts of a year, and the place of each part in
// that unit, with 0 for the others.
func finestParts(labels []string) (places []int, unit calendar.Unit) {
	parts := make([]calendar.Part, len(labels))
	for i, label := range labels {
		parts[i], _ = calendar.ParsePart(label) // anything else has no unit
		unit = max(unit, parts[i].Unit)
	}
	places = make([]int, len(parts))
	for i, part := range parts {
		if part.Unit == unit {
			places[i] = part.Place
		}
	}
	return places, unit
}

// newYear returns where a fiscal year such as July to June passes into the next, or else len(places).
func newYear(places []int) int {
	turn, first, last := len(places), 0, 0
	for i, place := range places {
		switch {
		case place == 0:
			continue
		case first == 0:
			first = place
		case place <= last && turn < len(places):
			return len(places)
		case place <= last:
			turn = i
		}
		last = place
	}
	// Two parts that fall may as well be the newest first.
	const fewestParts = 3
	if last >= first || len(places) < fewestParts {
		return len(places)
	}
	return turn
}

func turnGrid(t *Table, all *catalogue, _ []int) *Table {
	cells, _ := gridCells(t)
	// The first and the last year are seldom whole, and their blanks are not times of the series.
	filled := func(cell gridCell) bool { return cell.column.has(cell.row) }
	if first := slices.IndexFunc(cells, filled); first >= 0 {
		cells = cells[first:]
		for !filled(cells[len(cells)-1]) {
			cells = cells[:len(cells)-1]
		}
	}
	times := &Column{Name: turnedTime, ticks: make([]float64, len(cells))}
	rows := make([]int, len(cells))
	for i, cell := range cells {
		times.ticks[i], times.unit, rows[i] = cell.time.Tick, cell.time.Unit, cell.row
	}
	series := t.gatherCells(all.names[0], len(cells), func(i int) cellOf { return cells[i].cellOf })
	series.role.Labels = all.own(0)
	columns := []*Column{times, series}
	for _, c := range t.Columns[:slices.IndexFunc(t.Columns, hasPeriod)] {
		if !isAxis(c) && !c.timeLike() && c.Name != turnedTime {
			columns = append(columns, c.pick(rows))
		}
	}
	out := t.turned(columns)
	out.origin = make([]int, len(rows))
	for i, row := range rows {
		out.origin[i] = t.number(row)
	}
	return out
}

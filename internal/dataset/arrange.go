package dataset

import (
	"cmp"
	"math"
	"slices"

	"lmmd/internal/dataset/calendar"
	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

// Arrange puts a table in time order and transforms its observed columns. An observed name that is
// no column is passed over, for Frame.Numbers to report where the request gave it.
func Arrange(table *Table, opts Options, observed []string) (*Frame, error) {
	if err := opts.check(table.Reading); err != nil {
		return nil, err
	}
	table, err := table.For(observed, opts)
	if err != nil {
		return nil, err
	}
	if table.Rows == 0 {
		return nil, fault.At("/data", "the data has no rows")
	}
	f := &Frame{Options: opts, table: table, observed: make(map[string][]float64, len(observed))}
	if opts.Basis != nil {
		f.basis.Levels = opts.Basis.Levels
	}
	for _, w := range table.Warnings {
		if applies(w, table, opts) {
			f.Warnings = append(f.Warnings, w)
		}
	}
	if opts.Series != "" {
		err = f.arrangePanel(observed)
	} else {
		err = f.arrangeSeries(observed)
	}
	if err != nil {
		return nil, err
	}
	for _, name := range observed {
		if c := f.table.Column(name); c != nil && f.observed[c.Name] == nil {
			if err := f.observe(c); err != nil {
				return nil, err
			}
		}
	}
	return f, nil
}

// arrangeSeries is the part of Arrange that orders the rows, for a table of one series.
func (f *Frame) arrangeSeries(observed []string) (err error) {
	opts := f.Options
	if opts.Bin != "" {
		err = f.bin(observed)
	} else {
		f.clock, err = findClock(f.table, opts, observed)
	}
	if err != nil {
		return err
	}
	if err := f.sort(observed); err != nil {
		return err
	}
	if f.events == nil {
		f.checkOwnTimes(observed)
	}
	if err := f.space(); err != nil {
		return err
	}
	if opts.DropMissing {
		if err := f.dropMissing(observed); err != nil {
			return err
		}
	}
	if f.Rows = f.table.Rows; f.order != nil {
		f.Rows = len(f.order)
	}
	if opts.Transform == "diff" || opts.Transform == "log_returns" {
		if f.Rows < 2 && opts.Basis == nil {
			return fault.At("/data/transform", "%s needs at least two rows", opts.Transform)
		}
		f.skip = 1
		f.Rows--
	}
	return nil
}

// applies reports whether a warning that a table got when it was read bears on a frame of it.
func applies(w fault.Warning, t *Table, opts Options) bool {
	switch {
	case w.Code == ambiguous: // such a column is either refused or of no consequence
		return false
	case w.Code == missingCode: // the frame looks at the columns that are used
		return false
	case w.Code == orderInferred:
		return opts.DateOrder == ""
	case isMixedWarning(w): // it holds only if rows were picked
		return t.origin != nil && !slices.ContainsFunc(t.Columns, func(c *Column) bool { return c.role.Mixed })
	}
	return true
}

// findClock returns the column that holds the times, as ticks or else as text, or nil.
func findClock(t *Table, opts Options, observed []string) (*Column, error) {
	name := opts.Time
	if opts.Basis != nil {
		name = opts.Basis.Time
	}
	switch {
	case name == "" && opts.Basis == nil:
		return guessClock(t, opts, observed)
	case name == "", name == "none" && t.Column(name) == nil:
		return nil, nil
	}
	c, err := t.Find(name, "/data/time")
	if err != nil {
		return nil, err
	}
	return asClock(c, opts.ReadOptions)
}

func asClock(c *Column, opts ReadOptions) (*Column, error) {
	c, err := c.settle(opts)
	switch {
	case err != nil:
		return nil, err
	case c.ticks != nil:
		return &Column{Name: c.Name, ticks: c.ticks, unit: c.unit}, nil
	case c.doubt != "":
		return nil, fault.At("/data/time", `%s, or set time to "none" to keep the rows as they are`, c.doubt)
	case c.Numbers != nil:
		if ticks, u, _ := calendar.FromNumbers(c.Numbers, nil); ticks != nil {
			return &Column{Name: c.Name, ticks: ticks, unit: u}, nil
		}
		return &Column{Name: c.Name, ticks: c.Numbers}, nil
	}
	return c, nil
}

// timeColumns returns the columns that may be the time: those of dates, and those of numbers such as
// years. A constant one, such as a date of publication, is not among them.
func timeColumns(t *Table, observed []string) (dates, numbers []*Column) {
	for _, c := range t.Columns {
		switch {
		case !c.timeLike() || c.constant():
		case c.Numbers == nil:
			dates = append(dates, c)
		case !t.among(c, observed):
			numbers = append(numbers, c)
		}
	}
	return dates, numbers
}

// uniqueClock takes the first column of times that gives each row one of its own, provided that any
// others put the rows in the same order. It returns nil if there is none.
func uniqueClock(t *Table, opts Options, observed []string) (*Column, error) {
	dates, numbers := timeColumns(t, observed)
	var best *Column
	var bestOrder []int
	for _, c := range slices.Concat(dates, numbers) {
		clock, err := asClock(c, opts.ReadOptions)
		if err != nil || slices.ContainsFunc(clock.ticks, math.IsNaN) {
			continue
		}
		order := timeOrder(clock.ticks)
		switch {
		case firstRepeat(clock.ticks, order) > 0:
		case best == nil:
			best, bestOrder = clock, order
		case !slices.Equal(order, bestOrder):
			return nil, fault.At("/data/time", "columns %s and %s both hold times, in different orders; name one of them as time", lex.Quote(best.Name), lex.Quote(c.Name))
		}
	}
	return best, nil
}

// guessClock returns the unique clock, or else the column that should have been one, for Arrange to
// say what is wrong with it.
func guessClock(t *Table, opts Options, observed []string) (*Column, error) {
	if clock, err := uniqueClock(t, opts, observed); clock != nil || err != nil {
		return clock, err
	}
	dates, numbers := timeColumns(t, observed)
	dates = slices.DeleteFunc(dates, func(c *Column) bool { return c.mayBeGroups() && !c.namedForTime() })
	if len(dates) > 0 {
		// A date of publication that differs between the series has fewer values than their times.
		counts := map[*Column]int{}
		for _, c := range dates {
			counts[c] = oneGroup(t.Rows).by(c).count
		}
		return asClock(slices.MaxFunc(dates, func(a, b *Column) int { return counts[a] - counts[b] }), opts.ReadOptions)
	}
	// Years may repeat beside a column of months. That is harmless only while they rise.
	for _, c := range numbers {
		if c.unit > calendar.Year || !slices.IsSorted(c.ticks) {
			return asClock(c, opts.ReadOptions)
		}
	}
	return nil, nil
}

// timeOrder returns the rows by rising time, or nil when they are in that order already.
func timeOrder(ticks []float64) []int {
	rises, falls := true, true
	for i := 1; i < len(ticks); i++ {
		rises, falls = rises && ticks[i] >= ticks[i-1], falls && ticks[i] < ticks[i-1]
	}
	if rises {
		return nil
	}
	order := sequence(len(ticks))
	if falls {
		slices.Reverse(order)
	} else {
		slices.SortFunc(order, func(a, b int) int { return cmp.Or(cmp.Compare(ticks[a], ticks[b]), a-b) })
	}
	return order
}

func sequence(n int) []int {
	rows := make([]int, n)
	for i := range rows {
		rows[i] = i
	}
	return rows
}

// firstRepeat returns the first place in order whose time equals the one before, or 0.
func firstRepeat(ticks []float64, order []int) int {
	for i := 1; i < len(ticks); i++ {
		if ticks[through(order, i)] == ticks[through(order, i-1)] {
			return i
		}
	}
	return 0
}

// through returns order[i], where a nil order is the identity.
func through(order []int, i int) int {
	if order == nil {
		return i
	}
	return order[i]
}

// checkTimes refuses a row of t that has no time.
func checkTimes(t *Table, clock *Column, pointer string) error {
	if row := max(slices.IndexFunc(clock.ticks, math.IsNaN), slices.Index(clock.Text, "")); row >= 0 {
		return fault.At(pointer, "row %d has no time in column %s; fill it in or remove the row", t.number(row), lex.Quote(clock.Name))
	}
	return nil
}

// sortTimes returns the order of t's rows, and the pair of rows that first share a time, or nil.
// Labels that are not dates keep their order.
func sortTimes(clock *Column) (order, repeat []int) {
	if clock.ticks == nil {
		seen := make(map[string]int, len(clock.Text))
		for row, label := range clock.Text {
			if earlier, ok := seen[label]; ok {
				return nil, []int{earlier, row}
			}
			seen[label] = row
		}
		return nil, nil
	}
	order = timeOrder(clock.ticks)
	if i := firstRepeat(clock.ticks, order); i > 0 {
		return order, []int{through(order, i-1), through(order, i)}
	}
	return order, nil
}

func (f *Frame) sort(observed []string) error {
	if f.clock == nil {
		f.checkUnsorted(observed)
		return nil
	}
	f.basis.Time = f.clock.Name
	if err := checkTimes(f.table, f.clock, "/data/time"); err != nil {
		return err
	}
	order, repeat := sortTimes(f.clock)
	if repeat != nil {
		if !f.allowsTies() {
			return sameTime(f.table, f.clock, repeat, observed)
		}
		f.warnTies(observed)
	}
	if f.order = order; order != nil {
		f.clock = f.clock.pick(order)
	}
	if f.clock.ticks == nil {
		f.warnUnread(f.clock)
	}
	return nil
}

func (f *Frame) warn(code, format string, args ...any) {
	f.Warnings = append(f.Warnings, fault.Warn(code, format, args...))
}

// space finds the step between rows, and reports or fills the gaps.
func (f *Frame) space() error {
	if f.clock == nil || f.clock.ticks == nil {
		if f.Options.FillGaps {
			return fault.At("/data/fill_gaps", "fill_gaps needs a column of dates or numbers; name it as time")
		}
		return nil
	}
	ticks := f.clock.ticks
	switch {
	case f.Options.Basis != nil:
		f.basis.Step = f.Options.Basis.Step
	case f.events == nil:
		f.basis.Step = calendar.FindStep(distinctTicks(ticks), f.clock.unit)
	}
	if judged, err := f.checkStep(f.clock); judged {
		return err
	}
	if f.Options.FillGaps {
		return f.fillGaps()
	}
	if g := f.basis.Step.Gaps(ticks, f.clock.unit); g.Gaps > 0 {
		f.warnGaps(f.clock, g, f.clock.Label(g.First-1)+" and "+f.clock.Label(g.First))
	}
	return nil
}

// checkStep refuses or warns of irregular times. It reports true if gaps are then of no concern.
func (f *Frame) checkStep(clock *Column) (judged bool, err error) {
	switch irregular := f.basis.Step.Irregular; {
	case irregular && f.Options.FillGaps:
		err = fault.At("/data/fill_gaps", "the times in column %s follow no regular step, so there are no gaps to fill; leave out fill_gaps", lex.Quote(clock.Name))
	case f.Options.Uneven && !f.Options.FillGaps:
	case irregular:
		f.warn("irregular_times", "the times in column %s are unevenly spaced, but the model takes one equal step for each row", lex.Quote(clock.Name))
	default:
		return false, nil
	}
	return true, err
}

// warnGaps warns of gaps, of which the first lies between the times that first names.
func (f *Frame) warnGaps(clock *Column, g calendar.GapCount, first string) {
	f.warn("gaps", "column %s skips %s in %s, first between %s; the rows were taken as consecutive, and the option fill_gaps adds the absent ones as missing",
		lex.Quote(clock.Name), lex.Plural(g.Missing, "time"), lex.Plural(g.Gaps, "place"), first)
}

// mostAdded bounds the rows that filling, binning or extending may make.
const mostAdded = 2_000_000

func (f *Frame) fillGaps() error {
	step, old := f.basis.Step, f.clock.ticks
	ticks, order := make([]float64, 0, len(old)), make([]int, 0, len(old))
	for i, tick := range old {
		if i > 0 {
			missing := math.Round(step.Between(old[i-1], tick)) - 1
			if float64(len(ticks)-i)+missing > mostAdded {
				return fault.At("/data/fill_gaps", "filling the gaps up to %s would add more than the limit of %d rows; check that time", f.clock.Label(i), mostAdded)
			}
			for range int(missing) {
				ticks, order = append(ticks, step.Next(ticks[len(ticks)-1])), append(order, -1)
			}
		}
		ticks, order = append(ticks, tick), append(order, through(f.order, i))
	}
	f.clock, f.order = &Column{Name: f.clock.Name, ticks: ticks, unit: f.clock.unit}, order
	return nil
}

func (f *Frame) dropMissing(observed []string) error {
	present, known := make([]bool, f.table.Rows), false
	for _, name := range observed {
		if c := f.table.Column(name); c != nil {
			values, err := f.presence(c)
			if err != nil {
				return err
			}
			for i, v := range values {
				present[i] = present[i] || !math.IsNaN(v)
			}
			known = true
		}
	}
	if !known {
		return nil
	}
	var kept, order []int
	for i, keep := range present {
		if keep {
			kept, order = append(kept, i), append(order, through(f.order, i))
		}
	}
	if kept == nil {
		return fault.At("/data", "every observation is missing")
	}
	if f.order = order; f.clock != nil {
		f.clock = f.clock.pick(kept)
	}
	return nil
}

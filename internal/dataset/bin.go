package dataset

import (
	"math"
	"slices"
	"strconv"

	"lmmd/internal/dataset/calendar"
	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

// binning assigns the times of events to numbered bins.
type binning struct {
	// unit and step describe the bins' own times. Bin i starts at i*step.Size ticks.
	unit calendar.Unit
	step calendar.Step
}

var binNames = []string{"second", "minute", "hour", "day", "business_day", "week", "month", "quarter", "year"}

func newBinning(width Width, events *Column) (binning, error) {
	if size, err := strconv.ParseFloat(string(width), 64); err == nil {
		if events.unit != calendar.Plain && events.unit != calendar.Year || !(size > 0) || math.IsInf(size, 0) {
			return binning{}, fault.At("/data/bin", "a numeric bin must be positive, and is for times that are plain numbers; for dates give a unit such as day or month")
		}
		return binning{calendar.Plain, calendar.Step{Size: size}}, nil
	}
	b, ok := map[Width]binning{
		"second":       {max(calendar.Instant, events.unit), calendar.Step{Size: 1e6}},
		"minute":       {max(calendar.Instant, events.unit), calendar.Step{Size: 60e6}},
		"hour":         {max(calendar.Instant, events.unit), calendar.Step{Size: 3600e6}},
		"day":          {calendar.Day, calendar.Step{Size: 1}},
		"business_day": {calendar.Day, calendar.Step{Size: 1, Closed: calendar.Weekend}},
		"week":         {calendar.Week, calendar.Step{Size: 1}},
		"month":        {calendar.Month, calendar.Step{Size: 1}},
		"quarter":      {calendar.Quarter, calendar.Step{Size: 1}},
		"year":         {calendar.Year, calendar.Step{Size: 1}},
	}[width]
	switch {
	case !ok:
		return b, fault.At("/data/bin", "there is no bin %s%s", lex.Quote(string(width)), fault.Suggest(string(width), binNames))
	case events.unit == calendar.Plain:
		return b, fault.At("/data/bin", "the times in column %s are plain numbers; give the bin's width as a number", lex.Quote(events.Name))
	case b.unit > events.unit:
		return b, fault.At("/data/bin", "the times in column %s are only given to the %s; choose a wider bin", lex.Quote(events.Name), events.unit)
	}
	return b, nil
}

// starts returns the start of the bin of each event. An event on a closed day joins the next open one.
func (b binning) starts(events *Column) []float64 {
	ticks := events.ticks
	if b.unit != calendar.Plain {
		ticks = events.in(b.unit)
	}
	starts := make([]float64, len(ticks))
	for i, tick := range ticks {
		slack := 0.0
		if b.unit == calendar.Plain {
			slack = 1e-9 // 0.3/0.1 is just under 3
		}
		starts[i] = b.step.Next((math.Floor(tick/b.step.Size+slack) - 1) * b.step.Size)
	}
	return starts
}

// eventTimes returns the column of the events' times and its binning.
func eventTimes(t *Table, opts Options) (*Column, binning, error) {
	clock, err := sharedClock(t, opts, "bin")
	if err != nil {
		return nil, binning{}, err
	}
	if clock.ticks == nil {
		return nil, binning{}, fault.At("/data/time", "column %s holds neither dates nor numbers, so it cannot be binned", lex.Quote(clock.Name))
	}
	b, err := newBinning(opts.Bin, clock)
	return clock, b, err
}

// sharedClock returns the time column of a table whose rows may share times, for the named purpose.
func sharedClock(t *Table, opts Options, purpose string) (*Column, error) {
	if opts.Time == "" && opts.Basis == nil {
		varying := slices.ContainsFunc(t.Columns, func(c *Column) bool { return c.timeLike() && !c.constant() && !c.mayBeGroups() })
		for _, c := range t.Columns {
			switch {
			case !c.timeLike() && lex.Fold(c.Name) != "time" && len(t.Columns) > 1:
			case varying && (c.constant() || c.mayBeGroups()):
			case opts.Time != "":
				return nil, fault.At("/data/time", "columns %s and %s both hold times; name one of them as time", lex.Quote(opts.Time), lex.Quote(c.Name))
			default:
				opts.Time = c.Name
			}
		}
	}
	clock, err := findClock(t, opts, nil)
	if err != nil {
		return nil, err
	}
	if clock == nil {
		return nil, fault.At("/data/time", "%s needs a column of times; name it as time", purpose)
	}
	return clock, checkTimes(t, clock, "/data/time")
}

// bin replaces the frame's table of events with one that has a row for each bin. The number of
// events is its column "count", and stands under the time column's name too. Any other observed
// column is summed.
func (f *Frame) bin(observed []string) error {
	events := f.table
	clock, b, err := eventTimes(events, f.Options)
	if err != nil {
		return err
	}
	starts := b.starts(clock)
	first, last := slices.Min(starts), slices.Max(starts)
	row := func(start float64) int {
		if start == first {
			return 0
		}
		return int(math.Round(min(b.step.Between(first, start), mostAdded)))
	}
	n := row(last) + 1
	if n > mostAdded || n < 1 {
		return fault.At("/data/bin", "that makes more than the limit of %d bins; choose a wider one", mostAdded)
	}
	ticks, counts := make([]float64, n), make([]float64, n)
	for i := range ticks {
		if ticks[i] = first; i > 0 {
			ticks[i] = b.step.Next(ticks[i-1])
		}
	}
	for _, start := range starts {
		counts[row(start)]++
	}
	binned := NewTable(Floats("count", counts)).With(Floats(clock.Name, counts))
	for _, name := range observed {
		c := events.Column(name)
		if c == nil || c.Name == clock.Name {
			continue
		}
		values, err := f.arranged(c, "/data")
		if err != nil {
			return err
		}
		sums := make([]float64, n)
		for i, v := range values {
			sums[row(starts[i])] += v
		}
		binned = binned.With(Floats(c.Name, sums))
	}
	binned.offset = events.offset
	f.events, f.table, f.basis.Step = events, binned, b.step
	f.clock = &Column{Name: clock.Name, ticks: ticks, unit: b.unit}
	return nil
}

// eventsFrom returns the events from the last bin that holds any and is no later than the given one.
func (f *Frame) eventsFrom(bin int) *Table {
	clock, b, _ := eventTimes(f.events, f.Options) // Arrange has accepted them
	starts := b.starts(clock)
	from := slices.Min(starts)
	for _, start := range starts {
		if start <= f.clock.ticks[bin] {
			from = max(from, start)
		}
	}
	tail := f.events.Pick(slices.DeleteFunc(sequence(len(starts)), func(row int) bool { return starts[row] < from }))
	earlier, _ := slices.BinarySearch(f.clock.ticks, from)
	tail.offset = f.table.offset + earlier
	return tail
}

// conformEvents is Conform for further events, which must fall in later bins.
func (f *Frame) conformEvents(more *Table) (*Table, error) {
	clock, b, _ := eventTimes(f.events, f.Options) // Arrange has accepted them
	more, err := f.match(more, f.events, f.table.Names(), "a value for each new event")
	if err != nil {
		return nil, err
	}
	times, err := f.sameKind(more, more.Column(clock.Name), clock)
	if err != nil {
		return nil, err
	}
	last := f.clock.Len() - 1
	if row := slices.IndexFunc(b.starts(times), func(start float64) bool { return start <= f.clock.ticks[last] }); row >= 0 {
		return nil, fault.New(fault.Conflict, fault.Pointer("columns", clock.Name), "the event at %s is not after the last bin, %s; append only the events of later bins",
			times.Label(row), f.clock.Label(last))
	}
	return more.With(likeStored(times, f.events.Column(clock.Name))), nil
}

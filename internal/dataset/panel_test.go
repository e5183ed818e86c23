package dataset

import (
	"fmt"
	"strings"
	"testing"

	"lmmd/internal/fault"
)

func TestArrangingAPanel(t *testing.T) {
	const rows = "id,year,y\nb,2003,8\na,2001,1\nb,2001,2\na,2002,3\nc,2002,5\nb,2002,4\na,2004,9\n"
	for _, c := range []struct {
		text string
		opts Options
		// want has each row as series, time, t, dt and value, and then the warnings' codes; or a part of the error.
		want string
	}{
		{rows, Options{}, "b 2001 1 0 2, b 2002 2 1 4, b 2003 3 1 8, a 2001 1 0 1, a 2002 2 1 3, a 2004 3 2 9, c 2002 1 0 5, gaps"},
		{rows, Options{Transform: "diff", Demean: true, Uneven: true}, "b 2002 2 1 -1.5, b 2003 3 1 0.5, a 2002 2 1 -1.5, a 2004 3 2 2.5, "},
		{rows, Options{Transform: "diff", FillGaps: true}, "b 2002 2 1 2, b 2003 3 1 4, a 2002 2 1 2, a 2003 3 1 NaN, a 2004 4 1 NaN, changes_missing"},
		{rows, Options{Time: "none"}, "b 1 1 0 8, b 2 2 1 2, b 3 3 1 4, a 1 1 0 1, a 2 2 1 3, a 3 3 1 9, c 1 1 0 5, "},
		{"id,time,y\n1,2,\n1,1,3\n2,1,\n3,2,4\n3,1,5\n", Options{DropMissing: true}, "1 1 1 0 3, 3 1 1 0 5, 3 2 2 1 4, "},
		{"id,born,y\na,1990,1\na,1990,2\nb,1985,3\n", Options{}, "a 1 1 0 1, a 2 2 1 2, b 1 1 0 3, "},
		{"id,week,y\na,2,1\na,1,2\nb,1,3\n", Options{}, "a 1 1 0 1, a 2 2 1 2, b 1 1 0 3, times_unread"},
		{rows + "b,2002,1\n", Options{}, `rows 6 and 8 of series "b" have the same time, 2002`},
		{rows + ",2002,1\n", Options{}, `row 8 has no series name in column "id"`},
		{rows + "c,,1\n", Options{Time: "year"}, `row 8 of series "c" has no time`},
		{rows + "c,2001,0\n", Options{Transform: "log_returns"}, `row 8 of series "c" of column "y" holds 0`},
		{rows, Options{Time: "id"}, `is the time, and cannot also name the series`},
		{rows, Options{Bin: "year"}, `bin counts the events of one series`},
	} {
		table, err := Read([]byte(c.text), ReadOptions{}, Limits{})
		if err != nil {
			t.Fatal(err)
		}
		c.opts.Series = "id"
		f, err := Arrange(table, c.opts, []string{"y"})
		if err != nil {
			if fault.As(err) == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("%+v: got the error %v, want %s", c.opts, err, c.want)
			}
			continue
		}
		got := ""
		for row, y := range f.observed["y"] {
			got += fmt.Sprintln(f.SeriesName(row), f.Time(row), f.Positions()[row], f.Elapsed()[row], y)
		}
		for _, w := range f.Warnings {
			got += w.Code
		}
		if got = strings.ReplaceAll(got, "\n", ", "); got != c.want {
			t.Errorf("%+v: got %s, want %s", c.opts, got, c.want)
		}
	}
}

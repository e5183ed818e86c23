package dataset

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"reflect"
	"strings"
	"testing"

	"lmmd/internal/dataset/calendar"
	"lmmd/internal/fault"
)

func columns(object string) *Table { return must(FromColumns([]byte(object), "/columns", Limits{})) }

// timed returns a file with the given times and y = 1, 2, ….
func timed(times string) string {
	file := "time,y"
	for i, label := range strings.Fields(times) {
		file += fmt.Sprintf("\n%s,%d", label, i+1)
	}
	return file
}

func TestOptions(t *testing.T) {
	for _, c := range []struct{ file, options, y, want, warnings string }{
		{"y\n1\n4\n9", `{"transform": "diff", "demean": true, "scale": 10}`, "y", "2=-10 3=10", ""},
		{"year,y\n2002,4\n2001,2\n2003,4", `{"transform": "log_returns"}`, "y", "2002=0.6931471806 2003=0", ""},
		{"y\n1\nNA\n4\n6", `{"transform": "diff"}`, "y", "2=NaN 3=NaN 4=2", "changes_missing"},
		{"year,y\n2001,1\n2002,\n2003,4", `{"transform": "diff", "drop_missing": true}`, "y", "2003=3", ""},
		{timed("2001Q1 2001Q2 2002Q1"), "", "y", "2001Q1=1 2001Q2=2 2002Q1=3", "gaps"},
		{timed("2001Q1 2001Q2 2002Q1"), `{"fill_gaps": true}`, "y", "2001Q1=1 2001Q2=2 2001Q3=NaN 2001Q4=NaN 2002Q1=3", ""},
		{timed("2024-01-31 2024-03-31 2024-04-30"), `{"fill_gaps": true}`, "y", "2024-01-31=1 2024-02-29=NaN 2024-03-31=2 2024-04-30=3", ""},
		{timed("0 1 3.5 4.2 9"), `{"time": "time"}`, "y", "0=1 1=2 3.5=3 4.2=4 9=5", "irregular_times"},
		{timed("2002 2001"), `{"time": "none"}`, "y", "1=1 2=2", ""},
		{timed("b a"), `{"time": "TIME"}`, "y", "b=1 a=2", "times_unread"},
		{timed("2024-08-01 2024-01-05 2024-03-31"), `{"bin": "quarter"}`, "count", "2024Q1=2 2024Q2=0 2024Q3=1", ""},
		{timed("2024-08-01 2024-01-05 2024-03-31"), `{"bin": "quarter"}`, "y", "2024Q1=5 2024Q2=0 2024Q3=1", ""},
		{timed("2024-01-05 2024-01-06 2024-01-08 2024-01-10"), `{"bin": "business_day"}`, "count", "2024-01-05=1 2024-01-08=2 2024-01-09=0 2024-01-10=1", ""},
		{timed("2024-01-05T09:59 2024-01-05T09:00 2024-01-05T11:00"), `{"bin": "hour"}`, "time", "2024-01-05T09:00:00=2 2024-01-05T10:00:00=0 2024-01-05T11:00:00=1", ""},
		{"at\n0.05\n0.3\n0.39", `{"bin": 0.1}`, "count", "0=1 0.1=0 0.2=0 0.3=2", ""},
	} {
		got, f, err := load(c.file, c.options, c.y)
		if err != nil || got != c.want || codes(f.Warnings) != c.warnings {
			t.Errorf("%q with %s: got %q, %v, %v; want %q with warnings %q", c.file, c.options, got, err, f, c.want, c.warnings)
		}
	}
}

func TestLabelsContinue(t *testing.T) {
	for times, want := range map[string]string{
		"1990 1995":                                              "2000 2005",
		"2022Q3 2022Q4":                                          "2023Q1 2023Q2",
		"2022-10 2022-11":                                        "2022-12 2023-01",
		"2020-W51 2020-W52":                                      "2020-W53 2021-W01",
		"2021-01-01 2022-01-01":                                  "2023-01-01 2024-01-01",
		"2023-04-01 2023-07-01":                                  "2023-10-01 2024-01-01",
		"2023-11-30 2023-12-31 2024-01-31":                       "2024-02-29 2024-03-31",
		"2024-02-29 2024-03-29 2024-04-30 2024-05-31":            "2024-06-28 2024-07-31",
		"2024-02-16 2024-02-23":                                  "2024-03-01 2024-03-08",
		"2024-01-04 2024-01-05 2024-01-06":                       "2024-01-07 2024-01-08",
		"2024-01-04 2024-01-05 2024-01-08":                       "2024-01-09 2024-01-10",
		"2024-01-05 2024-01-08 2024-01-09 2024-01-10 2024-01-11": "2024-01-12 2024-01-15",
		"2024-01-05T22:00 2024-01-05T23:00":                      "2024-01-06T00:00:00 2024-01-06T01:00:00",
		"0.1 0.2":                                                "0.3 0.4",
		"a b":                                                    "b+1 b+2",
	} {
		_, f, err := load(timed(times), `{"time": "time"}`, "y")
		longer := must(must(f, err).Extend(2, nil, nil))
		if got := longer.Time(f.Rows) + " " + longer.Time(f.Rows+1); got != want {
			t.Errorf("%s: got %s, want %s", times, got, want)
		}
	}
}

func TestMarketHolidaysAreNoGaps(t *testing.T) {
	for _, c := range []struct{ from, to, warnings string }{
		{"2001-07-04", "2001-07-04", ""},
		{"2001-09-11", "2001-09-14", ""},
		{"2001-10-01", "2001-10-08", ""},
		{"2001-06-04", "2001-06-08", "gaps"},
		{"2001-10-01", "2001-10-31", "gaps"},
	} {
		var times []string
		for d := calendar.DayOf(2001, 1, 1); d < calendar.DayOf(2002, 1, 1); d++ {
			if label := calendar.Day.Format(float64(d)); (calendar.Step{Closed: calendar.Weekend}).Open(d) && (label < c.from || label > c.to) {
				times = append(times, label)
			}
		}
		_, f, err := load(timed(strings.Join(times, " ")), "", "y")
		if got := codes(must(f, err).Warnings); got != c.warnings {
			t.Errorf("closed from %s to %s: warnings %q", c.from, c.to, got)
		}
	}
}

func TestExtend(t *testing.T) {
	f := must(Arrange(columns(`{"year": [2002, 2001], "y": [2, 1], "x": [20, 10]}`), Options{}, []string{"y"}))
	longer := must(f.Extend(2, columns(`{"X": [30, 40, 50]}`), []string{"x"}))
	if got := must(show(longer, "x")) + " " + must(show(longer, "y")); got != "2001=10 2002=20 2003=30 2004=40 2001=1 2002=2 2003=NaN 2004=NaN" {
		t.Error(got)
	}
	for future, want := range map[string]string{
		`{}`:                          `/columns/x: column "x" is absent`,
		`{"x": [1]}`:                  `"x" has 1 value, but the horizon is 2`,
		`{"x": [1, null]}`:            "value 2",
		`{"x": [1, "many"]}`:          `/columns/x: value 2 of column "x" holds "many"`,
		`{"x": [1, 2], "xx": [1, 2]}`: `no column "xx"`,
		`{"x": [1, 2], "y": [1, 2]}`:  "observed",
	} {
		_, err := f.Extend(2, columns(future), []string{"x"})
		wantFault(t, err, fault.Invalid, want)
	}
}

// Rows appended to a stored tail must come out as they do when appended to the whole table.
func TestAppendingToTheTail(t *testing.T) {
	for _, c := range []struct{ file, options, y, more, want string }{
		{"y\n1\n2\n4\n7", `{"transform": "diff", "demean": true}`, "y", `{"Y": [17, null]}`, "5=8 6=NaN"},
		{"q,note,y\n2001Q3,c,4\n2001Q2,b,2\n2001Q1,a,1", `{"transform": "diff"}`, "y", `{"q": ["2002Q1", "2001Q4"], "y": [9, 5]}`, "2001Q4=1 2002Q1=4"},
		{timed("2001-01-01 2001-04-01 2001-10-01"), `{"fill_gaps": true}`, "y", `{"time": ["2002-04-01"], "y": [5]}`, "2002-01-01=NaN 2002-04-01=5"},
		{timed("202011 202012"), "", "y", `{"y": [3]}`, "2021-01=3"},
		{timed("1990 1991"), "", "y", `{"time": [1992], "y": [3]}`, "1992=3"},
		{timed("7 8"), `{"time": "time"}`, "y", `{"time": [9], "y": [3]}`, "9=3"},
		{timed("998 999"), `{"time": "time"}`, "y", `{"time": [1000], "y": [3]}`, "1000=3"},
		{timed("a b"), `{"time": "time"}`, "y", `{"time": ["c"], "y": [3]}`, "c=3"},
		{timed("01/02/2024 01/03/2024"), `{"date_order": "dmy"}`, "y", `{"time": ["01/04/2024"], "y": [3]}`, "2024-04-01=3"},
		{"y\n1\n3\nNA", `{"transform": "diff", "drop_missing": true}`, "y", `{"y": [null, 7]}`, "3=4"},
		{timed("2024-01-05 2024-01-09 2024-03-01"), `{"bin": "month"}`, "count", `{"time": ["2024-05-02", "2024-05-03"]}`, "2024-04=0 2024-05=2"},
	} {
		t.Run(c.want, func(t *testing.T) {
			table := must(Read([]byte(c.file), ReadOptions{}, Limits{}))
			var opts Options
			must(0, json.Unmarshal([]byte(cmp.Or(c.options, "{}")), &opts))
			f := must(Arrange(table, opts, []string{c.y}))
			must(0, json.Unmarshal(must(json.Marshal(f.Basis())), &opts.Basis))
			tail := must(Decode(must(f.Tail(1).MarshalBinary())))
			rows := must(must(Arrange(tail, opts, []string{c.y})).Conform(columns(c.more), nil))
			for _, old := range []*Table{tail, table} {
				before := must(show(must(Arrange(old, opts, []string{c.y})), c.y))
				after := must(show(must(Arrange(must(Concat(old, rows)), opts, []string{c.y})), c.y))
				if after != before+" "+c.want || !strings.HasSuffix(must(show(f, c.y)), before) {
					t.Errorf("%s became %s; want %s added", before, after, c.want)
				}
			}
		})
	}
}

func TestAppendRefusals(t *testing.T) {
	f := must(Arrange(columns(`{"q": ["2001Q1", "2001Q2"], "y": [1, 2], "x": [1, 2]}`), Options{}, []string{"y"}))
	for _, c := range []struct {
		more string
		code fault.Code
		want string
	}{
		{`{"q": ["2001Q2"], "y": [1], "x": [1]}`, fault.Conflict, "2001Q2"},
		{`{"q": ["2000Q1"], "y": [1], "x": [1]}`, fault.Conflict, "2000Q1"},
		{`{"q": ["2001Q3", "2001Q3"], "y": [1, 2], "x": [1, 2]}`, fault.Conflict, "twice"},
		{`{"q": [2002], "y": [1], "x": [1]}`, fault.Invalid, `like "2001Q2"`},
		{`{"yy": [1], "x": [1]}`, fault.Invalid, `did you mean "y"`},
		{`{"x": [1]}`, fault.Invalid, `"y" is absent`},
		{`{"y": [1]}`, fault.Invalid, `"x" is absent`},
		{`{"y": [], "x": []}`, fault.Invalid, "no rows"},
	} {
		_, err := f.Conform(columns(c.more), []string{"x"})
		wantFault(t, err, c.code, c.want)
	}
}

func TestLocate(t *testing.T) {
	_, f, err := load(timed("2008-12-01 2009-01-01 2009-02-01 2009-03-01 2009-04-01"), "", "y")
	for label, want := range map[string][2]int{"2009Q1": {1, 4}, "2009": {1, 5}, "2009-02-01": {2, 3}, "2009-02-02": {3, 3}, "1990": {0, 0}} {
		if first, end, err := must(f, err).Locate(label, "/from"); err != nil || [2]int{first, end} != want {
			t.Errorf("%s: got %d to %d, %v", label, first, end, err)
		}
	}
	_, _, err = f.Locate("soon", "/from")
	wantFault(t, err, fault.Invalid, "2008-12-01")
}

func TestGroupsKeepRowNumbers(t *testing.T) {
	table := must(Read([]byte("county,year,y\n01001,2001,1\n01003,2002,2\n01001,2002,3\n01003,2001,4"), ReadOptions{}, Limits{}))
	group := must(table.Groups("County", "/by"))[1]
	f := must(Arrange(table.Pick(group.Rows), Options{}, []string{"y"}))
	if got := group.Label + " " + f.Where(0) + " " + must(show(f, "y")); got != "01003 row 4 (2001) 2001=4 2002=2" {
		t.Error(got)
	}
}

func TestPivot(t *testing.T) {
	long := columns(`{"time": [2, 1, 1], "from": ["a", "b", "a"], "to": ["b", "a", "b"], "n": [5, 6, 7]}`)
	wide, series, err := Pivot(long, Options{}, []string{"from", "to"}, "n", 0)
	f := must(Arrange(must(wide, err), Options{Time: "time"}, nil))
	if got := must(show(f, series[0].Name)) + " " + must(show(f, series[1].Name)); got != "1=7 2=5 1=6 2=0" || series[1].Keys[0] != "b" {
		t.Error(got, series)
	}
	_, _, err = Pivot(must(Concat(long, long.Slice(1, 2))), Options{}, []string{"from", "to"}, "n", 0)
	wantFault(t, err, fault.Invalid, "rows 2 and 4")
}

func TestWriting(t *testing.T) {
	table := NewTable(Texts("=name", []string{"-1+2", " @a", `b,"c"`}), Floats("v", []float64{-1.5, math.NaN(), math.Inf(1)}), Cells("t", []string{"2001q1", "", "2001q3"}))
	var text, object bytes.Buffer
	must(0, table.WriteCSV(&text))
	must(0, table.WriteJSON(&object))
	if want := "'=name,v,t\n'-1+2,-1.5,2001Q1\n' @a,,\n\"b,\"\"c\"\"\",,2001Q3\n"; text.String() != want {
		t.Errorf("got %q, want %q", &text, want)
	}
	if want := `{"columns":{"=name":["-1+2"," @a","b,\"c\""],"v":[-1.5,null,null],"t":["2001Q1",null,"2001Q3"]}}` + "\n"; object.String() != want {
		t.Errorf("got %s, want %s", &object, want)
	}
}

func TestStorage(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	whole, real := make([]float64, 500), make([]float64, 500)
	for i := range whole {
		whole[i], real[i] = float64(rng.Int64N(1<<54)-1<<53), math.Float64frombits(rng.Uint64()>>2)
	}
	table := NewTable(Floats("whole", whole), Floats("real", real)).Pick(rng.Perm(500))
	data := must(table.MarshalBinary())
	if !reflect.DeepEqual(must(Decode(data)), table) {
		t.Error("the table changed in storage")
	}
	for size := 0; size < len(data); size += 37 {
		if _, err := Decode(data[:size]); err == nil {
			t.Fatalf("accepted the first %d bytes", size)
		}
	}
	// Databases hold this format, so it must stay readable.
	old := must(Decode(must(os.ReadFile("testdata/version1.table"))))
	if got := must(show(must(Arrange(old, Options{}, nil)), "prix €")); got != cleanSeries {
		t.Error(got)
	}
}

func pricesFile(rows int) []byte {
	file := []byte("date,open,close\n")
	for d := 0; rows > 0; d++ {
		if (calendar.Step{Closed: calendar.Weekend}).Open(d) {
			file = fmt.Appendf(file, "%s,%.6f,%.6f\n", calendar.Day.Format(float64(d)), 100+math.Sin(float64(d)), 100+math.Cos(float64(d)))
			rows--
		}
	}
	return file
}

func BenchmarkRead(b *testing.B) {
	file := pricesFile(100_000)
	b.SetBytes(int64(len(file)))
	for b.Loop() {
		must(Read(file, ReadOptions{}, Limits{}))
	}
}

func BenchmarkArrange(b *testing.B) {
	for _, rows := range []int{1000, 20_000} {
		table := must(Read(pricesFile(rows), ReadOptions{}, Limits{}))
		for _, transform := range []string{"", "log_returns"} {
			b.Run(fmt.Sprint(rows, " ", transform), func(b *testing.B) {
				for b.Loop() {
					must(Arrange(table, Options{Transform: transform}, []string{"close"}))
				}
			})
		}
	}
}

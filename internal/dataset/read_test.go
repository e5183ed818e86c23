package dataset

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/xuri/excelize/v2"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"lmmd/internal/fault"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// load reads and arranges a file with the options given as JSON, and returns "time=value …" for y.
func load(file, options, y string) (series string, f *Frame, err error) {
	var opts Options
	if options != "" {
		must(0, json.Unmarshal([]byte(options), &opts))
	}
	table, err := Read([]byte(file), opts.ReadOptions, Limits{})
	if err != nil {
		return "", nil, err
	}
	if f, err = Arrange(table, opts, []string{y}); err != nil {
		return "", nil, err
	}
	series, err = show(f, y)
	return series, f, err
}

func show(f *Frame, y string) (string, error) {
	values, err := f.Numbers(y, "/model/y")
	var parts []string
	for row, v := range values {
		parts = append(parts, fmt.Sprintf("%s=%.10g", f.Time(row), v))
	}
	return strings.Join(parts, " "), err
}

func codes(warnings []fault.Warning) string {
	var all []string
	for _, w := range warnings {
		all = append(all, w.Code)
	}
	return strings.Join(all, " ")
}

func wantFault(t *testing.T, err error, code fault.Code, parts ...string) {
	t.Helper()
	e := fault.As(err)
	if e == nil || e.Code != code {
		t.Fatalf("got %v, want a fault of code %s", err, code)
	}
	for _, part := range parts {
		if !strings.Contains(e.Error(), part) {
			t.Errorf("%q lacks %q", e, part)
		}
	}
}

func encoded(e encoding.Encoding, text string) string { return must(e.NewEncoder().String(text)) }

func gzipped(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	must(w.Write([]byte(text)))
	must(0, w.Close())
	return b.String()
}

// zipped takes names and contents in turn.
func zipped(files ...string) string {
	var b bytes.Buffer
	w := zip.NewWriter(&b)
	for file := range slices.Chunk(files, 2) {
		must(must(w.Create(file[0])).Write([]byte(file[1])))
	}
	must(0, w.Close())
	return b.String()
}

const (
	clean       = "date,prix €\n2024-01-29,1234.5\n2024-01-30,\n2024-01-31,-0.25\n2024-02-01,7\n"
	cleanSeries = "2024-01-29=1234.5 2024-01-30=NaN 2024-01-31=-0.25 2024-02-01=7"
)

func changed(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }

// savedFiles holds the clean file as people save it.
var savedFiles = map[string]string{
	"clean":              clean,
	"byte-order mark":    "\ufeff" + clean,
	"utf-16 with tabs":   encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), changed(",", "\t", "\n", "\r\n")),
	"utf-16 unmarked":    encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), clean),
	"windows-1252":       encoded(charmap.Windows1252, clean),
	"a stray byte":       "Déjà vu\xff\n" + clean,
	"old mac lines":      changed("\n", "\r"),
	"doubled returns":    changed("\n", "\r\r\n"),
	"decimal commas":     changed(",", ";", ".", ","),
	"thousands points":   changed(",", ";", "1234.5", "1.234,5", ".", ","),
	"thousands commas":   changed("1234.5", `"1,234.5"`),
	"thousands spaces":   changed("1234.5", "1\u202f234.5"),
	"swiss thousands":    changed("1234.5", "1'234.5"),
	"pipes":              changed(",", "|"),
	"markdown":           "| date | prix € |\n|------|---|\n| 2024-01-29 | 1234.5 |\n| 2024-01-30 | |\n| 2024-01-31 | -0.25 |\n| 2024-02-01 | 7 |\n",
	"aligned":            changed("prix €", `"prix €"`, ",\n", "   NA\n", ",", "   "),
	"sep line":           "sep=;\n" + changed(",", ";"),
	"padding":            changed(",", " ,  ", "\n", " \n"),
	"quoted":             `"` + strings.TrimSuffix(changed(",", `", "`, "\n", "\"\n\""), `"`),
	"trailing separator": changed("\n", ",\n"),
	"leading column":     "," + changed("\n", "\n,"),
	"title and footer":   "Prices, daily\nRows:,4\n\n" + clean + "\nSource: the exchange, London\n",
	"comments":           "# made today\n" + clean + "# end\n",
	"units":              changed("€\n", "€\n,EUR\n"),
	"dashes for units":   changed("€\n", "€\n,-\n"),
	"empty rows":         changed("5\n", "5\n\n,\n  \n"),
	"repeated header":    changed("-0.25\n", "-0.25\ndate,prix €\n"),
	"dot":                changed(",\n", ",.\n"),
	"spreadsheet error":  changed(",\n", ",#N/A\n"),
	"letter case":        changed("prix €", "PRIX  €"),
	"accountants":        changed("-0.25", "(€0.25)", "1234.5", "1234.5 €"),
	"typographic minus":  changed("-0.25", "−0.25", ",7", ",７"),
	"newest first":       "date,prix €\n2024-02-01,7\n2024-01-31,-0.25\n2024-01-30,\n2024-01-29,1234.5",
	"r row names":        "date\tprix €\n1\t2024-01-29\t1234.5\n2\t2024-01-30\tNA\n3\t2024-01-31\t-0.25\n4\t2024-02-01\t7",
	"three-line header":  changed("date,prix €\n", "Price,prix €\nTicker,SPY\nDate,\n"),
	"gzip":               gzipped(clean),
	"zip":                zipped("a/", "", "a/prices.csv", clean, "__MACOSX/._prices.csv", "x"),
	"json":               `{"columns": {"date": ["2024-01-29", "2024-01-30", "2024-01-31", "2024-02-01"], "prix \u20ac": [1234.5, null, "-0.25", 7]}}`,
	"xlsx":               workbook(false),
	"xlsx from 1904":     workbook(true),
}

func workbook(from1904 bool) string {
	f := excelize.NewFile()
	must(0, f.SetWorkbookProps(&excelize.WorkbookPropsOptions{Date1904: &from1904}))
	must(0, f.SetCellValue("Sheet1", "A1", "Prices"))
	must(0, f.SetSheetRow("Sheet1", "B3", &[]any{"date", "prix €"}))
	for i, v := range []any{1234.5, nil, -0.25, 7} {
		must(0, f.SetSheetRow("Sheet1", fmt.Sprint("B", 4+i), &[]any{time.Date(2024, 1, 29+i, 0, 0, 0, 0, time.UTC), v}))
	}
	// The format that a number is shown in must not round it.
	must(0, f.SetCellStyle("Sheet1", "C4", "C7", must(f.NewStyle(&excelize.Style{CustomNumFmt: new(`#,##0 "days";[Red]0`)}))))
	return must(f.WriteToBuffer()).String()
}

func TestSavedFilesReadAsTheCleanOne(t *testing.T) {
	for name, file := range savedFiles {
		t.Run(name, func(t *testing.T) {
			got, f, err := load(file, "", "prix €")
			if err != nil || got != cleanSeries || len(f.Warnings) > 0 {
				t.Fatalf("got %q, %v, %v", got, err, f)
			}
		})
	}
}

func TestLayouts(t *testing.T) {
	for _, c := range []struct{ name, file, options, y, want, warnings string }{
		{"one column", "y\n1\nNA\n\"\"\n4", "", "y", "1=1 2=NaN 3=NaN 4=4", ""},
		{"one column of decimal commas", "y\n1,5\n2,25\n3", "", "y", "1=1.5 2=2.25 3=3", ""},
		{"two columns of counts", "x,y\n1,5\n2,25\n", "", "y", "1=5 2=25", ""},
		{"two columns, not thousands", "x y\n100 200\n300 400", "", "y", "1=200 2=400", ""},
		{"a name with a space", "log return\n1\n2\n", "", "log_return", "1=1 2=2", ""},
		{"missing at first", "y\nNA\nNA\n3\n4\n5", "", "y", "1=NaN 2=NaN 3=3 4=4 5=5", ""},
		{"units under one name", "y\n%\n1\n2\n", "", "y", "1=1 2=2", ""},
		{"an empty line may be a value", "y\n1\n\n3\n4", "", "y", "1=1 2=3 3=4", "rows_dropped"},
		{"no header", "1.5\n2\n", "", "column1", "1=1.5 2=2", "no_header"},
		{"numbers for names", "date,1,5\n2020Q1,3,4\n2020Q2,5,6", "", "5", "2020Q1=4 2020Q2=6", ""},
		{"an index from pandas", ",0\n0,1.5\n1,2.5", "", "0", "1=1.5 2=2.5", ""},
		{"a total", "year,y\n2001,1\n2002,2\nTotal,3", "", "y", "2001=1 2002=2", "rows_dropped"},
		{"two tables", "About\n\n,y\n202001, 1\n202002, 2\n\nYearly\n,y\n2020, 3\n", "", "y", "2020-01=1 2020-02=2", "rows_dropped"},
		{"the second table", "About\n\n,y\n202001, 1\n202002, 2\n\nYearly\n,y\n2020, 3\n", `{"header_row": 8}`, "y", "2020=3", ""},
		{"equal names", "y,y\n1,2\n3,4", "", "y_2", "1=2 2=4", "columns_renamed"},
		{"a line break in a name", "\"net\nflow\",z\n1,2\n3,4", "", "net flow", "1=1 2=3", ""},
		{"a mark of one's own", "y\n1\n-99\n3", `{"missing": ["-99"]}`, "y", "1=1 2=NaN 3=3", ""},
		{"percent", "y\n1.5%\n0\n-2%", "", "y", "1=1.5 2=0 3=-2", ""},
		{"logical", "y\nTRUE\nFALSE", "", "y", "1=1 2=0", ""},
		{"another column shows the mark", "x;y\n0,5;1.234\n1;2.000", "", "y", "1=1234 2=2000", ""},
		{"three decimals", "x\ty\n1\t1.234\n2\t2.000", "", "y", "1=1.234 2=2", ""},
		{"a code page", encoded(charmap.Windows1251, "цена\n1\n2"), `{"encoding": "cp1251"}`, "ЦЕНА", "1=1 2=2", ""},
		{"year and month", "Year,Month,y\n2021,Jan,3\n2020,Dec,2\n2020,Nov,1", "", "y", "2020-11=1 2020-12=2 2021-01=3", ""},
		{"year and quarter", "year,quarter,y\n2020,4,2\n2020,3,1", "", "y", "2020Q3=1 2020Q4=2", ""},
		{"year and period", "Year,Period,y\n2020,M02,2\n2020,M01,1", "", "y", "2020-01=1 2020-02=2", ""},
		{"date and time", "Date,Time,y\n2020-01-02,10:05,2\n2020-01-02,10:00,1", "", "y", "2020-01-02T10:00:00=1 2020-01-02T10:05:00=2", ""},
		{"a header in a comment", "# say \"so\n#  year  y\n 1958  3\n 1959  4", "", "y", "1958=3 1959=4", ""},
		{"a remark with no name", "x,y,\n1,2,\n2,3,revised\n3,4,", "", "y", "1=2 2=3 3=4", ""},
		{"a label and no value", "id,y\na,\nb,2\nc,3", "", "y", "1=NaN 2=2 3=3", ""},
		{"dates under any name", "As at,y\n20200331,3\n20200229,2\n20200131,1", "", "y", "2020-01-31=1 2020-02-29=2 2020-03-31=3", ""},
		{"unreadable dates", "date,y\n3 maja,1\n2 maja,2\n1 maja,3", "", "y", "1=1 2=2 3=3", "times_unread"},
		{"an order from the spacing", "date,y\n01/11/2019,1\n01/12/2019,2\n01/01/2020,3", "", "y", "2019-11-01=1 2019-12-01=2 2020-01-01=3", "date_order_inferred"},
		{"a counter that falls", "t,y\n3,1\n2,2\n1,3", "", "y", "1=1 2=2 3=3", "times_unread"},
	} {
		t.Run(c.name, func(t *testing.T) {
			got, f, err := load(c.file, c.options, c.y)
			if err != nil || got != c.want || codes(f.Warnings) != c.warnings {
				t.Fatalf("got %q, %v, %v; want %q with warnings %q", got, err, f, c.want, c.warnings)
			}
		})
	}
}

func TestReadingTellsWhatWasFound(t *testing.T) {
	table := must(Read([]byte(encoded(charmap.Windows1252, "Kurse\nDatum;€;n\n13.01.2024;1,5;1\n14.01.2024;2;zwei\n15.01.2024;3;3")), ReadOptions{}, Limits{}))
	got := string(must(json.Marshal(table.Reading)))
	for _, want := range []string{`"encoding":"windows-1252","separator":";","header_row":2,"decimal":",","date_order":"dmy"`, "Kurse", "2024-01-13", "row 2", "zwei"} {
		if !strings.Contains(got, want) {
			t.Errorf("%s lacks %s", got, want)
		}
	}
}

func TestDateSpellings(t *testing.T) {
	for want, spellings := range map[string][]string{
		"2024-01-31 2024-02-01": {
			"31/01/2024|01/02/2024", "1/31/2024|2/1/2024", "31.01.2024|01.02.2024", "2024/1/31|2024/2/1", "20240131|20240201",
			"31-Jan-24|01-Feb-24", "31JAN2024|01FEB2024", "Jan 31, 2024|Feb 1, 2024", "Wednesday, 31st January 2024|Thu 1 Feb 2024",
			"31. Januar 2024|1. Februar 2024", "2024年1月31日|2024年2月1日", "45322|45323", "1706659200|1706745600",
			"2024-01-31 00:00:00-05:00|2024-02-01 00:00:00-05:00", "1/31/2024 12:00 AM|2/1/2024 12:00 AM",
		},
		"2023Q4 2024Q1":     {"2023Q4|2024Q1", "2023-q4|2024-q1", "Q4 2023|Q1 2024", "4Q23|1Q24", "2023:4|2024:1", "2023 IV|2024 I"},
		"2023-12 2024-01":   {"2023-12|2024-01", "2023M12|2024m1", "Dec-23|Jan-24", "December 2023|January 2024", "12/2023|1/2024", "202312|202401", "2023.12|2024.01"},
		"1999-12 2000-01":   {"Dec-99|Jan-00"},
		"1955-12 1956-01":   {"Dec-55|Jan-56"},
		"2020-W53 2021-W01": {"2020-W53|2021-W01"},
		"2024-03-10T06:30:00Z 2024-03-10T07:30:00.5Z": {"2024-03-10T01:30:00-05:00|2024-03-10 03:30:00.5-0400"},
		"2019-11-01 2019-12-01 2020-01-01":            {"01/11/2019|01/12/2019|01/01/2020", "11/01/2019|12/01/2019|01/01/2020"},
		"2019-01-30 2019-01-31 2019-02-01":            {"30-01-19|31-01-19|01-02-19"},
	} {
		for _, spelling := range spellings {
			got, _, err := load("date\ty\n"+strings.ReplaceAll(spelling, "|", "\t0\n")+"\t0", "", "y")
			if got = strings.ReplaceAll(got, "=0", ""); err != nil || got != want {
				t.Errorf("%s: got %q, %v; want %q", spelling, got, err, want)
			}
		}
	}
}

func TestAmbiguityWaitsForAnOption(t *testing.T) {
	for _, c := range []struct{ file, value, option, options, want string }{
		{"date,y\n01/02/2024,1\n01/03/2024,2", "01/02/2024", "date_order", `{"date_order": "dmy"}`, "2024-02-01=1 2024-03-01=2"},
		{"date,y\n01/02/2024,1\n01/03/2024,2", "01/02/2024", "date_order", `{"date_order": "mdy"}`, "2024-01-02=1 2024-01-03=2"},
		{"x,y\n1,\"1,234\"\n2,987", "1,234", "decimal", `{"decimal": "."}`, "1=1234 2=987"},
		{"x;y\n1;1,234\n2;2,000", "1,234", "decimal", `{"decimal": ","}`, "1=1.234 2=2"},
		{"x\ty\n1\t1.234\n2\t987", "1.234", "decimal", `{"decimal": ","}`, "1=1234 2=987"},
	} {
		table := must(Read([]byte(c.file), ReadOptions{}, Limits{}))
		if codes(table.Warnings) != ambiguous {
			t.Errorf("%q: warnings %v", c.file, table.Warnings)
		}
		stored := must(Decode(must(table.MarshalBinary())))
		_, err := Arrange(stored, Options{}, []string{"y"})
		wantFault(t, err, fault.Invalid, c.value, "/data/"+c.option, "the option "+c.option)
		var opts Options
		must(0, json.Unmarshal([]byte(c.options), &opts))
		if got := must(show(must(Arrange(stored, opts, []string{"y"})), "y")); got != c.want {
			t.Errorf("%q settled later: got %q, want %q", c.file, got, c.want)
		}
		if got, _, err := load(c.file, c.options, "y"); got != c.want {
			t.Errorf("%q settled at once: got %q, %v, want %q", c.file, got, err, c.want)
		}
	}
	read := must(Read([]byte("y\n1.5\n2.5"), ReadOptions{}, Limits{}))
	_, err := Arrange(read, Options{ReadOptions: ReadOptions{Decimal: ","}}, nil)
	wantFault(t, err, fault.Invalid, "upload the file again")
}

func TestRefusals(t *testing.T) {
	for _, c := range []struct{ file, options, want string }{
		{"", "", "empty"},
		{"x,y\n", "", "no rows"},
		{"x,z\n1,2", "", `/model/y: the data has no column "y"`},
		{"y\nabout 3\n2\n1\n4", "", `row 1 of column "y" holds "about 3"`},
		{"y\ninf\n2\n1\n4", "", `row 1 of column "y" holds "inf"`},
		{"y,z\n3x,1\n2,2\n1,3\n4,4", "", `row 1 of column "y" holds "3x"`},
		{"y\n2\n1\n4\n1O", "", `row 4 of column "y" holds "1O"`},
		{"x,y\n1,1\n2,1e999\n3,3\n4,4", "", `row 2 of column "y" holds "1e999"`},
		{"x;y\n1;1.5\n2;2,5", "", `row 1 holds "1.5" and row 2 holds "2,5"`},
		{"x,y\n1,2%\n2,0.03", "", "unit differs"},
		{"1,5\n2,5\n3,5", "", "the option separator"},
		{"date,y\n2024-01-01,1,5\n2024-01-02,2,5", "", "line 2"},
		{"x,y,\n1,2,\n2,1,234,\n3,4,", "", "line 3"},
		{"x y z\n1 2 3\n2 3\n3 4 5\n4 5 6", "", "line 3"},
		{"x,y\n1,2\n2,1,234\n3,4", "", "line 3"},
		{"x,y\n1,\"2\n2,3\n", "", "line 2 opens a quotation mark"},
		{"date,y\n2024-02-28,1\n2024-02-30,2\n2024-03-01,3\n2024-03-02,3", "", `row 2 of column "date" holds "2024-02-30"`},
		{"year,y\n2004,1\n2OO3,2\n2002,3\n2001,4", "", `row 2 of column "year" holds "2OO3"`},
		{"date,y\n2024-01-01,1\n,2\n2024-01-03,3", "", "row 2 has no time"},
		{"date,y\n2024-01-02,1\n2024-01-01,2\n2024-01-02,3", "", "rows 1 and 3 have the same time, 2024-01-02"},
		{"a,b,y\n2024Q1,2020Q2,1\n2024Q2,2020Q1,2", "", "name one of them"},
		{"q,y\n2009Q2,0\n2009Q1,2", `{"transform": "log_returns"}`, `row 1 (2009Q2) of column "y" holds 0`},
		{"y\n1\n2", `{"transform": "log_return"}`, `did you mean "log_returns"`},
		{"y\n1\n2", `{"scale": 0}`, "/data/scale"},
		{"y\n1e300\n2", `{"scale": 1e300}`, "overflows"},
		{"y\n1\n2", `{"encoding": "runic"}`, "no encoding"},
		{"%PDF-1.7", "", "PDF"},
		{"<!DOCTYPE html><p>Sign in", "", "web page"},
		{"a\x00\x01\x02\x03b", "", "not text"},
		{gzipped(clean)[:30], "", "damaged"},
		{gzipped(gzipped(clean)), "", "twice"},
		{zipped("a.csv", clean, "b.csv", clean), "", "the option sheet"},
		{workbook(false), `{"sheet": "Sheet2"}`, `did you mean "Sheet1"`},
		{`{"columns": {"y": [1, 2], "z": [1]}}`, "", "/columns/z"},
		{`{"columns": {"y": [1, [2]]}}`, "", "/columns/y/1"},
		{`{"columns": {"y": [1], "y": [1]}}`, "", "twice"},
	} {
		t.Run(c.want, func(t *testing.T) {
			_, _, err := load(c.file, c.options, "y")
			wantFault(t, err, fault.Invalid, c.want)
		})
	}
}

func sheetOf(rows string) string {
	return zipped("[Content_Types].xml", "<Types/>",
		"xl/workbook.xml", `<workbook><sheet name="s" r:id="1"/></workbook>`,
		"xl/_rels/workbook.xml.rels", `<rels><rel Id="1" Target="s.xml"/></rels>`,
		"xl/s.xml", "<sheetData>"+rows+"</sheetData>")
}

func TestLimitsBoundMemory(t *testing.T) {
	limits := Limits{Rows: 2000, Columns: 50, Cells: 50_000, Unpacked: 1 << 20}
	wide := "y" + strings.Repeat(",z", 49)
	for name, c := range map[string]struct{ file, want string }{
		"gzip bomb":      {gzipped(strings.Repeat("0", 24<<20)), "1048576 bytes"},
		"zip bomb":       {zipped("a.csv", strings.Repeat("0", 24<<20)), "1048576 bytes"},
		"xlsx bomb":      {sheetOf(strings.Repeat("<row/>", 4<<20)), "1048576 bytes"},
		"a distant cell": {sheetOf(`<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>`), "50 columns"},
		"rows":           {"y\n" + strings.Repeat("1\n", 2001), "2000 rows"},
		"columns":        {strings.Repeat("1,", 1<<19), "50 columns"},
		"ragged cells":   {wide + "\n" + strings.Repeat("1\n", 1500), "50000 cells"},
		"json rows":      {`{"columns": {"y": [` + strings.Repeat("1,", 1<<18) + `1]}}`, "2000 rows"},
	} {
		t.Run(name, func(t *testing.T) {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			_, err := Read([]byte(c.file), ReadOptions{}, limits)
			runtime.ReadMemStats(&after)
			wantFault(t, err, fault.TooLarge, c.want)
			if used := after.TotalAlloc - before.TotalAlloc; used > 16<<20 {
				t.Errorf("allocated %d bytes", used)
			}
		})
	}
}

// FuzzRead requires that any bytes give a user's error or a table that can be stored, written and arranged.
func FuzzRead(f *testing.F) {
	for _, file := range savedFiles {
		f.Add([]byte(file), byte(0))
	}
	for _, c := range downloads {
		f.Add([]byte(c.file), byte(0))
	}
	for mode := range byte(8) {
		f.Add([]byte("Year,Month,date,y\n2020,1,01/02/20 10:00,\"1,234\"\n2020,2,01/03/20 11:00,5\n"), mode)
		f.Add([]byte("time,y\n0.5,1\n1.5,\n4.5,3\n5.5,2\n"), mode)
	}
	f.Add([]byte(`<row r="2"><c r="B2" t="inlineStr"><is><t>y</t></is></c></row><row><c r="B3"><v>1</v></c></row>`), byte(8))
	f.Fuzz(checkAnyFile)
}

// TestDamagedDownloads holds the layouts to FuzzRead's rule when cells and lines are lost or misplaced.
func TestDamagedDownloads(t *testing.T) {
	const damages = 8
	r := rand.New(rand.NewPCG(1, 2))
	pieces := regexp.MustCompile(`[^,;\t\n]+|[,;\t\n]`)
	strays := []string{"", "\n", ",", "Q1", "Dec", "2020", "2020Q2", "M13", "Total", "time", "value", ":", "1 p", "Date", "-99.99", "1,234", "01/02/20"}
	for _, c := range downloads {
		for range damages {
			parts := pieces.FindAllString(c.file, -1)
			for range 1 + r.IntN(3) {
				parts[r.IntN(len(parts))] = []string{strays[r.IntN(len(strays))], parts[r.IntN(len(parts))]}[r.IntN(2)]
			}
			file, mode := strings.Join(parts, ""), byte(r.IntN(8))
			func() {
				defer func() {
					if cause := recover(); cause != nil || t.Failed() {
						t.Fatalf("%q in mode %d: %v\n%s", file, mode, cause, debug.Stack())
					}
				}()
				checkAnyFile(t, []byte(file), mode)
			}()
		}
	}
}

func checkAnyFile(t *testing.T, data []byte, mode byte) {
	options := []Options{{}, {FillGaps: true}, {Transform: "diff", Demean: true}, {Bin: "month"}, {Bin: "2"}, {DropMissing: true}, {Time: "time"}, {Time: "none"}, {}}
	if mode %= byte(len(options)); mode == 8 {
		data = []byte(sheetOf(string(data)))
	}
	refused := func(err error) bool {
		if err != nil && fault.As(err) == nil {
			t.Fatal(err)
		}
		return err != nil
	}
	limits := Limits{Rows: 1000, Columns: 50, Unpacked: 1 << 20}
	table, err := Read(data, ReadOptions{}, limits)
	if refused(err) {
		return
	}
	text := must(json.Marshal(table))
	if again := must(json.Marshal(must(Decode(must(table.MarshalBinary()))))); !bytes.Equal(text, again) {
		t.Fatalf("stored %s, restored %s", text, again)
	}
	must(json.Marshal(table.Describe()))
	observed := table.Names()[max(len(table.Columns)-1, 0):]
	if series := table.DescribeSeries(); series != nil {
		observed = []string{series[len(series)-1].Name}
		turned := table.Offer(observed)
		if turned.Column(observed[0]) == nil {
			t.Fatalf("the series %q is listed, but cannot be had", observed[0])
		}
		if table.Reading.Layout != "" && turned != table {
			must(0, limits.OrDefault().Check(turned.Rows, len(turned.Columns)))
		}
	}
	_, _ = table.Find("\x00", "") // the message lists the series
	opts := options[mode]
	frame, err := Arrange(table, opts, observed)
	if refused(err) {
		return
	}
	if longer, err := frame.Extend(2, nil, nil); !refused(err) {
		longer.Where(longer.Rows - 1)
	}
	opts.Basis = new(frame.Basis())
	tail := must(Arrange(frame.Tail(1), opts, observed))
	if got, want := tail.Time(tail.Rows-1), frame.Time(frame.Rows-1); got != want {
		t.Fatalf("the tail ends at %s, the frame at %s", got, want)
	}
}

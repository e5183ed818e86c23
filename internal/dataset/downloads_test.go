package dataset

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"lmmd/internal/fault"
)

// These files have the layouts of the offices that they are named for. Their figures are made up.
const (
	worldBank = "\ufeff\"Data Source\",\"World Development Indicators\",\n\n\"Last Updated Date\",\"2025-06-02\",\n\n" +
		`"Country Name","Country Code","Indicator Name","2019","2020","2021","2022",
"Aruba","ABW","Rate (%)","","","","",
"Korea, Rep.","KOR","Rate (%)","","2.5","3.5","4.5",
"Namibia","NA","Rate (%)","5","6","7","",
`
	dataBank = `Series Name,Series Code,Country Name,Country Code,2019 [YR2019],2020 [YR2020],2021 [YR2021]
Growth,NY.G,Aland,ALA,1.5,..,3
Growth,NY.G,Borea,BOR,4,5,6
Prices,FP.C,Aland,ALA,7,8,9
Prices,FP.C,Borea,BOR,10,11,12
,,,,,,
Data from database: World Development Indicators,,,,,,
Last Updated: 06/28/2024,,,,,,
`
	outlook = "WEO Country Code\tISO\tWEO Subject Code\tCountry\tScale\t2019\t2020\t2021\tEstimates Start After\n" +
		"900\tALA\tNGDP\tAland\tBillions\t1,234.500\t1,300.250\tn/a\t2020\n" +
		"900\tALA\tLUR\tAland\t\t5.125\t--\t6.250\t2020\n\nInternational Monetary Fund, World Economic Outlook Database\n"
	eurostat = "freq,unit,geo\\TIME_PERIOD\t2020-Q3 \t2020-Q2 \t2020-Q1 \n" +
		"Q,PC,AT\t3.5 ep\t: c\t1.5 b\nQ,PC,BE\t6 p\t5 \t: \nQ,THS,BE\t60 p\t50 \t40 \n"
	eurostatSheet = `Data extracted on 21/03/2024 10:00:00 from [ESTAT],,,,,,
Dataset:,Rates [une_rt_a],,,,,
Last updated:,19/03/2024 11:00,,,,,
,,,,,,
TIME,2019,,2020,,2021,
GEO (Labels),,,,,,
Belgium,5.5,,5.8,b,6.3,
Czechia,2,,:,,2.8,p
,,,,,,
Special value,,,,,,
:,not available,,,,,
`
	ons = `"Title","Output: £m","Jobs: thousands"
"CDID","ABCD","WXYZ"
"Unit","m",""
"Release date","21-04-2026","21-04-2026"
"Next release","19 May 2026","20 May 2026"
"Important notes","",""
"2019","10","1"
"2020","20","2"
"2020 Q1","4","3"
"2020 Q2","5","4"
"2020 JAN","","7"
"2020 FEB","","8"
`
	blsGrid = `Labor Force Statistics
Series Id:,LNS000
Years:,2019 to 2020

Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,Annual,HALF1,HALF2
2019,,,,,,,,,,,1,2,99,98,97
2020,3,4(P),,,,,,,,,,,,,
`
	blsFlat = "series_id \tyear\tperiod\t value\tfootnote_codes\n" +
		"A1 \t2019\tM11\t 1\t\nA1 \t2019\tM12\t 2\t\nA1 \t2019\tM13\t 9\t\nA1 \t2020\tM01\t 3\tP\n"
	destatis = "GENESIS-Tabelle: 61111-0002\nPreisindex: Deutschland, Monate;;;\n;;Index;Veränderung\n;;2020=100;in (%)\n" +
		"2022;November;1,5;+0,2\n2022;Dezember;2,5;-\n2023;Januar;3,5;+1,0\n__________\n© Statistisches Bundesamt (Destatis), 2024\nStand: 05.01.2024 / 10:00:00\n"
	destatisWide = "Tabelle: 81000-0002\n;2022;;2023;\n;3. Quartal;4. Quartal;1. Quartal;2. Quartal\nKonsum;1,5;2,5;3,5;...\nExporte;4,0;5,0;6,0;7,0\n"
	sideBySide   = "Date,a,,Date,b\n2020-01-31,1,,2020-02-29,20\n2020-02-29,2,,2020-03-31,30\n2020-03-31,3,,2020-04-30,40\n2020-04-30,4,,,\n"

	gridSeriesWant = "2019-11=1 2019-12=2 2020-01=3 2020-02=4"
)

var downloads = []struct{ name, file, options, y, want, warnings string }{
	{"a row by its name", worldBank, "", "Korea, Rep.", "2019=NaN 2020=2.5 2021=3.5 2022=4.5", ""},
	{"a row by its code", worldBank, "", "kor", "2019=NaN 2020=2.5 2021=3.5 2022=4.5", ""},
	{"NA is Namibia", worldBank, "", "NA", "2019=5 2020=6 2021=7 2022=NaN", ""},
	{"a year is still its column", worldBank, "", "2020", "1=NaN 2=2.5 3=6", ""},
	{"a named header", worldBank, `{"header_row": 5}`, "Namibia", "2019=5 2020=6 2021=7 2022=NaN", ""},
	{"two keys", dataBank, "", "Prices,Aland", "2019=7 2020=8 2021=9", ""},
	{"two keys in any order", dataBank, "", "ALA,NY.G", "2019=1.5 2020=NaN 2021=3", ""},
	{"thousands across a row", outlook, "", "NGDP", "2019=1234.5 2020=1300.25 2021=NaN", ""},
	{"flags, newest first", eurostat, "", "AT", "2020Q1=1.5 2020Q2=NaN 2020Q3=3.5", ""},
	{"a whole joined key", eurostat, "", "Q,PC,BE", "2020Q1=NaN 2020Q2=5 2020Q3=6", ""},
	{"flags in columns of their own", eurostatSheet, "", "Czechia", "2019=2 2020=NaN 2021=2.8", ""},
	{"years over quarters", destatisWide, "", "Konsum", "2022Q3=1.5 2022Q4=2.5 2023Q1=3.5 2023Q2=NaN", ""},
	{"merged keys", "land,sex,2019,2020,2021\nA,men,1,2,3\n,women,4,5,6\nB,men,7,8,9\n,women,1,1,2", "", "A,women", "2019=4 2020=5 2021=6", ""},
	{"days across", "State,Lat,1/30/20,1/31/20,2/1/20\nA,33.9,0,1,2\nB,41.1,3,4,5", "", "B", "2020-01-30=3 2020-01-31=4 2020-02-01=5", ""},
	{"dressed years", "Area,Y2019,Y2019F,Y2020,Y2020F,Y2021,Y2021F\nA,1,E,2,E,3,E\nB,4,A,5,A,6,E", "", "B", "2019=4 2020=5 2021=6", ""},
	{"a slip in another row", "k;2019;2020;2021\nA;1,5;secret;3\nB;4,5;5,25;6", "", "B", "2019=4.5 2020=5.25 2021=6", ""},
	{"mixed periods across", "k,2019,2019Q3,2019Q4,2020,2020Q1\nA,9,1,2,9,3\nB,7,,,8,", "", "A", "2019Q3=1 2019Q4=2 2020Q1=3", "rows_dropped"},
	{"an annual row among them", "k,2019,2019Q3,2019Q4,2020,2020Q1\nA,9,1,2,9,3\nB,7,,,8,", "", "B", "2019=7 2020=8", "rows_dropped"},
	{"a row named as a column", "k,2019,2020,2021,Total\nA,1,2,3,6\nTotal,4,5,6,15", "", "Total", "1=6 2=15", ""},
	{"labels after the figures", "2021,2020,2019,name\n3,2,1,A\n6,5,4,B", "", "B", "2019=4 2020=5 2021=6", ""},
	{"a key that is not joined", eurostat + "all\t1\t2\t3\n", "", "AT", "2020Q1=1.5 2020Q2=NaN 2020Q3=3.5", ""},
	{"figures only far down", "Source,Bank,\n\nname,code,2019,2020,2021\n" + strings.Repeat("A land,X,,,\n", 250) + "B,Y,1,2,3", "", "B", "2019=1 2020=2 2021=3", ""},
	{"a header that is data", "a,2019,2020,2021\nb,1,2,3", `{"header_row": 0}`, "column2", "1=2019 2=1", ""},
	{"fiscal years across", "k,2009-10,2010-11,2011-12,2012-13\nA,1,2,3,4\nB,5,6,7,8", "", "B", "2009=5 2010=6 2011=7 2012=8", ""},
	{"years as data", "name,born,wed,died\na,1900,1905,1910\nb,1901,1930,1980", "", "wed", "1=1905 2=1930", ""},
	{"prices like years", "2020-01-01,1800,1801,1802\n2020-01-02,1750,1760,1770", "", "column2", "2020-01-01=1800 2020-01-02=1750", "no_header"},

	{"a grid", blsGrid, "", "value", gridSeriesWant, ""},
	{"a grid by its label", blsGrid, "", "LNS000", gridSeriesWant, ""},
	{"a month is still its column", blsGrid, "", "Jan", "2019=NaN 2020=3", ""},
	{"a grid of quarters", "Year,Qtr1,Qtr2,Qtr3,Qtr4\n2020,5,6,,\n2019,,,,4", "", "value", "2019Q4=4 2020Q1=5 2020Q2=6", ""},
	{"a grid with years across", "Quarter,2018,2019,2020\nQ1,,2,6\nQ2,,3,\nQ3,,4,\nQ4,1,5,\nYear,9,9,9", "", "value", "2018Q4=1 2019Q1=2 2019Q2=3 2019Q3=4 2019Q4=5 2020Q1=6", ""},
	{"an unfinished year", "YEAR JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC\n2019 *** *** *** *** *** *** *** *** *** *** 1 2\n2020 3 4", "", "value", gridSeriesWant, ""},
	{"unnamed years", "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec\n2019 *** *** *** *** *** *** *** *** *** *** 1 2\n2020 3 4", "", "value", gridSeriesWant, ""},
	{"a grid with no header", " 2019 2020\n2019" + strings.Repeat(" -99.9", 10) + " 1 2\n2020 3 4" + strings.Repeat(" -99.9", 10) + "\n -99.9\n An index\n",
		`{"missing": ["-99.9"]}`, "value", gridSeriesWant, "no_header"},
	{"a fiscal year", "Year,Q3,Q4,Q1,Q2\n2019,1,2,3,4\n2020,5,,,", "", "value", "2019Q3=1 2019Q4=2 2020Q1=3 2020Q2=4 2020Q3=5", "year_assumed"},

	{"the finest periods", ons, "", "WXYZ", "2020-01=7 2020-02=8", "rows_dropped"},
	{"the finest with values", ons, "", "Output: £m", "2020Q1=4 2020Q2=5", "rows_dropped"},
	{"the line next to the data", ons, `{"time": "Next release"}`, "19 May 2026", "2020Q1=4 2020Q2=5", "rows_dropped"},
	{"every row on request", ons, `{"time": "none"}`, "WXYZ", "1=1 2=2 3=3 4=4 5=7 6=8", ""},
	{"a thirteenth month", blsFlat, "", "value", "2019-11=1 2019-12=2 2020-01=3", "rows_dropped"},
	{"a fifth quarter", "year,period,y\n2019,Q04,1\n2019,Q05,9\n2020,Q01,2", "", "y", "2019Q4=1 2020Q1=2", "rows_dropped"},
	{"an annual line", "Year,Month,y\n2019,Dec,1\n2019,Annual,9\n2020,Jan,2", "", "y", "2019-12=1 2020-01=2", "rows_dropped"},
	{"a label for the one series", "Series Id:,CU00\n\nYear,Month,Value\n2019,11,1\n2019,12,2", "", "CU00", "2019-11=1 2019-12=2", ""},

	{"unnamed years and months", destatis, "", "Index", "2022-11=1.5 2022-12=2.5 2023-01=3.5", ""},
	{"merged years", "Year,Quarter,y\n2019,Q3,1\n,Q4,2\n2020,Q1,3\n,Q2,4", "", "y", "2019Q3=1 2019Q4=2 2020Q1=3 2020Q2=4", ""},
	{"merged years with no names", ",,y\n2019,Nov,1\n,Dec,2\n2020,Jan,3\n,Feb,4", "", "y", gridSeriesWant, ""},
	{"a year on its first month", "when,y\n2019 Nov,1\nDec,2\n2020 Jan,3\nFeb,4", "", "y", gridSeriesWant, ""},
	{"years as headings of months", "when,y\n2019,\nNov,1\nDec,2\n\n2020,\nJan,3\nFeb,4", "", "y", gridSeriesWant, "rows_dropped"},
	{"years as headings of other rows", ",y\n2019,\nmen,1\nwomen,2\n2020,\nmen,3\nwomen,4", "", "y", "1=NaN 2=1 3=2 4=NaN 5=3 6=4", "times_unread"},
	{"a heading and one row", "Year,y\n2019,\ntotal,1\n2020,\ntotal,2\nmen,3", "", "y", "1=NaN 2=1 3=NaN 4=2 5=3", "times_unread"},
	{"months in the order of their names", "time,unit,label,y\n2019,a,Dezember,2\n2019,a,November,1\n2020,a,Februar,4\n2020,a,Januar,3", "", "y", gridSeriesWant, ""},
	{"such months in order", "time,unit,label,y\n2019,a,November,1\n2019,a,Dezember,2\n2020,a,Januar,3", "", "y", "1=1 2=2 3=3", ""},
	{"totals among the rows", "Notes\tMonth\ty\n\t2019/11\t1\n\t2019/12\t2\nTotal\t\t3\n\t2020/01\t3\n\t2020/02\t4\nTotal\t\t7\n---\nDataset: deaths", "", "y", gridSeriesWant, "rows_dropped"},
	{"half-years", "t,y\n2020H1,2\n2019-S2,1\nH2 2020,3", "", "y", "2019-S2=1 2020-S1=2 2020-S2=3", ""},
	{"half-years that group the rows", "wave,y\n2020H1,1\n2020H1,2\n2020H2,3", "", "y", "1=1 2=2 3=3", ""},
	{"half-years of two series", "geo,wave,y\nA,2020H1,1\nB,2020H1,2\nA,2020H2,3\nB,2020H2,4", "", "y", "1=1 2=2 3=3 4=4", "stacked_series"},
	{"half-years beside events", "date,wave\n2020-01-15,2020H1\n2020-02-15,2020H1\n2021-07-15,2021H2", `{"bin": "year"}`, "count", "2020=2 2021=1", ""},
	{"a date of publication", "updated,year,month,y\n01/02/24 11:00:00,2020,2,2\n01/02/24 11:00:00,2020,1,1", "", "y", "2020-01=1 2020-02=2", ""},
	{"nothing but that date", "updated,y\n2024-01-31,2\n2024-01-31,1\n2024-01-31,3", "", "y", "1=2 2=1 3=3", ""},
	{"flags", "date,y\n2020 Q1,1.5 b\n2020 Q2,2(P)\n2020 Q3,3 [note 2]\n2020 Q4 [p],4*\n2021 Q1,[x]", "", "y", "2020Q1=1.5 2020Q2=2 2020Q3=3 2020Q4=4 2021Q1=NaN", ""},
	{"names like flagged numbers", "10 d,20 d\n1,2\n3,4", "", "20 d", "1=2 2=4", ""},

	{"the left series", sideBySide, "", "a", "2020-01-31=1 2020-02-29=2 2020-03-31=3 2020-04-30=4", "columns_renamed"},
	{"the right series", sideBySide, "", "b", "2020-02-29=20 2020-03-31=30 2020-04-30=40", "columns_renamed"},
	{"one time for all", sideBySide, `{"time": "Date"}`, "b", "2020-01-31=20 2020-02-29=30 2020-03-31=40 2020-04-30=NaN", "columns_renamed"},
	{"titles over the dates", "Gold,,,Oil,\nDate,Last,,Date,Last\n2020Q1,1,,2021Q1,5\n2020Q2,2,,2021Q2,6", "", "Oil", "2021Q1=5 2021Q2=6", "columns_renamed columns_renamed"},
	{"years and months side by side", "Year,Month,a,Year,Month,b\n2020,1,1,2021,5,3\n2020,2,2,2021,6,4\n2020,3,2,2022,7,4", "", "b", "2021-05=3 2021-06=4 2022-07=4", "columns_renamed columns_renamed gaps"},
	{"times of other names", "from,a,to,b\n2020Q1,1,2021Q1,5\n2020Q2,2,2021Q2,6", "", "b", "2020Q1=5 2020Q2=6", "time_chosen"},

	{"times of another name and length", "month,a,quarter,b\n2020-01,1,2020Q1,5\n2020-02,2,2020Q2,6", "", "b", "2020-01=5 2020-02=6", "time_chosen"},
	{"the same times in another unit", "date,a,quarter,b\n2020-03-31,1,2020Q1,5\n2020-06-30,2,2020Q2,6", "", "b", "2020-03-31=5 2020-06-30=6", ""},
	{"years and days in one column", "when,y\n2019,1\n2020,2\n2020-01-31,3", "", "y", "1=1 2=2 3=3", "times_unread"},
	{"a counter sorted as text", "time,y\n10,3\n11,4\n8,1\n9,2", "", "y", "8=1 9=2 10=3 11=4", ""},
	{"a counter in order", "time,y\n0,1\n1,2\n2,3", "", "y", "1=1 2=2 3=3", ""},
	{"times that are no run", "time,y\n3,1\n9,2\n4,3", "", "y", "1=1 2=2 3=3", ""},
	{"a counter of another name", "t,y\n10,3\n11,4\n8,1\n9,2", "", "y", "1=3 2=4 3=1 4=2", "times_unread"},
	{"regions that share a week", "region,year,week,y\na,2020,1,1\nb,2020,1,2\na,2020,2,3\nb,2020,2,4", "", "y", "1=1 2=2 3=3 4=4", "stacked_series"},
	{"one region's weeks", "region,year,week,y\na,2020,52,1\na,2020,53,2\na,2021,1,3", "", "y", "1=1 2=2 3=3", ""},
	{"weeks out of order", "year,week,y\n2020,1,1\n2020,10,2\n2020,2,3\n2021,1,4", "", "y", "1=1 2=2 3=3 4=4", "times_unread"},
	{"seasons within years", "year,season,y\n2020,wet,1\n2020,dry,2\n2021,wet,3\n2021,dry,4", "", "y", "1=1 2=2 3=3 4=4", ""},
	{"a zip with metadata", zipped("Metadata_Country.csv", "a,b\nc,d", "API_1.csv", worldBank), "", "NA", "2019=5 2020=6 2021=7 2022=NaN", ""},
}

func TestDownloads(t *testing.T) {
	for _, c := range downloads {
		t.Run(c.name, func(t *testing.T) {
			got, f, err := load(c.file, c.options, c.y)
			if err != nil {
				t.Fatal(err)
			}
			if got != c.want || codes(f.Warnings) != c.warnings {
				t.Fatalf("got %q, %v; want %q with warnings %q", got, f.Warnings, c.want, c.warnings)
			}
		})
	}
}

func TestRefusalsOfDownloads(t *testing.T) {
	const stacked = "updated,geo,period,y\n2024-01-05,A,2020Q1,1\n2024-01-05,A,2020Q2,2\n2024-01-05,A,2020Q3,2\n2024-02-05,B,2020Q1,3\n2024-02-05,B,2020Q2,4"
	for _, c := range []struct{ file, y, want string }{
		{worldBank, "Korea", `its series are "Aruba" (or "ABW"), "Korea, Rep." (or "KOR")`},
		{worldBank, "Nambia", `did you mean "Namibia"`},
		{dataBank, "Aland", `"Aland" labels 2 series; name one of them: "Growth,Aland", "Prices,Aland"`},
		{ons, "y", `"Output: £m" (or "ABCD"`},
		{"k,2019,2020,2021\nA,1,secret,3\nB,4,5,6", "A", `holds "secret"`},
		{stacked, "y", `2020Q1, in column "period"; column "geo" splits the rows into 2 series`},
		{blsFlat + "B2 \t2019\tM11\t 1\t\nB2 \t2019\tM12\t 1\t\n", "value", `column "series_id" splits`},
		{"site,Year,Q1,Q2,Q3,Q4\na,2020,1,2,3,4\nb,2020,5,6,7,8", "value", `column "site" splits`},
		{"sex,geo,date,y\n" + "f,A,2020Q1,1\nm,A,2020Q1,1\nf,B,2020Q1,1\nm,B,2020Q1,1\nf,A,2020Q2,1\nm,A,2020Q2,1\nf,B,2020Q2,1\nm,B,2020Q2,1", "y", `columns "sex" and "geo" split the rows into 4 series`},
		{"area,year,week,y\nA,2019,52,1\nA,2020,1,2\nA,2020,2,2\nB,2019,52,3\nB,2020,1,4\nB,2020,2,2", "y", `column "area" splits`},
		{"Year,Month,y\n2019,Nov,1\n,Dec,2\n,Jan,3\n2020,Nov,4", "y", "row 2"},
		{"Date,a,Date,b\n2020Q1,1,2020Q2,2\n2020Q2,1,,3\n2020Q3,1,2020Q4,4", "b", `row 2 has no time in column "Date_2"`},
		{"y\n1.5\n900 k\n2\n3", "y", `holds "900 k"`},
		{"y\n1.5\n1.2 bn\n2\n3", "y", `holds "1.2 bn"`},
		{"y\n1.5 p\n2\nabout 3\n4", "y", `holds "about 3"`},
		{"$FL2@(#) IBM SPSS STATISTICS\x00", "y", "an SPSS file"},
		{strings.Repeat("\x00", 12) + "\xc2\xea\x81\x60\xb3\x14", "y", "PROC EXPORT"},
		{"HEADER RECORD*******LIBRARY HEADER RECORD!!!!!!!", "y", "a SAS transport file"},
		{gzipped("X\n\x00\x00\x00\x03\x00\x04"), "y", "write.csv"},
		{gzipped("RDX3\nX\n\x00\x00\x00\x03"), "y", "an R data file"},
		{"\x72\x02\x01\x00\x05\x00", "y", "export delimited"},
	} {
		t.Run(c.want, func(t *testing.T) {
			_, _, err := load(c.file, "", c.y)
			wantFault(t, err, fault.Invalid, c.want)
		})
	}
}

func read(file string) *Table { return must(Read([]byte(file), ReadOptions{}, Limits{})) }

func TestUploadListsTheSeries(t *testing.T) {
	for file, want := range map[string]string{
		worldBank:  `rows: Aruba [ABW] time; Korea, Rep. [KOR] time; Namibia [NA] time`,
		eurostat:   `rows: PC,AT [AT] time; PC,BE [] time; THS,BE [THS] time`,
		blsGrid:    `grid: value [LNS000 2019 to 2020] time`,
		sideBySide: `side_by_side: a [] Date; b [] Date_2`,
		ons:        `: Output: £m [ABCD 19 May 2026] ; Jobs: thousands [WXYZ 20 May 2026] `,
		clean:      `: `,
	} {
		table := read(file)
		var series []string
		for _, s := range table.DescribeSeries() {
			series = append(series, fmt.Sprintf("%s %v %s", s.Name, s.Labels, s.Time))
		}
		if got := table.Reading.Layout + ": " + strings.Join(series, "; "); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	if got := codes(read(ons).Warnings); got != "rows_dropped" {
		t.Errorf("mixed periods gave the warnings %q", got)
	}
	if notes := strings.Join(read(eurostat).Reading.Notes, "\n"); !strings.Contains(notes, `"3.5 ep"`) {
		t.Errorf("no note of the flags in %q", notes)
	}
}

func TestOtherSeriesAreMatchedByTime(t *testing.T) {
	for _, c := range []struct{ file, observed, other, want string }{
		{sideBySide, "b", "a", "2020-02-29=2 2020-03-31=3 2020-04-30=4"},
		{sideBySide, "b a", "b", "2020-01-31=NaN 2020-02-29=20 2020-03-31=30 2020-04-30=40"},
		{worldBank, "KOR", "NA", "2019=5 2020=6 2021=7 2022=NaN"},
	} {
		f := must(Arrange(read(c.file), Options{}, strings.Fields(c.observed)))
		if got := must(show(f, c.other)); got != c.want {
			t.Errorf("%s beside %s: got %q, want %q", c.other, c.observed, got, c.want)
		}
	}
	unlike := read("Date,a,Date,b\n2020-01,1,2020Q1,2\n2020-02,1,2020Q2,3")
	_, err := show(must(Arrange(unlike, Options{}, []string{"a"})), "b")
	wantFault(t, err, fault.Invalid, "cannot be matched")
}

func TestRowsFollowATurnedSeries(t *testing.T) {
	for _, c := range []struct{ file, y, want string }{
		{worldBank, "KOR", "2019=NaN 2020=2.5 2021=3.5 2022=4.5 2023=9"},
		{blsGrid, "value", gridSeriesWant + " 2020-03=9"},
		{ons, "WXYZ", "2020-01=7 2020-02=8 2020-03=9"},
		{sideBySide, "b", "2020-02-29=20 2020-03-31=30 2020-04-30=40 2020-05-31=9"},
		{"time,y\n10,3\n8,1\n9,2", "y", "8=1 9=2 10=3 11=9"},
		{"t,y\n2019H2,1\n2020H1,2", "y", "2019-S2=1 2020-S1=2 2020-S2=9"},
	} {
		table, observed := read(c.file), []string{c.y}
		more := must(must(Arrange(table, Options{}, observed)).Conform(columns(fmt.Sprintf(`{%q: [9]}`, c.y)), nil))
		all := stored(must(Concat(must(table.For(observed, Options{})), more)))
		if got := must(show(must(Arrange(all, Options{}, observed)), c.y)); got != c.want {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func stored(t *Table) *Table { return must(Decode(must(t.MarshalBinary()))) }

func TestFlaggedLabelsStayApart(t *testing.T) {
	groups := must(read("id,y\n1(a),1\n1(b),2\n1(a),3").Groups("id", ""))
	if len(groups) != 2 || groups[1].Label != "1(b)" {
		t.Errorf("got %v", groups)
	}
}

func TestLimitsHoldForTurnedTables(t *testing.T) {
	file := "k,2019,2020,2021\n"
	var names []string
	for row := range 20 {
		names = append(names, fmt.Sprint("s", row))
		file += fmt.Sprintf("s%d,%[1]d,1,2\n", row)
	}
	table := stored(must(Read([]byte(file), ReadOptions{}, Limits{Columns: 6})))
	if listed, turned := len(table.DescribeSeries()), len(table.Offer(names).Columns); listed != 5 || turned != 6 {
		t.Errorf("listed %d series and turned %d columns", listed, turned)
	}
	f := must(Arrange(table, Options{}, []string{"s19"}))
	if got := must(show(f, "s19")); got != "2019=19 2020=1 2021=2" {
		t.Errorf("got %q", got)
	}
	_, err := show(f, "s18")
	wantFault(t, err, fault.Invalid, "limit of 6 columns")

	short := must(Read([]byte(blsGrid), ReadOptions{}, Limits{Rows: 23}))
	if short.DescribeSeries() != nil || !strings.Contains(strings.Join(short.Reading.Notes, " "), "limit of 23 rows") {
		t.Errorf("a grid of 24 months under a limit of 23 rows: %v", short.Reading)
	}
	apart := must(Read([]byte("Date,a,Date,b\n2020Q1,1,2021Q1,2\n2020Q2,1,2021Q2,3"), ReadOptions{}, Limits{Rows: 3}))
	_, err = Arrange(apart, Options{}, []string{"a", "b"})
	wantFault(t, err, fault.TooLarge, "3 rows")
}

func TestMissingCodes(t *testing.T) {
	returns, counts := []float64{1.2, -3, 0.5, 2, -1, 4, -2.5}, []float64{80, 95, 70, 88, 91, 60}
	for _, c := range []struct {
		rest, added []float64
		warned      bool
	}{
		{returns, []float64{-99.99, -99.99}, true},
		{returns, []float64{-99.99}, true},
		{returns, []float64{9999.9, -999, -999}, true},
		{returns, []float64{9.96921e36}, true},
		{[]float64{0, 900, 40000, 3000, 12000}, []float64{-99, -99}, true},
		{returns, []float64{-99}, true},
		{returns, []float64{99}, false},
		{returns, []float64{-87.3, -87.3}, false},
		{counts, []float64{99, 99}, false},
		{counts, nil, false},
	} {
		text := must(json.Marshal(slices.Concat(c.rest, c.added)))
		table := read("x,y\n1," + strings.ReplaceAll(strings.Trim(string(text), "[]"), ",", "\n1,"))
		observed, beside := must(Arrange(table, Options{}, []string{"y"})), must(Arrange(table, Options{}, []string{"x"}))
		for _, warnings := range [][]fault.Warning{table.Warnings, observed.Warnings, beside.Doubts("y")} {
			if got := codes(warnings) == missingCode; got != c.warned {
				t.Errorf("%s: warnings %v", text, warnings)
			}
		}
		if beside.Warnings != nil {
			t.Errorf("%s: a fit of another column has the warnings %v", text, beside.Warnings)
		}
	}
}

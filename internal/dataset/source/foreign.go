package source

import (
	"regexp"
	"slices"
	"strings"

	"lmmd/internal/fault"
)

// The ways to get the data out of files that cannot be read.
const (
	resave    = "save the data as CSV or xlsx"
	unpack    = "unpack it, or compress it with gzip or zip"
	fromStata = "in Stata, write it as CSV with `export delimited`, or open it with haven::read_dta in R or pandas.read_stata"
	fromSPSS  = "in SPSS, choose File > Export > CSV Data, or open it with haven::read_sav in R or pandas.read_spss"
	fromSAS   = "in SAS, write it as CSV with PROC EXPORT, or open it with the package haven in R or pandas.read_sas"
	fromR     = "in R, open it with readRDS or load, and write it as CSV with write.csv"
)

// foreignFormats lists files that cannot be read, each with a test of its first bytes.
var foreignFormats = []struct {
	is           func(head string) bool
	name, remedy string
}{
	{begins("\xd0\xcf\x11\xe0"), "an old (.xls) or password-protected Excel workbook", resave},
	{begins("%PDF-"), "a PDF document", resave},
	{begins("PAR1"), "a Parquet file", resave},
	{begins("ARROW1", "FEA1\x00"), "an Arrow file", resave},
	{begins("\x89HDF\r\n", "CDF\x01", "CDF\x02"), "an HDF5 or NetCDF file", resave},
	{begins("MATLAB 5.0 MAT-file", "MATLAB 7.3 MAT-file"), "a MATLAB file", "in MATLAB, write it as CSV with writetable"},
	{begins("SQLite format 3\x00"), "an SQLite database", resave},
	{begins("<stata_dta>"), "a Stata file", fromStata},
	{isOldStata, "a Stata file", fromStata},
	{begins("$FL2", "$FL3"), "an SPSS file", fromSPSS},
	{isPortableSPSS, "an SPSS portable file", fromSPSS},
	{begins(strings.Repeat("\x00", 12) + "\xc2\xea\x81"), "a SAS file", fromSAS},
	{begins("HEADER RECORD*******LIB", "**COMPRESSED** **COMPRESSED**"), "a SAS transport file", fromSAS},
	{begins("RDX2\n", "RDX3\n", "RDA2\n", "RDA3\n", "X\n\x00\x00\x00"), "an R data file", fromR},
	{textRDS.MatchString, "an R data file", fromR},
	{begins("\x89PNG", "\xff\xd8\xff"), "a picture", resave},
	{begins("\xfd7zXZ"), "an xz archive", unpack + "; if it is an R data file, then " + fromR},
	{bzip2Header.MatchString, "a bzip2 archive", unpack + "; if it is an R data file, then " + fromR},
	{begins("\x28\xb5\x2f\xfd"), "a zstd archive", unpack},
	{begins("7z\xbc\xaf"), "a 7-Zip archive", unpack},
}

var (
	// textRDS matches the format's version, the writer's, and that of the oldest R that reads it.
	textRDS     = regexp.MustCompile(`^A\n[23]\n[0-9]{6}\n(131840|197888)\n`)
	bzip2Header = regexp.MustCompile(`^BZh[1-9]1AY`)
)

func begins(prefixes ...string) func(string) bool {
	return func(head string) bool {
		return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(head, prefix) })
	}
}

// isOldStata recognises the files of Stata 12 and before: the format's number, the byte order, and a 1.
func isOldStata(head string) bool {
	const firstFormat, lastFormat = 102, 115
	return len(head) > 4 && firstFormat <= head[0] && head[0] <= lastFormat && head[1] <= 2 && head[2] == 1
}

// isPortableSPSS looks for the banner, which follows one in EBCDIC.
func isPortableSPSS(head string) bool { return strings.Contains(head, "ASCII SPSS PORT FILE") }

// refuseForeign names the format of a file that cannot be read, or returns nil.
func refuseForeign(data string) error {
	const headBytes = 128
	head := data[:min(len(data), headBytes)]
	for _, format := range foreignFormats {
		if format.is(head) {
			return fault.At("", "the file is %s, which lmmd does not read; %s", format.name, format.remedy)
		}
	}
	return nil
}

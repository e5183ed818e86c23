package main

import (
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode"
	"unicode/utf8"

	"golang.org/x/term"

	"lmmd/internal/dataset"
	"lmmd/internal/fault"
)

// printable keeps users' text from sending control codes to a terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && r != '\n' && r != '\t' {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}

// fixed formats a number with some decimals, or as a dash if it does not exist.
func fixed(v float64, decimals int) string {
	if v-v != 0 {
		return "-"
	}
	return strconv.FormatFloat(v, 'f', decimals, 64)
}

// short formats a number with four decimals, or with an exponent where those would say little.
func short[T ~float64](value T) string {
	v := float64(value)
	if size := math.Abs(v); v-v == 0 && size != 0 && (size < 1e-3 || size >= 1e7) {
		return strconv.FormatFloat(v, 'e', 3, 64)
	}
	return fixed(v, 4)
}

// printTable aligns the first column to the left and the others to the right.
func printTable(w io.Writer, rows [][]string) {
	widths := make([]int, len(rows[0]))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	for _, row := range rows {
		line := fmt.Sprintf("%-*s", widths[0], row[0])
		for i, cell := range row[1:] {
			line += fmt.Sprintf("  %*s", widths[i+1], cell)
		}
		fmt.Fprintln(w, printable(strings.TrimRight(line, " ")))
	}
}

func printWarnings(w io.Writer, warnings []fault.Warning) {
	if len(warnings) > 0 {
		fmt.Fprintln(w)
	}
	for _, warning := range warnings {
		fmt.Fprintf(w, "[%s] %s\n", warning.Code, printable(warning.Message))
	}
}

// readingNotes returns what the reader found or left out in a file.
func readingNotes(table *dataset.Table) (notes []fault.Warning) {
	for _, note := range table.Reading.Notes {
		notes = append(notes, fault.Warning{Code: "file", Message: note})
	}
	// The notes of the other layouts name their series.
	if table.Reading.Layout == "rows" || table.Reading.Layout == "grid" {
		return notes
	}
	const mostSeries = 8
	series := slices.DeleteFunc(table.DescribeSeries(), func(s dataset.Offered) bool { return s.Labels == nil })
	for _, s := range series[:min(len(series), mostSeries)] {
		notes = append(notes, fault.Warn("file", "the series %.80q also answers to %.80q", s.Name, s.Labels))
	}
	return notes
}

// statusLine rewrites one line of a terminal, and is silent on anything else. It waits a moment
// before its first text, so that a quick command does not flicker.
type statusLine struct {
	mu       sync.Mutex
	terminal io.Writer
	last     time.Time
	shown    bool
}

func newStatusLine(w io.Writer) *statusLine {
	s := &statusLine{last: time.Now()}
	if file, ok := w.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		s.terminal = w
	}
	return s
}

const eraseLine = "\r\x1b[K"

func (s *statusLine) show(format string, args ...any) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.terminal != nil && time.Since(s.last) > 100*time.Millisecond {
		s.last, s.shown = time.Now(), true
		fmt.Fprintf(s.terminal, eraseLine+format, args...)
	}
}

func (s *statusLine) clear() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.shown {
		fmt.Fprint(s.terminal, eraseLine)
	}
}

// Package reading holds what the stages of reading a file share: the user's options, the limits, and
// the account of what was found.
package reading

import (
	"fmt"

	"lmmd/internal/dataset/grid"
	"lmmd/internal/fault"
)

// Report says how a file was read.
type Report struct {
	// Format is csv, xlsx or json.
	Format string `json:"format,omitempty"`
	// Compression is gzip or zip.
	Compression string `json:"compression,omitempty"`
	Sheet       string `json:"sheet,omitempty"`
	Encoding    string `json:"encoding,omitempty"`
	Separator   string `json:"separator,omitempty"`
	// HeaderRow is the line that named the columns, or 0.
	HeaderRow int      `json:"header_row,omitempty"`
	Decimal   string   `json:"decimal,omitempty"`
	DateOrder string   `json:"date_order,omitempty"`
	Missing   []string `json:"missing,omitempty"`
	// Layout is rows, grid or side_by_side, and empty where each series runs down a column beside one of times.
	Layout string `json:"layout,omitempty"`
	// Notes says in words what else was found or left out.
	Notes []string `json:"notes,omitempty"`
}

// State is the reading of one file, as far as it has come.
type State struct {
	Options  Options
	Limits   grid.Limits
	Report   Report
	Warnings []fault.Warning
}

// Warn records something that may change a result.
func (s *State) Warn(code, format string, args ...any) {
	s.Warnings = append(s.Warnings, fault.Warn(code, format, args...))
}

// Note records something that was found or left out, and changes no result.
func (s *State) Note(format string, args ...any) {
	s.Report.Notes = append(s.Report.Notes, fmt.Sprintf(format, args...))
}

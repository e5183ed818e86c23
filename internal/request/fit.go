// Package request holds what the API and the command line share: the body of a fit, the flat
// fields that stand for it in a form or in flags, and the shaping of result tables.
package request

import (
	"context"
	"encoding/json"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/fault"
)

// Fit is the body of POST /fits.
type Fit struct {
	estimate.Request
	Data Data `json:"data"`
}

// Data is the source of a table, with the options that arrange it.
type Data struct {
	dataset.Options
	Dataset string          `json:"dataset,omitempty"`
	CSV     *string         `json:"csv,omitempty"`
	Columns json.RawMessage `json:"columns,omitempty"`
	// File holds the bytes of a file that came beside the request.
	File []byte `json:"-"`
}

// Estimation returns the request without the source of its data.
func (f *Fit) Estimation() estimate.Request {
	r := f.Request
	r.Data = f.Data.Options
	return r
}

// WithoutRows returns the request as it is stored and shown.
func (f *Fit) WithoutRows() Fit {
	return Fit{f.Request, Data{Options: f.Data.Options, Dataset: f.Data.Dataset}}
}

// Inline reads the rows that came with the request. It returns nil if Dataset names the source.
func (d *Data) Inline(limits dataset.Limits) (*dataset.Table, error) {
	sources := 0
	for _, given := range []bool{d.Dataset != "", d.CSV != nil, d.Columns != nil, d.File != nil} {
		if given {
			sources++
		}
	}
	switch {
	case sources != 1:
		return nil, fault.At("/data", "give the data in exactly one way: as a file, or as one of dataset (an id), csv (text) and columns (arrays)")
	case d.Dataset != "":
		return nil, nil
	case d.Columns != nil:
		return dataset.FromColumns(d.Columns, "/data/columns", limits)
	}
	content := d.File
	if d.CSV != nil {
		content = []byte(*d.CSV)
	}
	table, err := dataset.Read(content, d.ReadOptions, limits)
	if e := fault.As(err); e != nil {
		return nil, fault.New(e.Code, "/data"+e.Pointer, "%s", e.Detail)
	}
	return table, err
}

// Complete computes the paths of a new fit, and adds their diagnostics and warnings to its result.
// If the paths cannot be had, the estimates stand: the result gains a warning, and the paths are nil.
func Complete(ctx context.Context, fit *latent.Fit, level float64) (*latent.Paths, error) {
	result := fit.Result
	paths, err := fit.Paths(ctx, level)
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	if err != nil {
		result.Warnings = append(result.Warnings, fault.Warn("no_paths", "the latent paths could not be computed at these estimates: %v", err))
		return nil, nil
	}
	result.Diagnostics = paths.Diagnostics
	result.Warnings = append(result.Warnings, paths.Warnings...)
	return paths, nil
}

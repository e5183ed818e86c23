package main

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
)

// table is columns by name, as the API takes them.
type table map[string][]any

// series says where a fit's data come from: a file of examples/data, or a request to /simulations.
type series struct {
	file       string
	simulation string
	columns    []string
	// period names the column that counts the times from 1, when a time has several rows.
	period string
}

func example(file string, columns ...string) series { return series{file: file, columns: columns} }

func (d series) load(s *server) (t table, err error) {
	if d.simulation != "" {
		t, err = s.table(post("/simulations", json.RawMessage(d.simulation)))
	} else {
		t, err = readExample(d.file)
	}
	if err != nil {
		return nil, err
	}
	for _, name := range d.columns {
		if t[name] == nil {
			return nil, fmt.Errorf("the data have no column %q", name)
		}
	}
	return t.only(d.columns), nil
}

// between returns the rows of the times from first up to end, counted from 0.
func (d series) between(t table, first, end int) table {
	if d.period != "" {
		first = slices.Index(t[d.period], any(float64(first+1)))
		end = slices.Index(t[d.period], any(float64(end+1)))
	}
	part := table{}
	for name, values := range t {
		part[name] = values[first:end]
	}
	return part
}

func (t table) only(names []string) table {
	part := table{}
	for _, name := range names {
		part[name] = t[name]
	}
	return part
}

func readExample(file string) (table, error) {
	source, err := os.Open(filepath.Join("examples", "data", file))
	if err != nil {
		return nil, err
	}
	defer source.Close()
	records, err := csv.NewReader(source).ReadAll()
	if err != nil {
		return nil, err
	}
	t := table{}
	for _, record := range records[1:] {
		for i, name := range records[0] {
			t[name] = append(t[name], cell(record[i]))
		}
	}
	return t, nil
}

func cell(text string) any {
	if text == "" {
		return nil
	}
	if number, err := strconv.ParseFloat(text, 64); err == nil {
		return number
	}
	return text
}

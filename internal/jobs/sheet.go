package jobs

import (
	"encoding/json"
	"math"
	"slices"

	"lmmd/internal/dataset"
	"lmmd/internal/store"
)

// sheet builds a table of members' results. A column appears when it is first asked for.
type sheet struct {
	rows    int
	columns []*dataset.Column
	byName  map[string]*dataset.Column
}

func newSheet(rows int) *sheet { return &sheet{rows: rows, byName: map[string]*dataset.Column{}} }

func (s *sheet) column(name string, create func() *dataset.Column) *dataset.Column {
	if s.byName[name] == nil {
		s.byName[name] = create()
		s.columns = append(s.columns, s.byName[name])
	}
	return s.byName[name]
}

func (s *sheet) text(name string) []string {
	return s.column(name, func() *dataset.Column { return dataset.Texts(name, make([]string, s.rows)) }).Text
}

func (s *sheet) number(name string) []float64 {
	return s.column(name, func() *dataset.Column { return dataset.Floats(name, slices.Repeat([]float64{math.NaN()}, s.rows)) }).Numbers
}

func (s *sheet) estimate(row int, name string, value, stdError float64) {
	s.number(name + "_estimate")[row], s.number(name + "_std_error")[row] = value, stdError
}

// errorOf returns the detail of a failed job's error, or "".
func errorOf(job *store.Job) string {
	var problem Problem
	if json.Unmarshal(job.Error, &problem) != nil {
		return ""
	}
	return problem.Detail
}

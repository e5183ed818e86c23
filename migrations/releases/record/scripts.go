package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"lmmd/migrations/releases"
)

// A release stores the filter's state 48 rows before the end of a series of more than 96, and moves it
// when more than 96 rows have gathered after it. The lengths here follow from that.
const (
	// usualRows is about the least that has a stored state, after up to four rows of lags.
	usualRows = 101
	// fewRows leave the stored state where it is, and manyRows more replace it.
	fewRows  = 2
	manyRows = 48

	usualHorizon = 2
	// finestTolerance is the default for one state. It also stands for the fits that are exact.
	finestTolerance = 1e-6
)

// storeFinished has the release run the jobs of the main key, and returns the calls to make about them.
func storeFinished(s *server, fits []fit) ([]releases.Script, error) {
	if err := checkFamilies(s, fits); err != nil {
		return nil, err
	}
	var scripts []releases.Script
	var faults []error
	for _, f := range fits {
		script, err := f.store(s)
		if err != nil {
			faults = append(faults, fmt.Errorf("%s: %w", f.name, err))
		}
		scripts = append(scripts, script)
	}
	for _, store := range []func(*server) (releases.Script, error){storeBatch, storeStudy, storeInference} {
		script, err := store(s)
		faults = append(faults, err)
		scripts = append(scripts, script)
	}
	return scripts, errors.Join(faults...)
}

// checkFamilies fails if the release has a family that none of the fits uses.
func checkFamilies(s *server, fits []fit) error {
	families, err := s.ask(read("/models"))
	if err != nil {
		return err
	}
	if len(families.Items) == 0 {
		return errors.New("the release lists no families")
	}
	for _, family := range families.Items {
		usesIt := func(f fit) bool { return strings.Contains(f.request, fmt.Sprintf(`"family": %q`, family.Name)) }
		if !slices.ContainsFunc(fits, usesIt) {
			return fmt.Errorf("fits.go has no fit of the family %q", family.Name)
		}
	}
	return nil
}

// store makes the fit and the release's own appends.
func (f fit) store(s *server) (script releases.Script, err error) {
	data, err := f.data.load(s)
	if err != nil {
		return script, err
	}
	for _, row := range f.missing {
		data[f.data.columns[0]][row] = nil
	}
	rows := cmp.Or(f.rows, usualRows)
	request, err := withColumns(f.request, f.data.between(data, 0, rows))
	if err != nil {
		return script, err
	}
	job, err := s.ask(post("/fits"+wait, request))
	if err != nil {
		return script, err
	}
	if !job.Result.Converged {
		return script, errors.New("the fit did not converge")
	}
	path := "/fits/" + job.ID
	filter := path + "/filter"
	paths, err := s.table(read(filter))
	if err != nil {
		return script, err
	}

	future := &continuation{fit: f, path: path, data: data, next: rows}
	for _, count := range f.appended {
		if _, err := future.append(count).Send(s.url); err != nil {
			return script, err
		}
	}
	forward := filter + "?columns=" + forwardColumns(paths)
	stored := filter
	if f.smoothedAgain {
		_, err = read(filter).Send(s.url)
	} else if len(f.appended) > 0 {
		stored = forward
	}
	exchanges := []releases.Exchange{read(path), read(path + "/covariance"), read(stored)}
	exchanges = append(exchanges, future.exchanges(forward)...)
	return releases.Script{Name: f.name, Tolerance: tolerance(job), Exchanges: exchanges}, err
}

// withColumns puts data into a request.
func withColumns(text string, columns table) (request object, err error) {
	if err := json.Unmarshal([]byte(text), &request); err != nil {
		return nil, err
	}
	data := object{"columns": columns}
	options, _ := request["data"].(object)
	maps.Copy(data, options)
	request["data"] = data
	return request, nil
}

// tolerance bounds the error of a fit's log-likelihood. The error estimate of a fixed truncation is its
// distance from another method, and no error in the sum that it defines.
func tolerance(job reply) float64 {
	numerics := job.Result.Numerics
	if numerics.Truncation != "auto" {
		return finestTolerance
	}
	return max(finestTolerance, numerics.Tolerance, numerics.ErrorEstimate)
}

var forwardColumn = regexp.MustCompile(`_(predicted|filtered|news|residual)`)

// forwardColumns lists the columns that later rows do not change, which are read as they were stored.
func forwardColumns(paths table) string {
	names := []string{"time", "log_likelihood"}
	for _, name := range slices.Sorted(maps.Keys(paths)) {
		if forwardColumn.MatchString(name) {
			names = append(names, name)
		}
	}
	return strings.Join(names, ",")
}

// continuation hands out the rows that follow a stored fit.
type continuation struct {
	fit
	path string
	data table
	next int
}

func (c *continuation) append(count int) releases.Exchange {
	rows := c.fit.data.between(c.data, c.next, c.next+count)
	c.next += count
	return post(c.path+"/observations", object{"columns": rows})
}

func (c *continuation) forecast() releases.Exchange {
	horizon := cmp.Or(c.horizon, usualHorizon)
	request := object{"horizon": horizon}
	if len(c.covariates) > 0 {
		request["columns"] = c.fit.data.between(c.data, c.next, c.next+horizon).only(c.covariates)
	}
	return post(c.path+"/forecasts", request)
}

// exchanges goes on from the stored filter first, since a full pass at the stored level replaces it.
func (c *continuation) exchanges(forward string) []releases.Exchange {
	return []releases.Exchange{
		c.forecast(),
		c.append(fewRows),
		c.forecast(),
		c.append(manyRows),
		c.append(fewRows),
		call(releases.Computed, "GET "+forward, nil),
		call(releases.Computed, "GET "+c.path+"/filter?level=0.8", nil),
		call(releases.Arbitrary, "POST "+c.path+"/samples", object{"draws": 1, "seed": 1}),
		post(c.path+"/refit"+wait, nil),
	}
}

package store

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"math"
)

// Fit holds the parts of a result that are stored as rows, for SQL to query.
type Fit struct {
	Family                  string
	Converged               bool
	LogLikelihood, AIC, BIC float64
	NObs                    int
	Estimates               []Estimate
	// Paths is nil when they are to be computed on demand.
	Paths *Paths
}

// Estimate is a parameter or a derived quantity. NaN is stored as NULL.
type Estimate struct {
	Name string
	// Role is free, fixed or derived.
	Role                             string
	Estimate, StdError, Lower, Upper float64
}

// Covariance is a covariance matrix as JSON. A fit keeps the latest of each kind.
type Covariance struct {
	Kind    string
	Content json.RawMessage
}

// addFit stores a fit with its paths, which may be nil, and the chunks of them that stagePaths left over.
func (t *transaction) addFit(id string, f *Fit, paths *Paths, last []Chunk) error {
	smoothed := paths != nil
	if paths == nil {
		paths = &Paths{}
	}
	_, err := t.exec(`INSERT INTO fits (id, family, converged, log_likelihood, n_obs, aic, bic, path_rows, smoothed, resume, updated_at)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, {now})`,
		id, f.Family, f.Converged, f.LogLikelihood, f.NObs, f.AIC, f.BIC, paths.Rows, smoothed, paths.Resume)
	if err != nil {
		return err
	}
	number := func(v float64) sql.NullFloat64 {
		return sql.NullFloat64{Float64: v, Valid: !math.IsNaN(v) && !math.IsInf(v, 0)}
	}
	rows := make([][]any, len(f.Estimates))
	for i, e := range f.Estimates {
		rows[i] = []any{id, i, text(e.Name), e.Role, number(e.Estimate), number(e.StdError), number(e.Lower), number(e.Upper)}
	}
	if err := t.insert("estimates (fit_id, position, name, role, estimate, std_error, lower, upper)", "?, ?, ?, ?, ?, ?, ?, ?", rows); err != nil {
		return err
	}
	return t.putChunks(id, last)
}

func (t *transaction) putCovariance(fit string, c *Covariance) error {
	if c == nil {
		return nil
	}
	_, err := t.exec(`INSERT INTO covariances (fit_id, kind, content) VALUES ($1, $2, $3)
		ON CONFLICT (fit_id, kind) DO UPDATE SET content = excluded.content`, fit, c.Kind, document(c.Content))
	return err
}

// Covariance returns a fit's covariance matrix of one kind, or nil if none has been computed.
func (s *Store) Covariance(ctx context.Context, fit *Job, kind string) (content json.RawMessage, err error) {
	err = s.read(ctx).row("SELECT content FROM covariances WHERE fit_id = $1 AND kind = $2", fit.ID, text(kind)).Scan(orEmpty(&content))
	if errors.Is(err, sql.ErrNoRows) {
		return nil, nil
	}
	return content, err
}

// FitState is the part of a fit that changes as rows are appended.
type FitState struct {
	// Revision counts the appends.
	Revision int
	// Rows is how many rows of paths are stored, and Resume is the filter's state after the last.
	// Both are empty until the paths have been computed.
	Rows   int
	Resume []byte
	// Smoothed is true when the stored smoothed columns take in every row.
	Smoothed bool
}

// FitState returns the state of a fit that has succeeded.
func (s *Store) FitState(ctx context.Context, fit *Job) (*FitState, error) {
	var f FitState
	err := s.read(ctx).row("SELECT revision, path_rows, resume, smoothed FROM fits WHERE id = $1", fit.ID).
		Scan(&f.Revision, &f.Rows, &f.Resume, &f.Smoothed)
	return &f, found(err, "fit", fit.ID)
}

// Append adds a batch of rows, encoded as content, to a fit in the state from. paths holds the new
// rows only. It returns ErrSuperseded if another append came first.
func (s *Store) Append(ctx context.Context, fit *Job, from *FitState, content []byte, paths *Paths, reply *Reply) error {
	return s.transact(ctx, func(t *transaction) error {
		if err := t.remember(fit.Owner, reply); err != nil {
			return err
		}
		// The job's row is locked before the fit's, as a deletion locks them.
		if _, err := t.job(fit.Owner, fit.ID, "{lock}"); err != nil {
			return err
		}
		if err := t.admit(fit.Owner, int64(len(content))+paths.storedBytes()); err != nil {
			return err
		}
		err := fenced(t.exec(`UPDATE fits SET revision = revision + 1, path_rows = $3, resume = $4, smoothed = false, updated_at = {now}
			WHERE id = $1 AND revision = $2`, fit.ID, from.Revision, from.Rows+paths.Rows, paths.Resume))
		if err != nil {
			return err
		}
		if _, err := t.exec("INSERT INTO appends (fit_id, revision, content) VALUES ($1, $2, $3)", fit.ID, from.Revision+1, content); err != nil {
			return err
		}
		added := len(content)
		for first := 0; first < paths.Rows; first += chunkRows {
			chunk := paths.chunk(first)
			chunk.First, chunk.End = chunk.First+from.Rows, chunk.End+from.Rows
			if err := t.putChunks(fit.ID, []Chunk{chunk}); err != nil {
				return err
			}
			added += len(chunk.Content)
		}
		// Measuring the fit anew would take longer with every append.
		_, err = t.exec("UPDATE jobs SET stored = stored + $2 WHERE id = $1", fit.ID, added)
		return err
	})
}

// Appended charges for the batches that a fit had been given at a revision, and returns them in order.
func (s *Store) Appended(ctx context.Context, fit *Job, revision int) ([][]byte, error) {
	if revision == 0 {
		return nil, nil
	}
	const rows = "FROM appends WHERE fit_id = $1 AND revision <= $2 ORDER BY revision"
	if err := s.read(ctx).chargeFor(loadFactor, "length(content)", rows, fit.ID, revision); err != nil {
		return nil, err
	}
	return collect(s.read(ctx), scanOne[[]byte], "SELECT content "+rows, fit.ID, revision)
}

package store

import (
	"context"

	"github.com/dustin/go-humanize"

	"lmmd/internal/fault"
)

// CodeStorageFull is the refusal of a request that would take its owner past Options.MaxStored.
const CodeStorageFull fault.Code = "storage_full"

// storedRows has a row for each data set and job, with the bytes that it takes.
const storedRows = "(SELECT owner, stored FROM datasets UNION ALL SELECT owner, stored FROM jobs) things"

// checkStorage refuses further bytes that would take an owner past the limit.
func (s session) checkStorage(owner string, further int64) error {
	limit := s.store.options.MaxStored
	if limit == 0 {
		return nil
	}
	stored, err := scanOne[int64](s.row("SELECT coalesce(sum(stored), 0) FROM "+storedRows+" WHERE owner = $1", owner))
	if err != nil || stored+further <= limit {
		return err
	}
	size := func(bytes int64) string { return humanize.IBytes(uint64(bytes)) }
	return fault.New(CodeStorageFull, "", "this API key stores %s, and %s more would pass its limit of %s (--max-stored); delete some fits or data sets",
		size(stored), size(further), size(limit))
}

// admit is checkStorage for a write, which an owner's other writes cannot then overtake.
func (t *transaction) admit(owner string, further int64) error {
	if t.store.options.MaxStored > 0 && t.store.dialect == postgres {
		if _, err := t.exec(takeOwnerLock, owner); err != nil {
			return err
		}
	}
	return t.checkStorage(owner, further)
}

// StorageFull reports whether err is a refusal for want of storage.
func StorageFull(err error) bool {
	e := fault.As(err)
	return e != nil && e.Code == CodeStorageFull
}

// measure records the bytes that a job and all that belongs to it take.
func (t *transaction) measure(job string) error {
	_, err := t.exec(`UPDATE jobs SET stored = `+documentBytes+`
		+ (SELECT coalesce(sum(length(content)), 0) FROM paths WHERE fit_id = $1)
		+ (SELECT coalesce(sum(length(content)), 0) FROM appends WHERE fit_id = $1)
		+ (SELECT coalesce(sum(length(CAST(content AS text))), 0) FROM covariances WHERE fit_id = $1)
		WHERE id = $1`, job)
	return err
}

// documentBytes is the length of a job's request and result.
const documentBytes = "length(CAST(request AS text)) + coalesce(length(CAST(result AS text)), 0)"

// Storage returns the bytes that all owners store, and those of the owner who stores most.
func (s *Store) Storage(ctx context.Context) (total, most int64, err error) {
	err = s.read(ctx).row(`SELECT coalesce(sum(bytes), 0), coalesce(max(bytes), 0)
		FROM (SELECT sum(stored) AS bytes FROM `+storedRows+` GROUP BY owner) owners`).Scan(&total, &most)
	return total, most, err
}

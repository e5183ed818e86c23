package store

import (
	"context"
	"database/sql"
	"errors"
	"time"
)

// replyLifetime is how long an idempotency key is remembered.
const replyLifetime = 24 * time.Hour

// The statuses of a Reply that has no body.
const (
	// Recomputed marks an answer that comes out the same when it is computed again.
	Recomputed = 0
	// Erased marks an answer whose subject has been deleted.
	Erased = 410
)

// Reply is the first answer to a request that carried an idempotency key. Calls that change
// something take one, which may be nil, and commit it with the change.
type Reply struct {
	Key string
	// Fingerprint identifies the request.
	Fingerprint string
	// Subject is the job or data set whose deletion erases the reply, or empty.
	Subject string
	// Basis is the state of the subject from which a Recomputed answer came, or nil. Only its
	// Revision and its Resume, which may be nil, are kept.
	Basis *FitState

	Status      int
	Location    string
	ContentType string
	Body        []byte
}

// ErrAnswered means that another request committed the same idempotency key first.
var ErrAnswered = errors.New("the idempotency key has been used")

// Reply returns the answer stored under an owner's key, or nil.
func (s *Store) Reply(ctx context.Context, owner, key string) (*Reply, error) {
	r := Reply{Key: key}
	var revision sql.Null[int]
	var resume []byte
	err := s.read(ctx).row(`SELECT fingerprint, status, location, content_type, body, replies.revision, resume
		FROM replies LEFT JOIN checkpoints ON fit_id = subject AND checkpoints.revision = replies.revision
		WHERE owner = $1 AND idempotency_key = $2`,
		owner, text(key)).Scan(&r.Fingerprint, &r.Status, &r.Location, &r.ContentType, &r.Body, &revision, &resume)
	if errors.Is(err, sql.ErrNoRows) {
		return nil, nil
	}
	if revision.Valid {
		r.Basis = &FitState{Revision: revision.V, Resume: resume}
	}
	return &r, err
}

// Remember stores the answer to a request that changed nothing.
func (s *Store) Remember(ctx context.Context, owner string, r *Reply) error {
	return s.transact(ctx, func(t *transaction) error {
		if err := t.remember(owner, r); err != nil {
			return err
		}
		if r.Basis == nil || r.Basis.Resume == nil {
			return nil
		}
		_, err := t.exec("INSERT INTO checkpoints (fit_id, revision, resume) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING",
			r.Subject, r.Basis.Revision, r.Basis.Resume)
		if orphaned(err) {
			return found(sql.ErrNoRows, "fit", r.Subject)
		}
		return err
	})
}

func (t *transaction) remember(owner string, r *Reply) error {
	if r == nil {
		return nil
	}
	var revision any
	if r.Basis != nil {
		revision = r.Basis.Revision
	}
	n, err := t.exec(`INSERT INTO replies (owner, idempotency_key, fingerprint, subject, revision, status, location, content_type, body, created_at)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, {now}) ON CONFLICT DO NOTHING`,
		owner, text(r.Key), r.Fingerprint, key(r.Subject), revision, r.Status, r.Location, r.ContentType, r.Body)
	if err == nil && n == 0 {
		return ErrAnswered
	}
	return err
}

// eraseReplies empties the replies about the subjects, a list in terms of $1. Their keys stay, so
// that a late repeat does not make anew what was deleted.
func (t *transaction) eraseReplies(subjects, id string) error {
	_, err := t.exec("UPDATE replies SET status = $2, body = NULL WHERE subject IN "+subjects, id, Erased)
	return err
}

// forgetReplies deletes the keys that have outlived replyLifetime, and the checkpoints that only they needed.
func (s *Store) forgetReplies(ctx context.Context) error {
	const perStatement = 100 // the replies to appends may be large
	for deleted := int64(perStatement); deleted == perStatement; {
		var err error
		deleted, err = s.write(ctx).exec(`DELETE FROM replies WHERE (owner, idempotency_key) IN (
			SELECT owner, idempotency_key FROM replies WHERE created_at < {after $1} LIMIT $2)`, -replyLifetime.Seconds(), perStatement)
		if err != nil {
			return err
		}
	}
	_, err := s.write(ctx).exec(`DELETE FROM checkpoints WHERE NOT EXISTS (
		SELECT 1 FROM replies WHERE subject = checkpoints.fit_id AND revision = checkpoints.revision)`)
	return err
}

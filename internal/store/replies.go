package store

import (
	"context"
	"database/sql"
	"errors"
)

// Reply is the first answer to a request that carried an idempotency key. Calls that change
// something take one, which may be nil, and commit it with the change.
type Reply struct {
	Key string
	// Fingerprint identifies the request.
	Fingerprint string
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
	err := s.read(ctx).row("SELECT fingerprint, status, location, content_type, body FROM replies WHERE owner = $1 AND idempotency_key = $2",
		owner, text(key)).Scan(&r.Fingerprint, &r.Status, &r.Location, &r.ContentType, &r.Body)
	if errors.Is(err, sql.ErrNoRows) {
		return nil, nil
	}
	return &r, err
}

// Remember stores the answer to a request that changed nothing.
func (s *Store) Remember(ctx context.Context, owner string, r *Reply) error {
	return s.write(ctx).remember(owner, r)
}

func (s session) remember(owner string, r *Reply) error {
	if r == nil {
		return nil
	}
	n, err := s.exec(`INSERT INTO replies (owner, idempotency_key, fingerprint, status, location, content_type, body, created_at)
		VALUES ($1, $2, $3, $4, $5, $6, $7, {now}) ON CONFLICT DO NOTHING`,
		owner, text(r.Key), r.Fingerprint, r.Status, r.Location, r.ContentType, r.Body)
	if err == nil && n == 0 {
		return ErrAnswered
	}
	return err
}

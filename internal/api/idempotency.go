package api

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"path"
	"time"

	"lmmd/internal/fault"
	"lmmd/internal/store"
)

// idempotently runs a POST, unless its Idempotency-Key has an answer already. Only a success is
// remembered, so a request that was refused may be mended and sent under the same key.
func (c *call) idempotently(handle func(*call) error) error {
	const longest = 255
	if c.key = c.r.Header.Get("Idempotency-Key"); c.key == "" {
		return handle(c)
	}
	if len(c.key) > longest {
		return fault.At("", "the Idempotency-Key is longer than %d bytes; use a UUID", longest)
	}
	c.fingerprint = c.digest()
	first, err := c.Store.Reply(c.ctx, c.owner, c.key)
	if err != nil {
		return err
	}
	if first != nil {
		return c.replay(first, handle)
	}
	failure := handle(c)
	if !errors.Is(failure, store.ErrAnswered) && fault.As(failure) == nil {
		return failure
	}
	// A twin of this request may have committed first, and so caused a conflict or filled the queue.
	first, err = c.Store.Reply(c.ctx, c.owner, c.key)
	if first == nil || err != nil {
		return cmp.Or(err, failure)
	}
	return c.replay(first, handle)
}

// digest identifies a request. It leaves out how long the client waits, and the boundary of a
// form, which clients choose anew each time.
func (c *call) digest() string {
	query := maps.Clone(c.query)
	query.Del("wait")
	hash := sha256.New()
	fmt.Fprintf(hash, "%q %q\n", c.r.URL.Path, query.Encode())
	if boundary := c.boundary(); boundary != "" {
		for part := range bytes.SplitSeq(c.body, []byte("--"+boundary)) {
			fmt.Fprintln(hash, len(part))
			hash.Write(part)
		}
	} else {
		hash.Write(c.body)
	}
	return hex.EncodeToString(hash.Sum(nil))
}

// replay gives the answer that the first request with the call's key had.
func (c *call) replay(first *store.Reply, handle func(*call) error) error {
	if first.Fingerprint != c.fingerprint {
		return fault.At("", "this Idempotency-Key was used for another request; give each request a key of its own")
	}
	c.w.Header().Set("Idempotent-Replayed", "true")
	switch first.Status {
	case store.Erased:
		return fault.New(fault.NotFound, "", "this Idempotency-Key has been answered, and what the answer was about has since been deleted; use a new key to make it again")
	case store.Recomputed:
		c.repeated, c.basis = true, first.Basis
		return handle(c)
	case http.StatusAccepted:
		return c.accepted(first, path.Base(first.Location))
	}
	c.send(first)
	return nil
}

// keep returns a reply marked with the call's key, for the store to commit, or nil if there is no
// key. Deleting the subject erases it.
func (c *call) keep(reply *store.Reply, subject string) *store.Reply {
	if c.key == "" {
		return nil
	}
	reply.Key, reply.Fingerprint, reply.Subject = c.key, c.fingerprint, subject
	return reply
}

// rememberPatience is how long an answer is held back for the sake of its key.
const rememberPatience = 2 * time.Second

// remember records the answer to a call that changed nothing. A table is recorded as Recomputed,
// with the state of the fit that it came from. The answer goes out even if the database takes no
// writes, since a repeat can do no harm.
func (c *call) remember(reply *store.Reply) error {
	if c.key == "" || c.repeated {
		return nil
	}
	if c.fit != nil {
		reply.Basis = c.fit.Basis
	}
	ctx, cancel := context.WithTimeout(c.ctx, rememberPatience)
	defer cancel()
	err := c.Store.Remember(ctx, c.owner, c.keep(reply, c.id()))
	if store.Unavailable(err) {
		return nil
	}
	return err
}

package api

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"path"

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
	if replayed, err := c.replay(); replayed || err != nil {
		return err
	}
	err := handle(c)
	// A twin of this request may have committed first, and so caused a conflict or filled the queue.
	if errors.Is(err, store.ErrAnswered) || fault.As(err) != nil {
		if replayed, err := c.replay(); replayed || err != nil {
			return err
		}
	}
	return err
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

// replay sends the answer that is stored under the call's key, and reports whether there was one.
func (c *call) replay() (bool, error) {
	reply, err := c.Store.Reply(c.ctx, c.owner, c.key)
	switch {
	case err != nil || reply == nil:
		return false, err
	case reply.Fingerprint != c.fingerprint:
		return false, fault.At("", "this Idempotency-Key was used for another request; give each request a key of its own")
	case reply.Status == 0: // it was too large to keep, and comes out the same again
		return false, nil
	}
	c.w.Header().Set("Idempotent-Replayed", "true")
	if reply.Status == http.StatusAccepted {
		return true, c.accepted(reply, path.Base(reply.Location))
	}
	c.send(reply)
	return true, nil
}

// keep returns a reply marked with the call's key, for the store to commit, or nil if there is no key.
func (c *call) keep(reply *store.Reply) *store.Reply {
	if c.key == "" {
		return nil
	}
	reply.Key, reply.Fingerprint = c.key, c.fingerprint
	return reply
}

// remember stores the reply to a call that changed nothing. One with no status records the key alone.
func (c *call) remember(reply *store.Reply) error {
	if c.key == "" {
		return nil
	}
	err := c.Store.Remember(c.ctx, c.owner, c.keep(reply))
	if errors.Is(err, store.ErrAnswered) && reply.Status == 0 {
		return nil
	}
	return err
}

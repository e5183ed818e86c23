package api

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"slices"
	"time"

	"lmmd/internal/budget"
	"lmmd/internal/fault"
	"lmmd/internal/jobs"
)

const (
	// DefaultStallTimeout outlasts a few of TCP's retransmissions on a poor link.
	DefaultStallTimeout = 20 * time.Second
	// transferTimeout bounds the whole reading of a request, and the whole writing of a reply.
	transferTimeout = 5 * time.Minute
	// pieceBytes is the least that counts as progress. With the spare room of its buffer it is 32 KiB.
	pieceBytes = 32<<10 - bytes.MinRead
	// freeBodyBytes is how much of a body is not charged, so that a small one never waits for others.
	freeBodyBytes = 256 << 10
	// intakePatience is how long a piece of a body waits for room.
	intakePatience = 30 * time.Second
)

// pace drops a transfer that stalls, or that takes too long in all.
type pace struct {
	setDeadline func(time.Time) error
	stall       time.Duration
	end         time.Time
}

func (s *server) newPace(setDeadline func(time.Time) error) pace {
	return pace{setDeadline, s.StallTimeout, time.Now().Add(transferTimeout)}
}

// allow gives the client its time for one more piece.
func (p pace) allow() {
	left := min(p.stall, time.Until(p.end))
	_ = p.setDeadline(time.Now().Add(left)) // only a test's recorder has no deadlines
}

// pacedWriter writes a reply piece by piece.
type pacedWriter struct {
	to io.Writer
	pace
}

func (w *pacedWriter) Write(content []byte) (written int, err error) {
	for piece := range slices.Chunk(content, pieceBytes) {
		w.allow()
		n, err := w.to.Write(piece)
		written += n
		if err != nil {
			return written, err
		}
	}
	return written, nil
}

// readBody reads the request into memory, and reserves what parsing it will take.
func (c *call) readBody() error {
	if c.r.ContentLength > c.MaxBody {
		return c.tooLarge()
	}
	// The intake holds the bytes until the call's own account does.
	charge := c.Service.Memory.Intake.Body(c.owner)
	defer charge.Release()
	pieces, err := c.receive(charge)
	if err != nil {
		return err
	}
	c.received = time.Now()
	var text tally
	for _, piece := range pieces {
		text.Write(piece)
	}
	if err := c.chargeParsing(text); err != nil {
		return err
	}
	c.body = bytes.Join(pieces, nil)
	return nil
}

// receive reads the body, and charges for each piece as it arrives.
func (c *call) receive(charge *budget.Body) (pieces [][]byte, err error) {
	control := http.NewResponseController(c.w)
	reading := c.newPace(control.SetReadDeadline)
	source := http.MaxBytesReader(c.w, c.r.Body, c.MaxBody)
	for total := 0; ; {
		reading.allow()
		piece := bytes.NewBuffer(make([]byte, 0, c.pieceSize()+bytes.MinRead))
		n, err := piece.ReadFrom(io.LimitReader(source, pieceBytes))
		if err != nil {
			return nil, c.explainRead(err)
		}
		pieces = append(pieces, piece.Bytes())
		if n < pieceBytes {
			_ = control.SetReadDeadline(time.Time{}) // the call may now wait for as long as it likes
			return pieces, nil
		}
		total += pieceBytes
		if total <= freeBodyBytes {
			continue
		}
		waiting, cancel := context.WithTimeout(c.ctx, intakePatience)
		err = charge.Add(waiting, pieceBytes)
		cancel()
		if err != nil {
			return nil, fault.New(jobs.CodeBusy, "", "the server is reading as many large requests as it can (--memory-budget); try again shortly")
		}
	}
}

// pieceSize spares a short body a whole piece.
func (c *call) pieceSize() int64 {
	if c.r.ContentLength < 0 {
		return pieceBytes
	}
	return min(c.r.ContentLength, pieceBytes)
}

func (c *call) explainRead(err error) error {
	if _, past := errors.AsType[*http.MaxBytesError](err); past {
		return c.tooLarge()
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return fault.New(jobs.CodeMalformed, "", "the request's body stalled for %v (--stall-timeout), or took %v in all; send it again", c.StallTimeout, transferTimeout)
	}
	return fault.New(jobs.CodeMalformed, "", "the request's body did not arrive whole; send it again")
}

func (c *call) tooLarge() error {
	return fault.New(fault.TooLarge, "", "the request is larger than the limit of %d bytes (--max-body); "+
		"compress the file with gzip, or send fewer columns", c.MaxBody)
}

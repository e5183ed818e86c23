package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"time"

	"lmmd/migrations/releases"
)

type object = map[string]any

// wait makes a call return when its job has ended.
const wait = "?wait=300"

// server is a running release.
type server struct{ url string }

// listening finds the URL in the release's log.
var listening = regexp.MustCompile(`listening.*?(http://[\d.:]+)`)

// serve runs the release in a role for as long as use takes, and then stops it in good order.
func serve(binary, database, role string, use func(*server) error) error {
	cmd := exec.Command(binary, append(releases.ServeArguments(database), "--role", role)...)
	output, err := cmd.StderrPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	var said []string
	lines := bufio.NewScanner(output)
	for lines.Scan() {
		match := listening.FindStringSubmatch(lines.Text())
		if match != nil {
			go io.Copy(io.Discard, output)
			err := use(&server{url: match[1]})
			return errors.Join(err, cmd.Process.Signal(os.Interrupt), cmd.Wait())
		}
		said = append(said, lines.Text())
	}
	return errors.Join(fmt.Errorf("%s did not listen: %s", binary, strings.Join(said, "\n")), cmd.Wait())
}

// reply is what the program reads of any answer.
type reply struct {
	ID      string
	Name    string
	Status  string
	Error   any
	Items   []reply
	Columns json.RawMessage
	Result  struct {
		Converged bool
		Numerics  struct {
			Truncation    string
			Tolerance     float64
			ErrorEstimate float64 `json:"error_estimate"`
		}
	}
}

// ask makes a call and decodes its answer. A job that has failed is an error.
func (s *server) ask(e releases.Exchange) (r reply, err error) {
	body, err := e.Send(s.url)
	if err != nil {
		return r, err
	}
	if err := json.Unmarshal(body, &r); err != nil {
		return r, err
	}
	if r.Status == "failed" {
		return r, fmt.Errorf("%s: %v", e.Call, r.Error)
	}
	return r, nil
}

// table makes a call that is answered with a table.
func (s *server) table(e releases.Exchange) (t table, err error) {
	r, err := s.ask(e)
	if err != nil {
		return nil, err
	}
	err = json.Unmarshal(r.Columns, &t)
	return t, err
}

// answer makes the calls of the scripts, and writes the answers into them.
func (s *server) answer(scripts []releases.Script) error {
	for _, script := range scripts {
		began := time.Now()
		for i, e := range script.Exchanges {
			answer, err := e.Ask(s.url)
			if err != nil {
				return fmt.Errorf("%s: %w", script.Name, err)
			}
			script.Exchanges[i].Answer = answer
		}
		log.Printf("recorded %s in %.1f s", script.Name, time.Since(began).Seconds())
	}
	return nil
}

// call is an exchange under the main key that succeeds.
func call(source releases.Source, methodAndPath string, body any) releases.Exchange {
	return releases.Exchange{Call: methodAndPath, Key: releases.MainKey, Body: body, Source: source, Status: http.StatusOK}
}

func read(path string) releases.Exchange { return call(releases.Stored, "GET "+path, nil) }

func post(path string, body any) releases.Exchange {
	return call(releases.Computed, "POST "+path, body)
}

func withStatus(status int, e releases.Exchange) releases.Exchange {
	e.Status = status
	return e
}

func withOtherKey(e releases.Exchange) releases.Exchange {
	e.Key = releases.OtherKey
	return e
}

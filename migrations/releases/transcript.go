package releases

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
)

// Script is the calls about one stored thing, in order. It needs no other script to have run.
// A transcript is a list of them.
type Script struct {
	Name string `json:"name"`
	// Tolerance bounds the error of the release's log-likelihoods in this script.
	Tolerance float64    `json:"tolerance,omitempty"`
	Exchanges []Exchange `json:"exchanges"`
}

// Exchange is a call and the release's answer.
type Exchange struct {
	// Call is a method and a path, such as "GET /fits".
	Call           string `json:"call"`
	Key            string `json:"key"`
	IdempotencyKey string `json:"idempotency_key,omitempty"`
	Body           any    `json:"body,omitempty"`
	Source         Source `json:"source"`
	Status         int    `json:"status"`
	// Answer is as Ask returned it.
	Answer map[string]any `json:"answer"`
}

// Source says where the numbers of an answer come from, and so how far a later release may differ.
type Source string

const (
	// Stored numbers are read from the database, and must not change.
	Stored Source = "stored"
	// Computed numbers may change within the tolerance.
	Computed Source = "computed"
	// Arbitrary numbers follow from an engine's own draws or nodes. Only the answer's form must stay.
	Arbitrary Source = "arbitrary"
)

// Send makes the call to a server, which must answer with the exchange's status.
func (e Exchange) Send(url string) ([]byte, error) {
	var content bytes.Buffer
	if e.Body != nil {
		if err := json.NewEncoder(&content).Encode(e.Body); err != nil {
			return nil, err
		}
	}
	method, path, _ := strings.Cut(e.Call, " ")
	request, err := http.NewRequest(method, url+path, &content)
	if err != nil {
		return nil, err
	}
	request.Header.Set("X-API-Key", e.Key)
	if e.IdempotencyKey != "" {
		request.Header.Set("Idempotency-Key", e.IdempotencyKey)
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return nil, err
	}
	if response.StatusCode != e.Status {
		return nil, fmt.Errorf("%s: got %d, want %d: %.500s", e.Call, response.StatusCode, e.Status, body)
	}
	return body, nil
}

// Ask makes the call, and returns the answer with its table shortened. A stored column becomes a digest
// of all its values, and any other keeps a few evenly spaced rows.
func (e Exchange) Ask(url string) (map[string]any, error) {
	body, err := e.Send(url)
	if err != nil {
		return nil, err
	}
	var answer map[string]any
	if err := json.Unmarshal(body, &answer); err != nil {
		return nil, fmt.Errorf("%s: %w", e.Call, err)
	}
	columns, _ := answer["columns"].(map[string]any)
	for name, column := range columns {
		values, _ := column.([]any)
		if e.Source == Stored {
			columns[name] = digest(values)
		} else {
			columns[name] = thin(values)
		}
	}
	return answer, nil
}

func digest(values []any) string {
	sum := sha256.Sum256(fmt.Append(nil, values))
	return fmt.Sprintf("%d rows with digest %.6x", len(values), sum[:])
}

// keptRows is how many rows of a table that is not stored go into a transcript. The first and last
// are where a start or a resumed filter goes wrong, and two between them show the rest.
const keptRows = 4

func thin(values []any) []any {
	if len(values) <= keptRows {
		return values
	}
	kept := make([]any, keptRows)
	for i := range kept {
		kept[i] = values[i*(len(values)-1)/(keptRows-1)]
	}
	return kept
}

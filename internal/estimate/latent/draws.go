package latent

import (
	"cmp"
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/fault"
	"lmmd/internal/models"
	"lmmd/internal/system"
)

// SampleRequest asks for draws of the whole latent path.
type SampleRequest struct {
	// Draws is 1 when zero.
	Draws int    `json:"draws,omitempty"`
	Seed  uint64 `json:"seed"`
	// Series lists those of a panel to draw, or is empty for all.
	Series []string `json:"series,omitempty"`
}

// The limits bound the size of an answer.
const (
	maxDraws       = 10_000
	maxDrawnValues = 20_000_000
	maxSimulated   = 2_000_000
)

// Samples draws paths from the law of the states given all rows. Draw i of state x is column x_i.
func (f *Fit) Samples(ctx context.Context, r SampleRequest) (*Table, error) {
	f, err := f.only(r.Series)
	if err != nil {
		return nil, err
	}
	draws, states := cmp.Or(r.Draws, 1), f.stateNames()
	if most := min(maxDraws, maxDrawnValues/(len(states)*f.Problem.Model.Rows)); draws < 1 || draws > most {
		return nil, fault.At("/draws", "draws must be from 1 to %d for a series of this length; for more, ask again with another seed", most)
	}
	conditioned, warnings, err := f.states(ctx)
	if err != nil {
		return nil, err
	}
	defer conditioned.Release()
	paths, err := conditioned.Sample(ctx, Generator(r.Seed, 0), draws)
	if err != nil {
		return nil, f.Problem.Explain(err)
	}
	table := new(labelled(f.Problem, 0))
	table.Warnings = warnings
	for i, state := range states {
		if f.Problem.Model.Regimes != nil && i == 0 {
			state += "_draw" // regime_1 is a probability in the other tables
		}
		for draw, path := range paths {
			table.Columns = append(table.Columns, system.Path{Name: fmt.Sprintf("%s_%d", state, draw+1), Values: path[i]})
		}
	}
	return table, nil
}

// Generator returns one of a seed's independent streams of random numbers.
func Generator(seed uint64, stream int) *rand.Rand {
	// The cipher spreads the two small numbers, so that neighbouring streams have nothing in common.
	var key [32]byte
	binary.LittleEndian.PutUint64(key[:], seed)
	binary.LittleEndian.PutUint64(key[8:], uint64(stream))
	spread := rand.NewChaCha8(key)
	return rand.New(rand.NewPCG(spread.Uint64(), spread.Uint64()))
}

// SimulationRequest asks for one series from a model, or for a panel.
type SimulationRequest struct {
	Model      json.RawMessage    `json:"model"`
	Parameters map[string]float64 `json:"parameters"`
	N          int                `json:"n"`
	Seed       uint64             `json:"seed"`
	// NSeries asks for a panel of that many series, each of N rows. Series, in its place, names the column
	// of Columns that splits the N rows into series.
	NSeries int    `json:"n_series,omitempty"`
	Series  string `json:"series,omitempty"`
	// Columns holds the covariates, and may hold times. It may also hold the observed columns as a
	// pattern, whose leading rows then supply the first lags.
	Columns *dataset.Table `json:"-"`
}

// Simulate draws the states and observations of a model.
func Simulate(ctx context.Context, r SimulationRequest, limits estimate.Limits) (*Table, error) {
	design, err := NewDesign(r, limits)
	if err != nil {
		return nil, err
	}
	states, observed, err := design.Draw(ctx, Generator(r.Seed, 0))
	if err != nil {
		return nil, err
	}
	table := labelled(design.Problem, 0)
	table.Columns = append(states, observed...)
	return &table, nil
}

// Design is a model with true parameters and covariates, ready to simulate.
type Design struct {
	Problem *estimate.Problem
	Theta   []float64
}

// NewDesign validates a request, whose seed it ignores.
func NewDesign(r SimulationRequest, limits estimate.Limits) (*Design, error) {
	if r.N < 1 || r.N > maxSimulated {
		return nil, fault.At("/n", "n, the number of rows, must be from 1 to %d", maxSimulated)
	}
	if err := r.numberSeries(); err != nil {
		return nil, err
	}
	spec, err := models.ParseBlank(r.Model)
	if err != nil {
		return nil, err
	}
	var p *estimate.Problem
	if r.Columns == nil || slices.ContainsFunc(spec.Observed(), func(name string) bool { return r.Columns.Column(name) == nil }) {
		p, err = estimate.BlankPanel(r.Model, r.Series, r.Columns, r.N, limits)
	} else if r.N != r.Columns.Rows {
		err = fault.At("/n", "columns holds the observations as a pattern, so n must be its length, %d", r.Columns.Rows)
	} else {
		p, err = estimate.Bind(estimate.Request{Model: r.Model, Data: dataset.Options{Time: "none", Series: r.Series}}, r.Columns, nil, limits)
	}
	if err != nil {
		return nil, err
	}
	theta, err := p.Values(r.Parameters, "/parameters")
	return &Design{p, theta}, err
}

// Draw simulates every row.
func (d *Design) Draw(ctx context.Context, rng *rand.Rand) (states, observed []system.Path, err error) {
	states, observed, err = d.Problem.Model.Simulate(ctx, d.Theta, rng)
	if err != nil {
		if ctx.Err() == nil && fault.As(err) == nil {
			err = fault.At("/parameters", "the model cannot be simulated: %v", err)
		}
		return nil, nil, err
	}
	for _, column := range slices.Concat(states, observed) {
		if row := slices.IndexFunc(column.Values, notFinite); row >= 0 {
			return nil, nil, fault.At("/parameters", "the simulated %s is not finite at row %d; choose parameters under which the model does not explode", column.Name, row+1)
		}
	}
	return states, observed, nil
}

package recursion

import (
	"context"
)

// Sampler draws paths of the states given all rows. Under that law the states are still a Markov
// chain, in either direction, so a row is drawn given the row drawn just before it, which the
// Sampler remembers for each path. All paths cross a row together, and share the work of Prepare.
type Sampler interface {
	// Prepare moves to row k.
	Prepare(k int) error
	// Draw fills states with a draw for one path at that row. It is called for each path in turn.
	Draw(path int, states []float64) error
}

// Paths is the shape of a sample: Draws paths of States states, over the rows [First, End).
type Paths struct{ Draws, States, First, End int }

// Backward draws from the last row to the first, for a Sampler that draws x_k given x_{k+1} from
// the filtered law times the transition. It returns [draw][state][row], with 0 before row First.
func (p Paths) Backward(ctx context.Context, s Sampler) ([][][]float64, error) {
	return p.draw(ctx, s, p.End-1, -1)
}

// Forward is Backward from the first row to the last, for a Sampler that draws x_k given x_{k-1}
// from the transition times the likelihood of this and later rows. That direction keeps a state
// without noise exactly on its equation.
func (p Paths) Forward(ctx context.Context, s Sampler) ([][][]float64, error) {
	return p.draw(ctx, s, p.First, +1)
}

// drawsPerCheck is how many draws pass between looks at the context: a look costs as much as a
// draw of a regime, and this many draws on the largest grid still take well under a second.
const drawsPerCheck = 16

func (p Paths) draw(ctx context.Context, s Sampler, from, direction int) ([][][]float64, error) {
	paths := make([][][]float64, p.Draws)
	for d := range paths {
		for range p.States {
			paths[d] = append(paths[d], make([]float64, p.End))
		}
	}
	states := make([]float64, p.States)
	for k := from; p.First <= k && k < p.End; k += direction {
		if err := s.Prepare(k); err != nil {
			return nil, err
		}
		for d, path := range paths {
			if d%drawsPerCheck == 0 && ctx.Err() != nil {
				return nil, ctx.Err()
			}
			if err := s.Draw(d, states); err != nil {
				return nil, err
			}
			for i, x := range states {
				path[i][k] = x
			}
		}
	}
	return paths, nil
}

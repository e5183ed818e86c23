package law

import "math/rand/v2"

// DrawIndex returns an index with the given probabilities, from one uniform number. It never
// returns one whose probability is 0, even if rounding leaves their sum short of 1.
func DrawIndex(rng *rand.Rand, probabilities []float64) int {
	left, chosen := rng.Float64(), 0
	for i, p := range probabilities {
		if p > 0 {
			chosen = i
			left -= p
			if left < 0 {
				break
			}
		}
	}
	return chosen
}

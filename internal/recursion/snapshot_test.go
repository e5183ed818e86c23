package recursion

import (
	"errors"
	"slices"
	"testing"

	"lmmd/internal/engine"
)

func TestSnapshotsKeepFormat1(t *testing.T) {
	stored := []float64{1, 0.5, -3, 0.25, 0.75}
	header, vector, err := DecodeSnapshot(stored, 2)
	if err != nil || !slices.Equal(header, stored[1:3]) || !slices.Equal(EncodeSnapshot(header, vector), stored) {
		t.Errorf("got header %v, vector %v and error %v", header, vector, err)
	}
	for _, damaged := range [][]float64{nil, stored[:3], {2, 0.5, -3, 1}} {
		if _, _, err := DecodeSnapshot(damaged, 2); !errors.Is(err, engine.ErrSnapshot) {
			t.Errorf("%v gave error %v", damaged, err)
		}
	}
}

package tensor

import (
	"context"
	"errors"
	"reflect"
	"strings"
	"testing"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
)

func TestCoresDoNotChangeTheNumbers(t *testing.T) {
	sys, theta := linearModels["three dense"].system(t, 3)
	var results []engine.Derivatives
	for _, cores := range []int{1, 3} {
		asked, free := false, []int{0, 4}
		opts := recursion.Options{Free: free, Cores: func() int { asked = true; return cores }}
		d, err := recursion.Evaluate(context.Background(), chainOf(t, sys, opts, theta, recursion.Want{Tolerance: 1e-3, Order: engine.Hessian}), len(free), engine.Hessian)
		if err != nil || !asked {
			t.Fatalf("error %v; asked for cores: %v", err, asked)
		}
		results = append(results, d)
	}
	if !reflect.DeepEqual(results[0], results[1]) {
		t.Errorf("one core gave %v, and three %v", results[0], results[1])
	}
}

func TestRefusals(t *testing.T) {
	sys, theta := linearModels["var"].system(t, 20)
	explosive := append([]float64(nil), theta...)
	explosive[4] = 1.5
	cancelled, cancel := context.WithCancel(context.Background())
	cancel()
	for _, c := range []struct {
		ctx    context.Context
		theta  []float64
		memory int64
		is     error
		says   string
	}{
		{context.Background(), theta, 1 << 16, engine.ErrUnusable, "past the limit"},
		{context.Background(), explosive, 0, engine.ErrUnusable, "not stable"},
		{cancelled, theta, 0, context.Canceled, ""},
	} {
		p, err := newProcess(sys, recursion.Options{Memory: c.memory})
		if err == nil {
			_, err = p.Chain(c.ctx, c.theta, recursion.Want{Tolerance: 1e-3})
		}
		if !errors.Is(err, c.is) || !strings.Contains(err.Error(), c.says) {
			t.Errorf("got %v, want %v that says %q", err, c.is, c.says)
		}
	}
	if _, err := newProcess(sys, recursion.Options{Resume: &engine.Snapshot{Row: 3, State: []float64{1, 2}}}); err == nil {
		t.Error("a damaged snapshot was taken")
	}
}

func TestARandomWalkHasNoStationaryLaw(t *testing.T) {
	w := nonlinearModels["volatile state"]
	p, err := newProcess(w.system(t, 5), recursion.Options{})
	if err == nil {
		_, err = p.Chain(context.Background(), []float64{1, 0.8, 0.3, 0.5}, recursion.Want{Tolerance: 1e-3})
	}
	if !errors.Is(err, engine.ErrUnusable) || !strings.Contains(err.Error(), "initial law") {
		t.Errorf("got %v", err)
	}
}

func TestCostGrowsWithRowsAndCoupling(t *testing.T) {
	cost := func(name string, rows int) (int64, float64) {
		sys, theta := linearModels[name].system(t, rows)
		estimate := Kernel{sys}.Cost(func() []float64 { return theta }, 1e-3)
		return estimate.Bytes, estimate.Seconds
	}
	_, short := cost("three", 100)
	bytes, long := cost("three", 1000)
	denseBytes, dense := cost("three dense", 1000)
	if !(short > 0 && long > 8*short && dense > 5*long && denseBytes > bytes) {
		t.Errorf("seconds %g, %g, %g; bytes %d, %d", short, long, dense, bytes, denseBytes)
	}
}

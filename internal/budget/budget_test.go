package budget

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

// hold returns a claim that must be granted at once.
func hold(t *testing.T, p *Pool, owner string, size int64) *Claim {
	t.Helper()
	c := p.Claim(owner)
	if !c.Try(size) {
		t.Fatalf("%s was refused %d", owner, size)
	}
	return c
}

func refuse(t *testing.T, p *Pool, owner string, size int64) {
	t.Helper()
	if p.Claim(owner).Try(size) {
		t.Fatalf("%s was granted %d", owner, size)
	}
}

// request is a call to Raise or Add that may be waiting.
type request chan error

func start(call func() error) request {
	r := make(request, 1)
	go func() { r <- call() }()
	synctest.Wait()
	return r
}

func raise(t *testing.T, c *Claim, size int64) request {
	return start(func() error { return c.Raise(t.Context(), size) })
}

func (r request) waits(t *testing.T) {
	t.Helper()
	synctest.Wait()
	if len(r) > 0 {
		t.Fatalf("the request was answered with %v", <-r)
	}
}

func (r request) gets(t *testing.T, want error) {
	t.Helper()
	synctest.Wait()
	if len(r) == 0 {
		t.Fatal("the request still waits")
	}
	if err := <-r; !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func TestAnOwnerLeavesHalfForTheOthers(t *testing.T) {
	p := NewPool(8, true)
	for _, owner := range []struct {
		name   string
		places int
	}{{"ann", 4}, {"bob", 2}, {"cat", 1}, {"dan", 1}} {
		for range owner.places {
			hold(t, p, owner.name, 1)
		}
		refuse(t, p, owner.name, 1)
	}
	refuse(t, p, "eve", 1)

	alone := NewPool(8, false)
	hold(t, alone, "", 5)
	hold(t, alone, "", 3)
	refuse(t, alone, "", 1)
}

func TestOwnersWhoWaitTakeTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := NewPool(10, true)
		first, second, third, other := hold(t, p, "ann", 99), p.Claim("ann"), p.Claim("ann"), p.Claim("bob")
		annSecond, annThird, bob := raise(t, second, 10), raise(t, third, 10), raise(t, other, 10)
		first.Lower(0)
		annSecond.gets(t, nil)
		second.Lower(0)
		bob.gets(t, nil)
		annThird.waits(t)
		other.Lower(0)
		annThird.gets(t, nil)
	})
}

func TestALargeRequestIsPassedButNotStarved(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := NewPool(10, true)
		old := hold(t, p, "ann", 2)
		large := raise(t, p.Claim("bob"), 10)
		passing := hold(t, p, "cat", 2)
		old.Lower(0)
		refuse(t, p, "dan", 2)
		large.waits(t)
		passing.Lower(0)
		large.gets(t, nil)
	})
}

func TestHoldersDoNotWaitForEachOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := NewPool(10, false)
		one, other := hold(t, p, "", 4), hold(t, p, "", 4)
		first := raise(t, one, 8)
		first.waits(t)
		raise(t, other, 8).gets(t, ErrBusy)
		other.Lower(0)
		first.gets(t, nil)
	})
}

func TestBodiesThatHaveHalfArrivedCanFinish(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const limit, bodies = 10, 8
		in := newIntake(2*limit, limit, false)
		var all []request
		for range bodies {
			all = append(all, start(func() error {
				b := in.Body("")
				defer b.Release()
				for range limit {
					if err := b.Add(t.Context(), 1); err != nil {
						return err
					}
					if held := in.Held(); held > 2*limit {
						t.Errorf("%d bytes are held", held)
					}
					time.Sleep(time.Second)
				}
				return nil
			}))
		}
		time.Sleep(limit * bodies * time.Second)
		for _, r := range all {
			r.gets(t, nil)
		}
	})
}

func TestOneOwnersBodiesLeaveRoom(t *testing.T) {
	in := newIntake(200, 100, true)
	for _, c := range []struct {
		owner string
		size  int64
		want  error
	}{{"ann", 100, nil}, {"ann", 25, nil}, {"ann", 1, ErrBusy}, {"bob", 75, nil}, {"cat", 1, ErrBusy}} {
		if err := in.Body(c.owner).Add(ended, c.size); err != c.want {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}

func TestAnAccountNeverWaitsForItself(t *testing.T) {
	m := NewMemory(8*Small, 0, true)
	a := m.Account("ann", 0)
	ctx := a.With(t.Context())
	for _, bytes := range []int64{1, Small / 2, 6 * Small, 6 * Small} {
		if err := Charge(ctx, bytes); err != nil {
			t.Fatal(err)
		}
	}
	if want := int64(1 + Small/2 + 12*Small); m.Reserved() != want {
		t.Errorf("%d bytes are reserved for %d", m.Reserved(), want)
	}
	other := m.Account("bob", 0)
	if !other.Try(Small) || other.Try(2*Small) || other.Refused() != 2*Small {
		t.Error("small work must pass a job that runs alone, and large work must not")
	}
	a.Keep(Small / 2)
	if !other.Try(99 * Small) {
		t.Error("a small reply keeps large work out")
	}
	a.Close()
	other.Close()
	if m.Reserved() != 0 {
		t.Errorf("%d bytes are left", m.Reserved())
	}
}

func TestNothingIsChargedWithoutAnAccount(t *testing.T) {
	if err := Charge(context.Background(), 1); !errors.Is(err, errNoAccount) {
		t.Errorf("got %v", err)
	}
}

func TestAQueuedReservationKeepsItsTurn(t *testing.T) {
	m := NewMemory(8*Small, 0, false)
	holder, first, second := m.Account("ann", 0), m.Account("bob", 0), m.Account("cat", 0)
	holder.Try(5 * Small)
	granted := 0
	for range 2 {
		if first.Queue(5*Small, func() { granted++ }) {
			t.Fatal("there was room for both")
		}
	}
	holder.Close()
	if second.Try(5 * Small) {
		t.Error("a later reservation went first")
	}
	if granted != 1 || !first.Queue(5*Small, nil) {
		t.Errorf("the queued reservation was granted %d times", granted)
	}
	second.Queue(5*Small, func() {})
	first.Close()
	second.Close()
	if m.Reserved() != 0 {
		t.Errorf("%d bytes are left", m.Reserved())
	}
}

package jobs

import (
	"cmp"
	"math"
	"slices"
	"time"

	"lmmd/internal/store"
)

// usageHalfLife is how soon the quick lane forgets the time that an owner has had. It spans many
// slices, so that a busy owner does not pass for a quiet one between two of its jobs.
const usageHalfLife = 30 * time.Second

// turns decides whose job gets a lane's next free place. It is not safe for concurrent use.
//
// The place goes to the owner with the fewest jobs running. Among those, the long lane goes round
// one job at a time. The quick lane prefers the owner who has lately had least of its time, so that
// a quiet owner waits only for a place to come free, however many others are busy.
type turns struct {
	byTime bool
	owners map[string]*standing
	given  int64
}

// standing is what one owner has had of a lane.
type standing struct {
	places int
	// latest is the number of the owner's latest turn.
	latest int64
	// seconds is the time that the owner had had at the moment asOf, with older time counting less.
	seconds float64
	asOf    time.Time
}

func newTurns(lane store.Lane) *turns {
	return &turns{byTime: lane == store.Quick, owners: map[string]*standing{}}
}

func (t *turns) of(owner string) *standing {
	if t.owners[owner] == nil {
		t.owners[owner] = &standing{}
	}
	return t.owners[owner]
}

func (s *standing) usage(now time.Time) float64 {
	return s.seconds * math.Exp2(-now.Sub(s.asOf).Seconds()/usageHalfLife.Seconds())
}

// begin records that an owner has taken some places.
func (t *turns) begin(owner string, places int) {
	t.given++
	s := t.of(owner)
	s.places += places
	s.latest = t.given
}

// end records that an owner has given back the places that it took at the time began.
func (t *turns) end(owner string, places int, began, now time.Time) {
	s := t.of(owner)
	s.places -= places
	if t.byTime {
		s.seconds = s.usage(now) + now.Sub(began).Seconds()
		s.asOf = now
	}
}

// sort puts first the owner whose turn it is. A job whose worker died has had its turn, and goes
// before all.
func (t *turns) sort(heads []store.Head, now time.Time) {
	slices.SortStableFunc(heads, func(a, b store.Head) int {
		first, second := t.of(a.Owner), t.of(b.Owner)
		return cmp.Or(
			cmp.Compare(b.Crashes, a.Crashes),
			cmp.Compare(first.places, second.places),
			cmp.Compare(first.usage(now), second.usage(now)),
			cmp.Compare(first.latest, second.latest),
		)
	})
}

package store

import (
	"context"
	"time"
)

// Lane is a queue with workers of its own, so that what waits in one never holds up the other.
type Lane string

// The lanes.
const (
	Quick Lane = "quick" // lone jobs that are expected to be small
	Long  Lane = "long"  // large jobs, and the members of batches and studies
)

// Lanes lists the lanes.
var Lanes = []Lane{Quick, Long}

const (
	// isWaiting is the condition that a job is in its lane.
	isWaiting = "ticket IS NOT NULL"
	// firstInTurn picks from one owner's waiting jobs: any whose worker died, and then the oldest.
	firstInTurn = "ORDER BY crashes DESC, id LIMIT 1"
)

// Head describes the job that is next among one owner's in a lane.
type Head struct {
	Owner   string
	Lane    Lane
	Bytes   int64
	Crashes int
}

// Heads returns the next job of each owner who waits in a lane, oldest first. It steps through the
// index from owner to owner, so a backlog costs it nothing.
func (s *Store) Heads(ctx context.Context, lane Lane) ([]Head, error) {
	// With no argument, Postgres plans the query only once.
	inLane := "FROM jobs WHERE lane = '" + string(lane) + "' AND " + isWaiting
	scan := func(row scanner) (Head, error) {
		head := Head{Lane: lane}
		err := row.Scan(&head.Owner, &head.Bytes, &head.Crashes)
		return head, err
	}
	return collect(s.read(ctx), scan, `WITH RECURSIVE owners (name) AS (
			SELECT min(owner) `+inLane+`
			UNION ALL
			SELECT (SELECT min(owner) `+inLane+` AND owner > name) FROM owners WHERE name IS NOT NULL)
		SELECT head.owner, head.bytes, head.crashes FROM owners
		JOIN jobs head ON head.id = (SELECT id `+inLane+` AND owner = name `+firstInTurn+`)
		ORDER BY head.id`)
}

// Backlog describes the jobs that wait in a lane.
type Backlog struct {
	Depth  int
	Oldest time.Duration
}

// Backlogs returns the backlog of each lane, over all owners.
func (s *Store) Backlogs(ctx context.Context) (map[Lane]Backlog, error) {
	backlogs := map[Lane]Backlog{Quick: {}, Long: {}}
	_, err := collect(s.read(ctx), func(row scanner) (lane Lane, err error) {
		var depth int
		var oldest, now time.Time
		err = row.Scan(&lane, &depth, instant{&oldest}, instant{&now})
		backlogs[lane] = Backlog{depth, now.Sub(oldest)}
		return lane, err
	}, "SELECT lane, count(*), min(queued_at), {now} FROM jobs WHERE "+isWaiting+" GROUP BY lane")
	return backlogs, err
}

package budget

const (
	// Small is the most memory that counts as small work. Small work has a part of the budget to
	// itself, so that it never waits for large work to end.
	Small = 64 << 20
	// trivial is the most memory that is not worth accounting for.
	trivial = 256 << 10
	// bodiesAtOnce is how many bodies of the largest size the intake holds, if the budget allows.
	bodiesAtOnce = 4
)

// Memory divides a process's budget among bodies of requests, small work and large work.
type Memory struct {
	// Intake has up to a quarter of the budget.
	Intake *Intake
	// small has an eighth of the budget and Small more. large has the rest.
	small, large *Pool
	budget       int64
	collector    collector
}

// NewMemory divides a budget. largestBody is 0 in a process that takes no requests. shared says
// that there may be several owners.
func NewMemory(budget, largestBody int64, shared bool) *Memory {
	intake, small := min(budget/4, bodiesAtOnce*largestBody), budget/8
	return &Memory{
		Intake: newIntake(intake, largestBody, shared),
		small:  NewPool(Small+small, shared),
		large:  NewPool(budget-intake-small, shared),
		budget: budget,
	}
}

// Budget returns the budget that was divided.
func (m *Memory) Budget() int64 { return m.budget }

// Shared reports whether there may be several owners.
func (m *Memory) Shared() bool { return m.large.shared }

// Reserved returns all the memory that is spoken for.
func (m *Memory) Reserved() int64 { return m.Intake.Held() + m.small.Held() + m.large.Held() }

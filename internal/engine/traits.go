package engine

// The names of the engines, as results report them and requests may ask for them.
const (
	NameGrid   = "grid"
	NameFinite = "finite"
	NameAffine = "affine"
	NameKalman = "kalman"
)

// Traits are what an engine says of itself, so that its callers need not know which one it is.
type Traits struct {
	Name string
	// Exact is true when the only error is rounding, so that there is nothing to refine.
	Exact      bool
	Tolerances Tolerances
	// CheapGradient is true when a gradient is exact and costs a few values, while a Hessian costs about
	// a gradient for each parameter.
	CheapGradient bool
	// QuickCheck is true when Want.Confirming makes an evaluation cheaper.
	QuickCheck bool
	// Blocks is zero when a search gains nothing from cutting a long series.
	Blocks Blocks
}

// Tolerances are the errors of the log-likelihood that are worth asking of an engine. They follow
// from how fast its error falls as it works harder.
type Tolerances struct {
	// Default is the tolerance of a request that states none.
	Default float64
	// Search serves a search's early iterations. First, when larger, serves its start, which only
	// has to point the way.
	First, Search float64
	// Finest is what the engine can still reach at a bearable cost. Collinearity and boundaries
	// magnify errors, and there a search asks for it. It is 0 when the default is all that it can.
	Finest float64
	// Information is the least share of the information that the Hessian resolves. A direction
	// that has less counts as having none.
	Information float64
}

// The tolerances of the three ways in which errors fall.
var (
	// ToRounding suits an engine that is exact, or whose error falls geometrically in the work.
	ToRounding = Tolerances{Default: 1e-6, First: 0.5, Search: 1e-2, Finest: 1e-13, Information: 1e-10}
	// Costly suits one whose error falls geometrically in the nodes of each of several axes, so that
	// every digit multiplies the work.
	Costly = Tolerances{Default: 1e-3, Search: 0.05, Finest: 1e-6, Information: 1e-8}
	// Algebraic suits one whose error falls only as a power of the work.
	Algebraic = Tolerances{Default: 1e-3, Search: 0.05, Information: 1e-6}
)

// Blocks says how a search may cut a long series into pieces that run side by side.
type Blocks struct {
	// A series of From rows or more is cut into blocks of at most Rows each.
	From, Rows int
	// Overlap is how many rows the filter needs to forget its start.
	Overlap int
	// Learns is true when a Likelihood gets quicker from call to call, and so is worth keeping.
	// One that does not holds scratch memory, which blocks that run side by side each need.
	Learns bool
}

package engine

// Package panel makes an engine over many series out of any other. Building that other anew for each series
// would cost far more than a short series' filter does, so an engine may offer one of two cheaper ways.

// Movable is an Engine that can compute any run of its rows with formulas that it compiles once.
type Movable interface {
	// Mover returns a new Mover, or nil if this model has none.
	Mover() Mover
}

// Mover is an Engine that stands on a part of its model's rows.
type Mover interface {
	Engine
	// MoveTo makes it the engine of rows from to to−1, as one series whose rows count from 0. Its
	// Likelihoods move with it, and its States end. It must be called before any other method.
	MoveTo(from, to int)
}

// Restarter is an Engine that may take a whole panel in one pass.
type Restarter interface {
	// Restarts reports whether the engine begins afresh at the first row of each of its model's series.
	// If not, it takes all rows for one series.
	Restarts() bool
}

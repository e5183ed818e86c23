// Package lattice runs the recursion of Huang, Li and Yao, "Estimation and Inference for Latent
// Markov Models by Fourier Recursions", for one continuous state, on a grid that it chooses itself.
//
// # Method
//
// The filtered density is held as probabilities at equally spaced nodes, one DFT away from its
// Fourier coefficients. Node values keep relative accuracy in the tails, where outliers land. The
// step of Theorem 1 is then the trapezoid rule for Bayes's update,
//
//	v(x_i) = g(y_k | x_i) Σ_j h p(x_i | x_j) f_{k-1}(x_j),  L_k = Σ_i v(x_i),  f_k = v / L_k,
//
// a transition matrix followed by the observation's density (Corollary 1). A state on a half-line
// or an interval has its nodes in log x or logit x. The rule has two errors: exp(−2π²/(P h²)) on a
// bell of precision P with spacing h, and the smoothed mass beyond the nodes. At each θ,
//
//  1. a forward pass filters, and gives each step nodes that are fine and wide enough for f_k;
//  2. a backward pass smooths (Proposition 2), and drops the nodes that have no smoothed mass;
//  3. if that mass reaches an edge, both run again with wider margins around the row.
//
// Derivatives are those of the densities' formulas, on the final nodes and by way of package term.
//
// # Terms
//
//	window     the nodes of one step: consecutive multiples of a spacing h
//	base       the spacing that most steps share, so that their transition comes from one table
//	precision  1/variance of a bell, or the curvature of a log density
//	bend       a second difference of a log density: its curvature times h²
//	level      the log of a density over its peak
//	depth      how far the level falls before a window ends: z²/2 for a bell followed for z sd
//	core       the nodes of a window whose level is above −depth
//	margin     the sd by which a window is wider than f_k needs, since later rows shift the mass
//	bulk       a law's centre and spread, as formulas; a wall is where its density jumps to 0
//	lead-in    a step before row 0, which only approaches the stationary law
//
// # Files
//
//	kernel, process  the entry, and the loop over the passes
//	accuracy         from a tolerance to spacings and depths
//	start, still     where the state starts, when the lead-in ends, and rows without noise
//	panel            many series, in one pass or one after another
//	forward, base    the forward pass, and its choice of the base spacing
//	search           one step's window: its width, and a budget for heavy tails
//	update           Bayes's update on a trial window
//	spacing, peaks   one step's spacing, and the peaks that hide between nodes
//	backward         the backward pass
//	warmstart        a forward pass on the windows of the last θ
//	chain            the result, as a recursion.Chain
//	reader           its distributions; predictive, sample and resume add tails, draws and snapshots
//	model            the system, compiled
//	transition       the transition's density, and its band-limited form
//	matrix, table    that density between two windows, and its cache
//	derivatives      the matrix's derivatives (Proposition 1)
//	window, program  nodes, and formulas evaluated on them
//	arena            memory
package lattice

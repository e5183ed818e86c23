// Package tensor runs the recursion of Huang, Li and Yao, "Estimation and Inference for Latent
// Markov Models by Fourier Recursions", for up to three continuous states, on a tensor-product grid
// that it chooses itself.
//
// # The step
//
// A coordinate is a state mapped to the whole line. Step k has its own box: an axis of equally spaced
// nodes for each coordinate. f_k holds the nodes' probabilities, which are one DFT away from the
// paper's Fourier coefficients. With x a node of step k, and a source s one of step k−1,
//
//	v(x) = p(y_k | x) Σ_s K_1(x_1 | s) ⋯ K_d(x_d | s) f_{k-1}(s)            (Corollary 1)
//
// K_i is the transition's density times the spacing h, which is the trapezoid rule. Where the noise
// is narrower than h, or absent, K_i holds the weights of polynomial interpolation through the nearest
// nodes, which are called the stencil. Derivatives are those of these weights and of p, in the
// channels of package term (such as a mean and an sd), with the boxes held still.
//
// # The grid
//
// A box must cover the smoothed law b_k·f_k (Proposition 2), and resolve what is summed over it. At
// each θ a coarse pilot filter lays first boxes. Forward and backward passes then measure what each
// box needs, and the boxes are laid anew until they meet the measurements made on them.
//
// The depth of a box is the fall in log density, from the peak, at which it may end. A node's level
// is its own log density less the peak's, so the nodes that matter have levels from −depth to 0.
// A trial box that is still too coarse may be blurred: its transition is given extra noise.
// Constants that come with no derivation are margins of safety. The tests hold them to the Kalman
// filter and to brute force.
//
// # Files
//
//	kernel.go, cost.go                    the way in, and the limits on memory and work
//	model.go, initial.go, gaussian.go     the model and its initial law, as formulas of coordinates
//	box.go, chain.go, step.go             a box, a series of boxes, and the step between two
//	transition.go, stage.go               the sum over s, one coordinate at a time
//	contraction.go, observations.go       the matrix products of that sum, and p(y_k | x)
//	quadrature.go, stencil.go             the weights K_i
//	measure.go, resolution.go             what is measured on a box, and the axis that it calls for
//	pilot.go, search.go, leadin.go        the first boxes, and the lead-in before row 0
//	adapt.go, backward.go, revise.go      the passes that correct the boxes
//	degenerate.go, diffuse.go             a noise that tends to 0, and a flat or very wide start
//	reader.go, predictive.go, sample.go   laws of states and observations, and drawn paths
//	snapshot.go                           the stored filter from which a fit resumes
package tensor

package optimize

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// flatCurvature is the information below which a direction counts as undetermined: a change of 1
// in a bounded coordinate, or of Scale in an unbounded one, then moves the log-likelihood by less.
const flatCurvature = 1e-3

// spectrum splits the coordinates into directions, by what the information says of each.
type spectrum struct {
	// flat are the directions along which the log-likelihood hardly changes, as at a boundary.
	flat matrix
	// curved are the others: the eigenvectors of the information once it is scaled to a unit diagonal.
	// Each has its eigenvalue as its information. These rise, and a small one is collinearity.
	curved      matrix
	eigenvalues []float64
	// minCurvature and maxCurvature are the least and most information, in size, among the bounded coordinates.
	minCurvature, maxCurvature float64
}

// spectrumOf analyses an information matrix in u.
func (s Space) spectrumOf(information matrix) spectrum {
	p := len(s)
	sp := spectrum{flat: matrix{cols: p}, curved: matrix{cols: p}, minCurvature: math.Inf(1)}
	kept, bounded := matrix{cols: p}, matrix{cols: p}
	for i, r := range s {
		axis := make([]float64, p)
		axis[i] = 1
		switch own := math.Abs(information.at(i, i)); {
		case r.bounded():
			bounded.appendRow(axis)
		case r.Scale > 0 && own*r.Scale*r.Scale < flatCurvature/100:
			// A Scale is only a guess, so this allows for one that is ten times too small.
			axis[i] = r.Scale
			sp.flat.appendRow(axis)
		case own == 0:
			sp.flat.appendRow(axis)
		default:
			kept.appendRow(axis)
		}
	}
	values, vectors := information.inBasis(bounded).eigen()
	for i, value := range values {
		sp.minCurvature, sp.maxCurvature = min(sp.minCurvature, math.Abs(value)), max(sp.maxCurvature, math.Abs(value))
		if direction := bounded.combine(vectors.row(i)); math.Abs(value) < flatCurvature {
			sp.flat.appendRow(direction)
		} else {
			kept.appendRow(direction)
		}
	}
	for i := range kept.rows {
		direction := kept.row(i)
		floats.Scale(1/math.Sqrt(math.Abs(information.quadratic(direction))), direction)
	}
	sp.eigenvalues, vectors = information.inBasis(kept).eigen()
	for i := range sp.eigenvalues {
		sp.curved.appendRow(kept.combine(vectors.row(i)))
	}
	return sp
}

// minEigenvalue returns the least eigenvalue, in size.
func (sp *spectrum) minEigenvalue() float64 {
	least := 1.0
	for _, eigenvalue := range sp.eigenvalues {
		least = min(least, math.Abs(eigenvalue))
	}
	return least
}

// Inverse is the inverse of an information matrix on the directions that it determines.
type Inverse struct {
	// Covariance is p × p, with NaN in the row and column of each undetermined parameter.
	Covariance []float64
	// Undetermined marks the parameters that move along a direction with no information.
	Undetermined []bool
	// Flat is the number of such directions.
	Flat int
	// Definite is false when the information is negative along some direction.
	Definite bool
}

// Invert inverts the information, which is in the parameters themselves, at x. A direction whose
// eigenvalue is below null counts as having no information.
func (s Space) Invert(x, information []float64, null float64) Inverse {
	const (
		// A flat direction moves a parameter if it changes its distance to a bound by this share.
		flatShare = 0.03
		// A collinear direction moves a parameter if it changes it by this share of the standard error
		// that it would have alone.
		collinearShare = 1e-3
		// An eigenvalue that is negative by less than this may be the derivatives' error.
		indefinite = 1e-6
	)
	p, jacobian := len(s), s.jacobian(x)
	inU := matrix{p, p, information}.inBasis(jacobian.transposed())
	sp := s.spectrumOf(inU)
	inverse := Inverse{Covariance: make([]float64, p*p), Undetermined: make([]bool, p), Flat: sp.flat.rows, Definite: true}
	for d := range sp.flat.rows {
		for i, change := range jacobian.times(sp.flat.row(d)) {
			if s[i].bounded() {
				change /= s.distanceToBound(i, x)
			} else if change != 0 {
				change = 1
			}
			inverse.Undetermined[i] = inverse.Undetermined[i] || math.Abs(change) > flatShare
		}
	}
	for d, eigenvalue := range sp.eigenvalues {
		direction := sp.curved.row(d)
		if eigenvalue > null {
			change := jacobian.times(direction)
			for i := range p {
				floats.AddScaled(inverse.Covariance[i*p:][:p], change[i]/eigenvalue, change)
			}
			continue
		}
		inverse.Flat++
		inverse.Definite = inverse.Definite && eigenvalue > -max(null, indefinite)
		for i, step := range direction {
			inverse.Undetermined[i] = inverse.Undetermined[i] || !(math.Abs(step)*math.Sqrt(math.Abs(inU.at(i, i))) < collinearShare)
		}
	}
	for i, undetermined := range inverse.Undetermined {
		for j := 0; undetermined && j < p; j++ {
			inverse.Covariance[i*p+j], inverse.Covariance[j*p+i] = math.NaN(), math.NaN()
		}
	}
	return inverse
}

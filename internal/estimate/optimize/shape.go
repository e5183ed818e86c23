package optimize

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// flatCurvature is the information below which a direction counts as undetermined: a change of 1
// in a bounded coordinate, or of Scale in an unbounded one, then moves the log-likelihood by less.
const flatCurvature = 1e-3

// shape splits the coordinates into directions, by what the information says of each.
type shape struct {
	// flat are the directions along which the log-likelihood hardly changes, as at a boundary.
	flat matrix
	// firm are the others. They are conjugate, and scaled so that each has its strength as its
	// information, where a coordinate on its own would have 1. A small strength is collinearity.
	firm      matrix
	strengths []float64
	// softest and stiffest are the least and most information, in size, among the bounded coordinates.
	softest, stiffest float64
}

// shapeOf analyses an information matrix in u.
func (s Space) shapeOf(information matrix) shape {
	p := len(s)
	sh, kept, bounded := shape{flat: matrix{cols: p}, firm: matrix{cols: p}, softest: math.Inf(1)}, matrix{cols: p}, matrix{cols: p}
	for i, r := range s {
		axis, own := make([]float64, p), math.Abs(information.at(i, i))
		switch axis[i] = 1; {
		case r.bounded():
			bounded.appendRow(axis)
		case r.Scale > 0 && own*r.Scale*r.Scale < flatCurvature/100:
			axis[i] = r.Scale
			sh.flat.appendRow(axis)
		case own == 0:
			sh.flat.appendRow(axis)
		default:
			kept.appendRow(axis)
		}
	}
	values, vectors := information.along(bounded).eigen()
	for i, value := range values {
		sh.softest, sh.stiffest = min(sh.softest, math.Abs(value)), max(sh.stiffest, math.Abs(value))
		if direction := bounded.combine(vectors.row(i)); math.Abs(value) < flatCurvature {
			sh.flat.appendRow(direction)
		} else {
			kept.appendRow(direction)
		}
	}
	for i := range kept.rows {
		direction := kept.row(i)
		floats.Scale(1/math.Sqrt(math.Abs(floats.Dot(direction, information.times(direction)))), direction)
	}
	sh.strengths, vectors = information.along(kept).eigen()
	for i := range sh.strengths {
		sh.firm.appendRow(kept.combine(vectors.row(i)))
	}
	return sh
}

// weakest returns the least strength, in size.
func (sh *shape) weakest() float64 {
	least := 1.0
	for _, strength := range sh.strengths {
		least = min(least, math.Abs(strength))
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
// strength is below null counts as having no information.
func (s Space) Invert(x, information []float64, null float64) Inverse {
	p, jacobian := len(s), s.jacobian(x)
	inU := matrix{p, p, information}.along(jacobian.transposed())
	sh := s.shapeOf(inU)
	inverse := Inverse{Covariance: make([]float64, p*p), Undetermined: make([]bool, p), Flat: sh.flat.rows, Definite: true}
	for d := range sh.flat.rows {
		for i, change := range jacobian.times(sh.flat.row(d)) {
			if s[i].bounded() {
				change /= s.room(i, x)
			} else if change != 0 {
				change = 1
			}
			inverse.Undetermined[i] = inverse.Undetermined[i] || math.Abs(change) > 0.03
		}
	}
	for d, strength := range sh.strengths {
		direction := sh.firm.row(d)
		if strength > null {
			change := jacobian.times(direction)
			for i := range p {
				floats.AddScaled(inverse.Covariance[i*p:][:p], change[i]/strength, change)
			}
			continue
		}
		inverse.Flat++
		inverse.Definite = inverse.Definite && strength > -max(null, 1e-6)
		for i, step := range direction {
			inverse.Undetermined[i] = inverse.Undetermined[i] || !(math.Abs(step)*math.Sqrt(math.Abs(inU.at(i, i))) < 1e-3)
		}
	}
	for i, undetermined := range inverse.Undetermined {
		for j := 0; undetermined && j < p; j++ {
			inverse.Covariance[i*p+j], inverse.Covariance[j*p+i] = math.NaN(), math.NaN()
		}
	}
	return inverse
}

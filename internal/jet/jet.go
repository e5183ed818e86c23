// Package jet is linear algebra on numbers that carry their first derivatives along several directions
// at once (vector forward mode; Griewank and Walther, Evaluating Derivatives, chapter 3).
//
// A jet is a value with one tangent for each lane. Every operation applies the product rule, so code
// that is written once for values also gives their derivatives. With no lanes it computes values
// alone, and an operand with no lanes is a constant. A destination needs as many lanes as any operand.
//
// The types are views: copying one does not copy its numbers. The lanes of one number are adjacent in
// memory, so the vector kernels are kept busy by many lanes as well as by long rows.
package jet

import (
	"math"

	"lmmd/internal/simd"
)

// Scalar refers to one jet.
type Scalar struct {
	Value   *float64
	Tangent []float64
}

// Vector is a list of jets. The tangents of element i start at Tangent[i·Lanes].
type Vector struct {
	Value, Tangent []float64
	Lanes          int
}

// One is the constant 1.
var One = Scalar{Value: new(1.0)}

// NewVector returns n zeros.
func NewVector(n, lanes int) Vector {
	numbers := make([]float64, n*(1+lanes))
	return Vector{Value: numbers[:n:n], Tangent: numbers[n:], Lanes: lanes}
}

// Len is the number of elements.
func (v Vector) Len() int { return len(v.Value) }

// At refers to element i.
func (v Vector) At(i int) Scalar { return Scalar{&v.Value[i], v.Tangent[i*v.Lanes : (i+1)*v.Lanes]} }

// Slice refers to elements from to to−1.
func (v Vector) Slice(from, to int) Vector {
	return Vector{v.Value[from:to], v.Tangent[from*v.Lanes : to*v.Lanes], v.Lanes}
}

// Clear sets every element to 0.
func (v Vector) Clear() {
	clear(v.Value)
	clear(v.Tangent)
}

// Set copies x, which has v's lanes or none.
func (v Vector) Set(x Vector) {
	copy(v.Value, x.Value)
	clear(v.Tangent[copy(v.Tangent, x.Tangent):])
}

// Clone returns a copy.
func (v Vector) Clone() Vector {
	c := NewVector(v.Len(), v.Lanes)
	c.Set(v)
	return c
}

// Zeros makes v n zeros, in its own memory when that is enough.
func (v *Vector) Zeros(n, lanes int) {
	v.resize(n, lanes)
	v.Clear()
}

func (v *Vector) resize(n, lanes int) {
	v.Value, v.Tangent, v.Lanes = simd.Resize(v.Value, n), simd.Resize(v.Tangent, n*lanes), lanes
}

// Scale multiplies v by alpha.
func (v Vector) Scale(alpha float64) {
	simd.Scale(v.Value, alpha, v.Value)
	simd.Scale(v.Tangent, alpha, v.Tangent)
}

// Add adds alpha·x.
func (v Vector) Add(alpha float64, x Vector) {
	axpy(v.Value, alpha, x.Value)
	axpy(v.Tangent, alpha, x.Tangent)
}

// AddScaled adds alpha·s·x.
func (v Vector) AddScaled(alpha float64, s Scalar, x Vector) {
	if v.Lanes == 0 {
		axpy(v.Value, alpha*s.Float(), x.Value)
		return
	}
	if len(x.Value) < shortVector {
		for i := range x.Value {
			v.At(i).AddProduct(alpha, s, x.At(i))
		}
		return
	}
	v.Add(alpha*s.Float(), x)
	if len(s.Tangent) > 0 {
		v.addOuterTangent(alpha, x.Value, s.Tangent)
	}
}

// addOuterTangent adds alpha·values[i]·tangent to the tangents of each element i.
func (v Vector) addOuterTangent(alpha float64, values, tangent []float64) {
	if alpha == 1 {
		addProduct(v.tangents(), column(values), simd.RowVector(tangent))
		return
	}
	var room [scratch]float64
	for from := 0; from < len(values); from += scratch {
		part := scaled(&room, alpha, values[from:])
		v.Slice(from, from+len(part)).addOuterTangent(1, part, tangent)
	}
}

// scaled returns alpha times as many of the values as there is room for.
func scaled(room *[scratch]float64, alpha float64, values []float64) []float64 {
	part := room[:min(scratch, len(values))]
	for i := range part {
		part[i] = alpha * values[i]
	}
	return part
}

// tangents views the tangents as a matrix with a row for each element.
func (v Vector) tangents() simd.Matrix {
	return simd.Matrix{Data: v.Tangent, Rows: len(v.Value), Cols: v.Lanes, Stride: v.Lanes}
}

func column(values []float64) simd.Matrix {
	return simd.Matrix{Data: values, Rows: len(values), Cols: 1, Stride: 1}
}

// Float returns the value.
func (s Scalar) Float() float64 { return *s.Value }

// SetConstant sets the value, with tangents of 0.
func (s Scalar) SetConstant(value float64) {
	*s.Value = value
	clear(s.Tangent)
}

// Add adds alpha·a.
func (s Scalar) Add(alpha float64, a Scalar) {
	*s.Value += alpha * a.Float()
	axpy(s.Tangent, alpha, a.Tangent)
}

// AddProduct adds alpha·a·b.
func (s Scalar) AddProduct(alpha float64, a, b Scalar) {
	x, y := alpha*a.Float(), b.Float()
	*s.Value += x * y
	if len(b.Tangent) > 0 {
		axpy(s.Tangent, x, b.Tangent)
	}
	if len(a.Tangent) > 0 {
		axpy(s.Tangent, alpha*y, a.Tangent)
	}
}

// AddDot adds alpha·x·y.
func (s Scalar) AddDot(alpha float64, x, y Vector) {
	if len(x.Value) < shortVector {
		for i := range x.Value {
			s.AddProduct(alpha, x.At(i), y.At(i))
		}
		return
	}
	*s.Value += alpha * simd.Dot(x.Value, y.Value)
	if y.Lanes > 0 {
		s.addWeightedTangents(alpha, x.Value, y)
	}
	if x.Lanes > 0 {
		s.addWeightedTangents(alpha, y.Value, x)
	}
}

// addWeightedTangents adds alpha·Σ weights[i]·(the tangents of x[i]).
func (s Scalar) addWeightedTangents(alpha float64, weights []float64, x Vector) {
	var room [scratch]float64
	for from := 0; from < len(weights); from += scratch {
		part := scaled(&room, alpha, weights[from:])
		addProduct(simd.RowVector(s.Tangent), simd.RowVector(part), x.Slice(from, from+len(part)).tangents())
	}
}

// SetReciprocal sets s = 1/a.
func (s Scalar) SetReciprocal(a Scalar) {
	s.SetConstant(1 / a.Float())
	axpy(s.Tangent, -s.Float()*s.Float(), a.Tangent)
}

// SetReciprocalRoot sets s = 1/√a.
func (s Scalar) SetReciprocalRoot(a Scalar) {
	s.SetConstant(1 / math.Sqrt(a.Float()))
	axpy(s.Tangent, -s.Float()/a.Float()/2, a.Tangent)
}

// Divide divides s by a.
func (s Scalar) Divide(a Scalar) {
	*s.Value /= a.Float()
	axpy(s.Tangent, -s.Float(), a.Tangent)
	simd.Scale(s.Tangent, 1/a.Float(), s.Tangent)
}

const (
	// Below shortVector elements, or shortRun numbers, a loop is quicker than the call of a kernel.
	shortVector, shortRun = 3, 6
	// scratch is the length of an array on the stack, short enough to clear at no cost.
	scratch = 16
)

func axpy(dst []float64, alpha float64, x []float64) {
	if len(x) >= shortRun {
		simd.Axpy(dst[:len(x)], alpha, x)
		return
	}
	for i, v := range x {
		dst[i] += alpha * v
	}
}

package affine

import (
	"math"
	"math/cmplx"
	"slices"

	"lmmd/internal/simd"
)

// contour holds the integrand of (3) along one line in z, for every exponential of the basis.
type contour struct {
	*transform
	// rule is nil when the line is the single point z = 0, as when there is no observation.
	rule *rule
	// points holds z at +ω_l and −ω_l in turn. a and b hold the centred exponents, with a run of
	// the basis's exponents for each point.
	points []complex128
	a, b   []complex128
	// rows has an element for each state that the contour serves, from the lowest.
	rows []contourRow
}

// contourRow is the transform of the basis functions, given one state.
type contourRow struct {
	v float64
	// Only the first frequencies and the first terms of the basis matter at this state.
	frequencies, terms int
	// values has two rows for each frequency, to go with the two parts of its weight, and a column
	// for each basis function. It is computed when first needed.
	values simd.Matrix
	// modulus is that of the observation's own transform at each frequency.
	modulus []float64
}

// addContour evaluates the exponents along the rule's line, for the given states.
func (t *table) addContour(tr *transform, r *rule, states []float64) (*contour, error) {
	c := &contour{transform: tr, rule: r}
	us := t.basis.exponents
	a, b := make([]complex128, len(us)), make([]complex128, len(us))
	visit := func(up complex128) (float64, error) {
		size := math.Inf(-1)
		for _, z := range [2]complex128{up, cmplx.Conj(up)} {
			tr.fill(a, b, us, z)
			for m := range us {
				e := exponent{a[m], b[m]}
				if r != nil {
					e = r.centred(e, z)
				}
				c.a, c.b = append(c.a, e.a), append(c.b, e.b)
				// The lowest state has the narrowest law, and so the widest transform.
				size = max(size, real(e.at(states[0])))
			}
			c.points = append(c.points, z)
		}
		if err := t.reserve(8 * len(us) * (2 + t.free)); err != nil {
			return 0, err
		}
		return size, t.ctx.Err()
	}
	var err error
	if r == nil {
		_, err = visit(0)
	} else {
		err = r.sample(t.level, visit)
	}
	for _, v := range states {
		c.rows = append(c.rows, contourRow{v: v})
	}
	t.contours = append(t.contours, c)
	return c, err
}

// negligibleTerm is the size, relative to ε, of the terms of (2) that are left out. It is
// small because they add up.
const negligibleTerm = 1e-4

// extent returns how many of the contour's frequencies, and of the basis's terms, matter at the state v.
func (t *table) extent(c *contour, v float64) (frequencies, terms int) {
	// The search ends some points after the last that mattered, once the transform of Y is far below
	// notice: it does not revive.
	const pointsAfter, farBelow = 8, 5
	all := len(t.basis.exponents)
	logNegligible, logNegligibleTerm := t.level.logNegligible(), math.Log(t.level.epsilon()*negligibleTerm)
	frequencies, terms = 1, 1
	for p := range c.points {
		a, b := c.a[p*all:][:all], c.b[p*all:][:all]
		if real(a[0])+v*real(b[0]) < farBelow*logNegligible && p > 2*frequencies+pointsAfter {
			break
		}
		for m, logCoefficient := range t.basis.logSizes {
			size := real(a[m]) + v*real(b[m])
			if size > logNegligible {
				frequencies = p/2 + 1
			}
			if m >= terms && size+logCoefficient > logNegligibleTerm {
				terms = m + 1
			}
		}
	}
	return frequencies, terms
}

func (t *table) row(c *contour, i int) (*contourRow, error) {
	row := &c.rows[i]
	if row.modulus != nil {
		return row, nil
	}
	row.frequencies, row.terms = t.extent(c, row.v)
	if err := t.reserve(2 * row.frequencies * t.size); err != nil {
		return nil, err
	}
	terms := t.exponentials(c, row)
	t.paired.Reshape(2*row.frequencies, 2*row.terms)
	for l := range row.frequencies {
		up, down := terms[2*l*row.terms:][:row.terms], terms[(2*l+1)*row.terms:][:row.terms]
		even, odd := t.paired.Row(2*l), t.paired.Row(2*l+1)
		for m, e := range up {
			pair(even, odd, m, e, down[m])
		}
		row.modulus = append(row.modulus, cmplx.Abs(up[0]))
	}
	row.values = simd.NewMatrix(2*row.frequencies, t.size)
	coefficients := t.basis.coefficients.View(0, 2*row.terms, 0, t.size)
	simd.MatMul(&row.values, &t.paired, &coefficients, false)
	return row, nil
}

// pair stores term m at +ω and −ω as the multipliers of the two parts of the weight W, since
// W·up + conj(W)·down = Re W·(up + down) + Im W·i(up − down).
func pair(even, odd []float64, m int, up, down complex128) {
	even[2*m], even[2*m+1] = real(up)+real(down), imag(up)+imag(down)
	odd[2*m], odd[2*m+1] = imag(down)-imag(up), real(up)-real(down)
}

// exponentials returns exp(A + B·v) for the row's points and terms, valid until the next call.
func (t *table) exponentials(c *contour, row *contourRow) []complex128 {
	const vanished = 1e-22 // a term so small is negligible whatever its coefficient, and is spared its phase
	all, n := len(t.basis.exponents), 2*row.frequencies*row.terms
	t.terms = slices.Grow(t.terms[:0], n)[:n]
	t.moduli = simd.Resize(t.moduli, row.terms)
	for p := range 2 * row.frequencies {
		a, b, terms := c.a[p*all:][:row.terms], c.b[p*all:][:row.terms], t.terms[p*row.terms:][:row.terms]
		for m := range t.moduli {
			t.moduli[m] = real(a[m]) + row.v*real(b[m])
		}
		simd.Exp(t.moduli, t.moduli, 0)
		for m, modulus := range t.moduli {
			terms[m] = 0
			if modulus > vanished {
				terms[m] = scale(modulus, cis(imag(a[m])+row.v*imag(b[m])))
			}
		}
	}
	return t.terms
}

// sectors divide the circle so finely that a short Taylor series is exact to rounding within each.
const sectors = 512

var sectorTurns = func() (turns [sectors]complex128) {
	for i := range turns {
		turns[i] = cmplx.Rect(1, 2*math.Pi*float64(i)/sectors)
	}
	return turns
}()

// cis is e^{i·angle}, several times faster than math.Sincos and as accurate as the angle.
func cis(angle float64) complex128 {
	// Adding shift rounds to a whole number, and leaves it in the low bits.
	const shift, sector = 3 << 51, 2 * math.Pi / sectors
	whole := angle*(1/sector) + shift
	x := angle - (whole-shift)*sector
	xx := x * x
	return sectorTurns[math.Float64bits(whole)%sectors] * complex(1-xx*(1.0/2-xx*(1.0/24)), x*(1-xx*(1.0/6-xx*(1.0/120))))
}

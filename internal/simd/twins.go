package simd

//lint:file-ignore U1000 The assembly jumps to these functions.

import "math"

func mulAddGo(dst *Matrix, a, b, c *Operand) {
	if dst.Cols == 0 {
		return
	}
	if a.ColStep == 0 {
		a, b = b, a
	}
	for r := range dst.Rows {
		out := dst.Row(r)
		x, y, z := a.Data[r*a.RowStep:], b.Data[r*b.RowStep:], c.Data[r*c.RowStep:]
		switch [3]int{a.ColStep, b.ColStep, c.ColStep} {
		case [3]int{1, 1, 1}:
			x, y, z := x[:len(out)], y[:len(out)], z[:len(out)]
			for i := range out {
				out[i] = x[i]*y[i] + z[i]
			}
		case [3]int{1, 1, 0}:
			x, y, z := x[:len(out)], y[:len(out)], z[0]
			for i := range out {
				out[i] = x[i]*y[i] + z
			}
		case [3]int{1, 0, 1}:
			x, y, z := x[:len(out)], y[0], z[:len(out)]
			for i := range out {
				out[i] = x[i]*y + z[i]
			}
		case [3]int{1, 0, 0}:
			x, y, z := x[:len(out)], y[0], z[0]
			for i := range out {
				out[i] = x[i]*y + z
			}
		default:
			for i := range out {
				out[i] = x[i*a.ColStep]*y[i*b.ColStep] + z[i*c.ColStep]
			}
		}
	}
}

func matMulGo(dst, x, a *Matrix, add bool) {
	if dst.Cols == 0 {
		return
	}
	for r := range x.Rows {
		out := dst.Row(r)
		if !add {
			clear(out)
		}
		if x.Cols == 0 {
			continue
		}
		weights, j := x.Row(r), 0
		for ; j+4 <= len(weights); j += 4 {
			w0, w1, w2, w3 := weights[j], weights[j+1], weights[j+2], weights[j+3]
			a0, a1, a2, a3 := a.Row(j)[:len(out)], a.Row(j + 1)[:len(out)], a.Row(j + 2)[:len(out)], a.Row(j + 3)[:len(out)]
			for i := range out {
				out[i] = out[i] + w0*a0[i] + w1*a1[i] + w2*a2[i] + w3*a3[i]
			}
		}
		for ; j < len(weights); j++ {
			axpyGo(out, weights[j], a.Row(j))
		}
	}
}

func matMulTGo(dst, x, a *Matrix, add bool) {
	if a.Rows == 0 {
		return
	}
	for r := range x.Rows {
		out := dst.Row(r)[:a.Rows]
		if !add {
			clear(out)
		}
		for j := 0; j < len(out) && x.Cols > 0; j++ {
			out[j] += dotGo(x.Row(r), a.Row(j))
		}
	}
}

func expGo(dst, x []float64, shift float64) {
	for i := range dst {
		switch v := x[i] + shift; {
		case v < ExpFloor:
			dst[i] = 0
		case v > 709:
			// On amd64 math.Exp overflows a little too early.
			dst[i] = math.Exp(v-1) * math.E
		default:
			dst[i] = math.Exp(v)
		}
	}
}

func logGo(dst, x []float64) {
	for i := range dst {
		if v := x[i]; v > 0 && v < 0x1p-1022 {
			// On amd64 math.Log misreads the exponent of a subnormal number.
			dst[i] = math.Log(float64(math.Float64bits(v))) - 1074*math.Ln2
		} else {
			dst[i] = math.Log(v)
		}
	}
}

func recipGo(dst, x []float64) {
	for i := range dst {
		dst[i] = 1 / x[i]
	}
}

func mulGo(dst, a, b []float64) {
	for i := range dst {
		dst[i] = a[i] * b[i]
	}
}

func scaleGo(dst []float64, alpha float64, x []float64) {
	for i := range dst {
		dst[i] = alpha * x[i]
	}
}

func axpyGo(dst []float64, alpha float64, x []float64) {
	for i := range dst {
		dst[i] += alpha * x[i]
	}
}

func dotGo(a, b []float64) float64 {
	var s0, s1, s2, s3 float64
	for ; len(a) >= 4 && len(b) >= 4; a, b = a[4:], b[4:] {
		s0, s1, s2, s3 = s0+a[0]*b[0], s1+a[1]*b[1], s2+a[2]*b[2], s3+a[3]*b[3]
	}
	for i, v := range a {
		s0 += v * b[i]
	}
	return (s0 + s1) + (s2 + s3)
}

func sumGo(x []float64) float64 {
	var s0, s1, s2, s3 float64
	for ; len(x) >= 4; x = x[4:] {
		s0, s1, s2, s3 = s0+x[0], s1+x[1], s2+x[2], s3+x[3]
	}
	for _, v := range x {
		s0 += v
	}
	return (s0 + s1) + (s2 + s3)
}

func largestGo(x []float64) float64 {
	best := math.Inf(-1)
	for _, v := range x {
		if v > best {
			best = v
		}
	}
	return best
}

func spanGo(x []float64, cut float64) (lo, hi int) {
	for hi = len(x); hi > 0 && !(math.Abs(x[hi-1]) >= cut); hi-- {
	}
	for lo < hi && !(math.Abs(x[lo]) >= cut) {
		lo++
	}
	return lo, hi
}

package tape

// In these kernels an argument of length 1 stands for that value at every element of the batch,
// and a destination of length 1 receives the sum over the batch.

// addScaled adds k·x to dst.
func addScaled(dst []complex128, k float64, x []complex128) {
	switch {
	case len(x) == len(dst):
		for i, v := range x {
			dst[i] += complex(k*real(v), k*imag(v))
		}
	case len(x) == 1:
		v := complex(k, 0) * x[0]
		for i := range dst {
			dst[i] += v
		}
	default:
		var sum complex128
		for _, v := range x {
			sum += v
		}
		dst[0] += complex(k, 0) * sum
	}
}

// addProduct adds x·y to dst.
func addProduct(dst, x, y []complex128) {
	if len(x) < len(y) {
		x, y = y, x
	}
	switch {
	case len(x) > len(dst):
		var sum complex128
		for i, v := range x {
			sum += v * y[min(i, len(y)-1)]
		}
		dst[0] += sum
	case len(x) < len(dst):
		addScaled(dst, 1, []complex128{x[0] * y[0]})
	case len(y) == 1:
		k := y[0]
		for i, v := range x {
			dst[i] += k * v
		}
	default:
		dst, y = dst[:len(x)], y[:len(x)]
		for i, v := range x {
			dst[i] += v * y[i]
		}
	}
}

// spread copies x to dst. An empty x stands for 0.
func spread(dst, x []complex128) {
	clear(dst)
	if len(x) > 0 {
		addScaled(dst, 1, x)
	}
}

// RealDot returns the real part of the sum of x[i]·y[i].
func RealDot(x, y []complex128) float64 {
	var reals, imags float64
	y = y[:len(x)]
	for i, v := range x {
		reals += real(v) * real(y[i])
		imags += imag(v) * imag(y[i])
	}
	return reals - imags
}

package inference

import (
	"context"
	"math"
	"math/bits"

	"gonum.org/v1/gonum/dsp/fourier"

	"lmmd/internal/simd"
)

// kernel weighs the autocovariances of the scores.
type kernel struct {
	// weight is ω(x) for x > 0.
	weight func(x float64) float64
	// The bandwidth of least mean squared error is constant·(α n)^(1/(2·exponent+1)), where α
	// measures the scores' persistence (Andrews, 1991).
	constant float64
	exponent int
}

var kernels = map[string]kernel{
	"bartlett": {func(x float64) float64 { return max(0, 1-x) }, 1.1447, 1},
	"parzen": {func(x float64) float64 {
		if x <= 0.5 {
			return 1 - 6*x*x*(1-x)
		}
		return 2 * math.Pow(max(0, 1-x), 3)
	}, 2.6614, 2},
	"quadratic_spectral": {func(x float64) float64 {
		angle := 6 * math.Pi * x / 5
		switch {
		case angle < 1e-3:
			return 1 - angle*angle/10
		case angle > 1e9:
			return 0
		}
		return 3 * (math.Sin(angle)/angle - math.Cos(angle)) / (angle * angle)
	}, 1.3221, 2},
}

// bandwidth applies Andrews's plug-in rule with an AR(1) for each score. The scores are scaled to
// one variance, so that the parameters' units do not matter. It is at least 1.
func (k kernel) bandwidth(scores [][]float64) float64 {
	const mostPersistent = 0.97
	var n, curvature, level float64
	for _, s := range scores {
		rho := simd.Dot(s[1:], s[:len(s)-1]) / simd.Dot(s, s)
		if math.IsNaN(rho) {
			continue
		}
		rho = min(max(rho, -mostPersistent), mostPersistent)
		spectrum, relative := (1+rho)/(1-rho), 2*rho/(1-rho*rho)
		if k.exponent == 2 {
			relative *= spectrum
		}
		n = float64(len(s))
		curvature += math.Pow(spectrum*relative, 2)
		level += spectrum * spectrum
	}
	if level == 0 {
		return 1
	}
	return min(max(k.constant*math.Pow(curvature/level*n, 1/float64(2*k.exponent+1)), 1), n)
}

// transformLength is a power of two at which a circular convolution of n values does not wrap.
func transformLength(n int) int { return 2 << bits.Len(uint(n-1)) }

// hacBytes is the memory of longRun with its scores.
func hacBytes(n, p int) int64 { return 8 * int64(n*p+6*transformLength(n)) }

// longRun returns the sum over all pairs of rows k and l of ω(|k−l|/bandwidth) s_k s_lᵀ. The
// quadratic spectral kernel weighs every lag, so the sums over l are taken by Fourier transform.
func (k kernel) longRun(ctx context.Context, scores [][]float64, bandwidth float64) ([]float64, error) {
	p, n := len(scores), len(scores[0])
	size := transformLength(n)
	fft, buffer := fourier.NewFFT(size), make([]float64, size)
	buffer[0] = 1 / float64(size)
	for j := 1; j < n; j++ {
		buffer[j] = k.weight(float64(j)/bandwidth) / float64(size)
		buffer[size-j] = buffer[j]
	}
	window := fft.Coefficients(nil, buffer)
	spectrum, b := make([]complex128, len(window)), make([]float64, p*p)
	for i, s := range scores {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		clear(buffer[copy(buffer, s):])
		for j := range fft.Coefficients(spectrum, buffer) {
			spectrum[j] *= window[j]
		}
		fft.Sequence(buffer, spectrum)
		for j := range i + 1 {
			b[i*p+j] = simd.Dot(scores[j], buffer[:n])
			b[j*p+i] = b[i*p+j]
		}
	}
	return b, nil
}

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
		// Below small the closed form cancels, and its series is exact to rounding. Past large it is under rounding.
		const small, large = 1e-3, 1e9
		angle := 6 * math.Pi * x / 5
		switch {
		case angle < small:
			return 1 - angle*angle/10
		case angle > large:
			return 0
		}
		return 3 * (math.Sin(angle)/angle - math.Cos(angle)) / (angle * angle)
	}, 1.3221, 2},
}

// bandwidth applies Andrews's plug-in rule with an ARMA(1,1) for each score. A latent state leaves
// scores with small but lasting autocorrelations, for which an AR(1) gives too few lags. The scores
// are scaled to one variance, so that the parameters' units do not matter. It is at least 1, and
// at most a quarter of the rows.
func (k kernel) bandwidth(scores [][]float64) float64 {
	var n, curvature, level float64
	for _, s := range scores {
		first, decay := autocorrelation(s)
		if math.IsNaN(first + decay) {
			continue
		}
		// The sums over all lags j of the autocorrelations, and of |j|^exponent times them.
		sum, moment := 1+2*first/(1-decay), 2*first/((1-decay)*(1-decay))
		if k.exponent == 2 {
			moment *= (1 + decay) / (1 - decay)
		}
		n = float64(len(s))
		curvature += moment * moment
		level += sum * sum
	}
	if level == 0 {
		return 1
	}
	return max(min(k.constant*math.Pow(curvature/level*n, 1/float64(2*k.exponent+1)), n/4), 1)
}

// autocorrelation fits first·decay^(j−1) to the autocorrelations of s at its first few lags.
func autocorrelation(s []float64) (first, decay float64) {
	// Andrews and Monahan's cap, which keeps the sums over all lags finite.
	const slowest = 0.97
	variance := simd.Dot(s, s)
	at := func(lag int) float64 { return simd.Dot(s[lag:], s[:len(s)-lag]) / variance }
	// Newey and West's rule for the number of lags.
	lags := min(max(int(4*math.Pow(float64(len(s))/100, 2.0/9)), 4), len(s)-1)
	var cross, squares float64
	first = at(min(1, lags))
	for lag, previous := 2, first; lag <= lags; lag++ {
		next := at(lag)
		cross += previous * next
		squares += previous * previous
		previous = next
	}
	return first, min(max(cross/squares, -slowest), slowest)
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
		copy(buffer, s)
		clear(buffer[n:])
		fft.Coefficients(spectrum, buffer)
		for j := range spectrum {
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

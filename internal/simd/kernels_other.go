//go:build !amd64 || noasm

package simd

func mulAdd(dst *Matrix, a, b, c *Operand)            { mulAddGo(dst, a, b, c) }
func matMul(dst, x, a *Matrix, add bool)              { matMulGo(dst, x, a, add) }
func matMulT(dst, x, a *Matrix, add bool)             { matMulTGo(dst, x, a, add) }
func exp(dst, x []float64, shift float64)             { expGo(dst, x, shift) }
func log(dst, x []float64)                            { logGo(dst, x) }
func recip(dst, x []float64)                          { recipGo(dst, x) }
func mul(dst, a, b []float64)                         { mulGo(dst, a, b) }
func scale(dst []float64, alpha float64, x []float64) { scaleGo(dst, alpha, x) }
func axpy(dst []float64, alpha float64, x []float64)  { axpyGo(dst, alpha, x) }
func dot(a, b []float64) float64                      { return dotGo(a, b) }
func sum(x []float64) float64                         { return sumGo(x) }
func largest(x []float64) float64                     { return largestGo(x) }
func span(x []float64, cut float64) (lo, hi int)      { return spanGo(x, cut) }

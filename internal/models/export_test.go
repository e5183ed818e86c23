package models

// Particles runs a bootstrap filter of n particles on daily returns, for bns or for heston with or
// without return jumps. It returns the mean of the runs and the standard deviation of one.
func Particles(family string, theta, returns []float64, n, runs int) (mean, sd float64) {
	if family == "bns" {
		return volatilityParticles(bns{tradingDay}, theta, 2).runs(returns, n, runs)
	}
	h := heston{dt: tradingDay, returnJumps: len(theta) > 5}
	return hestonParticles(h, theta, 4).runs(returns, n, runs)
}

// Package conformance holds no code. Its tests put every family through the same checks: derivatives
// against finite differences, a fit to its own simulation, and each kind of inference on that fit.
//
// A new family needs an entry in the table of cases_test.go, and the tests fail until it has one.
package conformance

package estimate

import (
	"encoding/json"
	"math"

	"lmmd/internal/dataset"
	"lmmd/internal/fault"
)

// Request is the body of POST /fits, less the source of its data.
type Request struct {
	// Model is decoded by the family that it names, which refuses unknown keys.
	Model    json.RawMessage    `json:"model"`
	Data     dataset.Options    `json:"data"`
	Fixed    map[string]float64 `json:"fixed,omitempty"`
	Start    map[string]float64 `json:"start,omitempty"`
	Derived  map[string]string  `json:"derived,omitempty"`
	Numerics Numerics           `json:"numerics,omitzero"`
}

// Numerics chooses the engine, the truncation and the accuracy.
type Numerics struct {
	Engine     string                `json:"engine,omitempty"`
	Truncation string                `json:"truncation,omitempty"`
	Tolerance  *float64              `json:"tolerance,omitempty"`
	Order      int                   `json:"order,omitempty"`
	Box        map[string][2]float64 `json:"box,omitempty"`
	IndexSet   string                `json:"index_set,omitempty"`
}

// Result is a finished fit. It survives a round trip through JSON, and with its Request and table
// it is all that later inference needs.
type Result struct {
	Family        string  `json:"family"`
	Converged     bool    `json:"converged"`
	LogLikelihood float64 `json:"log_likelihood"`
	NObs          int     `json:"n_obs"`
	// NSeries is the number of a panel's series, and 0 for one series.
	NSeries    int         `json:"n_series,omitempty"`
	AIC        float64     `json:"aic"`
	BIC        float64     `json:"bic"`
	Seconds    float64     `json:"seconds"`
	Timings    Timings     `json:"timings,omitempty"`
	Iterations int         `json:"iterations"`
	Parameters []Parameter `json:"parameters"`
	Derived    []Derived   `json:"derived"`
	Covariance Covariance  `json:"covariance"`
	Numerics   Accuracy    `json:"numerics"`
	// Diagnostics tests the residuals. It is filled when the paths are computed.
	Diagnostics []Diagnostic    `json:"diagnostics,omitempty"`
	Details     map[string]any  `json:"details,omitempty"`
	Warnings    []fault.Warning `json:"warnings"`
}

// Parameter is one estimate, with 95% Wald limits.
type Parameter struct {
	Name     string  `json:"name"`
	Estimate float64 `json:"estimate"`
	StdError Number  `json:"std_error"`
	Lower    Number  `json:"lower"`
	Upper    Number  `json:"upper"`
	Fixed    bool    `json:"fixed"`
	// Boundary is true when the estimate lies at a bound of its range.
	Boundary bool `json:"boundary,omitempty"`
}

// Derived is a function of the parameters, with its delta-method error and 95% limits.
type Derived struct {
	Name     string `json:"name"`
	Estimate Number `json:"estimate"`
	StdError Number `json:"std_error"`
	Lower    Number `json:"lower"`
	Upper    Number `json:"upper"`
}

// Covariance is the covariance matrix of the free parameters. The row and column of a parameter
// that has no standard error are null.
type Covariance struct {
	Kind       string     `json:"kind"`
	Parameters []string   `json:"parameters"`
	Matrix     [][]Number `json:"covariance"`
}

// Accuracy reports the engine of a fit, its discretisation and the error of its log-likelihood.
type Accuracy struct {
	// Engine is empty in a result of stored format 1.
	Engine        string                `json:"engine,omitempty"`
	Truncation    string                `json:"truncation"`
	Tolerance     float64               `json:"tolerance"`
	Order         int                   `json:"order"`
	Box           map[string][2]float64 `json:"box"`
	IndexSet      string                `json:"index_set,omitempty"`
	Coefficients  int                   `json:"coefficients"`
	ErrorEstimate Number                `json:"error_estimate"`
	// Refinement is how many notches past its first choice the automatic grid had to go.
	Refinement int `json:"refinement"`
}

// Diagnostic is one test of a column's residuals.
type Diagnostic struct {
	Name      string `json:"name"`
	Column    string `json:"column"`
	Statistic Number `json:"statistic"`
	DF        int    `json:"df"`
	PValue    Number `json:"p_value"`
}

// Progress is the state of a running fit.
type Progress struct {
	Iteration     int    `json:"iteration"`
	LogLikelihood Number `json:"log_likelihood"`
	// Steps counts the recursion steps taken so far.
	Steps int64 `json:"-"`
}

// Run connects a computation to its caller. The zero value runs silently on one core.
type Run struct {
	// Progress is called from the computing goroutine after each iteration, and must be quick.
	Progress func(Progress)
	// Cores says how many goroutines may work at this moment. Results do not depend on it.
	Cores func() int
}

// Limits bounds a request. A zero field takes its default.
type Limits struct {
	FreeParameters int
	States         int
	Regimes        int
	FormulaNodes   int
	FormulaDepth   int
	// Memory bounds the estimated bytes of a job, and Seconds its estimated run time.
	Memory  int64
	Seconds float64
}

// Number is a float64 that is null in JSON when it is NaN or infinite.
type Number float64

// MarshalJSON writes null for a value that does not exist.
func (n Number) MarshalJSON() ([]byte, error) {
	if v := float64(n); !math.IsNaN(v) && !math.IsInf(v, 0) {
		return json.Marshal(v)
	}
	return []byte("null"), nil
}

// UnmarshalJSON reads null as NaN.
func (n *Number) UnmarshalJSON(text []byte) error {
	*n = Number(math.NaN())
	return json.Unmarshal(text, (*float64)(n))
}

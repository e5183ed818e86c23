//go:build !amd64 || noasm

package simd

import "testing"

func levels(testing.TB) []setting { return []setting{{name: "go", use: func() {}}} }

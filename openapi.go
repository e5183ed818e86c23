// Package lmmd holds the contract of the HTTP API. The program itself is cmd/lmmd.
package lmmd

import _ "embed" // for OpenAPI

// OpenAPI is openapi.yaml.
//
//go:embed openapi.yaml
var OpenAPI []byte

package: lmmd
output: openapi.gen.go
generate:
  models: true
  client: true
compatibility:
  always-prefix-enum-values: true
output-options:
  client-type-name: RawClient
  name-normalizer: ToCamelCaseWithInitialisms
  prefer-skip-optional-pointer-on-container-types: true
  resolve-type-name-collisions: true
  exclude-operation-ids: [getMetrics, getOpenAPI]
  overlay:
    path: overlay.yaml

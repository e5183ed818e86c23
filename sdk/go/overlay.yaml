overlay: 1.0.0
info: {title: openapi.yaml as the Go client sees it, version: "1"}
actions:
  - description: Problems are returned as errors, before any generated code reads the answer.
    target: $.paths.*.*.responses.default
    remove: true
  - description: Location repeats the id in the body.
    target: $.components.responses.*.headers
    remove: true
  - description: A cell is an any, which can be nil without a pointer.
    target: $.components.schemas.Columns.additionalProperties.items.nullable
    remove: true
  - description: An absent map or slice is nil, and needs no pointer.
    target: $.components.schemas[?(@.type == 'array' || @.additionalProperties.type)]
    update: {x-go-type-skip-optional-pointer: true}

openapi: 3.0.3
info:
  title: lmmd
  version: "1"
  description: |
    Maximum-likelihood estimation of latent Markov models by the Fourier recursions of Huang, Li and Yao.

    - A call that queues a job answers 202 with `Location`. With `wait` it holds until the job ends, and then answers 200.
    - A POST with an `Idempotency-Key` is safe to repeat.
    - A table is `{"columns": {"name": [...]}}`, or CSV with `Accept: text/csv` or `format=csv`.
    - Errors are RFC 9457 problems. Unknown keys and query parameters are refused.
    - A value that does not exist is `null`, never NaN or infinity.
servers:
  - url: /
security:
  - bearer: []
  - apiKey: []
  - {}
tags:
  - {name: datasets, description: Tables that fits can refer to.}
  - {name: fits, description: Estimation.}
  - {name: inference, description: What a finished fit can tell.}
  - {name: studies, description: "Simulations, and many fits at once."}
  - {name: jobs, description: Everything that is queued.}
  - {name: service, description: Health and metrics. These need no key.}

paths:
  /datasets:
    post:
      tags: [datasets]
      operationId: createDataset
      summary: Upload a table
      description: |
        The body is a CSV, xlsx or gzip file, a form with that file as `data`, or JSON. Options for reading
        a file go in the query, in the form's fields, or in the JSON.
      parameters:
        - $ref: "#/components/parameters/IdempotencyKey"
        - {name: name, in: query, description: A name to list it by. A form's default is the file's name., schema: {type: string}}
        - {name: encoding, in: query, schema: {$ref: "#/components/schemas/Encoding"}}
        - {name: separator, in: query, schema: {$ref: "#/components/schemas/Separator"}}
        - {name: decimal, in: query, schema: {$ref: "#/components/schemas/Decimal"}}
        - {name: date_order, in: query, schema: {$ref: "#/components/schemas/DateOrder"}}
        - {name: sheet, in: query, schema: {$ref: "#/components/schemas/Sheet"}}
        - {name: header_row, in: query, schema: {$ref: "#/components/schemas/HeaderRow"}}
        - {name: missing, in: query, explode: false, schema: {$ref: "#/components/schemas/Missing"}}
      requestBody:
        required: true
        content:
          text/csv: {schema: {type: string, format: binary}}
          application/octet-stream: {schema: {type: string, format: binary}}
          multipart/form-data:
            schema:
              type: object
              required: [data]
              properties:
                data: {type: string, format: binary}
                name: {type: string}
          application/json: {schema: {$ref: "#/components/schemas/DatasetRequest"}}
      responses:
        "201":
          description: The data set, and how the file was read.
          headers: {Location: {$ref: "#/components/headers/Location"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Dataset"}}}
        default: {$ref: "#/components/responses/Problem"}
    get:
      tags: [datasets]
      operationId: listDatasets
      summary: List data sets, newest first
      parameters:
        - $ref: "#/components/parameters/Limit"
        - $ref: "#/components/parameters/Cursor"
      responses:
        "200":
          description: One page.
          content: {application/json: {schema: {$ref: "#/components/schemas/DatasetList"}}}
        default: {$ref: "#/components/responses/Problem"}
  /datasets/{id}:
    parameters: [{$ref: "#/components/parameters/ID"}]
    get:
      tags: [datasets]
      operationId: getDataset
      summary: Describe a data set
      responses:
        "200":
          description: The data set.
          content: {application/json: {schema: {$ref: "#/components/schemas/Dataset"}}}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      tags: [datasets]
      operationId: deleteDataset
      summary: Delete a data set
      description: Fits that use it keep working. Its rows are erased with the last of them.
      responses:
        "204": {description: Deleted.}
        default: {$ref: "#/components/responses/Problem"}
  /datasets/{id}/rows:
    parameters: [{$ref: "#/components/parameters/ID"}]
    get:
      tags: [datasets]
      operationId: getDatasetRows
      summary: The rows of a data set, as they were read
      parameters:
        - $ref: "#/components/parameters/From"
        - $ref: "#/components/parameters/To"
        - $ref: "#/components/parameters/Columns"
        - $ref: "#/components/parameters/Format"
      responses:
        "200": {$ref: "#/components/responses/Table"}
        default: {$ref: "#/components/responses/Problem"}

  /models:
    get:
      tags: [fits]
      operationId: listModels
      summary: The model families
      responses:
        "200":
          description: Each family, with its equations, options, parameters and an example.
          content: {application/json: {schema: {$ref: "#/components/schemas/ModelList"}}}
        default: {$ref: "#/components/responses/Problem"}

  /fits:
    post:
      tags: [fits]
      operationId: createFit
      summary: Fit a model
      description: The request is checked at once, and then queued.
      parameters:
        - $ref: "#/components/parameters/Wait"
        - $ref: "#/components/parameters/IdempotencyKey"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/FitRequest"}
            example:
              model: {family: poisson, y: cases}
              data: {columns: {cases: [2, 3, 6, 9, 14, 11, 7, 8, 4, 1, 2, 0, 1, 3, 5, 12, 16, 13, 9, 4, 5, 2, 1, 2]}}
          multipart/form-data:
            schema: {$ref: "#/components/schemas/FitForm"}
      responses:
        "200": {$ref: "#/components/responses/Fit"}
        "202": {$ref: "#/components/responses/Fit"}
        default: {$ref: "#/components/responses/Problem"}
    get:
      tags: [fits]
      operationId: listFits
      summary: List fits, newest first
      parameters:
        - $ref: "#/components/parameters/Limit"
        - $ref: "#/components/parameters/Cursor"
        - $ref: "#/components/parameters/Status"
        - $ref: "#/components/parameters/Parent"
        - {name: dataset, in: query, description: Only the fits to this data set., schema: {type: string}}
      responses:
        "200":
          description: One page.
          content: {application/json: {schema: {$ref: "#/components/schemas/FitList"}}}
        default: {$ref: "#/components/responses/Problem"}
  /fits/{id}:
    parameters: [{$ref: "#/components/parameters/ID"}]
    get:
      tags: [fits]
      operationId: getFit
      summary: A fit, with its progress or its result
      parameters: [{$ref: "#/components/parameters/Wait"}]
      responses:
        "200": {$ref: "#/components/responses/Fit"}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      tags: [fits]
      operationId: deleteFit
      summary: Delete a fit and the jobs about it
      responses:
        "204": {description: Deleted.}
        default: {$ref: "#/components/responses/Problem"}
  /fits/{id}/cancel:
    parameters: [{$ref: "#/components/parameters/ID"}]
    post:
      tags: [fits]
      operationId: cancelFit
      summary: Stop a fit
      description: A fit that has already ended stays as it is.
      responses:
        "200": {$ref: "#/components/responses/Fit"}
        default: {$ref: "#/components/responses/Problem"}
  /fits/{id}/refit:
    parameters: [{$ref: "#/components/parameters/ID"}]
    post:
      tags: [fits]
      operationId: refit
      summary: A new fit on all rows, appended ones included, started from these estimates
      parameters:
        - $ref: "#/components/parameters/Wait"
        - $ref: "#/components/parameters/IdempotencyKey"
      responses:
        "200": {$ref: "#/components/responses/Fit"}
        "202": {$ref: "#/components/responses/Fit"}
        default: {$ref: "#/components/responses/Problem"}

  /fits/{id}/filter:
    parameters: [{$ref: "#/components/parameters/ID"}]
    get:
      tags: [inference]
      operationId: getFilter
      summary: The latent paths
      description: |
        The columns are `series`, in a panel; `time`; the step's `log_likelihood`; for each state
        `x_{predicted,filtered,smoothed}_{mean,sd,lower,upper,mode}` and `x_news`; and for each observed column
        `y`, `y_{predicted,filtered,smoothed}_mean` and `y_residual`. Volatility models add `volatility_*`, and
        regime models have `regime_1_{predicted,filtered,smoothed}` and so on.
      parameters:
        - $ref: "#/components/parameters/Level"
        - $ref: "#/components/parameters/Series"
        - $ref: "#/components/parameters/From"
        - $ref: "#/components/parameters/To"
        - $ref: "#/components/parameters/Columns"
        - $ref: "#/components/parameters/Format"
      responses:
        "200": {$ref: "#/components/responses/Table"}
        default: {$ref: "#/components/responses/Problem"}
  /fits/{id}/covariance:
    parameters: [{$ref: "#/components/parameters/ID"}]
    get:
      tags: [inference]
      operationId: getCovariance
      summary: A stored covariance matrix
      parameters:
        - name: kind
          in: query
          description: The default is the fit's own. Another kind is the latest that an information job computed.
          schema: {$ref: "#/components/schemas/CovarianceKind"}
      responses:
        "200":
          description: The matrix.
          content: {application/json: {schema: {$ref: "#/components/schemas/Covariance"}}}
        default: {$ref: "#/components/responses/Problem"}
  /fits/{id}/densities:
    parameters: [{$ref: "#/components/parameters/ID"}]
    get:
      tags: [inference]
      operationId: getDensities
      summary: Densities of the state at chosen rows, as values and as Fourier coefficients
      parameters:
        - name: rows
          in: query
          description: Rows of the filter table, from 0. A negative row counts from the end. The default is the last.
          explode: false
          schema: {type: array, items: {type: integer}}
        - $ref: "#/components/parameters/Series"
        - {name: kind, in: query, schema: {type: string, enum: [predicted, filtered, smoothed], default: smoothed}}
        - {name: state, in: query, description: The default is every state., schema: {type: string}}
        - {name: points, in: query, schema: {type: integer, default: 201}}
        - {name: order, in: query, description: The highest Fourier coefficient. The default is enough for the density., schema: {type: integer}}
      responses:
        "200":
          description: The densities.
          content: {application/json: {schema: {$ref: "#/components/schemas/Densities"}}}
        default: {$ref: "#/components/responses/Problem"}
  /fits/{id}/responses:
    parameters: [{$ref: "#/components/parameters/ID"}]
    get:
      tags: [inference]
      operationId: getResponses
      summary: The impulse responses of a linear Gaussian model, with bands
      description: |
        The columns are `lag`, from 0 for the impact, and `<variable>_<shock>` with its `_std_error`, `_lower` and `_upper`
        by the delta method. A pair whose name could also be read as another's is `<variable>:<shock>`.
      parameters:
        - {name: horizon, in: query, description: The number of rows., schema: {type: integer, minimum: 1, maximum: 10000, default: 20}}
        - $ref: "#/components/parameters/Level"
        - {name: variables, in: query, description: States and observed columns. The default is all., schema: {type: array, items: {type: string}}}
        - {name: shocks, in: query, description: The default is all. A state's own noise has the state's name., schema: {type: array, items: {type: string}}}
        - name: covariance
          in: query
          description: The default is the fit's own. Another kind is the latest that an information job computed.
          schema: {$ref: "#/components/schemas/CovarianceKind"}
        - $ref: "#/components/parameters/Format"
      responses:
        "200": {$ref: "#/components/responses/Table"}
        default: {$ref: "#/components/responses/Problem"}
  /fits/{id}/information:
    parameters: [{$ref: "#/components/parameters/ID"}]
    post:
      tags: [inference]
      operationId: createInformation
      summary: Queue an estimate of the Fisher information and of the covariance matrix
      description: The job's result is a Covariance.
      parameters:
        - $ref: "#/components/parameters/Wait"
        - $ref: "#/components/parameters/IdempotencyKey"
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/InformationRequest"}, example: {kind: sandwich}}}
      responses:
        "200": {$ref: "#/components/responses/Job"}
        "202": {$ref: "#/components/responses/Job"}
        default: {$ref: "#/components/responses/Problem"}
  /fits/{id}/profiles:
    parameters: [{$ref: "#/components/parameters/ID"}]
    post:
      tags: [inference]
      operationId: createProfile
      summary: Queue a profile-likelihood interval
      description: The job's result is a Profile.
      parameters:
        - $ref: "#/components/parameters/Wait"
        - $ref: "#/components/parameters/IdempotencyKey"
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/ProfileRequest"}, example: {parameter: phi}}}
      responses:
        "200": {$ref: "#/components/responses/Job"}
        "202": {$ref: "#/components/responses/Job"}
        default: {$ref: "#/components/responses/Problem"}
  /fits/{id}/tests:
    parameters: [{$ref: "#/components/parameters/ID"}]
    post:
      tags: [inference]
      operationId: createTest
      summary: A Wald test of restrictions, or a likelihood-ratio test against another fit
      parameters: [{$ref: "#/components/parameters/IdempotencyKey"}]
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/TestRequest"}, example: {restrictions: ["phi = 0.9"]}}}
      responses:
        "200":
          description: The test.
          content: {application/json: {schema: {$ref: "#/components/schemas/Test"}}}
        default: {$ref: "#/components/responses/Problem"}
  /fits/{id}/forecasts:
    parameters: [{$ref: "#/components/parameters/ID"}]
    post:
      tags: [inference]
      operationId: createForecast
      summary: Forecast the states and observations
      description: |
        The columns are `time`, and `_mean`, `_sd`, `_lower` and `_upper` for each state and observation. A column
        that is simulated has its standard error in one more, whose name ends in `_mc_error`.
      parameters:
        - $ref: "#/components/parameters/Format"
        - $ref: "#/components/parameters/IdempotencyKey"
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/ForecastRequest"}, example: {horizon: 8}}}
      responses:
        "200": {$ref: "#/components/responses/Table"}
        default: {$ref: "#/components/responses/Problem"}
  /fits/{id}/samples:
    parameters: [{$ref: "#/components/parameters/ID"}]
    post:
      tags: [inference]
      operationId: createSamples
      summary: Draw whole latent paths, given all the data
      description: The columns are `time`, and `x_1`, `x_2` and so on for each state.
      parameters:
        - $ref: "#/components/parameters/Format"
        - $ref: "#/components/parameters/IdempotencyKey"
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/SampleRequest"}, example: {draws: 5, seed: 1}}}
      responses:
        "200": {$ref: "#/components/responses/Table"}
        default: {$ref: "#/components/responses/Problem"}
  /fits/{id}/observations:
    parameters: [{$ref: "#/components/parameters/ID"}]
    post:
      tags: [inference]
      operationId: appendObservations
      summary: Append rows at the fitted parameters
      description: |
        The filter resumes from its stored state, so the cost does not grow with the history. Appends to one fit
        take effect one after another. A time that is not after the last one is a 409. The fit's `result` does not change.
      parameters:
        - $ref: "#/components/parameters/Format"
        - $ref: "#/components/parameters/IdempotencyKey"
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/AppendRequest"}, example: {columns: {cases: [4, null, 7]}}}}
      responses:
        "200":
          description: The new rows of the filter table, and the new totals.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Appended"}}
            text/csv: {schema: {type: string}}
        default: {$ref: "#/components/responses/Problem"}
  /fits/{id}/plots:
    parameters: [{$ref: "#/components/parameters/ID"}]
    get:
      tags: [inference]
      operationId: listPlots
      summary: The plots that this fit has
      responses:
        "200":
          description: The plots.
          content: {application/json: {schema: {$ref: "#/components/schemas/PlotList"}}}
        default: {$ref: "#/components/responses/Problem"}
  /fits/{id}/plots/{file}:
    parameters:
      - $ref: "#/components/parameters/ID"
      - {name: file, in: path, required: true, description: "A plot's name with `.svg` or `.png`.", schema: {type: string}}
    get:
      tags: [inference]
      operationId: getPlot
      summary: A plot
      parameters:
        - {name: column, in: query, schema: {type: string}}
        - {name: state, in: query, schema: {type: string}}
        - {name: shock, in: query, schema: {type: string}}
        - {name: units, in: query, description: "`model` or `original`, as in a forecast.", schema: {type: string}}
        - {name: series, in: query, description: A series of a panel to draw. Repeat it for up to 12. The default is the longest 4., schema: {type: array, items: {type: string}}}
        - $ref: "#/components/parameters/From"
        - $ref: "#/components/parameters/To"
        - {name: width, in: query, description: In pixels. A PNG has twice as many., schema: {type: integer, minimum: 240, maximum: 2400, default: 900}}
        - {name: height, in: query, description: "The default is 320, or what a plot's panels need.", schema: {type: integer, minimum: 160, maximum: 1600}}
        - {name: horizon, in: query, description: The rows that a forecast or a response covers., schema: {type: integer, minimum: 1, maximum: 1000}}
      responses:
        "200":
          description: The image.
          content:
            image/svg+xml: {schema: {type: string, format: binary}}
            image/png: {schema: {type: string, format: binary}}
        default: {$ref: "#/components/responses/Problem"}

  /simulations:
    post:
      tags: [studies]
      operationId: createSimulation
      summary: Simulate states and observations
      parameters:
        - $ref: "#/components/parameters/Format"
        - $ref: "#/components/parameters/IdempotencyKey"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/SimulationRequest"}
            example: {model: {family: poisson, y: cases}, parameters: {mu: 1.5, phi: 0.9, sigma: 0.3}, "n": 100, seed: 1}
      responses:
        "200": {$ref: "#/components/responses/Table"}
        default: {$ref: "#/components/responses/Problem"}
  /studies:
    post:
      tags: [studies]
      operationId: createStudy
      summary: Queue a simulation study, or a parametric bootstrap of a fit
      description: Each replication is a job. The study's result is a StudyResult, which depends only on the request.
      parameters:
        - $ref: "#/components/parameters/Wait"
        - $ref: "#/components/parameters/IdempotencyKey"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/StudyRequest"}
            example: {model: {family: poisson, y: cases}, parameters: {mu: 1.5, phi: 0.9, sigma: 0.3}, "n": 200, seed: 1, replications: 100}
      responses:
        "200": {$ref: "#/components/responses/Job"}
        "202": {$ref: "#/components/responses/Job"}
        default: {$ref: "#/components/responses/Problem"}
  /studies/{id}/results:
    parameters: [{$ref: "#/components/parameters/ID"}]
    get:
      tags: [studies]
      operationId: getStudyResults
      summary: One row for each replication of a study, as it stands
      parameters: [{$ref: "#/components/parameters/Format"}]
      responses:
        "200": {$ref: "#/components/responses/Table"}
        default: {$ref: "#/components/responses/Problem"}
  /batches:
    post:
      tags: [studies]
      operationId: createBatch
      summary: Queue one model for many columns, or for each group of rows
      description: |
        Each member is a fit of its own. One whose data the model refuses fails alone; the request is refused only
        if all are. The batch's result is a BatchResult.
      parameters:
        - $ref: "#/components/parameters/Wait"
        - $ref: "#/components/parameters/IdempotencyKey"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/BatchRequest"}
      responses:
        "200": {$ref: "#/components/responses/Job"}
        "202": {$ref: "#/components/responses/Job"}
        default: {$ref: "#/components/responses/Problem"}
  /batches/{id}/results:
    parameters: [{$ref: "#/components/parameters/ID"}]
    get:
      tags: [studies]
      operationId: getBatchResults
      summary: One row for each fit of a batch, as it stands
      description: |
        The columns are `label`, `fit`, `status`, `converged`, `log_likelihood`, `n_obs`, `aic`, `bic`; `_estimate` and
        `_std_error` for each parameter and derived quantity; `warnings` and `error`.
      parameters: [{$ref: "#/components/parameters/Format"}]
      responses:
        "200": {$ref: "#/components/responses/Table"}
        default: {$ref: "#/components/responses/Problem"}

  /jobs:
    get:
      tags: [jobs]
      operationId: listJobs
      summary: List jobs, newest first
      parameters:
        - $ref: "#/components/parameters/Limit"
        - $ref: "#/components/parameters/Cursor"
        - $ref: "#/components/parameters/Status"
        - $ref: "#/components/parameters/Parent"
        - {name: kind, in: query, schema: {$ref: "#/components/schemas/JobKind"}}
        - {name: fit, in: query, description: Only the jobs about this fit., schema: {type: string}}
      responses:
        "200":
          description: One page.
          content: {application/json: {schema: {$ref: "#/components/schemas/JobList"}}}
        default: {$ref: "#/components/responses/Problem"}
  /jobs/{id}:
    parameters: [{$ref: "#/components/parameters/ID"}]
    get:
      tags: [jobs]
      operationId: getJob
      summary: A job of any kind
      parameters: [{$ref: "#/components/parameters/Wait"}]
      responses:
        "200": {$ref: "#/components/responses/Job"}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      tags: [jobs]
      operationId: deleteJob
      summary: Delete a job and its members
      responses:
        "204": {description: Deleted.}
        default: {$ref: "#/components/responses/Problem"}
  /jobs/{id}/cancel:
    parameters: [{$ref: "#/components/parameters/ID"}]
    post:
      tags: [jobs]
      operationId: cancelJob
      summary: Stop a job and its members
      description: A job that has already ended stays as it is.
      responses:
        "200": {$ref: "#/components/responses/Job"}
        default: {$ref: "#/components/responses/Problem"}

  /healthz:
    get:
      tags: [service]
      operationId: getHealth
      summary: Whether the process is alive
      security: []
      responses:
        "200": {$ref: "#/components/responses/Health"}
  /readyz:
    get:
      tags: [service]
      operationId: getReadiness
      summary: Whether the database answers and the process is not draining
      security: []
      responses:
        "200": {$ref: "#/components/responses/Health"}
        default: {$ref: "#/components/responses/Problem"}
  /metrics:
    get:
      tags: [service]
      operationId: getMetrics
      summary: Prometheus metrics
      security: []
      responses:
        "200":
          description: The text exposition format.
          content: {text/plain: {schema: {type: string}}}
  /openapi.yaml:
    get:
      tags: [service]
      operationId: getOpenAPI
      summary: This document. /docs shows it as a page.
      security: []
      responses:
        "200":
          description: OpenAPI 3.0.
          content: {application/yaml: {schema: {type: object}}}

components:
  securitySchemes:
    bearer: {type: http, scheme: bearer}
    apiKey: {type: apiKey, in: header, name: X-API-Key}

  headers:
    Location:
      description: The path of what was created.
      schema: {type: string}

  parameters:
    ID: {name: id, in: path, required: true, schema: {type: string}}
    Wait:
      name: wait
      in: query
      description: Seconds to hold the call until the job ends.
      schema: {type: number, minimum: 0, maximum: 3600}
    IdempotencyKey:
      name: Idempotency-Key
      in: header
      description: For 24 hours, a repeat of a request that succeeded gets the first answer. The same key with another request is a 422.
      schema: {type: string, maxLength: 255}
    Limit: {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 50}}
    Cursor: {name: cursor, in: query, description: The previous page's `next_cursor`., schema: {type: string}}
    Status: {name: status, in: query, schema: {$ref: "#/components/schemas/JobStatus"}}
    Parent: {name: parent, in: query, description: List the members of this batch or study. They are left out otherwise., schema: {type: string}}
    Level:
      name: level
      in: query
      description: The probability inside the bands.
      schema: {type: number, format: double, minimum: 0, maximum: 1, exclusiveMinimum: true, exclusiveMaximum: true, default: 0.95}
    Series:
      name: series
      in: query
      description: A series of a panel, whose rows alone are then counted. Repeat it for more.
      schema: {type: array, items: {type: string}}
    From:
      name: from
      in: query
      description: |
        The first row, counted from 0, or from the end if negative. The filter table also takes a time label,
        such as `2008Q3`; write a label that is a whole number, such as a year, as `time:1990`.
      schema: {type: string}
    To:
      name: to
      in: query
      description: The row to stop before, counted in the same way. A time label is included.
      schema: {type: string}
    Columns:
      name: columns
      in: query
      description: The columns to give, repeated or separated by commas. The default is all.
      schema: {type: array, items: {type: string}}
    Format: {name: format, in: query, schema: {type: string, enum: [json, csv]}}

  responses:
    Problem:
      description: |
        400 malformed body; 401 no valid key; 403 another site's request; 404; 405; 409 clash with what is stored;
        413 past a limit on size or storage; 422 a request that cannot be carried out; 429 full queue or busy; 503 database unavailable.
        429 and 503 carry `Retry-After`.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    Fit:
      description: The fit. A call that queues it answers 202 while it has not ended.
      headers: {Location: {$ref: "#/components/headers/Location"}}
      content: {application/json: {schema: {$ref: "#/components/schemas/Fit"}}}
    Job:
      description: The job. A call that queues it answers 202 while it has not ended.
      headers: {Location: {$ref: "#/components/headers/Location"}}
      content: {application/json: {schema: {$ref: "#/components/schemas/Job"}}}
    Table:
      description: A table.
      content:
        application/json: {schema: {$ref: "#/components/schemas/Table"}}
        text/csv: {schema: {type: string}}
    Health:
      description: It is.
      content: {application/json: {schema: {$ref: "#/components/schemas/Health"}}}

  schemas:
    Problem:
      type: object
      required: [type, title, status, detail, code, errors]
      properties:
        type: {type: string}
        title: {type: string}
        status: {type: integer}
        detail: {type: string, description: The cause and the remedy.}
        code: {type: string, description: "A stable name, such as `invalid`, `conflict`, `not_found`, `too_large`, `storage_full`, `queue_full`, `timeout` or `crashed`."}
        errors: {type: array, items: {$ref: "#/components/schemas/ProblemError"}}
    ProblemError:
      type: object
      required: [pointer, detail]
      properties:
        pointer: {type: string, description: "The JSON pointer of the offending part of the body, or empty."}
        detail: {type: string}
    Warning:
      type: object
      required: [code, message]
      properties:
        code: {type: string, description: "Such as `inexact`, `boundary`, `not_converged`, `not_identified`, `rows_dropped` or `many_zeros`."}
        message: {type: string}
    Warnings: {type: array, items: {$ref: "#/components/schemas/Warning"}}
    Health:
      type: object
      required: [status, version]
      properties:
        status: {type: string}
        version: {type: string}
    Values:
      type: object
      description: Numbers by name.
      additionalProperties: {type: number, format: double}
    Formulas:
      type: object
      description: Formulas of the parameters, by name.
      additionalProperties: {type: string}
    Vector: {type: array, items: {type: number, format: double, nullable: true}}
    Matrix: {type: array, items: {$ref: "#/components/schemas/Vector"}}
    Box:
      type: object
      description: The lower and upper edge for each state.
      additionalProperties: {type: array, minItems: 2, maxItems: 2, items: {type: number, format: double}}
    Columns:
      type: object
      description: Arrays of equal length, by name. `null` is a missing value.
      additionalProperties: {type: array, items: {nullable: true}}
    Table:
      type: object
      required: [columns]
      properties:
        columns: {$ref: "#/components/schemas/Columns"}
        warnings: {$ref: "#/components/schemas/Warnings"}

    Encoding: {type: string, description: "A character set, such as `windows-1251`."}
    Separator: {type: string, description: "One character, `tab` or `space`."}
    Decimal: {type: string, description: "The decimal mark, `.` or `,`."}
    DateOrder: {type: string, enum: [dmy, mdy, ymd]}
    Sheet: {type: string, description: "A sheet of a workbook, or a file in a zip archive."}
    HeaderRow: {type: integer, minimum: 0, description: "The line that names the columns, or 0 when none does."}
    Missing: {type: array, items: {type: string}, description: "Further spellings of a missing value, such as `-999`."}
    DatasetRequest:
      type: object
      description: Give `columns` or `csv`.
      additionalProperties: false
      properties:
        name: {type: string}
        columns: {$ref: "#/components/schemas/Columns"}
        csv: {type: string}
        encoding: {$ref: "#/components/schemas/Encoding"}
        separator: {$ref: "#/components/schemas/Separator"}
        decimal: {$ref: "#/components/schemas/Decimal"}
        date_order: {$ref: "#/components/schemas/DateOrder"}
        sheet: {$ref: "#/components/schemas/Sheet"}
        header_row: {$ref: "#/components/schemas/HeaderRow"}
        missing: {$ref: "#/components/schemas/Missing"}
    Dataset:
      type: object
      required: [id, name, created_at, rows, columns, reading, warnings]
      properties:
        id: {type: string}
        name: {type: string}
        created_at: {type: string, format: date-time}
        rows: {type: integer}
        columns: {type: array, items: {$ref: "#/components/schemas/ColumnSummary"}}
        series:
          type: array
          description: The series that lie across the file's columns, and the columns that have labels or times of their own.
          items: {$ref: "#/components/schemas/ColumnSummary"}
        reading: {$ref: "#/components/schemas/Reading"}
        warnings: {$ref: "#/components/schemas/Warnings"}
    ColumnSummary:
      type: object
      required: [name, kind, missing, head, last]
      properties:
        name: {type: string}
        kind: {type: string, enum: [number, text, time, ambiguous]}
        unit: {type: string, description: "That of a time column, such as `quarter`."}
        missing: {type: integer}
        min: {type: number, format: double}
        max: {type: number, format: double}
        whole: {type: boolean}
        head: {type: array, items: {type: string}}
        last: {type: string}
        labels: {type: array, items: {type: string}, description: "In `series`, the other names that it answers to."}
        time: {type: string, description: "In `series`, its column of times, where the layout settles that."}
    Reading:
      type: object
      description: How the file was read.
      properties:
        format: {type: string}
        compression: {type: string}
        encoding: {$ref: "#/components/schemas/Encoding"}
        separator: {$ref: "#/components/schemas/Separator"}
        decimal: {$ref: "#/components/schemas/Decimal"}
        date_order: {$ref: "#/components/schemas/DateOrder"}
        sheet: {$ref: "#/components/schemas/Sheet"}
        header_row: {$ref: "#/components/schemas/HeaderRow"}
        missing: {$ref: "#/components/schemas/Missing"}
        layout: {type: string, description: "`rows` (a series in each), `grid` (years by months or quarters) or `side_by_side`. Absent for a plain table."}
        notes: {type: array, items: {type: string}}
    DatasetList:
      type: object
      required: [items, next_cursor]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Dataset"}}
        next_cursor: {type: string, nullable: true}
    Data:
      type: object
      description: Give one of `dataset`, `csv` and `columns`. `transform`, `demean` and `scale` apply to the observed columns, in that order.
      additionalProperties: false
      properties:
        dataset: {type: string}
        csv: {type: string}
        columns: {$ref: "#/components/schemas/Columns"}
        time: {type: string, description: "The column that labels and orders the rows, or `none`. The default is the only date-like column."}
        series: {type: string, description: "The column that splits the rows into the independent series of a panel, which share the parameters."}
        transform: {type: string, enum: [log_returns, diff, log]}
        demean: {type: boolean}
        scale: {type: number, format: double}
        bin: {description: "Count the rows, which are events, in intervals of this width: a unit of the calendar, or a number."}
        fill_gaps: {type: boolean, description: Add a missing row for each time that a regular series lacks.}
        drop_missing: {type: boolean, description: Leave out the rows with no observation.}
        encoding: {$ref: "#/components/schemas/Encoding"}
        separator: {$ref: "#/components/schemas/Separator"}
        decimal: {$ref: "#/components/schemas/Decimal"}
        date_order: {$ref: "#/components/schemas/DateOrder"}
        sheet: {$ref: "#/components/schemas/Sheet"}
        header_row: {$ref: "#/components/schemas/HeaderRow"}
        missing: {$ref: "#/components/schemas/Missing"}

    Model:
      type: object
      description: The other keys are the family's options, which GET /models lists.
      required: [family]
      properties:
        family: {type: string}
      additionalProperties: true
    ModelList:
      type: object
      required: [items]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Family"}}
    Family:
      type: object
      required: [name, summary, equations, options, parameters, example]
      properties:
        name: {type: string}
        summary: {type: string}
        equations: {type: array, items: {type: string}}
        options: {type: array, items: {$ref: "#/components/schemas/FamilyOption"}}
        parameters: {type: array, items: {type: string}}
        example: {type: object, additionalProperties: true, description: "A request, less its data."}
        example_data: {type: string, description: The file in examples/data that the example runs on.}
    FamilyOption:
      type: object
      required: [name, type, description]
      properties:
        name: {type: string}
        type: {type: string, description: "`column`, `columns`, `choice`, `choices`, `boolean`, `integer`, `number`, `numbers` or `object`."}
        description: {type: string}
        required: {type: boolean}
        choices: {type: array, items: {type: string}}
        default: {}
    Numerics:
      type: object
      additionalProperties: false
      properties:
        engine:
          type: string
          enum: [kalman, finite, affine, grid]
          description: The engine, if lmmd is not to choose it.
        truncation: {type: string, enum: [auto, plain, fejer]}
        tolerance: {type: number, format: double, description: "The bound on the error of the log-likelihood. The default is 1e-6, or 1e-3 for continuous-time, factor-ARCH and vector models."}
        order: {type: integer, description: "L, for `plain` and `fejer`."}
        box: {$ref: "#/components/schemas/Box"}
        index_set: {type: string, enum: [rectangle, l1, l2, hyperbolic]}
    FitRequest:
      type: object
      additionalProperties: false
      required: [model, data]
      properties:
        model: {$ref: "#/components/schemas/Model"}
        data: {$ref: "#/components/schemas/Data"}
        fixed: {$ref: "#/components/schemas/Values"}
        start: {$ref: "#/components/schemas/Values"}
        derived: {$ref: "#/components/schemas/Formulas"}
        numerics: {$ref: "#/components/schemas/Numerics"}
    FitForm:
      type: object
      description: |
        Any further field is an option of the family, of `data` or of `numerics`. A list is separated by commas, or
        the field is repeated.
      properties:
        data: {type: string, format: binary, description: "A CSV, xlsx or gzip file."}
        dataset: {type: string, description: "The id of a data set, in place of a file."}
        model: {type: string, description: "A family's name, or the model as JSON."}
        "y": {type: string}
        covariates: {type: string, description: "Columns and terms, separated by commas, such as `law,fourier(12, 2)`."}
        time: {type: string}
        series: {type: string}
        transform: {type: string}
        fixed: {type: string, description: "`name=value`, separated by commas."}
        start: {type: string, description: "`name=value`, separated by commas."}
        derived: {type: string, description: "`name=formula`. Repeat the field for more."}
        spec: {type: string, description: "A FitRequest as JSON, which the other fields add to."}
      additionalProperties: true
    FitResult:
      type: object
      required: [family, converged, log_likelihood, n_obs, aic, bic, seconds, iterations, parameters, derived, covariance, numerics, warnings]
      properties:
        family: {type: string}
        converged: {type: boolean}
        log_likelihood: {type: number, format: double}
        n_obs: {type: integer}
        n_series: {type: integer, description: The number of a panel's series.}
        aic: {type: number, format: double}
        bic: {type: number, format: double}
        seconds: {type: number, format: double, description: From the table in memory to confirmed estimates with standard errors.}
        timings:
          type: object
          description: |
            Seconds by stage, from the request's arrival: `receive`, `check`, `queue`, `load`, `fit` and `paths`.
            A stage that did not happen is absent.
          additionalProperties: {type: number, format: double}
        iterations: {type: integer}
        parameters: {type: array, items: {$ref: "#/components/schemas/Parameter"}}
        derived: {type: array, items: {$ref: "#/components/schemas/Derived"}}
        covariance: {$ref: "#/components/schemas/Covariance"}
        numerics: {$ref: "#/components/schemas/Accuracy"}
        diagnostics: {type: array, items: {$ref: "#/components/schemas/Diagnostic"}}
        details: {type: object, additionalProperties: true, description: "What only this family reports, such as a transition matrix."}
        warnings: {$ref: "#/components/schemas/Warnings"}
    Parameter:
      type: object
      description: An estimate with 95% Wald limits.
      required: [name, estimate, std_error, lower, upper, fixed]
      properties:
        name: {type: string}
        estimate: {type: number, format: double}
        std_error: {type: number, format: double, nullable: true}
        lower: {type: number, format: double, nullable: true}
        upper: {type: number, format: double, nullable: true}
        fixed: {type: boolean}
        boundary: {type: boolean}
    Derived:
      type: object
      description: A function of the parameters, with its delta-method error and 95% limits.
      required: [name, estimate, std_error, lower, upper]
      properties:
        name: {type: string}
        estimate: {type: number, format: double, nullable: true}
        std_error: {type: number, format: double, nullable: true}
        lower: {type: number, format: double, nullable: true}
        upper: {type: number, format: double, nullable: true}
    Accuracy:
      type: object
      required: [truncation, tolerance, order, coefficients, error_estimate]
      properties:
        engine:
          type: string
          description: The engine that computed the fit. A fit stored in format 1 names none.
        truncation: {type: string}
        tolerance: {type: number, format: double}
        order: {type: integer}
        box: {allOf: [{$ref: "#/components/schemas/Box"}], nullable: true}
        index_set: {type: string}
        coefficients: {type: integer}
        error_estimate: {type: number, format: double, nullable: true}
        refinement: {type: integer}
    Diagnostic:
      type: object
      required: [name, column, statistic, df, p_value]
      properties:
        name: {type: string}
        column: {type: string}
        statistic: {type: number, format: double, nullable: true}
        df: {type: integer}
        p_value: {type: number, format: double, nullable: true}

    JobStatus: {type: string, enum: [queued, running, succeeded, failed, cancelled]}
    JobKind: {type: string, enum: [fit, information, profile, batch, study, replication]}
    Progress:
      type: object
      description: An optimisation reports its iteration. A batch or a study counts its members.
      properties:
        iteration: {type: integer}
        log_likelihood: {type: number, format: double, nullable: true}
        done: {type: integer}
        total: {type: integer}
    JobBase:
      type: object
      required: [id, kind, status, request, attempts, created_at]
      properties:
        id: {type: string}
        kind: {$ref: "#/components/schemas/JobKind"}
        status: {$ref: "#/components/schemas/JobStatus"}
        dataset: {type: string, description: The data set that it reads. Rows sent with the request get an id that /datasets does not list.}
        fit: {type: string, description: The fit that it is about.}
        parent: {type: string, description: The batch or study of which it is a member.}
        label: {type: string, description: "A batch member's column or group."}
        request: {type: object, additionalProperties: true, description: "The request, without its rows."}
        progress: {$ref: "#/components/schemas/Progress"}
        error: {$ref: "#/components/schemas/Problem"}
        attempts: {type: integer, description: How many times it has been started.}
        created_at: {type: string, format: date-time}
        started_at: {type: string, format: date-time}
        finished_at: {type: string, format: date-time}
    Job:
      allOf:
        - $ref: "#/components/schemas/JobBase"
        - type: object
          properties:
            result:
              description: It depends on `kind`.
              anyOf:
                - $ref: "#/components/schemas/FitResult"
                - $ref: "#/components/schemas/Covariance"
                - $ref: "#/components/schemas/Profile"
                - $ref: "#/components/schemas/BatchResult"
                - $ref: "#/components/schemas/StudyResult"
                - $ref: "#/components/schemas/Replication"
    Fit:
      allOf:
        - $ref: "#/components/schemas/JobBase"
        - type: object
          properties:
            result: {$ref: "#/components/schemas/FitResult"}
    JobList:
      type: object
      required: [items, next_cursor]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Job"}}
        next_cursor: {type: string, nullable: true}
    FitList:
      type: object
      required: [items, next_cursor]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Fit"}}
        next_cursor: {type: string, nullable: true}

    CovarianceKind: {type: string, enum: [observed, outer_product, sandwich, hac, cluster]}
    InformationRequest:
      type: object
      additionalProperties: false
      properties:
        kind: {$ref: "#/components/schemas/CovarianceKind"}
        kernel: {type: string, enum: [bartlett, parzen, quadratic_spectral]}
        bandwidth: {type: number, format: double, description: The weight of lag j is the kernel at j / bandwidth. The default is chosen from the data.}
    Covariance:
      type: object
      description: The row and column of a parameter without a standard error are null.
      required: [kind, parameters, covariance]
      properties:
        kind: {type: string}
        parameters: {type: array, items: {type: string}}
        covariance: {$ref: "#/components/schemas/Matrix"}
        std_errors: {$ref: "#/components/schemas/Vector"}
        information: {$ref: "#/components/schemas/Matrix"}
        kernel: {type: string}
        bandwidth: {type: number, format: double}
        derived: {type: array, items: {$ref: "#/components/schemas/Derived"}}
        warnings: {$ref: "#/components/schemas/Warnings"}
    ProfileRequest:
      type: object
      additionalProperties: false
      required: [parameter]
      properties:
        parameter: {type: string}
        level: {type: number, format: double, default: 0.95}
    Profile:
      type: object
      required: [parameter, level, estimate, lower, upper, curve]
      properties:
        parameter: {type: string}
        level: {type: number, format: double}
        estimate: {type: number, format: double}
        lower: {type: number, format: double, nullable: true}
        upper: {type: number, format: double, nullable: true}
        lower_at_bound: {type: boolean}
        upper_at_bound: {type: boolean}
        curve:
          type: object
          properties:
            value: {$ref: "#/components/schemas/Vector"}
            log_likelihood: {$ref: "#/components/schemas/Vector"}
        warnings: {$ref: "#/components/schemas/Warnings"}
    TestRequest:
      type: object
      description: Give `restrictions` or `against`.
      additionalProperties: false
      properties:
        restrictions: {type: array, items: {type: string}, description: "Equations such as `phi = 0.9`, or formulas that are zero under the null."}
        covariance: {$ref: "#/components/schemas/CovarianceKind"}
        against: {type: string, description: The id of another fit. Either may be the larger model.}
    Test:
      type: object
      required: [kind, statistic, df, p_value]
      properties:
        kind: {type: string, enum: [wald, likelihood_ratio]}
        statistic: {type: number, format: double, nullable: true}
        df: {type: integer}
        p_value: {type: number, format: double, nullable: true}
        warnings: {$ref: "#/components/schemas/Warnings"}
    Densities:
      type: object
      required: [kind, densities]
      properties:
        kind: {type: string}
        densities: {type: array, items: {$ref: "#/components/schemas/Density"}}
    Density:
      type: object
      required: [row, state, x, density]
      properties:
        row: {type: integer}
        series: {type: string}
        time: {type: string}
        state: {type: string}
        box: {$ref: "#/components/schemas/Vector"}
        x: {$ref: "#/components/schemas/Vector"}
        density: {$ref: "#/components/schemas/Vector"}
        coefficients:
          type: object
          description: The Fourier coefficients 0 to `order` on the box.
          properties:
            order: {type: integer}
            real: {$ref: "#/components/schemas/Vector"}
            imag: {$ref: "#/components/schemas/Vector"}
    PlotList:
      type: object
      required: [items]
      properties:
        items:
          type: array
          items:
            type: object
            required: [name, description]
            properties:
              name: {type: string}
              description: {type: string}
              columns: {type: array, items: {type: string}, description: "The values of `column`, for a plot of one observed column."}
              series: {type: array, items: {type: string}, description: "The longest 1,000 values of `series`, for a plot of some series of a panel."}
              states: {type: array, items: {type: string}, description: "The values of `state`, for a plot of one state."}
              shocks: {type: array, items: {type: string}, description: "The values of `shock`, for the plot of impulse responses."}
    ForecastRequest:
      type: object
      additionalProperties: false
      required: [horizon]
      properties:
        horizon: {type: integer, minimum: 1}
        level: {type: number, format: double, default: 0.95}
        columns: {$ref: "#/components/schemas/Columns"}
        series: {type: array, items: {type: string}, description: "The series of a panel to forecast. The default is those that `columns` names, or else all."}
        units: {type: string, description: "`model`, the default, or `original`, which undoes `scale`, `demean` and `transform` in the observed columns, and adds `y_median`."}
        cumulative: {type: boolean, description: Describe the sum of each observed column from the first row ahead up to each row.}
        quantiles: {type: array, maxItems: 100, items: {type: number, format: double}, description: "Probabilities, for columns such as `y_q0.01`."}
        shortfall: {type: array, maxItems: 100, items: {type: number, format: double}, description: "Probabilities, for the mean below that quantile, as `y_es0.025`."}
        paths: {type: integer, minimum: 0, maximum: 10000, description: "Futures to draw, as `y_1`, `y_2` and so on."}
        seed: {type: integer, format: int64, minimum: 0}
    SampleRequest:
      type: object
      additionalProperties: false
      properties:
        draws: {type: integer, minimum: 1}
        series: {type: array, items: {type: string}, description: The series of a panel to draw. The default is all.}
        seed: {type: integer, format: int64, minimum: 0}
    AppendRequest:
      type: object
      additionalProperties: false
      required: [columns]
      properties:
        columns: {$ref: "#/components/schemas/Columns"}
    Appended:
      type: object
      required: [log_likelihood, rows, columns]
      properties:
        log_likelihood: {type: number, format: double, nullable: true, description: Of all rows so far.}
        rows: {type: integer, description: The rows of the filter table so far.}
        columns: {$ref: "#/components/schemas/Columns"}
        warnings: {$ref: "#/components/schemas/Warnings"}

    SimulationRequest:
      type: object
      additionalProperties: false
      required: [model, parameters]
      properties:
        model: {$ref: "#/components/schemas/Model"}
        parameters: {$ref: "#/components/schemas/Values"}
        "n": {type: integer, minimum: 1}
        n_series: {type: integer, minimum: 1, description: "Simulate a panel of this many series, each of `n` rows."}
        series: {type: string, description: "In place of `n_series`, the column of `columns` that splits the `n` rows into series."}
        seed: {type: integer, format: int64, minimum: 0}
        columns: {$ref: "#/components/schemas/Columns"}
    StudyRequest:
      type: object
      description: |
        Give `model`, `parameters` and `n` as for a simulation. For a parametric bootstrap give `fit` in their place,
        with only `replications`, `seed`, `level` and `covariance`.
      additionalProperties: false
      required: [replications]
      properties:
        model: {$ref: "#/components/schemas/Model"}
        parameters: {$ref: "#/components/schemas/Values"}
        "n": {type: integer, minimum: 1}
        n_series: {type: integer, minimum: 1, description: "Simulate a panel of this many series, each of `n` rows."}
        series: {type: string, description: "In place of `n_series`, the column of `columns` that splits the `n` rows into series."}
        seed: {type: integer, format: int64, minimum: 0}
        columns: {$ref: "#/components/schemas/Columns"}
        replications: {type: integer, minimum: 1}
        fit: {type: string, description: The id of the fit to bootstrap.}
        fit_model: {$ref: "#/components/schemas/Model"}
        fixed: {$ref: "#/components/schemas/Values"}
        start: {$ref: "#/components/schemas/Values"}
        derived: {$ref: "#/components/schemas/Formulas"}
        numerics: {$ref: "#/components/schemas/Numerics"}
        truth: {$ref: "#/components/schemas/Values"}
        covariance: {$ref: "#/components/schemas/InformationRequest"}
        level: {type: number, format: double, default: 0.95}
    StudyResult:
      type: object
      required: [replications, failed, failures, level, covariance, parameters, warnings]
      properties:
        replications: {type: integer}
        failed: {type: integer, description: The replications that gave no converged fit. The summaries leave them out.}
        failures:
          type: array
          description: The first few of them.
          items:
            type: object
            required: [index, error]
            properties:
              index: {type: integer}
              error: {type: string}
        level: {type: number, format: double}
        covariance: {type: string}
        parameters: {type: array, items: {$ref: "#/components/schemas/StudySummary"}}
        warnings: {$ref: "#/components/schemas/Warnings"}
    StudySummary:
      type: object
      required: [name, truth, mean, bias, sd, rmse, coverage]
      properties:
        name: {type: string}
        truth: {type: number, format: double, nullable: true}
        mean: {type: number, format: double, nullable: true}
        bias: {type: number, format: double, nullable: true}
        sd: {type: number, format: double, nullable: true}
        rmse: {type: number, format: double, nullable: true}
        mean_std_error: {type: number, format: double, nullable: true}
        coverage: {type: number, format: double, nullable: true}
        intervals: {type: integer, description: How many replications gave an interval.}
        lower: {type: number, format: double, nullable: true, description: "With `upper`, the quantiles of the estimates that enclose `level`: a bootstrap's percentile interval."}
        upper: {type: number, format: double, nullable: true}
    Replication:
      type: object
      required: [index]
      properties:
        index: {type: integer}
        error: {type: string}
        log_likelihood: {type: number, format: double, nullable: true}
        estimates:
          type: array
          items:
            type: object
            required: [name, estimate, std_error]
            properties:
              name: {type: string}
              estimate: {type: number, format: double, nullable: true}
              std_error: {type: number, format: double, nullable: true}
        warnings: {type: array, items: {type: string}}
    BatchRequest:
      type: object
      description: A FitRequest with either `each` or `by`.
      additionalProperties: false
      required: [model, data]
      properties:
        model: {$ref: "#/components/schemas/Model"}
        data: {$ref: "#/components/schemas/Data"}
        fixed: {$ref: "#/components/schemas/Values"}
        start: {$ref: "#/components/schemas/Values"}
        derived: {$ref: "#/components/schemas/Formulas"}
        numerics: {$ref: "#/components/schemas/Numerics"}
        each: {type: array, items: {type: string}, description: "Columns, each of which in turn is the model's `y`, or the one observation of a custom model."}
        by: {type: string, description: A column whose values split the rows into groups.}
    BatchResult:
      type: object
      required: [succeeded, failed, columns]
      properties:
        succeeded: {type: integer}
        failed: {type: integer, description: The members that failed or were cancelled.}
        columns: {$ref: "#/components/schemas/Columns"}

# Run with: promtool test rules alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a busy service with a few failures is quiet
    interval: 1m
    input_series:
      - {series: 'up{job="lmmd",instance="a"}', values: 1x60}
      - {series: 'lmmd_workers{instance="a"}', values: 2x60}
      - {series: 'lmmd_serves_api{instance="a"}', values: 1x60}
      - {series: 'lmmd_database_up', values: 1x60}
      - {series: 'lmmd_database_writable', values: 1x60}
      - {series: 'lmmd_key_stored_bytes', values: 1000x60}
      - {series: 'lmmd_key_stored_limit_bytes', values: 0x60}
      - {series: 'lmmd_queue_oldest_seconds{lane="quick"}', values: 5x60}
      - {series: 'lmmd_queue_oldest_seconds{lane="long"}', values: 900x60}
      - {series: 'lmmd_jobs_total{kind="fit",outcome="succeeded"}', values: 0+100x60}
      - {series: 'lmmd_jobs_total{kind="fit",outcome="failed"}', values: 0+5x60}
      - {series: 'lmmd_job_requeues_total{reason="crash"}', values: 0x40 1x20}
      - {series: 'lmmd_job_requeues_total{reason="long"}', values: 0+5x60}
      - {series: 'lmmd_fit_warnings_total{code="inexact"}', values: 0+5x60}
      - {series: 'lmmd_fit_warnings_total{code="boundary"}', values: 0+50x60}
      - {series: 'lmmd_http_requests_total{route="/fits",code="202"}', values: 0+100x60}
      - {series: 'lmmd_http_requests_total{route="/fits",code="503"}', values: 0+1x60}
      - {series: 'lmmd_http_requests_total{route="/readyz",code="503"}', values: 0+50x60}
    alert_rule_test:
      - {alertname: LmmdProcessDown, eval_time: 1h}
      - {alertname: LmmdNoAPI, eval_time: 1h}
      - {alertname: LmmdNoWorkers, eval_time: 1h}
      - {alertname: LmmdDatabaseDown, eval_time: 1h}
      - {alertname: LmmdWritesFail, eval_time: 1h}
      - {alertname: LmmdStorageNearLimit, eval_time: 1h}
      - {alertname: LmmdSmallFitsWait, eval_time: 1h}
      - {alertname: LmmdLongJobsWait, eval_time: 1h}
      - {alertname: LmmdJobsFail, eval_time: 1h}
      - {alertname: LmmdWorkersCrash, eval_time: 1h}
      - {alertname: LmmdFitsDoubtful, eval_time: 1h}
      - {alertname: LmmdServerErrors, eval_time: 1h}

  - name: one doubtful fit and one failure on an idle service are quiet
    interval: 1m
    input_series:
      - {series: 'lmmd_jobs_total{kind="fit",outcome="succeeded"}', values: 0x20 1x20}
      - {series: 'lmmd_jobs_total{kind="fit",outcome="failed"}', values: 0x30 1x10}
      - {series: 'lmmd_fit_warnings_total{code="inexact"}', values: 0x20 1x20}
    alert_rule_test:
      - {alertname: LmmdJobsFail, eval_time: 40m}
      - {alertname: LmmdFitsDoubtful, eval_time: 40m}

  - name: the last worker stops answering
    interval: 1m
    input_series:
      - {series: 'up{job="lmmd",instance="w"}', values: 1 1 0x10}
      - {series: 'lmmd_workers{instance="w"}', values: 2 2 stale}
      - {series: 'lmmd_workers{instance="a"}', values: 0x10}
      - {series: 'lmmd_serves_api{instance="a"}', values: 1x10}
    alert_rule_test:
      - {alertname: LmmdProcessDown, eval_time: 3m}
      - alertname: LmmdProcessDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, job: lmmd, instance: w}
            exp_annotations: {summary: "w does not answer. Read its log."}
      - alertname: LmmdNoWorkers
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No worker is running, so jobs only queue."}
      - {alertname: LmmdNoAPI, eval_time: 5m}

  - name: the API leaves service discovery, and a worker answers a 404
    interval: 1m
    input_series:
      - {series: 'lmmd_serves_api{instance="a"}', values: 1 1 stale}
      - {series: 'lmmd_serves_api{instance="w"}', values: 0x10}
      - {series: 'lmmd_workers{instance="w"}', values: 2x10}
      - {series: 'lmmd_http_requests_total{instance="w",route="other",code="404"}', values: 1x10}
    alert_rule_test:
      - alertname: LmmdNoAPI
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No process is serving the API."}
      - {alertname: LmmdNoWorkers, eval_time: 5m}

  - name: one process loses the database
    interval: 1m
    input_series:
      - {series: 'lmmd_database_up{instance="a"}', values: 1 1 0x10}
      - {series: 'lmmd_database_writable{instance="a"}', values: 1 1 0x10}
      - {series: 'lmmd_database_up{instance="w"}', values: 1x10}
      - {series: 'lmmd_http_requests_total{route="/fits",code="202"}', values: 0+10x10}
      - {series: 'lmmd_http_requests_total{route="/fits",code="503"}', values: 0+2x10}
      - {series: 'lmmd_http_requests_total{route="/readyz",code="200"}', values: 0+100x10}
    alert_rule_test:
      - alertname: LmmdDatabaseDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "A process cannot reach the database."}
      - {alertname: LmmdWritesFail, eval_time: 4m}
      - alertname: LmmdServerErrors
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "Over 5% of API calls end in a server error. Read the log."}

  - name: the database turns read-only
    interval: 1m
    input_series:
      - {series: 'lmmd_database_up{instance="a"}', values: 1x10}
      - {series: 'lmmd_database_writable{instance="a"}', values: 1 1 0x10}
    alert_rule_test:
      - {alertname: LmmdDatabaseDown, eval_time: 4m}
      - alertname: LmmdWritesFail
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "The database answers, but takes no writes. It is read-only, locked or full."}

  - name: a key fills its storage
    interval: 1m
    input_series:
      - {series: 'lmmd_key_stored_bytes', values: 50+1x60}
      - {series: 'lmmd_key_stored_limit_bytes', values: 100x60}
    alert_rule_test:
      - {alertname: LmmdStorageNearLimit, eval_time: 40m}
      - alertname: LmmdStorageNearLimit
        eval_time: 1h
        exp_alerts:
          - exp_labels: {severity: info}
            exp_annotations: {summary: "A key has used over 90% of --max-stored."}

  - name: the queue stands still
    interval: 1m
    input_series:
      - {series: 'lmmd_queue_oldest_seconds{lane="quick"}', values: 0+60x80}
      - {series: 'lmmd_queue_oldest_seconds{lane="long"}', values: 0+60x80}
    alert_rule_test:
      - alertname: LmmdSmallFitsWait
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Small fits wait over a minute. Add workers."}
      - {alertname: LmmdLongJobsWait, eval_time: 70m}
      - alertname: LmmdLongJobsWait
        eval_time: 80m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Long jobs wait over an hour. Add workers."}

  - name: jobs go wrong
    interval: 1m
    input_series:
      - {series: 'lmmd_jobs_total{kind="fit",outcome="succeeded"}', values: 0+4x60}
      - {series: 'lmmd_jobs_total{kind="fit",outcome="failed"}', values: 0+2x60}
      - {series: 'lmmd_job_requeues_total{reason="crash"}', values: 0+1x60}
      - {series: 'lmmd_fit_warnings_total{code="inexact"}', values: 0+2x60}
      - {series: 'lmmd_fit_warnings_total{code="not_converged"}', values: 0x60}
    alert_rule_test:
      - alertname: LmmdJobsFail
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Over a fifth of jobs fail. GET /jobs?status=failed says why."}
      - alertname: LmmdWorkersCrash
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Workers die under their jobs. Compare their memory limit with --memory-budget."}
      - alertname: LmmdFitsDoubtful
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: info, code: inexact}
            exp_annotations: {summary: "Over a fifth of fits carry the warning inexact."}

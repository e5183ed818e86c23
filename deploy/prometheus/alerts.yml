# These rules expect every lmmd process, of either role, to be scraped as job "lmmd".
groups:
  - name: lmmd
    rules:
      - alert: LmmdProcessDown
        expr: up{job="lmmd"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer. Read its log."

      # A stopped container leaves service discovery, so it has no up series to be 0.
      - alert: LmmdNoAPI
        expr: absent(lmmd_serves_api == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No process is serving the API.

      - alert: LmmdNoWorkers
        expr: absent(lmmd_workers > 0)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No worker is running, so jobs only queue.

      - alert: LmmdDatabaseDown
        expr: min(lmmd_database_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A process cannot reach the database.

      - alert: LmmdWritesFail
        expr: min(lmmd_database_writable and lmmd_database_up == 1) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The database answers, but takes no writes. It is read-only, locked or full.

      - alert: LmmdStorageNearLimit
        expr: max(lmmd_key_stored_bytes / (lmmd_key_stored_limit_bytes > 0)) > 0.9
        for: 15m
        labels: {severity: info}
        annotations:
          summary: A key has used over 90% of --max-stored.

      - alert: LmmdSmallFitsWait
        expr: max(lmmd_queue_oldest_seconds{lane="quick"}) > 60
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Small fits wait over a minute. Add workers.

      - alert: LmmdLongJobsWait
        expr: max(lmmd_queue_oldest_seconds{lane="long"}) > 3600
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Long jobs wait over an hour. Add workers.

      - alert: LmmdJobsFail
        expr: |
          sum(increase(lmmd_jobs_total{outcome="failed"}[15m])) > 5
          and sum(rate(lmmd_jobs_total{outcome="failed"}[15m])) / sum(rate(lmmd_jobs_total[15m])) > 0.2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Over a fifth of jobs fail. GET /jobs?status=failed says why.

      - alert: LmmdWorkersCrash
        expr: sum(increase(lmmd_job_requeues_total{reason="crash"}[30m])) > 2
        labels: {severity: warning}
        annotations:
          summary: Workers die under their jobs. Compare their memory limit with --memory-budget.

      - alert: LmmdFitsDoubtful
        expr: |
          sum by (code) (increase(lmmd_fit_warnings_total{code=~"inexact|not_converged"}[1h])) > 5
          and sum by (code) (rate(lmmd_fit_warnings_total[1h]))
            / scalar(sum(rate(lmmd_jobs_total{kind="fit",outcome="succeeded"}[1h]))) > 0.2
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "Over a fifth of fits carry the warning {{ $labels.code }}."

      - alert: LmmdServerErrors
        expr: |
          sum(rate(lmmd_http_requests_total{code=~"5..",route!~"/(metrics|healthz|readyz)"}[5m]))
            / sum(rate(lmmd_http_requests_total{route!~"/(metrics|healthz|readyz)"}[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Over 5% of API calls end in a server error. Read the log.

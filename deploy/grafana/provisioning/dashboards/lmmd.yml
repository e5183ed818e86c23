apiVersion: 1
providers:
  - name: lmmd
    type: file
    options:
      path: /etc/grafana/dashboards

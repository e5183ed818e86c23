global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # Compose's DNS gives one address for each replica of a service.
  - job_name: lmmd
    dns_sd_configs:
      - names: [api, worker]
        type: A
        port: 8080
        refresh_interval: 15s

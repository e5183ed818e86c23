# lmmd with Postgres, Prometheus and Grafana, for one machine. See docs/deployment.md.
x-lmmd: &lmmd
  build: .
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 35s # longer than lmmd's drain
  depends_on:
    postgres: {condition: service_healthy}

x-database: &database
  LMMD_DATABASE: postgres://lmmd@postgres/lmmd?sslmode=disable
  PGPASSWORD: ${POSTGRES_PASSWORD:-lmmd}

services:
  api:
    <<: *lmmd
    environment:
      <<: *database
      LMMD_ROLE: api
      # The port is published on loopback only. Keys, once given, are required.
      LMMD_ALLOW_ANONYMOUS: "true"
      LMMD_API_KEYS: ${LMMD_API_KEYS:-}
    ports: ["127.0.0.1:8080:8080"]

  worker:
    <<: *lmmd
    environment:
      <<: *database
      LMMD_ROLE: worker
      LMMD_WORKERS: ${LMMD_WORKERS:-2}
    deploy:
      replicas: 2

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: lmmd
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-lmmd}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, since the server that creates the database at first start listens only on a socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, lmmd]
      interval: 3s
      retries: 30

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    volumes:
      - ./deploy/prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true" # to view; editing needs the admin's password
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:-admin}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/lmmd.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    volumes:
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [prometheus]

volumes:
  postgres:
  prometheus:
  grafana:

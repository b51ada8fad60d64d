# A recorded fault, played over and over through Mosquitto into rtlocator, with Prometheus and Grafana watching.
#   RTLOCATOR_TOKEN=some-secret docker compose -f deploy/compose/compose.yaml up --build
name: rtlocator

x-rtlocator: &rtlocator
  build: {context: ../.., dockerfile: deploy/Dockerfile}
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

services:
  mosquitto:
    image: eclipse-mosquitto:2.0
    volumes: ["./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro"]
    restart: unless-stopped

  locator:
    <<: *rtlocator
    environment:
      RTLOCATOR_TOKEN: ${RTLOCATOR_TOKEN:?choose a password for the page}
    ports: ["127.0.0.1:9464:9464"]
    volumes:
      - ./settings.toml:/etc/rtlocator/settings.toml:ro
      - events:/var/lib/rtlocator
      - kernels:/var/cache/rtlocator
    depends_on: [mosquitto]

  replay:
    <<: *rtlocator
    command: [replay, /etc/rtlocator/settings.toml, S=/records/S.pcap, R=/records/R.pcap, --loop]
    healthcheck: {disable: true}
    volumes:
      - ./settings.toml:/etc/rtlocator/settings.toml:ro
      - ../../replay_data/sv:/records:ro
      - kernels:/var/cache/rtlocator
    depends_on:
      locator: {condition: service_healthy}

  prometheus:
    image: prom/prometheus:v2.53.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ../prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - ./targets.yml:/etc/prometheus/targets.yml:ro
    restart: unless-stopped

  grafana:
    image: grafana/grafana:11.1.0
    environment:
      PROMETHEUS_URL: http://prometheus:9090
      GF_SECURITY_ADMIN_PASSWORD: ${RTLOCATOR_TOKEN:?choose a password for the page}
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/rtlocator.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on: [prometheus]
    restart: unless-stopped

volumes:
  events:
  kernels:

apiVersion: 1
providers:
  - name: rtlocator
    type: file
    options:
      path: /etc/grafana/dashboards

# The settings file, the same for every shard: --set-file settings=settings.toml
settings: ""

# Each line is served by one shard, chosen by the line's name.
shards: 1

image:
  repository: rtlocator
  tag: ""  # the chart's appVersion
  pullPolicy: IfNotPresent

# An existing Secret. Its key `token` opens the page, and `write-token` lets operators write there.
# Every key is a file in /run/secrets/rtlocator.
secretName: ""

# Tower tables by file name, placed beside the settings: --set-file 'files.north\.csv=north.csv'
files: {}

# For each shard's events and compiled kernels. Keep it above the setting retention_mb.
storage:
  size: 4Gi
  className: ""

# No CPU limit, since throttling delays reports.
resources:
  requests: {cpu: "1", memory: 512Mi}
  limits: {memory: 2Gi}

# For the Prometheus Operator. The pods also carry the prometheus.io annotations.
podMonitor:
  enabled: false

nodeSelector: {}
tolerations: []

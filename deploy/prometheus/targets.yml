# One entry for each service or shard: its [service] http address.
- targets: ["127.0.0.1:9464"]

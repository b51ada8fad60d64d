apiVersion: v2
name: rtlocator
description: Real-time fault location on power lines, with the lines spread over a StatefulSet of shards
type: application
version: 0.1.0
appVersion: "0.1.0"

# Headless: RELEASE:9464 reaches some shard, whose page shows them all. Each is also at POD.RELEASE:9464.
apiVersion: v1
kind: Service
metadata:
  name: {{ .Release.Name | quote }}
  labels: {{- include "rtlocator.labels" . | nindent 4 }}
spec:
  clusterIP: None
  # A shard that is still starting already serves its stored events.
  publishNotReadyAddresses: true
  selector: {{- include "rtlocator.labels" . | nindent 4 }}
  ports:
    - {name: http, port: 9464, targetPort: http}

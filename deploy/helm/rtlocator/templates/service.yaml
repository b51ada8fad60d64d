# Headless: each shard has its own lines, events and page, at POD.RELEASE:9464.
apiVersion: v1
kind: Service
metadata:
  name: {{ .Release.Name | quote }}
  labels: {{- include "rtlocator.labels" . | nindent 4 }}
spec:
  clusterIP: None
  selector: {{- include "rtlocator.labels" . | nindent 4 }}
  ports:
    - {name: http, port: 9464, targetPort: http}

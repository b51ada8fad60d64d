apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ .Release.Name | quote }}
  labels: {{- include "rtlocator.labels" . | nindent 4 }}
data:
  settings.toml: {{ required "give the settings: --set-file settings=settings.toml" .Values.settings | toJson }}
  {{- range $name, $text := .Values.files }}
  {{ $name | quote }}: {{ $text | toJson }}
  {{- end }}

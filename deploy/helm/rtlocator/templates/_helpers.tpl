{{- define "rtlocator.labels" -}}
app.kubernetes.io/name: rtlocator
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ .Release.Name | quote }}
  labels: {{- include "rtlocator.labels" . | nindent 4 }}
spec:
  serviceName: {{ .Release.Name | quote }}
  replicas: {{ int .Values.shards }}
  podManagementPolicy: Parallel
  selector:
    matchLabels: {{- include "rtlocator.labels" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "rtlocator.labels" . | nindent 8 }}
      annotations:
        # Nothing in a pod sends SIGHUP when its files change, so a change replaces the pods.
        checksum/settings: {{ list .Values.settings .Values.files | toJson | sha256sum | quote }}
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 10
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      nodeSelector: {{ toJson .Values.nodeSelector }}
      tolerations: {{ toJson .Values.tolerations }}
      containers:
        - name: rtlocator
          image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          command: [rtlocator]
          args:
            - run
            - /etc/rtlocator/settings.toml
            - --shard=$(POD_NAME)/{{ int .Values.shards }}
            - --http=0.0.0.0:9464
            - --data-dir=/var/lib/rtlocator/events
            - --log-json
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: NUMBA_CACHE_DIR
              value: /var/lib/rtlocator/kernels
            - name: RTLOCATOR_SHARD_URLS
              value: "{{ range until (int .Values.shards) }}http://{{ $.Release.Name }}-{{ . }}.{{ $.Release.Name }}:9464 {{ end }}"
            {{- with .Values.secretName }}
            - name: RTLOCATOR_WRITE_TOKEN
              valueFrom:
                secretKeyRef: {name: {{ quote . }}, key: write-token, optional: true}
            - name: RTLOCATOR_TOKEN
              valueFrom:
                secretKeyRef: {name: {{ quote . }}, key: token, optional: true}
            {{- end }}
          ports:
            - {name: http, containerPort: 9464}
          # The first start compiles the kernels.
          startupProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 120
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          resources: {{ toJson .Values.resources }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: settings, mountPath: /etc/rtlocator, readOnly: true}
            - {name: data, mountPath: /var/lib/rtlocator}
            - {name: scratch, mountPath: /tmp}
            {{- if .Values.secretName }}
            - {name: secrets, mountPath: /run/secrets/rtlocator, readOnly: true}
            {{- end }}
      volumes:
        - name: settings
          configMap: {name: {{ .Release.Name | quote }}}
        - name: scratch
          emptyDir: {sizeLimit: 1Gi}
        {{- with .Values.secretName }}
        - name: secrets
          secret: {secretName: {{ quote . }}}
        {{- end }}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.storage.className }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: {storage: {{ .Values.storage.size | quote }}}

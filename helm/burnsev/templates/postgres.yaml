{{- if include "burnsev.hasPostgres" . }}
{{- $name := printf "%s-postgres" (include "burnsev.name" .) }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "burnsev.metadata" (list $ "postgres") | nindent 2 }}
data:
  {{- (.Files.Glob "databases/*").AsConfig | nindent 2 }}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "burnsev.metadata" (list $ "postgres") | nindent 2 }}
spec:
  serviceName: {{ $name }}
  replicas: 1
  selector:
    matchLabels:
      {{- include "burnsev.selector" (list $ "postgres") | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "burnsev.selector" (list $ "postgres") | nindent 8 }}
    spec:
      automountServiceAccountToken: false
      nodeSelector: {{ toJson (.Values.postgres.nodeSelector | default dict) }}
      {{- include "burnsev.pod" (list $ 999 "1Gi") | nindent 6 }}
        - name: sockets
          emptyDir: {}
        - name: databases
          configMap: { name: {{ $name }} }
      containers:
        - name: postgres
          image: {{ .Values.postgres.image | quote }}
          resources: {{ toJson .Values.postgres.resources }}
          {{- include "burnsev.restricted" . | nindent 10 }}
          ports:
            - { name: postgres, containerPort: {{ .Values.postgres.port }} }
          env:
            - { name: PGDATA, value: /var/lib/postgresql/data/pgdata }
            - { name: PGPORT, value: {{ .Values.postgres.port | quote }} }
            - { name: POSTGRES_USER, value: {{ .Values.postgres.user | quote }} }
            - name: POSTGRES_PASSWORD
              valueFrom:
                secretKeyRef: { name: {{ .Values.postgres.secret | quote }}, key: password }
          volumeMounts:
            - { name: data, mountPath: /var/lib/postgresql/data }
            - { name: tmp, mountPath: /tmp }
            - { name: sockets, mountPath: /var/run/postgresql }
            # In place of the image's own scripts: pgstac adds PostGIS itself.
            - { name: databases, mountPath: /docker-entrypoint-initdb.d, readOnly: true }
          {{- range $probe, $failures := dict "startupProbe" 60 "readinessProbe" 3 "livenessProbe" 12 }}
          {{ $probe }}:
            exec:
              command: [pg_isready, -h, 127.0.0.1]
            timeoutSeconds: 5
            failureThreshold: {{ $failures }}
          {{- end }}
  volumeClaimTemplates:
    - metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.postgres.storageClass }}
        storageClassName: {{ . | quote }}
        {{- end }}
        resources:
          requests: { storage: {{ .Values.postgres.storage | quote }} }
---
{{ include "burnsev.service" (list $ "postgres" .Values.postgres.port) }}
{{- end }}

{{- $name := include "burnsev.name" . }}
{{- $config := deepCopy .Values.config }}
{{- $_ := set $config "dask" (dict "scheduler" (printf "tcp://%s-scheduler:8786" (include "burnsev.daskCluster" .))) }}
{{- if .Values.stacApi.enabled }}
{{- $_ := required "stacApi needs config.public_url, the HTTPS address of config.out" $config.public_url }}
{{- $_ := set $config "stac_api" (printf "http://%s-stac-writer:8080" $name) }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "burnsev.metadata" (list $ "config") | nindent 2 }}
data:
  service.yaml: |
    {{- toYaml $config | nindent 4 }}
---
{{ include "burnsev.deployment" (list $ "worker") }}
      annotations:
        # Schedules are registered at the start.
        checksum/config: {{ toYaml $config | sha256sum }}
    spec:
      serviceAccountName: {{ $name }}-worker
      terminationGracePeriodSeconds: 60
      {{- include "burnsev.pod" (list $ 10001 .Values.worker.scratch) | nindent 6 }}
        - name: config
          configMap: { name: {{ $name }}-config }
      containers:
        - name: worker
          args: [burnsev, service, --config, /etc/burnsev/service.yaml]
          {{- include "burnsev.container" (list $ .Values.worker.resources) | nindent 10 }}
            - { name: config, mountPath: /etc/burnsev, readOnly: true }
          {{- include "burnsev.mapping" . | nindent 10 }}
            - { name: BURNSEV_DASK_CLUSTER, value: {{ include "burnsev.daskCluster" . }} }
            - { name: BURNSEV_NAMESPACE, value: {{ .Release.Namespace | quote }} }
            # On loopback, because this server also lets any caller stop the worker.
            - { name: PREFECT_RUNNER_SERVER_ENABLE, value: "true" }
            - { name: PREFECT_RUNNER_SERVER_HOST, value: 127.0.0.1 }
            - { name: PREFECT_RUNNER_SERVER_PORT, value: "8080" }
          {{- range $probe, $failures := dict "startupProbe" 30 "readinessProbe" 3 "livenessProbe" 20 }}
          {{ $probe }}:
            exec:
              command: [python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/health')"]
            periodSeconds: 15
            timeoutSeconds: 10
            failureThreshold: {{ $failures }}
          {{- end }}

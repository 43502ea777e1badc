{{- $name := include "burnsev.daskCluster" . }}
{{- if gt (int .Values.dask.minWorkers) (int .Values.dask.maxWorkers) }}
{{- fail "dask.minWorkers is more than dask.maxWorkers" }}
{{- end }}
# The operator copies these labels to its pods.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "burnsev.selector" (list $ "dask") | nindent 4 }}
spec:
  worker:
    replicas: {{ .Values.dask.minWorkers }}
    spec:
      serviceAccountName: {{ include "burnsev.name" . }}-dask
      automountServiceAccountToken: false
      nodeSelector: {{ toJson .Values.dask.nodeSelector }}
      tolerations: {{ toJson .Values.dask.tolerations }}
      {{- include "burnsev.pod" (list $ 10001 .Values.dask.scratch) | nindent 6 }}
      containers:
        - name: worker
          args:
            - dask
            - worker
            - --name=$(DASK_WORKER_NAME)
            - --nthreads={{ .Values.dask.threads }}
            - --memory-limit=$(MEMORY_BYTES)
            - --dashboard-address=:8788
          ports:
            - { name: http-dashboard, containerPort: 8788, protocol: TCP }
          {{- include "burnsev.container" (list $ .Values.dask.resources) | nindent 10 }}
          {{- include "burnsev.mapping" . | nindent 10 }}
            - name: MEMORY_BYTES
              valueFrom:
                resourceFieldRef: { resource: limits.memory }
          {{- include "burnsev.probes" (list "http-dashboard" "/health") | nindent 10 }}
  scheduler:
    spec:
      automountServiceAccountToken: false
      {{- include "burnsev.pod" (list $ 10001 "1Gi") | nindent 6 }}
      containers:
        - name: scheduler
          args: [dask, scheduler, --host=0.0.0.0, --port=8786, "--dashboard-address=:8787"]
          ports:
            - { name: tcp-comm, containerPort: 8786, protocol: TCP }
            - { name: http-dashboard, containerPort: 8787, protocol: TCP }
          {{- include "burnsev.container" (list $ .Values.dask.scheduler.resources) | nindent 10 }}
          {{- include "burnsev.probes" (list "http-dashboard" "/health") | nindent 10 }}
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: {{ $name }}
        dask.org/component: scheduler
      ports:
        - { name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm }
        - { name: http-dashboard, protocol: TCP, port: 8787, targetPort: http-dashboard }
---
apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "burnsev.selector" (list $ "dask") | nindent 4 }}
spec:
  cluster: {{ $name }}
  minimum: {{ .Values.dask.minWorkers }}
  maximum: {{ .Values.dask.maxWorkers }}

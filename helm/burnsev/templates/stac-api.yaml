{{- if .Values.stacApi.enabled }}
{{- range $component := list "stac-writer" "stac-api" }}
{{- $writes := eq $component "stac-writer" }}
---
{{ include "burnsev.deployment" (list $ $component) }}
    spec:
      automountServiceAccountToken: false
      {{- include "burnsev.pod" (list $ 10001 "1Gi") | nindent 6 }}
      {{- if $writes }}
      initContainers:
        - name: migrate
          args: [pypgstac, migrate]
          {{- include "burnsev.container" (list $ $.Values.stacApi.resources) | nindent 10 }}
          env:
            {{- include "burnsev.database" (list $ "stac") | nindent 12 }}
      {{- end }}
      containers:
        - name: {{ $component }}
          args: [uvicorn, --factory, "stac_fastapi.pgstac.app:create_app", --host=0.0.0.0, --port=8080]
          ports:
            - { name: http, containerPort: 8080 }
          {{- include "burnsev.container" (list $ $.Values.stacApi.resources) | nindent 10 }}
          env:
            {{- include "burnsev.database" (list $ "stac") | nindent 12 }}
            - { name: ENABLE_TRANSACTIONS_EXTENSIONS, value: {{ $writes | quote }} }
            - { name: STAC_FASTAPI_TITLE, value: Burn severity }
            - { name: STAC_FASTAPI_DESCRIPTION, value: Burn severity maps made with burnsev. }
          {{- include "burnsev.probes" (list "http" "/_mgmt/ping") | nindent 10 }}
---
{{ include "burnsev.service" (list $ $component 8080) }}
{{- end }}
{{- end }}

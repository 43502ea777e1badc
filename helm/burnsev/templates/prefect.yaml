{{- if not .Values.prefect.externalUrl }}
{{ include "burnsev.deployment" (list $ "prefect") }}
    spec:
      automountServiceAccountToken: false
      {{- include "burnsev.pod" (list $ 10001 "1Gi") | nindent 6 }}
      containers:
        - name: prefect
          args: [prefect, server, start, --host=0.0.0.0, --port=4200]
          ports:
            - { name: http, containerPort: 4200 }
          {{- include "burnsev.container" (list $ .Values.prefect.resources) | nindent 10 }}
          env:
            {{- include "burnsev.database" (list $ "prefect") | nindent 12 }}
            # The driver takes the password from PGPASSWORD.
            - name: PREFECT_SERVER_DATABASE_CONNECTION_URL
              value: postgresql+asyncpg://$(PGUSER)@$(PGHOST):$(PGPORT)/$(PGDATABASE)
            - { name: PREFECT_SERVER_UI_API_URL, value: /api }
          {{- include "burnsev.probes" (list "http" "/api/health") | nindent 10 }}
---
{{ include "burnsev.service" (list $ "prefect" 4200) }}
{{- end }}

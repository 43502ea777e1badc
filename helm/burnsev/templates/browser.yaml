{{- if .Values.browser.enabled }}
{{- $catalog := printf "%s/catalog.json" (required "browser needs config.public_url" .Values.config.public_url | trimSuffix "/") }}
{{- if and .Values.stacApi.enabled .Values.stacApi.host }}
{{- $catalog = printf "https://%s/" .Values.stacApi.host }}
{{- end }}
{{ include "burnsev.deployment" (list $ "browser") }}
    spec:
      automountServiceAccountToken: false
      {{- include "burnsev.pod" (list $ 10001 "64Mi") | nindent 6 }}
      containers:
        - name: browser
          args: [uvicorn, --factory, "burnsev.service.browser:create_app", --host=0.0.0.0, --port=8080]
          ports:
            - { name: http, containerPort: 8080 }
          {{- include "burnsev.container" (list $ .Values.browser.resources) | nindent 10 }}
          env:
            - { name: BURNSEV_BROWSER_CATALOG, value: {{ $catalog | quote }} }
            - { name: BURNSEV_BROWSER_TILES, value: {{ .Values.browser.tiles | quote }} }
            - { name: BURNSEV_BROWSER_TILES_CREDIT, value: {{ .Values.browser.tilesCredit | quote }} }
          {{- include "burnsev.probes" (list "http" "/config.js") | nindent 10 }}
---
{{ include "burnsev.service" (list $ "browser" 8080) }}
{{- end }}

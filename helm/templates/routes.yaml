{{- $name := include "stator.name" . }}
{{- if .Values.ingress.enabled }}
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  {{- include "stator.metadata" (list . "control-plane") | nindent 2 }}
  {{- with .Values.ingress.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- with .Values.ingress.className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- with .Values.ingress.tlsSecret }}
  tls:
    - secretName: {{ quote . }}
      hosts: [{{ include "stator.publicHost" $ | quote }}]
  {{- end }}
  rules:
    - host: {{ include "stator.publicHost" . | quote }}
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service:
                name: {{ $name }}
                port: {name: http}
{{- end }}
{{- if .Values.gateway.enabled }}
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  {{- include "stator.metadata" (list . "control-plane") | nindent 2 }}
  {{- with .Values.gateway.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  parentRefs:
    {{- toYaml .Values.gateway.parentRefs | nindent 4 }}
  hostnames: [{{ include "stator.publicHost" . | quote }}]
  rules:
    - backendRefs:
        - {name: {{ $name }}, port: {{ .Values.service.port }}}
      # Some gateways give up after 15 s by default, in the middle of a run.
      timeouts: {request: {{ include "stator.requestSeconds" . }}s}
{{- end }}

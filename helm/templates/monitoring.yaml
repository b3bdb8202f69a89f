{{- $own := .Values.monitoring }}
{{- if $own.serviceMonitor.enabled }}
{{- range $component := list "control-plane" "worker" }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "stator.metadata" (list $ $component) | nindent 2 }}
    {{- with $own.serviceMonitor.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  selector:
    matchLabels:
      {{- include "stator.selector" (list $ $component) | nindent 6 }}
  endpoints:
    - port: metrics
      path: /metrics
      interval: {{ $own.serviceMonitor.interval }}
      # The alerts name these jobs, whatever the release is called.
      relabelings:
        - {action: replace, targetLabel: job, replacement: stator-{{ $component }}}
{{- end }}
{{- end }}
{{- if $own.alerts.enabled }}
{{- $file := .Files.Get "files/alerts.yaml" | replace "$namespace" .Release.Namespace | fromYaml }}
{{- $rules := list }}
{{- range (first $file.groups).rules }}
{{- if not (has .alert $own.alerts.disabled) }}
{{- $_ := set .labels "namespace" $.Release.Namespace }}
{{- $rules = append $rules . }}
{{- end }}
{{- end }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "stator.metadata" (list . "alerts") | nindent 2 }}
    {{- with $own.alerts.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  groups:
    - name: stator
      rules:
        {{- toYaml $rules | nindent 8 }}
{{- end }}
{{- if $own.dashboard.enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "stator.metadata" (list . "dashboard") | nindent 2 }}
    {{- with $own.dashboard.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
data:
  stator.json: |
    {{- .Files.Get "files/dashboard.json" | trim | nindent 4 }}
{{- end }}

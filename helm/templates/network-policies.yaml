{{- $own := .Values.networkPolicy }}
{{- $plane := list . "control-plane" }}
{{- $worker := list . "worker" }}
{{- $test := list . "test" }}
{{- if $own.enabled }}
# Denies whatever is not listed. Policies add up, so the one from print-egress-policy opens the APIs.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "stator.metadata" $worker | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "stator.selector" $worker | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{port: 8081, protocol: TCP}]
      from:
        {{- include "stator.peer" $test | nindent 8 }}
        {{- with $own.metricsFrom }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
  egress:
    - ports: [{port: 9090, protocol: TCP}]
      to:
        {{- include "stator.peer" $plane | nindent 8 }}
    {{- if .Values.trial.enabled }}
    - ports: [{port: 4222, protocol: TCP}]
      to:
        {{- include "stator.peer" (list . "nats") | nindent 8 }}
    {{- end }}
    {{- with concat $own.dnsEgress $own.natsEgress $own.extraEgress }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "stator.metadata" $plane | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "stator.selector" $plane | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 8080, protocol: TCP}]
      {{- with $own.httpFrom }}
      from:
        {{- include "stator.peer" $test | nindent 8 }}
        {{- toYaml . | nindent 8 }}
      {{- end }}
    - ports: [{port: 9090, protocol: TCP}]
      from:
        {{- include "stator.peer" $worker | nindent 8 }}
    {{- with $own.metricsFrom }}
    - ports: [{port: 9464, protocol: TCP}]
      from:
        {{- toYaml . | nindent 8 }}
    {{- end }}
{{- if .Values.trial.enabled }}
{{- range $component, $clients := dict "postgres" (list $plane) "nats" (list $plane $worker) }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "stator.metadata" (list $ $component) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "stator.selector" (list $ $component) | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - from:
        {{- range $clients }}
        {{- include "stator.peer" . | nindent 8 }}
        {{- end }}
{{- end }}
{{- end }}
{{- end }}

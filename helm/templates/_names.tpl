{{/* Short enough for the longest suffix, and for the hash in a StatefulSet's pod labels. */}}
{{- define "stator.name" -}}
{{- $name := ternary .Release.Name (printf "%s-stator" .Release.Name) (contains "stator" .Release.Name) -}}
{{- .Values.fullnameOverride | default $name | trunc 43 | trimSuffix "-" -}}
{{- end }}

{{/*
Takes (list $ component). The name label is fixed, because the policy that
`stator print-egress-policy` prints selects workers by it.
*/}}
{{- define "stator.selector" -}}
app.kubernetes.io/name: stator
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{/* Takes (list $ component). */}}
{{- define "stator.labels" -}}
{{- $root := first . -}}
{{ include "stator.selector" . }}
app.kubernetes.io/version: {{ $root.Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ $root.Release.Service }}
helm.sh/chart: {{ printf "%s-%s" $root.Chart.Name $root.Chart.Version | replace "+" "_" }}
{{- end }}

{{/* The metadata of an object named after its component. Takes (list $ component). */}}
{{- define "stator.metadata" -}}
name: {{ include "stator.name" (first .) }}-{{ last . }}
namespace: {{ (first .).Release.Namespace | quote }}
labels:
  {{- include "stator.labels" . | nindent 2 }}
{{- end }}

{{/* The pods of a component, as a NetworkPolicy's peer. Takes (list $ component). */}}
{{- define "stator.peer" -}}
- podSelector:
    matchLabels:
      {{- include "stator.selector" . | nindent 6 }}
{{- end }}

{{- define "stator.image" -}}
{{- with .Values.image -}}
{{ .repository }}{{ if .digest }}@{{ .digest }}{{ else }}:{{ .tag | default $.Chart.AppVersion }}{{ end }}
{{- end -}}
{{- end }}

{{- define "stator.keysSecret" -}}
{{ .Values.secrets.existingSecret | default (printf "%s-trial" (include "stator.name" .)) }}
{{- end }}

{{- define "stator.publicHost" -}}
{{ regexReplaceAll ":[0-9]+$" (urlParse .Values.publicUrl).host "" }}
{{- end }}

{{/* The longest that a request can take: its wait in a queue, its run, and time to record it. */}}
{{- define "stator.requestSeconds" -}}
{{ add (div (add .Values.limits.queueWaitMs .Values.limits.maxTimeoutMs 999) 1000) 10 }}
{{- end }}

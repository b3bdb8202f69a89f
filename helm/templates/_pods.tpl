{{/* What every pod has. Takes (list $ identity). */}}
{{- define "stator.pod" -}}
automountServiceAccountToken: false
# A Service named stator would otherwise add STATOR_* variables.
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  seccompProfile: {type: RuntimeDefault}
  {{- range $name, $id := last . }}
  {{- if $id }}
  {{ $name }}: {{ int64 $id }}
  {{- end }}
  {{- end }}
{{- with (first .).Values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
{{- end }}

{{- define "stator.containerSecurity" -}}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end }}

{{/* Takes (list $ component values). */}}
{{- define "stator.podMetadata" -}}
labels:
  {{- $own := include "stator.labels" (initial .) | fromYaml }}
  {{- merge $own (last .).podLabels | toYaml | nindent 2 }}
{{- with (last .).podAnnotations }}
annotations:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}

{{/* Takes (list $ component values). */}}
{{- define "stator.scheduling" -}}
{{- $values := last . -}}
{{- $selector := include "stator.selector" (initial .) -}}
topologySpreadConstraints:
  {{- if $values.topologySpreadConstraints }}
  {{- toYaml $values.topologySpreadConstraints | nindent 2 }}
  {{- else }}
  {{- range list "topology.kubernetes.io/zone" "kubernetes.io/hostname" }}
  - topologyKey: {{ . }}
    maxSkew: 1
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      matchLabels:
        {{- $selector | nindent 8 }}
  {{- end }}
  {{- end }}
{{- range $key := list "priorityClassName" "runtimeClassName" "nodeSelector" "tolerations" "affinity" }}
{{- with get $values $key }}
{{ dict $key . | toYaml }}
{{- end }}
{{- end }}
{{- end }}

{{/* Takes the port's name. Five minutes to start leave room for a migration or a model's download. */}}
{{- define "stator.probes" -}}
startupProbe:
  httpGet: {path: /health, port: {{ . }}}
  periodSeconds: 2
  timeoutSeconds: 2
  failureThreshold: 150
livenessProbe:
  httpGet: {path: /health, port: {{ . }}}
  periodSeconds: 10
  timeoutSeconds: 5
  failureThreshold: 6
readinessProbe:
  httpGet: {path: /ready, port: {{ . }}}
  periodSeconds: 5
  timeoutSeconds: 4
  failureThreshold: 3
{{- end }}

{{/* Variables from a dictionary, less the empty ones. Helm reads numbers as floats, which print as 6e+06. */}}
{{- define "stator.variables" -}}
{{- range $name, $value := . }}
{{- if kindIs "float64" $value }}{{ $value = int64 $value }}{{ end }}
{{- if toString $value }}
- {name: {{ $name }}, value: {{ toString $value | quote }}}
{{- end }}
{{- end }}
{{- end }}

{{/* Takes (list variable secret key optional). */}}
{{- define "stator.fromSecret" }}
- name: {{ index . 0 }}
  valueFrom:
    secretKeyRef: {name: {{ index . 1 | quote }}, key: {{ index . 2 | quote }}, optional: {{ index . 3 }}}
{{- end }}

{{/* What the control plane and the workers must agree on. */}}
{{- define "stator.sharedEnv" -}}
{{- $v := .Values -}}
{{- include "stator.fromSecret" (list "STATOR_WORKER_TOKEN" (include "stator.keysSecret" .) "worker-token" false) }}
{{- if $v.trial.enabled }}
{{- include "stator.fromSecret" (list "NATS_TOKEN" (printf "%s-trial" (include "stator.name" .)) "nats-token" false) }}
- {name: STATOR_NATS_URL, value: "nats://$(NATS_TOKEN)@{{ include "stator.name" . }}-nats:4222"}
{{- else if $v.nats.existingSecret }}
{{- include "stator.fromSecret" (list "STATOR_NATS_URL" $v.nats.existingSecret $v.nats.key false) }}
{{- end }}
{{- include "stator.variables" (dict
  "STATOR_NATS_URL" $v.nats.url
  "STATOR_NATS_PREFIX" $v.nats.prefix
  "STATOR_NATS_CREDENTIALS_FILE" (and $v.nats.credentialsSecret "/etc/stator/nats/nats.creds")
  "STATOR_EXTRA_CA_CERTS" (and $v.tls.caConfigMap "/etc/stator/ca/ca.crt")
  "STATOR_MAX_MEMORY_MB" $v.limits.maxMemoryMb
  "STATOR_QUEUE_WAIT_MS" $v.limits.queueWaitMs
  "STATOR_LOG_LEVEL" $v.logs.level
  "STATOR_LOG_FORMAT" $v.logs.format) }}
{{- if $v.otlp.endpoint }}
- name: POD_NAME
  valueFrom:
    fieldRef: {fieldPath: metadata.name}
{{- include "stator.variables" (dict
  "OTEL_EXPORTER_OTLP_ENDPOINT" $v.otlp.endpoint
  "OTEL_EXPORTER_OTLP_PROTOCOL" $v.otlp.protocol
  "OTEL_RESOURCE_ATTRIBUTES" (printf "service.instance.id=$(POD_NAME),k8s.namespace.name=%s" .Release.Namespace)) }}
{{- with $v.otlp.headersSecret }}
{{- include "stator.fromSecret" (list "OTEL_EXPORTER_OTLP_HEADERS" . "headers" false) }}
{{- end }}
{{- end }}
{{- end }}

{{- define "stator.sharedMounts" -}}
- {name: tmp, mountPath: /tmp}
- {name: cache, mountPath: /var/cache/stator}
{{- if .Values.nats.credentialsSecret }}
- {name: nats, mountPath: /etc/stator/nats, readOnly: true}
{{- end }}
{{- if .Values.tls.caConfigMap }}
- {name: ca, mountPath: /etc/stator/ca, readOnly: true}
{{- end }}
{{- end }}

{{/* Takes (list $ values). */}}
{{- define "stator.sharedVolumes" -}}
- name: tmp
  emptyDir: {sizeLimit: 256Mi}
- name: cache
  emptyDir: {sizeLimit: {{ (last .).cacheSize }}}
{{- with (first .).Values.nats.credentialsSecret }}
- name: nats
  secret:
    secretName: {{ quote . }}
    items: [{key: nats.creds, path: nats.creds}]
{{- end }}
{{- with (first .).Values.tls.caConfigMap }}
- name: ca
  configMap:
    name: {{ quote . }}
    items: [{key: ca.crt, path: ca.crt}]
{{- end }}
{{- end }}

{{- $v := .Values }}
{{- $own := $v.controlPlane }}
{{- $name := include "stator.name" . }}
{{- $me := list . "control-plane" }}
{{- $keys := include "stator.keysSecret" . }}
{{- $claim := ternary (printf "%s-bundles" $name) $v.bundleStore.existingClaim $v.trial.enabled }}
{{- $local := printf "%s.%s" $name .Release.Namespace }}
{{- $hosts := list $name $local (printf "%s.svc" $local) (printf "%s.svc.%s" $local $v.clusterDomain) }}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "stator.metadata" $me | nindent 2 }}
  {{- with $own.serviceAccountAnnotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
automountServiceAccountToken: false
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "stator.labels" $me | nindent 4 }}
  {{- with $v.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ $v.service.type }}
  selector:
    {{- include "stator.selector" $me | nindent 4 }}
  ports:
    - {name: http, port: {{ $v.service.port }}, targetPort: http}
---
# Apart from the HTTP Service, so that a load balancer on that one never exposes these ports.
apiVersion: v1
kind: Service
metadata:
  {{- include "stator.metadata" $me | nindent 2 }}
spec:
  selector:
    {{- include "stator.selector" $me | nindent 4 }}
  ports:
    - {name: grpc, port: 9090, targetPort: grpc, appProtocol: {{ if $v.tls.grpcSecret }}tls{{ else }}grpc{{ end }}}
    - {name: metrics, port: 9464, targetPort: metrics}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "stator.metadata" $me | nindent 2 }}
spec:
  {{- if not $own.autoscaling.enabled }}
  replicas: {{ $own.replicas }}
  {{- end }}
  {{- if $v.trial.enabled }}
  # The volume of bundles attaches to one node at a time.
  strategy: {type: Recreate}
  {{- else }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 25%}
  {{- end }}
  selector:
    matchLabels:
      {{- include "stator.selector" $me | nindent 6 }}
  template:
    metadata:
      {{- include "stator.podMetadata" (append $me $own) | nindent 6 }}
    spec:
      serviceAccountName: {{ $name }}-control-plane
      {{- include "stator.pod" (list . $v.podIdentity) | nindent 6 }}
      {{- include "stator.scheduling" (append $me $own) | nindent 6 }}
      terminationGracePeriodSeconds: {{ add $own.preStopSeconds (include "stator.requestSeconds" .) 10 }}
      containers:
        - name: control-plane
          image: {{ include "stator.image" . | quote }}
          imagePullPolicy: {{ $v.image.pullPolicy }}
          args: [control-plane]
          {{- include "stator.containerSecurity" . | nindent 10 }}
          ports:
            - {name: http, containerPort: 8080}
            - {name: grpc, containerPort: 9090}
            - {name: metrics, containerPort: 9464}
          env:
            {{- include "stator.sharedEnv" . | trim | nindent 12 }}
            {{- range list
              (list "STATOR_SECRET_KEY" $keys "secret-key" false)
              (list "STATOR_OTHER_SECRET_KEYS" $keys "other-secret-keys" true)
              (list "STATOR_OTHER_WORKER_TOKENS" $keys "other-worker-tokens" true)
              (list "STATOR_BOOTSTRAP_KEY" $keys "bootstrap-key" true) }}
            {{- include "stator.fromSecret" . | trim | nindent 12 }}
            {{- end }}
            {{- if $v.trial.enabled }}
            {{- include "stator.fromSecret" (list "POSTGRES_PASSWORD" (printf "%s-trial" $name) "postgres-password" false) | trim | nindent 12 }}
            - {name: STATOR_DATABASE_URL, value: "postgres://stator:$(POSTGRES_PASSWORD)@{{ $name }}-postgres:5432/stator"}
            {{- else }}
            {{- include "stator.fromSecret" (list "STATOR_DATABASE_URL" $v.database.existingSecret $v.database.key false) | trim | nindent 12 }}
            {{- end }}
            {{- if $v.bundleStore.existingSecret }}
            {{- range list "AWS_ACCESS_KEY_ID" "AWS_SECRET_ACCESS_KEY" }}
            {{- include "stator.fromSecret" (list . $v.bundleStore.existingSecret . false) | trim | nindent 12 }}
            {{- end }}
            {{- end }}
            {{- include "stator.variables" (dict
              "STATOR_LISTEN" (printf "%s:8080" $v.listenAddress)
              "STATOR_GRPC_LISTEN" (printf "%s:9090" $v.listenAddress)
              "STATOR_METRICS_LISTEN" (printf "%s:9464" $v.listenAddress)
              "STATOR_GRPC_TLS_CERT_FILE" (and $v.tls.grpcSecret "/etc/stator/grpc/tls.crt")
              "STATOR_GRPC_TLS_KEY_FILE" (and $v.tls.grpcSecret "/etc/stator/grpc/tls.key")
              "STATOR_PUBLIC_URL" $v.publicUrl
              "STATOR_ALLOWED_HOSTS" (concat $hosts $v.allowedHosts | join ",")
              "STATOR_DATABASE_CONNECTIONS" $v.database.connections
              "STATOR_BUNDLE_STORE" ($v.bundleStore.url | default "/var/lib/stator/bundles")
              "AWS_REGION" (and $v.bundleStore.url $v.bundleStore.region)
              "AWS_ENDPOINT_URL" (and $v.bundleStore.url $v.bundleStore.endpoint)
              "STATOR_TIMEOUT_MS" $v.limits.timeoutMs
              "STATOR_MAX_TIMEOUT_MS" $v.limits.maxTimeoutMs
              "STATOR_MEMORY_MB" $v.limits.memoryMb
              "STATOR_RUN_RETENTION_DAYS" $v.retention.runDays
              "STATOR_CHANGE_RETENTION_DAYS" $v.retention.changeDays
              "STATOR_BUNDLE_RETENTION_DAYS" $v.retention.bundleDays
              "STATOR_EMBEDDING_MODEL" $own.embeddingModel
              "STATOR_MODEL_DIR" "/var/cache/stator/models") | trim | nindent 12 }}
            {{- with $own.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          {{- include "stator.probes" "http" | nindent 10 }}
          {{- with $own.preStopSeconds }}
          lifecycle:
            preStop:
              sleep: {seconds: {{ . }}}
          {{- end }}
          resources:
            {{- toYaml $own.resources | nindent 12 }}
          volumeMounts:
            {{- include "stator.sharedMounts" . | nindent 12 }}
            {{- if $v.tls.grpcSecret }}
            - {name: grpc, mountPath: /etc/stator/grpc, readOnly: true}
            {{- end }}
            {{- if $claim }}
            - {name: bundles, mountPath: /var/lib/stator}
            {{- end }}
            {{- with $own.extraVolumeMounts }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
      volumes:
        {{- include "stator.sharedVolumes" (list . $own) | nindent 8 }}
        {{- with $v.tls.grpcSecret }}
        - name: grpc
          secret: {secretName: {{ quote . }}}
        {{- end }}
        {{- with $claim }}
        - name: bundles
          persistentVolumeClaim: {claimName: {{ quote . }}}
        {{- end }}
        {{- with $own.extraVolumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}

{{- $v := .Values }}
{{- $own := $v.worker }}
{{- $name := include "stator.name" . }}
{{- $me := list . "worker" }}
{{- $scheme := ternary "http" "https" (empty $v.tls.grpcSecret) }}
# Its own account, with no annotations, so that no cloud identity reaches a worker.
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "stator.metadata" $me | nindent 2 }}
automountServiceAccountToken: false
---
apiVersion: v1
kind: Service
metadata:
  {{- include "stator.metadata" $me | nindent 2 }}
spec:
  selector:
    {{- include "stator.selector" $me | nindent 4 }}
  ports:
    - {name: metrics, port: 8081, targetPort: metrics}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "stator.metadata" $me | nindent 2 }}
spec:
  {{- if not $own.autoscaling.enabled }}
  replicas: {{ $own.replicas }}
  {{- end }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 25%}
  selector:
    matchLabels:
      {{- include "stator.selector" $me | nindent 6 }}
  template:
    metadata:
      {{- include "stator.podMetadata" (append $me $own) | nindent 6 }}
    spec:
      serviceAccountName: {{ $name }}-worker
      {{- include "stator.pod" (list . $v.podIdentity) | nindent 6 }}
      {{- include "stator.scheduling" (append $me $own) | nindent 6 }}
      # No preStop sleep: jobs come from NATS, and a worker leaves that queue itself.
      terminationGracePeriodSeconds: {{ add (include "stator.requestSeconds" .) 10 }}
      containers:
        - name: worker
          image: {{ include "stator.image" . | quote }}
          imagePullPolicy: {{ $v.image.pullPolicy }}
          args: [worker]
          {{- include "stator.containerSecurity" . | nindent 10 }}
          ports:
            - {name: metrics, containerPort: 8081}
          env:
            {{- include "stator.sharedEnv" . | trim | nindent 12 }}
            {{- include "stator.variables" (dict
              "STATOR_LISTEN" (printf "%s:8081" $v.listenAddress)
              "STATOR_CONTROL_PLANE_URL" (printf "%s://%s-control-plane.%s.svc:9090" $scheme $name .Release.Namespace)
              "STATOR_CACHE_DIR" "/var/cache/stator"
              "STATOR_MAX_RUNS" $own.maxRuns
              "STATOR_EGRESS_ALLOW" (join "," $own.egressAllow)) | trim | nindent 12 }}
            {{- with $own.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          {{- include "stator.probes" "metrics" | nindent 10 }}
          resources:
            {{- toYaml $own.resources | nindent 12 }}
          volumeMounts:
            {{- include "stator.sharedMounts" . | nindent 12 }}
      volumes:
        {{- include "stator.sharedVolumes" (list . $own) | nindent 8 }}

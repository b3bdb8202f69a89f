{{- define "stator.trialClaim" -}}
accessModes: [ReadWriteOnce]
{{- with .storageClassName }}
storageClassName: {{ quote . }}
{{- end }}
resources:
  requests: {storage: {{ .storageSize }}}
{{- end }}
{{- if .Values.trial.enabled }}
{{- $own := .Values.trial }}
{{- $name := include "stator.name" . }}
{{- $secret := printf "%s-trial" $name }}
{{- $postgres := list . "postgres" }}
{{- $nats := list . "nats" }}
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  {{- include "stator.metadata" (list . "bundles") | nindent 2 }}
  annotations:
    # Kept for as long as the database that refers to these bundles.
    helm.sh/resource-policy: keep
spec:
  {{- include "stator.trialClaim" $own | nindent 2 }}
{{- range $component, $port := dict "postgres" 5432 "nats" 4222 }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "stator.metadata" (list $ $component) | nindent 2 }}
spec:
  selector:
    {{- include "stator.selector" (list $ $component) | nindent 4 }}
  ports:
    - {name: {{ $component }}, port: {{ $port }}}
{{- end }}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "stator.metadata" $postgres | nindent 2 }}
spec:
  serviceName: {{ $name }}-postgres
  selector:
    matchLabels:
      {{- include "stator.selector" $postgres | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "stator.selector" $postgres | nindent 8 }}
    spec:
      {{- /* The postgres user of the Alpine images. */}}
      {{- $user := and .Values.podIdentity.runAsUser 70 }}
      {{- include "stator.pod" (list . (dict "runAsUser" $user "runAsGroup" $user "fsGroup" $user)) | nindent 6 }}
      containers:
        - name: postgres
          image: {{ quote $own.postgresImage }}
          {{- include "stator.containerSecurity" . | nindent 10 }}
          ports:
            - {name: postgres, containerPort: 5432}
          env:
            - {name: POSTGRES_USER, value: stator}
            # Postgres must own its folder, and root owns the top of a volume.
            - {name: PGDATA, value: /var/lib/postgresql/data/stator}
            {{- include "stator.fromSecret" (list "POSTGRES_PASSWORD" $secret "postgres-password" false) | trim | nindent 12 }}
          readinessProbe:
            exec:
              command: [pg_isready, --host, 127.0.0.1, --username, stator]
            periodSeconds: 3
            timeoutSeconds: 3
          resources:
            requests: {cpu: 100m, memory: 128Mi}
            limits: {memory: 512Mi}
          volumeMounts:
            - {name: data, mountPath: /var/lib/postgresql/data}
            - {name: socket, mountPath: /var/run/postgresql}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: socket, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        {{- include "stator.trialClaim" $own | nindent 8 }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "stator.metadata" $nats | nindent 2 }}
spec:
  # Two servers that are not clustered would split the control plane from its workers.
  strategy: {type: Recreate}
  selector:
    matchLabels:
      {{- include "stator.selector" $nats | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "stator.selector" $nats | nindent 8 }}
    spec:
      {{- include "stator.pod" (list . .Values.podIdentity) | nindent 6 }}
      containers:
        - name: nats
          image: {{ quote $own.natsImage }}
          args: [--config, /etc/stator/nats.conf]
          {{- include "stator.containerSecurity" . | nindent 10 }}
          ports:
            - {name: nats, containerPort: 4222}
          env:
            {{- include "stator.fromSecret" (list "NATS_TOKEN" $secret "nats-token" false) | trim | nindent 12 }}
          readinessProbe:
            tcpSocket: {port: nats}
            periodSeconds: 3
          resources:
            requests: {cpu: 50m, memory: 32Mi}
            limits: {memory: 256Mi}
          volumeMounts:
            - {name: config, mountPath: /etc/stator, readOnly: true}
      volumes:
        - name: config
          configMap: {name: {{ $name }}-nats}
---
# A file, so that the token is not on a command line.
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "stator.metadata" $nats | nindent 2 }}
data:
  nats.conf: |
    authorization { token: $NATS_TOKEN }
{{- end }}

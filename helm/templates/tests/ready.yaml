{{- $name := include "stator.name" . }}
# A control plane is ready once Postgres answers, and a worker once NATS and the control plane have accepted it.
apiVersion: v1
kind: Pod
metadata:
  {{- include "stator.metadata" (list . "test") | nindent 2 }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  restartPolicy: Never
  activeDeadlineSeconds: 240
  {{- include "stator.pod" (list . .Values.podIdentity) | nindent 2 }}
  {{- range $key, $value := pick .Values.controlPlane "nodeSelector" "tolerations" }}
  {{- if $value }}
  {{- dict $key $value | toYaml | nindent 2 }}
  {{- end }}
  {{- end }}
  containers:
    - name: test
      image: {{ include "stator.image" . | quote }}
      imagePullPolicy: {{ .Values.image.pullPolicy }}
      {{- include "stator.containerSecurity" . | nindent 6 }}
      env:
        - {name: CONTROL_PLANE, value: "{{ $name }}:{{ .Values.service.port }}"}
        - {name: WORKER, value: "{{ $name }}-worker:8081"}
      # The image has no HTTP client but Bash.
      command:
        - bash
        - -c
        - |
          answers() (
            exec 3<>"/dev/tcp/${1%:*}/${1##*:}" &&
              printf 'GET %s HTTP/1.0\r\nHost: %s\r\n\r\n' "$2" "$1" >&3 &&
              read -r -t 5 _ status _ <&3 && [ "$status" = 200 ]
          )
          check() {
            for _ in {1..30}; do
              if answers "$1" "$2"; then echo "ok: $1$2"; return; fi
              sleep 1
            done
            echo "failed: $1$2"
            exit 1
          }
          check "$CONTROL_PLANE" /ready
          check "$CONTROL_PLANE" /api/openapi.json
          check "$WORKER" /ready
      resources:
        requests: {cpu: 10m, memory: 16Mi}
        limits: {memory: 64Mi}

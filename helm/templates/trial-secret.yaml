{{- if .Values.trial.enabled }}
{{- $name := printf "%s-trial" (include "stator.name" .) }}
{{- $data := (lookup "v1" "Secret" .Release.Namespace $name).data }}
{{- if not $data }}
{{- /* New values would lock the trial out of its own database, so an upgrade never makes any. */}}
{{- if .Release.IsUpgrade }}
{{- fail (printf "the Secret %s was not found, and an upgrade never makes a new one. Restore it, or for a preview use --dry-run=server" $name) }}
{{- end }}
{{- $data = dict "bootstrap-key" (printf "amt_%s_%s" (randAlphaNum 12) (randAlphaNum 40) | b64enc) }}
{{- range list "secret-key" "worker-token" "postgres-password" }}
{{- $_ := set $data . (randBytes 32 | sha256sum | b64enc) }}
{{- end }}
{{- /* NATS reads a variable as configuration, where a leading digit starts a number. */}}
{{- $_ := set $data "nats-token" (randAlpha 48 | b64enc) }}
{{- end }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "stator.metadata" (list . "trial") | nindent 2 }}
  annotations:
    # The volumes outlive the release, and are useless without it.
    helm.sh/resource-policy: keep
data:
  {{- toYaml $data | nindent 2 }}
{{- end }}

{{- /* Rules that span several values. They are here because a schema cannot explain them. */}}
{{- $v := .Values }}
{{- $external := or $v.database.existingSecret $v.nats.url $v.nats.existingSecret $v.nats.credentialsSecret $v.bundleStore.url $v.bundleStore.existingClaim }}
{{- $problems := list }}
{{- range list
  (list (not $v.image.repository)
    "image.repository is not set: it is where you pushed the image")
  (list (and $v.trial.enabled $external)
    "trial.enabled brings its own database, nats and bundleStore: unset them")
  (list (and $v.trial.enabled (or (gt (int $v.controlPlane.replicas) 1) $v.controlPlane.autoscaling.enabled))
    "a trial keeps bundles on one volume: set controlPlane.replicas to 1, without autoscaling")
  (list (not (or $v.trial.enabled $v.secrets.existingSecret))
    "secrets.existingSecret is not set: it names a Secret with secret-key and worker-token")
  (list (not (or $v.trial.enabled $v.database.existingSecret))
    "database.existingSecret is not set: it names a Secret with the Postgres URL")
  (list (and (not $v.trial.enabled) (eq (empty $v.nats.url) (empty $v.nats.existingSecret)))
    "set one of nats.url and nats.existingSecret")
  (list (and (not $v.trial.enabled) (eq (empty $v.bundleStore.url) (empty $v.bundleStore.existingClaim)))
    "set one of bundleStore.url and bundleStore.existingClaim")
  (list (and $v.networkPolicy.enabled (not $v.trial.enabled) (not $v.networkPolicy.natsEgress))
    "networkPolicy.natsEgress is empty, so workers could not reach NATS")
  (list (and $v.networkPolicy.enabled $v.monitoring.serviceMonitor.enabled (not $v.networkPolicy.metricsFrom))
    "networkPolicy.metricsFrom is empty, so Prometheus could not scrape")
  (list (and (or $v.ingress.enabled $v.gateway.enabled) (not $v.publicUrl))
    "publicUrl is not set: the Ingress and the HTTPRoute take their host from it")
  (list (and $v.gateway.enabled (not $v.gateway.parentRefs))
    "gateway.parentRefs is empty: it names the Gateway")
  (list (gt (int $v.limits.timeoutMs) (int $v.limits.maxTimeoutMs))
    "limits.timeoutMs is above limits.maxTimeoutMs")
  (list (gt (int $v.limits.memoryMb) (int $v.limits.maxMemoryMb))
    "limits.memoryMb is above limits.maxMemoryMb")
}}
{{- if first . }}{{ $problems = append $problems (last .) }}{{ end }}
{{- end }}
{{- range $key := list "controlPlane" "worker" }}
{{- with (get $v $key).autoscaling }}
{{- if and .enabled (gt (int .minReplicas) (int .maxReplicas)) }}
{{- $problems = append $problems (printf "%s.autoscaling.minReplicas is above maxReplicas" $key) }}
{{- end }}
{{- end }}
{{- end }}
{{- if $problems }}
{{- fail (printf "\n- %s\nFor a trial, add `-f values-eval.yaml`." (join "\n- " $problems)) }}
{{- end }}

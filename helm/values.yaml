# Start from values-eval.yaml for a trial, or from values-production.yaml. docs/operations.md is the guide.

image:
  # Required: where you pushed the image that the Dockerfile builds.
  repository: ""
  # Default: the chart's appVersion. A digest wins over a tag.
  tag: ""
  digest: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

fullnameOverride: ""
clusterDomain: cluster.local
# "[::]" in an IPv6 cluster.
listenAddress: 0.0.0.0

# The address that clients use. The host of the Ingress and of the HTTPRoute comes from it.
publicUrl: ""
# Other names that requests may use. The Service's own names are always allowed.
allowedHosts: []

secrets:
  # A Secret with secret-key and worker-token, and optionally bootstrap-key, other-secret-keys and
  # other-worker-tokens. Workers are given worker-token only.
  existingSecret: ""

database:
  # A Secret that holds a postgres:// URL.
  existingSecret: ""
  key: url
  # For each control plane.
  connections: 16

nats:
  # Either the URLs, with commas between them, or a Secret that holds them with a password or token.
  url: ""
  existingSecret: ""
  key: url
  # A Secret whose key nats.creds is a credentials file.
  credentialsSecret: ""
  prefix: stator

bundleStore:
  # Either s3://bucket/prefix, or a claim that every control plane can write to.
  url: ""
  existingClaim: ""
  region: us-east-1
  # For a store that is compatible with S3.
  endpoint: ""
  # A Secret with AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. Without it, the control plane's
  # service account needs a cloud identity.
  existingSecret: ""

tls:
  # A kubernetes.io/tls Secret for gRPC, valid for <name>-control-plane.<namespace>.svc.
  grpcSecret: ""
  # A ConfigMap whose key ca.crt holds authorities to trust. It is mounted at /etc/stator/ca/ca.crt.
  caConfigMap: ""

# A pod that is stopped has queueWaitMs + maxTimeoutMs to finish its runs.
limits:
  timeoutMs: 30000
  maxTimeoutMs: 600000
  queueWaitMs: 30000
  memoryMb: 128
  maxMemoryMb: 128

# 0 keeps everything.
retention:
  runDays: 90
  changeDays: 0
  bundleDays: 0

logs:
  level: info
  format: json

otlp:
  # Turns on traces, metrics and logs. Workers need a way there in networkPolicy.extraEgress.
  endpoint: ""
  protocol: grpc
  # A Secret whose key headers is the value of OTEL_EXPORTER_OTLP_HEADERS.
  headersSecret: ""

# Set these to null where the platform assigns ids, as OpenShift does.
podIdentity:
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532

controlPlane:
  replicas: 2
  autoscaling:
    enabled: false
    minReplicas: 2
    maxReplicas: 6
    cpuPercent: 70
    extraMetrics: []
  # The disruption budget.
  maxUnavailable: 1
  resources:
    requests: {cpu: 250m, memory: 512Mi}
    limits: {memory: 2Gi}
  # The listener closes on SIGTERM, so load balancers get this long to stop sending first.
  preStopSeconds: 10
  # Adds vector search: a sentence-transformers name, or a folder from extraVolumes.
  embeddingModel: ""
  serviceAccountAnnotations: {}
  cacheSize: 2Gi
  extraEnv: []
  extraVolumes: []
  extraVolumeMounts: []
  podAnnotations: {}
  podLabels: {}
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []
  affinity: {}
  # Default: across zones and nodes, where the scheduler can.
  topologySpreadConstraints: []

worker:
  replicas: 2
  autoscaling:
    enabled: false
    minReplicas: 2
    maxReplicas: 20
    cpuPercent: 70
    extraMetrics: []
  maxUnavailable: 1
  resources:
    requests: {cpu: 500m, memory: 1Gi}
    limits: {memory: 4Gi}
  # Runs at once. Each can grow to limits.maxMemoryMb.
  maxRuns: 256
  # Private ranges that calls may reach, as CIDRs.
  egressAllow: []
  # A second wall around the Wasm sandbox, such as gvisor or kata.
  runtimeClassName: ""
  cacheSize: 2Gi
  extraEnv: []
  podAnnotations: {}
  podLabels: {}
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []
  affinity: {}
  topologySpreadConstraints: []

service:
  type: ClusterIP
  port: 8080
  annotations: {}

ingress:
  enabled: false
  className: ""
  annotations: {}
  tlsSecret: ""

# An HTTPRoute on a Gateway that exists.
gateway:
  enabled: false
  parentRefs: []
  annotations: {}

# Workers reach DNS, NATS and the control plane only. `stator print-egress-policy` adds the APIs.
networkPolicy:
  enabled: true
  # Egress rules, as in a NetworkPolicy. natsEgress is required outside a trial.
  natsEgress: []
  dnsEgress:
    - to:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: kube-system}
      ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
  extraEgress: []
  # Peers that may reach the HTTP API. Empty is everyone.
  httpFrom: []
  # Peers that may read metrics, which need no key. Empty is no one.
  metricsFrom: []

monitoring:
  # These two need the Prometheus Operator.
  serviceMonitor:
    enabled: false
    interval: 30s
    labels: {}
  alerts:
    enabled: false
    labels: {}
    # Names of alerts to leave out.
    disabled: []
  # A ConfigMap for Grafana's dashboard sidecar.
  dashboard:
    enabled: false
    labels: {grafana_dashboard: "1"}

# One Postgres, one NATS, a volume for bundles and generated secrets: no replicas, TLS or backups.
trial:
  enabled: false
  postgresImage: postgres:17-alpine
  natsImage: nats:2.11-alpine
  storageClassName: ""
  storageSize: 2Gi

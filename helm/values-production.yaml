# An example to copy. The Secrets and the ConfigMap that it names must exist: see docs/operations.md.
image:
  repository: your-team/stator

publicUrl: https://stator.example.com

secrets:
  existingSecret: stator-keys

database:
  existingSecret: stator-database

nats:
  url: tls://nats.nats.svc:4222
  credentialsSecret: stator-nats

bundleStore:
  url: s3://your-bucket/bundles
  region: eu-west-1
  existingSecret: stator-s3

tls:
  grpcSecret: stator-grpc-tls
  caConfigMap: stator-ca

limits:
  # Bounds how long a rollout or a node drain waits for a pod.
  maxTimeoutMs: 120000

retention:
  bundleDays: 180

otlp:
  endpoint: http://otel-collector.monitoring.svc:4317

controlPlane:
  autoscaling:
    enabled: true
    minReplicas: 3

worker:
  autoscaling:
    enabled: true
    minReplicas: 3
  # Every run fits at its ceiling: 64 times 128 MiB, and room for the process.
  maxRuns: 64
  resources:
    requests: {cpu: "1", memory: 2Gi}
    limits: {memory: 10Gi}
  # Remove this if the cluster has no such RuntimeClass.
  runtimeClassName: gvisor

ingress:
  enabled: true
  # Have the controller accept 6 MiB bodies and wait 160 s for a reply.
  className: your-ingress-class
  tlsSecret: stator-tls

networkPolicy:
  natsEgress:
    - to:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: nats}
      ports:
        - {port: 4222, protocol: TCP}
  extraEgress:
    - to:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
      ports:
        - {port: 4317, protocol: TCP}
  httpFrom:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: ingress}
  metricsFrom:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: monitoring}

monitoring:
  serviceMonitor:
    enabled: true
  alerts:
    enabled: true
  dashboard:
    enabled: true

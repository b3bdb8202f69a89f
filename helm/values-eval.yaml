# A trial that needs only a cluster with a default storage class:
#   helm install stator helm -f helm/values-eval.yaml
image:
  # As `docker build -t stator:0.1.0 .` names it. Load it into the cluster, or set your own.
  repository: stator

trial:
  enabled: true

controlPlane:
  replicas: 1
  preStopSeconds: 1
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {memory: 1Gi}

worker:
  replicas: 1
  maxRuns: 16
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {memory: 2560Mi}

limits:
  maxTimeoutMs: 60000

logs:
  format: text

networkPolicy:
  # Public HTTPS is open, so that a first script works before an egress policy is applied.
  extraEgress:
    - to:
        - ipBlock:
            cidr: 0.0.0.0/0
            except: [10.0.0.0/8, 100.64.0.0/10, 169.254.0.0/16, 172.16.0.0/12, 192.168.0.0/16]
      ports:
        - {port: 443, protocol: TCP}

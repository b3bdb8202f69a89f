# Prometheus rules. The chart replaces $namespace; without the chart, replace it yourself.
# Each alert has a section in docs/operations.md.
groups:
  - name: stator
    rules:
      - alert: StatorControlPlaneDown
        expr: absent(up{namespace="$namespace", job="stator-control-plane"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No control plane answers.
          description: Agents can neither search nor run scripts. Read the events and last logs of the pods.
      - alert: StatorWorkersDown
        expr: absent(up{namespace="$namespace", job="stator-worker"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No worker answers.
          description: Scripts cannot run. Read the events and last logs of the pods.
      - alert: StatorServerErrors
        expr: >-
          sum(rate(stator_http_requests_total{namespace="$namespace", status="5xx"}[5m]))
          / sum(rate(stator_http_requests_total{namespace="$namespace"}[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The control plane fails requests.
          description: "{{ $value | humanizePercentage }} of requests get a 5xx. Check Postgres and the bundle store."
      - alert: StatorAtCapacity
        expr: >-
          sum(rate(stator_runs_total{namespace="$namespace", outcome="AT_CAPACITY"}[5m]))
          / sum(rate(stator_runs_total{namespace="$namespace"}[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Runs are refused because no worker takes them.
          description: "{{ $value | humanizePercentage }} of runs end with AT_CAPACITY. Check NATS, and add workers."
      - alert: StatorWorkersSaturated
        expr: >-
          sum(stator_worker_runs_active{namespace="$namespace"})
          / sum(stator_worker_runs_capacity{namespace="$namespace"}) > 0.8
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Workers are nearly full.
          description: "{{ $value | humanizePercentage }} of their places are taken. Add workers."
      - alert: StatorRunsQueueing
        expr: >-
          histogram_quantile(0.95,
          sum by (le) (rate(stator_run_queue_seconds_bucket{namespace="$namespace"}[5m]))) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Runs wait before they start.
          description: "One run in twenty waits {{ $value | humanizeDuration }} or more. Add workers."
      - alert: StatorWorkerLost
        # increase() misses the first loss, when the series appears with a value of 1.
        expr: >-
          sum(increase(stator_runs_total{namespace="$namespace", outcome="WORKER_LOST"}[15m])) > 0
          or sum(stator_runs_total{namespace="$namespace", outcome="WORKER_LOST"} > 0
          unless stator_runs_total{namespace="$namespace", outcome="WORKER_LOST"} offset 15m) > 0
        labels: {severity: warning}
        annotations:
          summary: A worker went silent in the middle of a run.
          description: The outcome of some writes may be unknown. Find the runs that ended with WORKER_LOST.
      - alert: StatorRecordsBacklog
        expr: max(min_over_time(stator_records_waiting{namespace="$namespace"}[5m])) > 1000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Records are not reaching Postgres.
          description: "{{ $value | humanize }} records wait in one control plane's memory. Check Postgres before a restart."
      - alert: StatorUpstreamFailing
        expr: >-
          sum(rate(stator_upstream_calls_total{namespace="$namespace", status=~"5xx|none"}[5m]))
          / sum(rate(stator_upstream_calls_total{namespace="$namespace"}[5m])) > 0.2
          and sum(rate(stator_upstream_calls_total{namespace="$namespace"}[5m])) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Calls to upstream APIs fail.
          description: "{{ $value | humanizePercentage }} get a 5xx or no answer. Check the API and the egress policy."
      - alert: StatorRunsHitLimits
        expr: >-
          sum(rate(stator_runs_total{namespace="$namespace", outcome=~"TIMEOUT|OUT_OF_FUEL|OUT_OF_MEMORY"}[15m]))
          / sum(rate(stator_runs_total{namespace="$namespace"}[15m])) > 0.1
          and sum(rate(stator_runs_total{namespace="$namespace"}[15m])) > 0.05
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Many runs are stopped by a limit.
          description: "{{ $value | humanizePercentage }} run out of time, fuel or memory. Read those runs."
      - alert: StatorSearchFailing
        expr: >-
          sum(rate(stator_searches_total{namespace="$namespace", outcome="failed"}[5m]))
          / sum(rate(stator_searches_total{namespace="$namespace"}[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Searches fail.
          description: "{{ $value | humanizePercentage }} of searches end in an error. Read the control plane's log."

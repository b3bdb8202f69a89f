# A small cluster on one machine. docs/operations.md shows how to make the file of secrets:
#   docker compose --env-file ~/stator.env up --build --wait
name: stator

x-stator: &stator
  build: .
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  tmpfs:
    - /tmp
    # A worker maps its compiled engine from here, and a tmpfs is noexec by default.
    - /var/cache/stator:exec,uid=65532,gid=65532
  restart: unless-stopped
  # Covers a wait in the queue and the longest run.
  stop_grace_period: 170s
  healthcheck:
    test:
      - CMD
      - bash
      - -c
      - >-
        exec 3<>/dev/tcp/127.0.0.1/8080 &&
        printf 'GET /ready HTTP/1.0\r\nHost: localhost\r\n\r\n' >&3 &&
        read -r _ status _ <&3 && [ "$$status" = 200 ]
    interval: 5s
    start_period: 60s

services:
  control-plane:
    <<: *stator
    command: [control-plane]
    environment:
      STATOR_GRPC_LISTEN: 0.0.0.0:9090
      STATOR_DATABASE_URL: postgres://stator:${POSTGRES_PASSWORD:?}@postgres:5432/stator
      STATOR_NATS_URL: nats://nats:4222
      STATOR_BUNDLE_STORE: /var/lib/stator/bundles
      STATOR_SECRET_KEY: ${STATOR_SECRET_KEY:?}
      STATOR_OTHER_SECRET_KEYS: ${STATOR_OTHER_SECRET_KEYS:-}
      STATOR_WORKER_TOKEN: ${STATOR_WORKER_TOKEN:?}
      STATOR_OTHER_WORKER_TOKENS: ${STATOR_OTHER_WORKER_TOKENS:-}
      STATOR_BOOTSTRAP_KEY: ${STATOR_BOOTSTRAP_KEY:-}
      STATOR_PUBLIC_URL: ${STATOR_PUBLIC_URL:-}
      STATOR_MAX_TIMEOUT_MS: "120000"
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["bundles:/var/lib/stator"]
    networks: [default, database, jobs]
    depends_on:
      postgres: {condition: service_healthy}
      nats: {condition: service_started}

  worker:
    <<: *stator
    command: [worker]
    environment:
      STATOR_CONTROL_PLANE_URL: http://control-plane:9090
      STATOR_NATS_URL: nats://nats:4222
      STATOR_WORKER_TOKEN: ${STATOR_WORKER_TOKEN:?}
      STATOR_EGRESS_ALLOW: ${STATOR_EGRESS_ALLOW:-}
    # It has no route to Postgres.
    networks: [default, jobs]
    depends_on:
      control-plane: {condition: service_healthy}

  postgres:
    image: postgres:17-alpine
    restart: unless-stopped
    environment:
      POSTGRES_USER: stator
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes: ["postgres:/var/lib/postgresql/data"]
    networks: [database]
    healthcheck:
      # Over TCP, which the server that only initializes the database does not listen on.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, stator]
      interval: 3s
      start_period: 60s

  nats:
    image: nats:2.11-alpine
    restart: unless-stopped
    networks: [jobs]

networks:
  database: {internal: true}
  jobs: {internal: true}

volumes:
  bundles:
  postgres:

# A whole mesh on one machine. From your project's root, once:
#   echo .env >> ops/.gitignore
#   for name in NATS_PASSWORD NATS_ROUTE_PASSWORD NATS_ADMIN_PASSWORD JETMESH_HTTP_TOKEN GRAFANA_PASSWORD; do
#     echo "$name=$(openssl rand -hex 24)"; done > ops/.env
# Then:
#   docker compose -f ops/compose.yaml up --build --detach --scale node=3

x-nats: &nats
  image: nats:2.14-alpine
  command: ['--config', '/etc/nats/nats.conf']
  restart: unless-stopped
  stop_signal: SIGUSR2
  stop_grace_period: 60s
  healthcheck:
    test: ['CMD', 'wget', '-q', '-O', '/dev/null', 'http://127.0.0.1:8222/healthz']
    interval: 5s
    timeout: 5s
    retries: 12

x-nats-environment: &nats-environment
  NATS_PASSWORD: '"${NATS_PASSWORD:?See the top of compose.yaml}"'
  NATS_ROUTE_PASSWORD: '"${NATS_ROUTE_PASSWORD:?See the top of compose.yaml}"'
  NATS_ADMIN_PASSWORD: '"${NATS_ADMIN_PASSWORD:?See the top of compose.yaml}"'
  NATS_ROUTES: >-
    ["nats://route:${NATS_ROUTE_PASSWORD}@nats-1:6222",
    "nats://route:${NATS_ROUTE_PASSWORD}@nats-2:6222",
    "nats://route:${NATS_ROUTE_PASSWORD}@nats-3:6222"]

services:
  nats-1:
    <<: *nats
    environment: { <<: *nats-environment, NATS_NAME: '"nats-1"' }
    volumes: ['./nats/nats.conf:/etc/nats/nats.conf:ro', 'nats-1:/data']
    ports: ['127.0.0.1:4222:4222']
  nats-2:
    <<: *nats
    environment: { <<: *nats-environment, NATS_NAME: '"nats-2"' }
    volumes: ['./nats/nats.conf:/etc/nats/nats.conf:ro', 'nats-2:/data']
    ports: ['127.0.0.1:4223:4222']
  nats-3:
    <<: *nats
    environment: { <<: *nats-environment, NATS_NAME: '"nats-3"' }
    volumes: ['./nats/nats.conf:/etc/nats/nats.conf:ro', 'nats-3:/data']
    ports: ['127.0.0.1:4224:4222']

  node:
    build: { context: .., dockerfile: ops/Dockerfile }
    restart: unless-stopped
    deploy: { replicas: 2 }
    environment:
      JETMESH_ADDRESS: nats-1:4222,nats-2:4222,nats-3:4222
      JETMESH_USER: jetmesh
      JETMESH_PASS: ${NATS_PASSWORD}
      JETMESH_HTTP_TOKEN: ${JETMESH_HTTP_TOKEN:?See the top of compose.yaml}
      JETMESH_TASK_QUEUE: ${JETMESH_TASK_QUEUE:-default}
      JETMESH_GRACE_TIME: 30s
      JETMESH_FORCE_TIME: 50s
    stop_grace_period: 60s
    # Each node gets a free port: `docker compose -f ops/compose.yaml port node 8280` names one.
    ports: ['127.0.0.1::8280']
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    depends_on:
      nats-1: { condition: service_healthy }
      nats-2: { condition: service_healthy }
      nats-3: { condition: service_healthy }

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    # Prometheus reads no variables, so the nodes' token reaches it as a file.
    entrypoint:
      - sh
      - -c
      - >-
        printf %s "$$JETMESH_HTTP_TOKEN" > /tmp/token &&
        exec prometheus --config.file=/etc/prometheus/prometheus.yml --storage.tsdb.path=/prometheus
    environment:
      JETMESH_HTTP_TOKEN: ${JETMESH_HTTP_TOKEN}
    volumes: ['./prometheus:/etc/prometheus:ro', 'prometheus:/prometheus']
    ports: ['127.0.0.1:9090:9090']

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?See the top of compose.yaml}
    volumes:
      - ./grafana/datasources.yml:/etc/grafana/provisioning/datasources/jetmesh.yml:ro
      - ./grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/jetmesh.yml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/jetmesh.json:ro
      - grafana:/var/lib/grafana
    ports: ['127.0.0.1:3000:3000']

volumes:
  nats-1:
  nats-2:
  nats-3:
  prometheus:
  grafana:

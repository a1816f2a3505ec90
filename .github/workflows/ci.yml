# For whoever hosts the project on GitHub. It passes actionlint, but has never run.
name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

defaults:
  run:
    # Named, it also fails a step when a command fails inside a pipe.
    shell: bash

jobs:
  check:
    name: Lint, types and the example workers
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v5
        with: { persist-credentials: false }
      - uses: actions/setup-node@v5
        with: { node-version: 22, cache: npm }
      - run: sudo apt-get update && sudo apt-get install -y --no-install-recommends libnats-dev libcjson-dev
      - run: npm ci
      - run: npm run lint
      - run: npm run typecheck
      - run: npm run check:workers

  test:
    name: Tests on ${{ matrix.os }}, Node ${{ matrix.node }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-24.04, node: '20.19' }
          - { os: ubuntu-24.04, node: '22' }
          - { os: macos-15, node: '22' }
    steps:
      - uses: actions/checkout@v5
        with: { persist-credentials: false }
      - uses: actions/setup-node@v5
        with: { node-version: '${{ matrix.node }}', cache: npm }
      - run: npm ci
      - name: Fetch nats-server, which npm has only for Linux
        if: runner.os == 'macOS'
        run: node dist/mesh-node/cli/main.js server install
      # The browser tests use the runner's Chrome.
      - run: npm test

  testcontainers:
    name: Tests against NATS from testcontainers
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
        with: { persist-credentials: false }
      - uses: actions/setup-node@v5
        with: { node-version: 22, cache: npm }
      - run: npm ci
      - run: npm test
        env:
          JETMESH_TEST_NATS: container

  compose:
    name: The image and the Compose file
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v5
        with: { persist-credentials: false }
      - uses: actions/setup-node@v5
        with: { node-version: 22, cache: npm }
      - run: npm ci

      - name: Make a project, as the tutorial does
        run: |
          node dist/mesh-node/cli/main.js init ../shop
          cd ../shop
          npm install
          cp -r node_modules/jetmesh/ops .
          for name in NATS_PASSWORD NATS_ROUTE_PASSWORD NATS_ADMIN_PASSWORD JETMESH_HTTP_TOKEN GRAFANA_PASSWORD; do
            secret=$(openssl rand -hex 24)
            echo "::add-mask::$secret"
            echo "$name=$secret" >> ops/.env
          done
          {
            echo JETMESH_USER=jetmesh
            sed -n 's/^NATS_PASSWORD=/JETMESH_PASS=/p' ops/.env
          } >> "$GITHUB_ENV"

      - name: Build the image, and start the mesh
        working-directory: ../shop
        run: docker compose -f ops/compose.yaml up --build --wait --wait-timeout 300

      - name: Add a node, and open an order
        working-directory: ../shop
        run: |
          docker compose -f ops/compose.yaml up --wait --wait-timeout 120 --scale node=3
          npx jetmesh rollcall | tee nodes.txt
          test "$(grep -c ' running ' nodes.txt)" = 3
          npx jetmesh start order --workflow-id order-1 --input '"tea"'

      - name: Prometheus finds the three nodes, and Grafana is up
        run: |
          for _ in $(seq 60); do
            nodes=$(curl -fsS http://127.0.0.1:9090/api/v1/targets |
              jq '[.data.activeTargets[] | select(.health == "up" and (.scrapeUrl | contains(":8280/")))] | length')
            [ "$nodes" = 3 ] && break
            sleep 2
          done
          test "$nodes" = 3
          curl -fsS --retry 30 --retry-delay 2 --retry-all-errors http://127.0.0.1:3000/api/health

      - name: The order outlives every node and one server
        working-directory: ../shop
        run: |
          docker compose -f ops/compose.yaml kill node nats-3
          docker compose -f ops/compose.yaml up --wait --wait-timeout 180
          npx jetmesh signal order-1 approve
          test "$(npx jetmesh result order-1 --timeout 2m)" = 'Shipped reservation-tea'

      - name: Show the containers' logs
        if: failure()
        working-directory: ../shop
        run: docker compose -f ops/compose.yaml logs --no-color --tail 200

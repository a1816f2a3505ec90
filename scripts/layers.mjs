// What each folder may import. The linter refuses everything else, and any folder that has no row here.
//
// A file follows the longest row that matches it, and may always import from the folder of that row. In a row:
//   src/base/          is any file under that folder
//   src/sdk/client     is that one module, here a folder's index
//   zod, node:fs       is that package or built-in module
//   type:ai            allows only its types
//   lazy:ai            allows only require() and import(), so that it is loaded on demand
//   (computed)         allows require() and import() of a path that is not a literal

const CORE = 'src/base/ src/model/ src/engine/';
const STORED = `${CORE} src/payload/ src/schemas/ src/storage/`;
const FEATURE = `${STORED} src/sandbox/ src/node/`;
const ALL_LAYERS = `${FEATURE} src/search/ src/access/ src/quorum/ src/doctor/ src/features/`;
const ENTRIES = 'src/sdk/common src/sdk/workflow src/sdk/activity src/sdk/client src/sdk/worker';

export const LAYERS = {
  'src/base/': 'ms node:async_hooks node:util node:v8',
  'src/base/installed': 'type:node:module type:node:path',
  'src/model/': 'src/base/ croner node:util',
  // The engine is pure, so it gets no package and no built-in module.
  'src/engine/': 'src/base/ src/model/',
  'src/payload/': `${CORE} esbuild type:msgpackr lazy:msgpackr/index-no-eval zod
    node:buffer node:crypto node:fs node:http node:module node:path node:url node:util node:vm node:zlib`,
  'src/payload/load-module':
    'src/base/ src/payload/ (computed) tsx/cjs/api tsx/esm/api node:fs node:module node:path node:url',
  'src/schemas/': `${CORE} src/payload/ zod`,
  'src/storage/': `${CORE} src/payload/ node:crypto`,
  'src/storage/timers': 'src/base/ node:async_hooks',
  'src/storage/nats/': `${STORED} @nats-io/transport-node node:crypto node:net node:querystring node:tls`,
  'src/storage/server/': `src/base/ src/storage/nats/ src/storage/public-queues node:child_process node:crypto node:fs node:fs/promises
    node:module node:net node:os node:path node:readline node:util`,
  'src/sandbox/': `${CORE} src/payload/ node:path node:util node:v8 node:vm`,
  'src/sandbox/bundler/': `${CORE} src/payload/ src/sandbox/ @jridgewell/sourcemap-codec acorn esbuild eslint-scope
    node:assert node:async_hooks node:buffer node:crypto node:fs node:fs/promises node:module node:path node:url node:util
    node:v8 node:vm`,
  'src/search/': `${STORED} type:libsql node:crypto node:fs node:path`,
  'src/access/': `${STORED} src/search/ zod node:crypto node:os`,
  'src/access/namespace-files': 'src/base/ src/storage/ node:crypto node:fs node:path',
  'src/quorum/': `${STORED} src/sandbox/ zod jetmesh/package.json node:crypto`,
  'src/doctor/': `${STORED} src/quorum/`,
  'src/node/': `${STORED} src/sandbox/ src/search/ src/access/ src/quorum/ src/doctor/ node:os`,
  'src/node/activities/blocked-loop/': `${STORED} src/quorum/ src/node/
    node:async_hooks node:fs node:inspector node:path node:worker_threads`,
  'src/node/metrics/': `${STORED} src/quorum/ src/doctor/ src/node/ prom-client node:http node:net`,

  // No feature imports another. Only the index knows them all.
  'src/features/closed-runs/': `${FEATURE} src/access/ src/quorum/ src/doctor/`,
  'src/features/entities/': `${FEATURE} src/search/ src/access/ node:crypto`,
  'src/features/hooks/': `${FEATURE} src/access/ node:crypto`,
  'src/features/schedules/': `${FEATURE} croner node:util`,
  'src/features/sessions/': FEATURE,
  'src/features/streams/': `${FEATURE} src/access/`,
  'src/features/triggers/': `${FEATURE} src/access/ src/quorum/ src/doctor/`,
  'src/features/index': 'src/node/ src/features/',
  'src/features/on-nodes': 'src/node/ src/features/',

  'src/sdk/common/': `${CORE} src/payload/`,
  'src/sdk/proto/': 'src/model/ src/payload/',
  'src/sdk/workflow/': `${CORE} src/sandbox/ src/features/ src/sdk/common/ node:async_hooks`,
  'src/sdk/graph-jobs/':
    'src/sandbox/api/conditions src/sdk/common src/sdk/workflow ajv croner yaml node:fs node:path node:vm',
  'src/sdk/sandbox': 'src/sandbox/ src/features/ src/sdk/common/ src/sdk/workflow src/sdk/graph-jobs/job',
  'src/sdk/client/': `${ALL_LAYERS} src/sdk/common/ src/sdk/sandbox node:crypto`,
  'src/sdk/activity/': `${FEATURE} src/features/ src/sdk/client/`,
  'src/sdk/worker/': `${ALL_LAYERS} src/sdk/sandbox src/sdk/client/ src/sdk/activity/
    msgpackr node:fs/promises node:util`,
  'src/sdk/worker/isolated/': `${FEATURE} src/access/ src/features/ src/sdk/client src/sdk/activity/
    node:child_process node:fs node:os node:path node:stream node:url node:util node:v8 node:worker_threads`,
  'src/sdk/envconfig/': 'src/base/ src/payload/ src/access/ smol-toml zod node:os node:path',
  'src/sdk/otel/': `${CORE} src/payload/ src/sandbox/ src/sdk/client/ src/sdk/worker/ @opentelemetry/api node:crypto`,
  'src/sdk/testing/': `${FEATURE} src/access/ src/features/
    src/sdk/workflow/ src/sdk/client/ src/sdk/activity/ src/sdk/worker/ node:assert node:events node:path node:util`,
  'src/sdk/next/': 'src/base/ src/sandbox/bundler/ node:path',
  'src/sdk/vite/': 'src/sandbox/bundler/',
  'src/sdk/index': 'src/storage/server/ src/sdk/client/ src/sdk/worker/',

  // Libraries are built on the public entries, as a user's would be.
  'src/libraries/graph/': `${ENTRIES} src/sdk/graph-jobs/ node:crypto`,
  'src/libraries/flow/': `${ENTRIES} src/libraries/graph node:crypto node:net node:url node:util`,
  'src/libraries/call/': `${ENTRIES} croner node:crypto`,
  'src/libraries/call/workflow/': 'src/libraries/call/execute-call',
  // The AI SDK is an optional peer, which only a call of agentPlugin() loads.
  'src/libraries/agent/': `${ENTRIES} type:ai`,
  'src/libraries/agent/plugin': `${ENTRIES} src/libraries/agent/ type:ai lazy:ai lazy:ai/package.json`,
  'src/libraries/agent/workflow/': 'src/sdk/workflow type:ai',

  'mesh-node/backup/': `${STORED} src/access/ src/quorum/ src/features/
    node:crypto node:fs node:fs/promises node:path node:stream node:util node:zlib`,
  'mesh-node/http/': `${STORED} src/access/ src/quorum/ src/features/ src/sdk/client/ src/sdk/worker/
    @hono/node-server @hono/zod-openapi hono jetmesh/package.json
    node:crypto node:events node:fs/promises node:http node:net node:path node:timers/promises`,
  'mesh-node/cli/': `${STORED} src/sandbox/ src/search/ src/node/settings-watch src/access/ src/features/ src/sdk/ src/libraries/
    mesh-node/backup/ mesh-node/http/
    commander esbuild pino jetmesh/package.json node:child_process node:crypto node:fs
    node:fs/promises node:module node:os node:path node:readline/promises node:timers/promises node:url node:util`,

  // These two run in a browser, and reach the engine only through the HTTP API.
  'mesh-node/react/': `mesh-node/http/segment type:mesh-node/http/types type:src/features/streams/
    eventsource-parser react`,
  'mesh-node/dashboard/': `mesh-node/http/segment src/base/json src/model/built-in src/features/schedules/spec-types
    type:mesh-node/http/types type:src/engine/ type:src/payload/ type:src/sdk/graph-jobs/diagram
    @dagrejs/dagre ms msgpackr msgpackr/unpack-no-eval preact preact/hooks uplot`,
};

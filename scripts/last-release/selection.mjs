// Which of the last release's tests `npm run check:release` runs, and what it takes to load them.

export const COMMIT = 'd64d9f7';

/** A file is left out if its subject is something that no program can depend on. Each is the start of a path. */
export const LEFT_OUT = [
  // Internal modules, called directly.
  'unit/',
  'store/',
  'sim/',
  'features/timetable.',
  'format/newer.',
  'input/properties.',
  'search/query.',
  // The repository's own files and test tools. `git diff <COMMIT> api` compares the recorded interface.
  'chaos/checker.',
  'docs/links.',
  'ops/container.',
  'ops/manifests.',
  'release/surface.',
  // The dashboard's markup. The routes behind it are tested in http/.
  'dashboard/',
];

/**
 * Where the internal modules now are that the other files import, mostly to set a scene. A test that needs more of
 * them than still exists fails, and is listed in differences.mjs.
 */
export const MOVED = {
  'mesh-node/cli/commands': 'mesh-node/cli/commands/index',
  'mesh-node/http/server': 'mesh-node/http/server',
  'src/actor/sender': 'src/access/sender',
  'src/backup/backup': 'mesh-node/backup/backup',
  'src/backup/file': 'mesh-node/backup/file',
  'src/backup/restore': 'mesh-node/backup/restore',
  'src/call/worker-options': 'src/libraries/call/worker-options',
  'src/client/repair/repair': 'src/access/repair/repair',
  'src/graph/mapping/functions': 'src/sdk/graph-jobs/mapping/functions',
  'src/model/ambient': 'src/base/ambient',
  'src/model/breaker': 'src/model/breaker',
  'src/model/harm': 'src/engine/workflow-crashes',
  'src/payload/wire': 'src/payload/wire',
  'src/quorum/member': 'src/quorum/member',
  'src/quorum/pacer': 'src/quorum/pacer',
  'src/store/inboxes': 'src/storage/inboxes',
  'src/store/mailboxes': 'src/features/hooks/mailboxes',
  'src/store/nats/stream': 'src/storage/nats/stream',
  'src/store/records': 'src/storage/records',
  'src/store/runs': 'src/storage/runs',
  'src/store/server/binary': 'src/storage/server/binary',
  'src/store/store': 'src/storage/store',
  'src/store/stream-log': 'src/features/streams/stream-log',
  'src/store/tasks': 'src/storage/tasks',
  'src/worker/activities/task-intake': 'src/node/activities/task-intake',
  'src/worker/code/instrument': 'src/sandbox/bundler/instrument',
};

/** Source that stands in for internal modules whose functions are renamed or gone. */
export const REWRITTEN = {
  'src/store/patience': `export { retryStoreFor as patienceFor } from '../../dist/src/storage/retries.js';`,
  'src/store/scan': `export async function* scanAll(log, pattern, after = 0) {
    for (let page; (page = await log.scan(pattern, after, 256)).length > 0; after = page.at(-1).revision) yield* page;
  }`,
};

/** Runs before each test file. The tests of hooks look at stored messages through a member that is now a function. */
export const SETUP = `import { mailboxesOf } from './dist/src/features/hooks/mailboxes.js';
import { Mesh } from './dist/src/storage/mesh.js';
Object.defineProperty(Mesh.prototype, 'mailboxes', { get() { return mailboxesOf(this); } });`;

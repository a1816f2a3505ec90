// The last release's tests that fail against this build, by file and title, each with its reason. Any other failure
// breaks the promise to programs, and is mended in the product.

/** A result that was changed on purpose. */
const corrected = (reason) => `Corrected: ${reason}`;
/** The test depends on something that no program can. The present suite has its successor. */
const internal = (reason) => `Internal: ${reason}`;
const each = (titles, reason) => Object.fromEntries(titles.map((title) => [title, reason]));

const UNKNOWN_OPTION = corrected('an unknown option is ignored, as in Temporal, and a likely typo gets a warning.');
const FEW_PARTITIONS = corrected('a task queue begins with 2 partitions and grows, where it had 16.');
const REPAIR = internal('it constructs the class Repair, whose parameters have changed.');
const FIELD_NAMES = internal('it searches stored bytes for field names, which compact records do not spell out.');
const COMMIT = internal('it wraps Runs.commit, which is now a generator.');
const ORDER = 'order in an activation: messages, then other events, and only then does code resume';
const MARKER = internal('it expects task streams to be empty, and each now gets a marker within seconds.');

/** The reasons of tests that may also pass, by their timing. */
export const MAY_PASS = new Set([MARKER]);

export const DIFFERENCES = {
  'engine/activities.test.ts': {
    'a proxy needs a timeout, and refuses bad and unknown options by name': corrected(
      '`maximumAttempts: 0` means no limit, and fairness keys and weights are accepted.',
    ),
  },
  'engine/eager.test.ts': { 'a repair leaves an eager attempt alone': REPAIR },
  'engine/failure-chains.test.ts': {
    'an ordinary error keeps its message, stack and class name, and nothing else':
      corrected('it keeps its `cause` too.'),
    'a child ends with TimeoutFailure': corrected("a run timeout has Temporal's `retryState`."),
  },
  'engine/first-mistakes.test.ts': {
    'a global that bundled code lacks is named, with what to use instead': corrected('workflow code now has `crypto`.'),
  },
  'engine/interceptors.test.ts': {
    'interceptors that would never be called are refused by name': corrected('`internals` interceptors are called.'),
  },
  'engine/interrupted.test.ts': {
    'a step that streamed is not run again, if its worker dies between noting its result and reporting it': internal(
      'it waits for a call of Sender.handOver, which activities no longer report through.',
    ),
  },
  'engine/leftovers.test.ts': {
    'nothing of a closed run is left in any stream after the retention time': internal(
      "it lists a namespace's own keys, which now include markers, a canary alarm and the audit log.",
    ),
  },
  'engine/subtleties.test.ts': {
    ...each(
      [ORDER, `${ORDER} (replayed)`],
      corrected('a new run tests a `condition` when Temporal does, which can be between two signals.'),
    ),
    'a signal stored while the closing activation runs makes it run again': corrected(
      'a sender waits for a live owner to end its turn, and no longer commits beside it after 1 s.',
    ),
  },
  'engine/write-order.test.ts': {
    "a run closed by a direct result posts an anchor before it removes its tasks, that result's among them":
      FIELD_NAMES,
  },
  'features/reset.test.ts': {
    'a cut across an open child is refused, and a cut before it starts the child again': corrected(
      'a reset works across an open child.',
    ),
  },
  'features/schedules.test.ts': { 'bad input is refused by name: {"spec":{"interval":[]}}': UNKNOWN_OPTION },
  'format/releases.test.ts': {
    'the data of this version is saved': internal("it looks for this version's data among that release's files."),
  },
  'graph/recovery.test.ts': {
    'branches, a cycle, a child and a hook finish although the node is killed at each step': COMMIT,
  },
  'isolation/repair.test.ts': {
    'a repair removes orphans, and spares what is or may yet be needed': internal('it calls records.registerQueue.'),
  },
  'isolation/runaway.test.ts': {
    'a node keeps its leases while code computes for longer than they last': corrected(
      'a start waits for a live owner to commit the first turn, so the computing is over before the test listens.',
    ),
  },
  'isolation/trials.test.ts': {
    'a stopping node skips the trials that still wait, and the next node holds them': COMMIT,
  },
  'mesh/package.test.ts': {
    'the linter refuses imports that point the wrong way, and NATS outside its folder': internal(
      "it tests the repository's lint rules.",
    ),
  },
  'ops/backup.test.ts': {
    'a node goes on by itself if a backup dies during the standstill': internal('it calls channels.standstill.'),
  },
  'ops/deployment.test.ts': {
    'every metric and label that ops/ and the docs name is in the scrape of a real node': corrected(
      "there are more metrics than that release's docs list.",
    ),
  },
  'ops/features.test.ts': {
    'hooks, escalations, entities and events go on after a restore, each under the login of its role': corrected(
      "a node logs the doctor's warnings about its server as it starts.",
    ),
  },
  'ops/metrics.test.ts': { 'counts runs, attempts, retries and dead letters': FEW_PARTITIONS },
  'patterns/sessions.test.ts': {
    'a killed worker fails its session clearly, a new session starts over, and nothing is left': MARKER,
  },
  'quorum/nodes.test.ts': {
    'a roll call lists each node with its roles, partitions, slots, counts and throttles': FEW_PARTITIONS,
  },
  'react/package.test.ts': {
    "a browser's bundle gets the hooks and none of the engine": internal('it expects the hooks in dist/src/react.'),
  },
  'release/options.test.ts': each(
    ['workflow.getHandle', 'CancellationScope'].map((name) => `${name} refuses an unknown option by name`),
    UNKNOWN_OPTION,
  ),
  'search/batch.test.ts': {
    'signalAll follows a run that continues as new, and spares a stranger that took an id': corrected(
      "a batch's report also names the runs that it skipped, in `skips`.",
    ),
  },
  'search/index.test.ts': each(
    ['is not a database', 'has another schema', 'lacks a table', 'has a row that cannot be read'].map(
      (harm) => `is made again if it ${harm}`,
    ),
    internal("it counts rows in the index's own tables."),
  ),
  'streams/operating.test.ts': { 'a repair removes the streams of a run that is gone, and no others': REPAIR },
  'streams/streams.test.ts': each(
    ['code', 'a local step', 'a failed attempt of a local step', 'a step'].map(
      (writer) => `a stream written by ${writer} makes its run arrange an expiry`,
    ),
    FIELD_NAMES,
  ),
  'testing/environment.test.ts': { 'misuse is refused by name': UNKNOWN_OPTION },
};

import { KILLED_ITS_NODE } from '../../../src/engine/workflow-crashes';
import { isMarkerOrCanary } from '../../../src/storage/names';
import { PLANTED_BUG } from '../workload/steps';
import { BROKEN, VERSION_BUG } from '../workload/versions';
import type { World } from '../world/world';
import type { Check } from './check';
import { hasExpired, notesOf, sameItems } from './messages';

/** In the time that the world idles, a head can be read as a quiet run and as a parent's child, twice each. */
const MAX_IDLE_READS = 6;

export const oneHistory: Check = {
  onCommit(demand, { ledger }, { run, events, rewrites, writer }) {
    demand(!rewrites, () => `${writer.name} overwrote the history of ${run.name}`);
    if (events.length === 0) return;
    const closedAt = run.events.findIndex(({ type }) => type === 'closed');
    demand(closedAt === (run.isOpen ? -1 : run.events.length - 1), () => `${run.name} goes on after its close`);
    const open = ledger.runsOf(run.workflowId).filter(({ isOpen }) => isOpen);
    demand(open.length <= 1, () => `Both ${open[0].name} and ${open[1].name} are open`);
  },
};

/** Each time is by the clock of the node that wrote it. In true time, a timer is early by at most their difference. */
export const timersNeverEarly: Check = {
  onCommit(demand, { time, config }, { run, events }) {
    const fastestClockMs = time.now() + config.maxSkewMs;
    for (const event of events) {
      if (event.type !== 'timerFired') continue;
      const { atMs, durationMs } = run.find('timerStarted', event.seq)!;
      const earlyMs = atMs + durationMs - Math.min(event.atMs, fastestClockMs);
      demand(earlyMs <= 0, () => `Timer ${event.seq} of ${run.name} fired ${earlyMs} ms early`);
    }
  },

  /** By the workflow's own clock a timer is never early, whatever the skew. */
  atEnd(demand, { ledger }) {
    for (const run of ledger.runs.values()) {
      let dueMs = 0;
      for (const event of run.events) {
        if (event.type === 'activated')
          demand(event.atMs >= dueMs, () => `${run.name} woke ${dueMs - event.atMs} ms early`);
        if (event.type !== 'timerFired') continue;
        const { atMs, durationMs } = run.find('timerStarted', event.seq)!;
        dueMs = Math.max(dueMs, atMs + durationMs);
      }
    }
  },
};

/** That a paused run goes on, and that others are not held up, is part of G5. */
export const bugsPause: Check = {
  onCommit(demand, { config }, { run, events }) {
    const cause = run.header.paused?.failure.message;
    if (cause !== undefined) {
      const isPlanted =
        (config.hasBugs && cause.includes(PLANTED_BUG)) || (run.header.version === BROKEN && cause === VERSION_BUG);
      const lacksCode = config.hasPartialNodes && /has the workflow type "(rareProgram|billing)"/.test(cause);
      // A node that was lost while it tried the run alone looks just like one that the run killed.
      const isBlamed = cause === KILLED_ITS_NODE.message;
      demand(isPlanted || lacksCode || isBlamed, () => `${run.name} has no such bug, but is paused: ${cause}`);
    }
    for (const event of events) {
      const failure = event.type === 'closed' && event.outcome.status === 'FAILED' && event.outcome.failure.message;
      if (failure) demand(failure === 'Planned failure', () => `${run.name} failed: ${failure}`);
      const isStray = event.type === 'activityScheduled' && event.activityType === PLANTED_BUG;
      if (isStray) demand(false, () => `${run.name} stored what its code did in a replay`);
    }
  },

  onErrorLog(demand, _, { node, message }) {
    demand(node.isLeaving, () => `${node.process.name} logged an error: ${message}`);
  },
};

/** The last questions go to a node that was started after all others were killed. */
export const natsHoldsAllState: Check = {
  onAnswer(demand, world, { kind, runId, outcome, value, error }) {
    if (kind !== 'lastQuery') return;
    const run = world.ledger.runs.get(runId!)!;
    if (hasExpired(world, run) || !run.find('activated')) return;
    const expected = notesOf(run, run.all('activated').at(-1));
    demand(
      outcome === 'acknowledged' && sameItems(value, expected),
      () => `A new node says that ${run.name} saw ${error ?? `[${value}]`}, but it saw [${expected}]`,
    );
  },
};

export const waitingIsFree: Check = {
  /** A commit that records nothing is sometimes needed, but a stream of them means that the run is polling. */
  onCommit(demand, { isHealed }, { run, events }) {
    run.emptyCommits = events.length > 0 || !isHealed ? 0 : run.emptyCommits + 1;
    demand(run.emptyCommits < 100, () => `${run.name} keeps committing while it waits`);
  },

  afterIdling(demand, { fleet, trace }, from) {
    for (const { process, workers } of fleet.nodes) {
      const held = workers[0]?.node?.actors?.actors.size;
      demand(!held, () => `${process.name} holds ${held} waiting runs in memory`);
    }
    // Clients that wait for a result do read now and then. Nodes look for lost work, which writes nothing but a canary.
    const calls = trace.lines
      .slice(from)
      .filter(({ who, what }) => who.startsWith('node') && / (state|inbox|tasks)_/.test(what));
    const write = calls.find(({ what }) => !/^(read|scan|survey) | canary\./.test(what));
    demand(!write, () => `Every run is waiting, but ${write!.who} does this: ${write!.what}`);
    const reads = calls.filter(({ what }) => /^read state_\d+ head\./.test(what));
    for (const { who, what } of reads) {
      const count = reads.filter((other) => other.who === who && other.what === what).length;
      demand(count <= MAX_IDLE_READS, () => `Every run is waiting, but ${who} does this ${count} times: ${what}`);
    }
  },
};

/** All that is stored, but for the namespace's own settings, lists, markers and deployed code. */
export function leftovers({ server }: World): string[] {
  return server
    .list()
    .flatMap(({ name, key }) =>
      name === 'mesh' || name === 'code' || isMarkerOrCanary(key) ? [] : [`${name} ${key}`],
    );
}

export const nothingLeft: Check = {
  /** A fault between storing a large value and storing the record that names it leaves an orphan, for a repair. So does one between a record and its index key, and a late claim of a token. */
  afterRetention(demand, world) {
    const isOrphan = ([name, key]: string[]): boolean =>
      /^(pin|listed|kind)\./.test(key) ||
      (name === 'hooks'
        ? /^(token|escalation)/.test(key)
        : name.startsWith('work_')
          ? key.startsWith('letter.')
          : key.startsWith('part.') && !world.ledger.wasNamed(key));
    const left = leftovers(world).filter((entry) => !world.hasHadFaults || !isOrphan(entry.split(' ')));
    demand(left.length === 0, () => `Left behind: ${left.join(', ')}`);
  },

  afterRepair(demand, world) {
    demand(leftovers(world).length === 0, () => `Left behind by a repair: ${leftovers(world).join(', ')}`);
  },
};

import { setTimeout as sleep } from 'node:timers/promises';
import { type Site, taskQueue } from './site';

const KINDS = ['asleep', 'waiting', 'inActivity', 'inLocalActivity'];
const RUNS_OF_EACH_KIND = 32;
/** Long enough for the sleepers to start. */
const SET_UP_MS = 3_000;

/** How long after a node is told to go its runs reach their end, at default settings. */
export async function failover(site: Site, signal: NodeJS.Signals, targetMs: number) {
  // It is alone at first, so every activity is its own. It keeps half of the partitions.
  const victim = await site.addNode();
  const start = (kind: string, ...args: unknown[]) =>
    Promise.all(
      Array.from({ length: RUNS_OF_EACH_KIND }, (_, index) =>
        site.client.workflow.start(kind, { taskQueue, workflowId: `${kind}-${index}`, args }),
      ),
    );
  const awake = await Promise.all(KINDS.slice(1).map((kind) => start(kind)));
  await site.untilBegun(2 * RUNS_OF_EACH_KIND);
  await site.addNode();
  const signalAtMs = Date.now() + SET_UP_MS;
  const groups = [await start('asleep', signalAtMs + 20), ...awake];
  const ends = groups.map((handles) => Promise.all(handles.map((handle) => handle.result())).then(() => Date.now()));
  if (Date.now() > signalAtMs) throw new Error('The machine is too busy: the runs woke before the node was signalled.');

  await sleep(signalAtMs - Date.now());
  const fromMs = Date.now();
  const exited = victim.kill(signal);
  await Promise.all(groups[KINDS.indexOf('waiting')].map((handle) => handle.signal('go')));
  const slowest = (await Promise.all(ends)).map((endMs) => endMs - fromMs);
  await exited;
  return {
    runsOfEachKind: RUNS_OF_EACH_KIND,
    slowestMs: Object.fromEntries(KINDS.map((kind, index) => [kind, slowest[index]])),
    target: `within ${targetMs} ms`,
    met: Math.max(...slowest) <= targetMs,
  };
}

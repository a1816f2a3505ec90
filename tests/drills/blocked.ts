import { type Site, taskQueue } from './site';

const WAYS = ['queued', 'eager', 'local'];
const TIMEOUT_MS = 10_000;
const LATENESS_MS = 1_000;

/** Gives each way of running an activity a task queue of its own, with two nodes. */
function inEachWay<T>(site: Site, drill: (how: string, queue: string) => Promise<T>) {
  return Promise.all(
    WAYS.map(async (how) => {
      const queue = `${taskQueue}-${how}`;
      await Promise.all([site.addNode({ taskQueue: queue }), site.addNode({ taskQueue: queue })]);
      return drill(how, queue);
    }),
  );
}

const beginsOf = async (site: Site, how: string) => (await site.begins()).filter((one) => one.workflowId === how);

/** How often an activity that blocks its node's event loop for a long time is run. */
export async function blocked(site: Site, seconds: number) {
  const counts = await inEachWay(site, async (how, queue) => {
    const args = [how, 'render', { blockMs: 1_000 * seconds }];
    await site.client.workflow.execute('call', { taskQueue: queue, workflowId: how, args });
    return [how, (await beginsOf(site, how)).length] as const;
  });
  return { seconds, executions: Object.fromEntries(counts), target: 'once', met: counts.every(([, n]) => n === 1) };
}

/** How long after its timeout an activity that blocks for ever is begun on another node. */
export async function hung(site: Site) {
  const late = await inEachWay(site, async (how, queue) => {
    const args = [how, 'render', {}, { startToCloseTimeout: TIMEOUT_MS }];
    await site.client.workflow.execute('call', { taskQueue: queue, workflowId: how, args });
    const [first, second] = await beginsOf(site, how);
    return [how, second.atMs - first.atMs - TIMEOUT_MS] as const;
  });
  return {
    retriedAfterTimeoutMs: Object.fromEntries(late),
    target: `within ${LATENESS_MS} ms, and not before`,
    met: late.every(([, ms]) => ms >= 0 && ms <= LATENESS_MS),
  };
}

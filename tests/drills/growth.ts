import { Client } from 'jetmesh/client';
import { keepTrying } from '../support/keep-trying';
import { type Site, taskQueue, times } from './site';

const [FROM, TO] = [2, 32];
const SIGNALS_PER_RUN = 100;
/** A client sends them one after another, but its caller does not wait. */
const SIGNALS_AT_ONCE = 5;

/** A task queue with three nodes grows while its runs are signalled, and the owner of a partition is killed meanwhile. */
export async function growth(site: Site, runs: number) {
  const { client } = site;
  const nodes = await Promise.all([1, 2, 3].map(() => site.addNode({ namespaceOptions: { partitions: FROM } })));
  const owned = async () => (await client.quorum.rollCall()).flatMap((node) => (node.state === 'running' ? node : []));
  const victim = await keepTrying(async () => {
    const { pid } = (await owned()).find(({ partitions }) => partitions.includes(0))!;
    return nodes.find((node) => node.pid === pid)!;
  }, 30_000);
  const ids = Array.from({ length: runs }, (_, index) => `ledger-${index}`);
  await times(runs, 64, (n) =>
    client.workflow.start('ledger', { taskQueue, workflowId: ids[n], args: [SIGNALS_PER_RUN] }),
  );

  // The senders have a connection of their own, and so go on with the old count for a while.
  const sender = new Client({ address: site.server.address });
  let [sent, sentBeforeGrowth] = [0, 0];
  let growing: Promise<unknown> | undefined;
  const signal = async (workflowId: string, entry: number) => {
    await sender.workflow.getHandle(workflowId).signal('entry', entry);
    if (++sent < (runs * SIGNALS_PER_RUN) / 4 || growing) return;
    growing = Promise.all([client.taskQueues.grow(taskQueue, { partitions: TO }), victim.kill()]);
    growing = growing.then(() => (sentBeforeGrowth = sent));
  };
  await times(runs, runs, async (n) => {
    for (let entry = 0; entry < SIGNALS_PER_RUN; entry += SIGNALS_AT_ONCE)
      await Promise.all(Array.from({ length: SIGNALS_AT_ONCE }, (_, offset) => signal(ids[n], entry + offset)));
  }).finally(() => sender.connection.close());
  await growing;

  const ledgers: number[][] = await Promise.all(ids.map((id) => client.workflow.getHandle(id).result()));
  const total = (count: (entries: number[]) => number) => ledgers.reduce((sum, entries) => sum + count(entries), 0);
  const lost = total((entries) => SIGNALS_PER_RUN - new Set(entries).size);
  const doubled = total((entries) => entries.length - new Set(entries).size);
  const reordered = total((entries) => entries.filter((entry, index) => entry < entries[index - 1]).length);
  const partitionsOwned = await keepTrying(async () => {
    const counts = (await owned()).map(({ partitions }) => partitions.length);
    if (counts.join() !== `${TO / 2},${TO / 2}`) throw new Error(`The nodes that are left own ${counts} partitions.`);
    return counts;
  }, 30_000);
  return {
    runs,
    signals: sent,
    signalsAfterGrowth: sent - sentBeforeGrowth,
    partitionsOwned,
    lost,
    doubled,
    reordered,
    target: `from ${FROM} partitions to ${TO}, with nothing lost, doubled or reordered`,
    met: lost + doubled + reordered === 0 && sent > sentBeforeGrowth,
  };
}

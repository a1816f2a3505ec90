import { setTimeout as sleep } from 'node:timers/promises';
import { Connection } from 'jetmesh/client';
import { Worker } from 'jetmesh/worker';
import { rounded, type Site, times } from './site';

/** Long enough for the nodes to take up their checks, and to mark the streams. */
const SETTLE_MS = 20_000;
const MAX_RATIO = 12;
const MAX_ASSETS = 9;

/** What idle task queues cost the server, with a tenth of them and then with all. Each has one worker with both roles. */
export async function queues(site: Site, count: number, idleSeconds: number) {
  const connection = await Connection.connect({ address: site.server.address });
  const code = { workflows: { idle: async () => {} }, activities: { idle: async () => {} } };
  const workers: { worker: Worker; running: Promise<void> }[] = [];
  const figures = [];
  try {
    for (const total of [Math.ceil(count / 10), count]) {
      const first = workers.length;
      await times(total - first, 4, async (n) => {
        const worker = await Worker.create({ connection, taskQueue: `tenant-${first + n}`, ...code });
        workers.push({ worker, running: worker.run() });
        await worker.ready();
      });
      await sleep(SETTLE_MS);
      const before = await site.monitor('varz');
      await sleep(idleSeconds * 1000);
      const after = await site.monitor('varz');
      const { streams, consumers } = await site.monitor('jsz');
      const messages = after.in_msgs + after.out_msgs - before.in_msgs - before.out_msgs;
      figures.push({ taskQueues: total, streams, consumers, idleMessagesPerSecond: rounded(messages / idleSeconds) });
    }
  } finally {
    await Promise.all(workers.map(({ worker, running }) => (worker.shutdown(), running)));
    await connection.close();
  }

  const [few, many] = figures;
  const assetsPerQueue = (many.streams + many.consumers - few.streams - few.consumers) / (count - few.taskQueues);
  const trafficRatio = rounded(many.idleMessagesPerSecond / few.idleMessagesPerSecond);
  return {
    few,
    many,
    assetsPerQueue,
    trafficRatio,
    target: `at most ${MAX_ASSETS} streams and consumers for each, and ${MAX_RATIO} times the traffic`,
    met: assetsPerQueue <= MAX_ASSETS && trafficRatio <= MAX_RATIO,
  };
}

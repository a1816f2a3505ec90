import { setTimeout as sleep } from 'node:timers/promises';
import { keepTrying } from '../support/keep-trying';
import { rounded, type Site, taskQueue, times } from './site';

const IN_FLIGHT = 256;
const SETTLE_MS = 3_000;
const TARGET_MB = 50;
/** Pulls, beats and the checks for lost work have fixed rates, but one window may catch a few more than another. */
const TRAFFIC_TOLERANCE = 1.15;
const MONTH_MS = 30 * 86_400_000;

const megabytes = (bytes: number) => rounded(bytes / 2 ** 20);

async function expectNoBacklog({ monitor }: Site) {
  const [{ stream_detail: streams }] = (await monitor('jsz?consumers=true')).account_details;
  const consumers = streams.flatMap((stream) => stream.consumer_detail ?? []);
  if (consumers.some((one) => one.num_pending + one.num_ack_pending > 0)) throw new Error('The node is still behind.');
}

/** A node's memory and the server's traffic, with a tenth of the runs waiting and then with all. Half have a timer. */
export async function waiting(site: Site, runs: number, idleSeconds: number) {
  const node = await site.addNode();
  const figures = [];
  let started = 0;
  for (const total of [Math.ceil(runs / 10), runs]) {
    await times(total - started, IN_FLIGHT, (n) => {
      const options = { taskQueue, workflowId: `run-${started++}`, args: [Date.now() + MONTH_MS] };
      return site.client.workflow.start(n % 2 ? 'asleep' : 'waiting', options);
    });
    await keepTrying(() => expectNoBacklog(site), 300_000, 500);
    await sleep(SETTLE_MS);
    const before = await site.monitor('varz');
    await sleep(idleSeconds * 1000);
    const after = await site.monitor('varz');
    const { rss, heapUsed } = await node.memory();
    figures.push({
      runs: total,
      nodeResidentMB: megabytes(rss),
      nodeHeapMB: megabytes(heapUsed),
      serverResidentMB: megabytes(after.mem),
      idleMessagesPerSecond: rounded((after.in_msgs + after.out_msgs - before.in_msgs - before.out_msgs) / idleSeconds),
    });
  }
  const first = site.client.workflow.getHandle('run-0');
  await first.signal('go');
  await first.result();

  const [few, many] = figures;
  const isFlat = many.idleMessagesPerSecond <= few.idleMessagesPerSecond * TRAFFIC_TOLERANCE;
  const met = many.nodeResidentMB - few.nodeResidentMB <= TARGET_MB && isFlat;
  return { few, many, target: `memory within ${TARGET_MB} MB, and no more traffic`, met };
}

import { connect } from '@nats-io/transport-node';
import { keepTrying } from '../support/keep-trying';
import { rounded, type Site, taskQueue, times } from './site';

const IN_FLIGHT = 256;
const TARGET_SECONDS = 60;
const GIVE_UP_MS = 600_000;
const MONTH_MS = 30 * 86_400_000;
const INBOX = `jetmesh_default_inbox-u${taskQueue}`;

/** Purges the inbox of runs that sleep, and times how long the node takes to set every alarm again. */
export async function purge(site: Site, runs: number) {
  await site.addNode();
  await times(runs, IN_FLIGHT, (n) =>
    site.client.workflow.start('asleep', { taskQueue, workflowId: `run-${n}`, args: [Date.now() + MONTH_MS] }),
  );
  const nats = await connect({ servers: site.server.address });
  const ask = async (verb: string, body = {}) =>
    (await nats.request(`$JS.API.STREAM.${verb}.${INBOX}`, JSON.stringify(body), { timeout: 10_000 })).json<any>();
  const until = (key: string, count: number) =>
    keepTrying(
      async () => {
        // An offset past the end counts the subjects without listing them.
        const { total = 0 } = await ask('INFO', { subjects_filter: `*.*.*.*.${key}`, offset: 2 ** 30 });
        if (total < count) throw new Error(`The inbox has ${total} of ${count} under ${key}.`);
      },
      GIVE_UP_MS,
      500,
    );
  await until('alarm.>', runs);
  await until('marker', 1);

  await ask('PURGE');
  const fromMs = Date.now();
  await until('alarm.>', runs);
  const seconds = rounded((Date.now() - fromMs) / 1_000);
  await nats.close();
  return { runs, seconds, target: `every alarm is back within ${TARGET_SECONDS} s`, met: seconds <= TARGET_SECONDS };
}

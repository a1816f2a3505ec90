import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '@nats-io/transport-node';
import { type Site, taskQueue, times } from './site';

/** Enough to spill a page of receipts. */
const SIGNALS = 60;
/** The retention time, a minute for alarms that are left to fire, and the receipts' grace. */
const GIVE_UP_MS = 90_000;
/** Holds the namespace's settings and list of task queues. */
const NAMESPACE_STREAM = 'KV_jetmesh_default_mesh';
const OF_NO_RUN = /\.(marker|canary\.\w+)$/;

/** Closes runs that have stored one of everything, and watches the streams empty. */
export async function retention(site: Site, runs: number) {
  await site.addNode({ namespaceOptions: { retention: '2s' } });
  await times(runs, 8, async (n) => {
    const handle = await site.client.workflow.start('litter', { taskQueue, workflowId: `litter-${n}`, args: [0] });
    for (let sent = 0; sent < SIGNALS; sent++) await handle.signal('noise');
    await (n % 4 === 3 ? handle.terminate() : handle.signal('go').then(() => handle.result()));
  });

  const nats = await connect({ servers: site.server.address });
  const ask = async (path: string, body: object) =>
    (await nats.request(`$JS.API.${path}`, JSON.stringify(body), { timeout: 10_000 })).json<any>();
  async function subjectsLeft() {
    const names: string[] = (await ask('STREAM.NAMES', {})).streams.filter(
      (name) => name !== NAMESPACE_STREAM && !name.endsWith('_audit'),
    );
    const infos = await Promise.all(names.map((name) => ask(`STREAM.INFO.${name}`, { subjects_filter: '>' })));
    return infos
      .flatMap(({ state }) => Object.keys(state.subjects ?? {}))
      .filter((subject) => !OF_NO_RUN.test(subject));
  }

  const fromMs = Date.now();
  const subjectsAtClose = (await subjectsLeft()).length;
  let left: string[];
  do {
    await sleep(500);
    left = await subjectsLeft();
  } while (left.length > 0 && Date.now() - fromMs < GIVE_UP_MS);
  await nats.close();
  const figures = { runs, subjectsAtClose, afterMs: Date.now() - fromMs, subjectsLeft: left.length };
  return { ...figures, examples: left.slice(0, 10), target: 'nothing left', met: left.length === 0 };
}

import { setTimeout as sleep } from 'node:timers/promises';
import { connect, headers } from '@nats-io/transport-node';
import { keepTrying } from '../support/keep-trying';
import { rounded, type Site, taskQueue, times } from './site';

/** Of each id's messages, every fifth starts a run of its own, and the others are signals to one run. */
const MESSAGES_PER_ID = 100;
const STARTS_PER_ID = 20;
const SIGNALS_PER_ID = MESSAGES_PER_ID - STARTS_PER_ID;
const FAULTS = ['nodes', 'server', 'nodes', 'both', 'nodes', 'server'] as const;
const CLOSED = 'jetmesh_default_closed';
const PATIENCE_MS = 180_000;

/** Publishes messages through two triggers, and kills the nodes and the server while the triggers are at work. */
export async function triggers(site: Site, messages: number) {
  const { client, server } = site;
  const ids = Math.ceil(messages / MESSAGES_PER_ID);
  const nats = await connect({ servers: server.address, maxReconnectAttempts: -1, reconnectTimeWait: 100 });
  const ask = (subject: string, body: unknown, options = {}) =>
    keepTrying(async () => {
      const reply = (await nats.request(subject, JSON.stringify(body), { timeout: 2_000, ...options })).json<any>();
      if (reply.error) throw new Error(`${subject}: ${reply.error.description}`);
      return reply;
    }, PATIENCE_MS);
  const until = (what: string, holds: () => Promise<boolean>) =>
    keepTrying(
      async () => (await holds()) || Promise.reject(new Error(`Timed out waiting for ${what}`)),
      PATIENCE_MS,
      10,
    );

  try {
    await ask('$JS.API.STREAM.CREATE.SHOP', { name: 'SHOP', subjects: ['shop.>'], duplicate_window: 3_600e9 });
    await client.namespace.update({ closedRuns: true });
    const common = { stream: 'SHOP', taskQueue };
    const signals = { workflowType: 'entries', signal: 'entry', workflowId: 'entries-{subject.3}' };
    await client.triggers.create({ ...common, ...signals, name: 'signals', subject: 'shop.entry.*' });
    const starts = { workflowType: 'echo', workflowId: 'echo-{body.id}-{body.n}' };
    await client.triggers.create({ ...common, ...starts, name: 'starts', subject: 'shop.echo' });
    const addNodes = () => Promise.all([site.addNode(), site.addNode()]);
    let nodes = await addNodes();

    const beganAtMs = Date.now();
    const publish = (from: number, to: number) =>
      times(ids, 64, async (id) => {
        for (let n = from; n < to; n++) {
          const once = headers();
          once.set('Nats-Msg-Id', `${id}-${n}`);
          const entry = n - Math.floor(n / 5) - 1;
          if (n % 5 === 0) await ask('shop.echo', { id, n }, { headers: once });
          else await ask(`shop.entry.${id}`, { entry, isLast: entry === SIGNALS_PER_ID - 1 }, { headers: once });
        }
      });
    const stateOf = async (stream: string) => (await ask(`$JS.API.STREAM.INFO.${stream}`, {})).state;
    const sum = async (field: 'pending' | 'sequence') =>
      (await client.triggers.listPage()).triggers.reduce((total, it) => total + it[field], 0);
    const pendingAtKills: number[] = [];
    const cut = (part: number) => Math.round((MESSAGES_PER_ID * part) / FAULTS.length);
    for (const [part, fault] of FAULTS.entries()) {
      const { last_seq: before } = await stateOf('SHOP');
      const publishing = publish(cut(part), cut(part + 1));
      let pending = 0;
      await until('the triggers to be at work', async () => {
        const listed = (await client.triggers.listPage()).triggers;
        pending = listed.reduce((total, it) => total + it.pending, 0);
        const hasReadAll = listed.every(({ unread }) => unread === 0);
        return listed.some(({ sequence }) => sequence > before + 2 * ids) && (pending > 0 || hasReadAll);
      });
      pendingAtKills.push(pending);
      await Promise.all([
        fault !== 'nodes' && server.restart(),
        ...(fault === 'server' ? [] : nodes.map((node) => node.kill())),
      ]);
      if (fault !== 'server') nodes = await addNodes();
      await publishing;
    }

    const runs = ids * (STARTS_PER_ID + 1);
    await until(
      'every run to close',
      async () => (await stateOf(CLOSED)).messages >= runs && (await sum('pending')) === 0,
    );
    const tookMs = Date.now() - beganAtMs;
    // Whatever a killed node held comes again within its lease, and would show as a second run.
    await sleep(7_000);

    const events = new Map<string, { workflowId: string; result: unknown }>();
    const { messages: stored } = await stateOf(CLOSED);
    await times(stored, 32, async (index) => {
      const { message } = await ask(`$JS.API.STREAM.MSG.GET.${CLOSED}`, { seq: index + 1 });
      const event = JSON.parse(Buffer.from(message.data, 'base64').toString());
      events.set(event.id, event);
    });
    const expected = new Map<string, string>();
    for (let id = 0; id < ids; id++) {
      expected.set(`entries-${id}`, JSON.stringify(Array.from({ length: SIGNALS_PER_ID }, (_, entry) => entry)));
      for (let n = 0; n < MESSAGES_PER_ID; n += 5) expected.set(`echo-${id}-${n}`, JSON.stringify({ id, n }));
    }
    let [found, withoutEvent, wrong] = [0, 0, 0];
    for await (const { workflowId, runId } of client.workflow.list()) {
      found++;
      if (!events.has(runId)) withoutEvent++;
      else if (JSON.stringify(events.get(runId)!.result) !== expected.get(workflowId)) wrong++;
      expected.delete(workflowId);
    }
    const deadLetters = (await client.deadLetters.list()).length;
    const shop = await stateOf('SHOP');
    const faults = {
      missingRuns: expected.size,
      extraRuns: found - runs,
      wrongResults: wrong,
      withoutEvent,
      deadLetters,
    };
    return {
      messages: shop.messages,
      kills: FAULTS.join(', '),
      pendingAtKills,
      runs: found,
      events: events.size,
      repeatedEvents: stored - events.size,
      ...faults,
      seconds: rounded(tookMs / 1_000),
      target: 'each message takes effect once and in order for its id, and each closed run has its event',
      met:
        Object.values(faults).every((count) => count === 0) &&
        shop.messages === ids * MESSAGES_PER_ID &&
        shop.consumer_count === 0,
    };
  } finally {
    await nats.close();
  }
}

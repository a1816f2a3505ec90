// What format 2 added. The data of 0.1.0 has none of it.
import { strict as assert } from 'node:assert';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect, type NatsConnection } from '@nats-io/transport-node';
import type { AuditEntry } from 'jetmesh/client';
import { namespace, type Nodes, until } from './nodes';
import { LONG, STEPS } from './workflows';

/** A stream of the user's own, which a trigger reads and a backup leaves out. */
export const USERS_STREAM = 'SHOP';

async function withNats<T>(address: string, use: (nats: NatsConnection) => Promise<T>): Promise<T> {
  const nats = await connect({ servers: address });
  return use(nats).finally(() => nats.close());
}

function request(address: string, subject: string, body: unknown): Promise<any> {
  return withNats(address, async (nats) =>
    (await nats.request(subject, JSON.stringify(body), { timeout: 30_000 })).json(),
  );
}

/** Comes before all else, so that every action and every closed run is kept for as long as the tests need. */
export async function prepareFormat2({ client }: Nodes): Promise<void> {
  await client.audit.configure({ retention: LONG });
  await client.namespace.update({ closedRuns: { retention: LONG } });
}

/** Needs the version `v1` to be active. */
export async function beginFormat2({ address, client }: Nodes): Promise<void> {
  const { workflow, quorum, pendingActivities, triggers } = client;
  const handle = (workflowId: string) => workflow.getHandle(workflowId);
  const start = (type: string, workflowId: string, options: object = {}) =>
    workflow.start(type, { taskQueue: 'work', workflowId, ...options });
  const records = (workflowId: string, type: string, count = 1) =>
    until(`${type} in ${workflowId}`, async () => {
      const { events } = await handle(workflowId).fetchHistory();
      return events.filter((event) => event.type === type).length >= count;
    });

  await quorum.throttle({ key: 'acme', concurrency: 2 });
  await quorum.throttle({ key: 'acme', pause: true, expiresIn: LONG });
  await start('queued', 'paused key', { priority: { fairnessKey: 'acme' } });
  await start('queued', 'weighted', { priority: { priorityKey: 1, fairnessKey: 'globex', fairnessWeight: 3 } });
  for (const type of ['long', 'caused', 'polled', 'moved']) await start(type, type);
  for (const workflowId of ['paused run', 'by subject', 'reset']) await start('signal', workflowId);
  for (const workflowId of ['paused activity', 'completed by hand']) await start('longBackoff', workflowId);
  await start('condition', 'keyed');
  await start('keeps', 'web values', { args: [[new Headers({ a: '1' }), new URLSearchParams('b=2')]] });
  await client.taskQueues.grow('secret', { partitions: 5 });

  await records('paused run', 'activityClosed');
  await handle('paused run').pause({ reason: 'an outage' });
  await handle('paused run').signal('go', 'while paused');

  for (const workflowId of ['paused activity', 'completed by hand'])
    await until(workflowId, async () => (await handle(workflowId).describe()).pendingActivities[0]?.attempt === 2);
  await pendingActivities.pause('paused activity');
  await pendingActivities.update('paused activity', { retry: { maximumAttempts: 7 } });
  await pendingActivities.complete('completed by hand', { result: 'by hand' });

  await records('keyed', 'activityClosed');
  await handle('keyed').signalWithOptions('add', { args: [40], idempotencyKey: 'first' });

  await records('reset', 'activityClosed');
  await handle('reset').reset({ eventId: 'last', reason: 'a mistake' });

  const { code } = await quorum.fetchBundle('v1');
  await quorum.deploy({ version: 'v2', taskQueue: 'work', workflowBundle: { code } });
  await until('the hook', () => client.hooks.get('moved').catch(() => false));
  await handle('moved').migrate({ version: 'v2' });

  const { task } = await request(address, `jetmesh.${namespace}.task.polled.poll`, { identity: 'poller' });
  await start('echo', 'task token', { args: [task.token] });

  await withNats(address, async (nats) => {
    await (await jetstreamManager(nats)).streams.add({ name: USERS_STREAM, subjects: ['shop.>'] });
  });
  const adding = { workflowType: 'condition', signal: 'add', workflowId: '{subject.2}' };
  await triggers.create({ name: 'carts', stream: USERS_STREAM, taskQueue: 'work', ...adding });
  await request(address, 'shop.cart', 20);
  await until('the trigger', async () => (await triggers.listPage()).triggers[0].sequence === 1);
  await records('cart', 'activityClosed');
  await triggers.pause('carts');

  await records('long', 'activityClosed', STEPS);
  await records('weighted', 'activityScheduled', 2);
  await records('caused', 'activityClosed');
  await records('by subject', 'activityClosed');
}

/** What a live node would take at once. */
export async function publishUnread(address: string): Promise<void> {
  await request(address, `jetmesh.${namespace}.signal`, { workflowId: 'by subject', name: 'go', args: ['published'] });
  await request(address, 'shop.cart', 30);
}

const RESULTS = {
  'paused key': ['now', 'now'],
  weighted: ['then', 'now'],
  long: [(STEPS * (STEPS - 1)) / 2, 'gone'],
  caused: ['ENOENT', 'The cause'],
  polled: ['then', 'from a poller'],
  moved: [true, 'gone'],
  'paused run': ['then', 'while paused'],
  'by subject': ['then', 'published'],
  reset: ['then', 'gone'],
  'paused activity': ['then', 'attempt 2'],
  'completed by hand': ['then', 'by hand'],
  keyed: ['then', 61],
  cart: ['then', 61],
};

async function checkRecords({ address, client }: Nodes): Promise<void> {
  const { format, closedRuns } = await client.namespace.describe();
  assert(format >= 2 && closedRuns);
  assert.equal((await client.taskQueues.listPage()).taskQueues.find(({ name }) => name === 'secret')?.partitions, 5);

  const entries: AuditEntry[] = [];
  for await (const entry of client.audit.list({ target: 'paused run' })) entries.push(entry);
  assert.deepEqual(
    entries.map(({ identity, reason, outcome }) => [identity, reason, outcome]),
    [['then', 'an outage', 'done']],
  );

  const event = await withNats(address, async (nats) => {
    const last_by_subj = `jetmesh.${namespace}.closed.work.terminated`;
    return (await jetstreamManager(nats)).streams.getMessage(`jetmesh_${namespace}_closed`, { last_by_subj });
  });
  const { workflowId, nextRunId } = event!.json<any>();
  assert.deepEqual([workflowId, nextRunId], ['reset', (await client.workflow.getHandle('reset').describe()).runId]);
}

/** Brings all that `beginFormat2` left to its end, and throws unless each gives what it should. */
export async function finishFormat2(nodes: Nodes): Promise<void> {
  const { address, client } = nodes;
  const { workflow, quorum, pendingActivities, triggers } = client;
  const handle = (workflowId: string) => workflow.getHandle(workflowId);
  await checkRecords(nodes);

  assert.equal((await handle('moved').describe()).version, 'v2');
  await client.hooks.resume('moved', 'gone');
  for (const workflowId of ['long', 'caused', 'reset', 'web values']) await handle(workflowId).signal('go', 'gone');
  const [headers, parameters] = await handle('web values').result();
  assert.deepEqual([headers.get('a'), parameters.get('b')], ['1', '2']);

  assert.equal((await handle('paused run').describe()).pausedByOperator?.reason, 'an outage');
  await handle('paused run').resume();

  const [{ paused, updatedOptions, recentFailures }] = (await handle('paused activity').describe()).pendingActivities;
  assert.deepEqual(
    [paused, updatedOptions?.retry.maximumAttempts, recentFailures?.map(({ failure }) => failure.message)],
    [true, 7, ['Not yet']],
  );
  await pendingActivities.resume('paused activity');
  await pendingActivities.retry('paused activity');

  // The first is a repeat, and must not be added again.
  await handle('keyed').signalWithOptions('add', { args: [40], idempotencyKey: 'first' });
  await handle('keyed').signalWithOptions('add', { args: [21], idempotencyKey: 'second' });

  const completion = { token: await handle('task token').result(), result: 'from a poller' };
  assert.deepEqual(await request(address, `jetmesh.${namespace}.task.polled.complete`, completion), { ok: true });

  const [{ state, sequence }] = (await triggers.listPage()).triggers;
  assert.deepEqual([state, sequence], ['paused', 1]);
  await triggers.resume('carts');
  await request(address, 'shop.cart', 11);

  const { priority } = await handle('weighted').describe();
  assert.deepEqual(priority, { priorityKey: 1, fairnessKey: 'globex', fairnessWeight: 3 });
  const throttle = (await quorum.throttles()).find(({ key }) => key === 'acme');
  assert(throttle?.pause && throttle.expiresAtMs);
  assert.equal((await handle('paused key').describe()).pendingActivities[0].activityType, 'era');
  await quorum.unthrottle({ key: 'acme' });

  for (const [workflowId, result] of Object.entries(RESULTS))
    assert.deepEqual([workflowId, await handle(workflowId).result()], [workflowId, result]);
}

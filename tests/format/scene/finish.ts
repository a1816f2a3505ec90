import { strict as assert } from 'node:assert';
import { join } from 'node:path';
import { type Nodes, until } from './nodes';
import { LARGE, VALUES } from './workflows';

/** By workflow id. Most begin with the era of a step that was recorded before the wait. */
const RESULTS = {
  timer: ['then', 'woke'],
  signal: ['then', 'gone'],
  condition: ['then', 61],
  update: ['then', 'answered'],
  queued: ['then', 'now'],
  running: ['then', 'now'],
  eager: ['then', 'now'],
  backoff: ['then', 'attempt 2'],
  completion: ['then', 'completed'],
  local: ['then', 'now'],
  localBackoff: ['then', 'attempt 2'],
  throttled: ['then', 'now'],
  parent: ['then', ['then', 'gone']],
  hook: ['then', ['first', 'second']],
  webhook: ['then', 'called'],
  escalation: ['then', 'approved'],
  paused: ['then', 'mended'],
  sealed: [280_000, 'gone'],
  large: [LARGE, LARGE.length],
  unseen: ['now', LARGE],
  published: 1,
  closed: 'long ago',
  tour: [true, 'then', true, 'then', ['then', 'from its parent']],
  pinned: 'resumed, tea then, now',
  caller: ['then', ['Ada', 'then', 'resumed']],
  checkout: { taxed: 'then', packed: 'then', shipped: 'now' },
  refund: { checked: 'then', paid: 'now' },
  'cron:price:twice': 2,
};

/** Brings all that `begin` left to its end, and throws unless each gives what it should. */
export async function finish({ client, secretClient, calls, app }: Nodes): Promise<void> {
  const { workflow, hooks, quorum, escalations, entities, deadLetters } = client;
  const handle = (workflowId: string) => workflow.getHandle(workflowId);

  await handle('condition').signal('add', 1);
  for (const workflowId of ['signal', 'child', 'update', 'sealed', 'stream', 'tour', 'values: é.*>'])
    await handle(workflowId).signal('go', 'gone');
  assert.deepEqual(await handle('update').getUpdateHandle('asked').result(), ['Well?', 'gone']);
  const { error, ...values } = await handle('values: é.*>').result();
  assert.deepEqual({ ...values, error: VALUES.error }, VALUES);
  assert.equal(error instanceof RangeError && error.message, 'Out of range');
  await secretClient.workflow.getHandle('secret').signal('go');
  assert.equal(await secretClient.workflow.getHandle('secret').result(), 'hush '.repeat(999));

  const [{ heartbeatDetails: taskToken }] = (await handle('completion').describe()).pendingActivities;
  await client.activity.complete(Buffer.from(taskToken as string, 'base64'), 'completed');

  // The first is a repeat, and must not be read again.
  for (const id of ['first', 'second']) await hooks.resume('a.token *', id, { id });
  const [{ token }] = (await handle('webhook').describe()).pendingHooks;
  const request = new Request('https://hooks.example', { method: 'POST', body: 'called' });
  assert.equal((await hooks.resumeWebhook(token, request)).status, 201);
  const [asked] = await escalations.list({ role: 'ops', status: 'pending' });
  assert.deepEqual([asked.assignee, asked.metadata], ['ann', { cents: 5 }]);
  await escalations.resolve(asked.id, 'approved', { assignee: 'ann' });

  await escalations.resolve((await escalations.list({ role: 'finance' }))[0].id, { approved: true });
  const { text, messages } = await handle('helper').result();
  assert.deepEqual([text, messages[2].content[0].output.value], ['now', 'refunded now']);

  assert.equal((await handle('pinned').describe()).version, 'v1');
  assert.equal(await quorum.activeVersion({ taskQueue: 'work' }), 'v1');
  for (const held of ['pinned', 'account']) await hooks.resume(held, 'resumed');
  assert.equal(await calls.call('price', ['tea'], { id: 'tea' }), 'tea then');

  // Programs deploy their manifest each time they start, so it must give the bundle that it gave then.
  await app.deploy(join(__dirname, 'app.yaml'));
  await app.signal('order.collected', { id: 'order', by: 'Ada' });
  assert.deepEqual((await handle('shop:order').result()).data, { turns: 1200, by: 'Ada', era: 'now' });

  const found = await entities.find({ kind: 'account', where: { balance: 10 } });
  assert.deepEqual(
    found.entities.map(({ document }) => document),
    [{ owner: 'Ada', balance: 10 }],
  );
  assert.equal(await handle('entity').result(), 'opened');
  await entities.increment('entity', 'balance', 5);
  await until('the thread', async () => (await entities.get('entity', 'doubled')) === 30);

  const chunks: unknown[] = [];
  for await (const entry of handle('stream').readStream()) chunks.push(entry.type === 'chunk' && entry.value);
  assert.deepEqual(chunks, ['first', 'then', 'now']);

  const charged = await workflow.execute('charge', { taskQueue: 'work', workflowId: 'charge again', args: [{}] });
  assert.deepEqual(charged, { type: 'CircuitOpen' });

  const letters = await deadLetters.list();
  const described = letters.map(({ kind, workflowId, body }) => `${kind} ${workflowId ?? body}`);
  assert.deepEqual(described.toSorted(), ['activity gaveUp', 'start not JSON', 'workflow refund']);
  for (const { id, kind } of letters) await (kind === 'start' ? deadLetters.ack(id) : deadLetters.retry(id));

  const schedule = client.schedule.getHandle('once');
  await until('the schedule', async () => (await schedule.describe()).info.numActionsTaken >= 2);
  const actions = (await schedule.describe()).info.recentActions;
  const started = actions.map(({ action }) => handle(action.workflow.workflowId).result());
  assert.deepEqual(await Promise.all(started), ['scheduled', 'scheduled']);
  const listed: string[] = [];
  for await (const { scheduleId } of client.schedule.list()) listed.push(scheduleId);
  assert.deepEqual(listed, ['once']);

  assert.deepEqual(await quorum.throttles(), [{ activity: 'held', pause: true }]);
  assert.equal((await handle('throttled').describe()).status.name, 'RUNNING');
  await quorum.unthrottle({ activity: 'held' });

  await until('the start message', () =>
    handle('published')
      .describe()
      .catch(() => false),
  );
  for (const [workflowId, result] of Object.entries(RESULTS))
    assert.deepEqual([workflowId, await handle(workflowId).result()], [workflowId, result]);

  // The two cached calls stay open.
  await until('the rest to close', async () => (await workflow.count(`ExecutionStatus = 'Running'`)).count === 2);
  assert.deepEqual(await deadLetters.list(), []);
}

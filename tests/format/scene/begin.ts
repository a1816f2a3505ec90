import { strict as assert } from 'node:assert';
import { join } from 'node:path';
import { bundleWorkflowCode } from 'jetmesh/worker';
import { publishStart } from '../../support/stored';
import { beginFormat2, prepareFormat2 } from './format-2';
import { LATER, namespace, type Nodes, until } from './nodes';
import { LARGE, LONG, SHORT_MS, VALUES } from './workflows';

const WAITING = ['signal', 'condition', 'update', 'queued', 'running', 'eager', 'completion', 'local', 'throttled'];
const MORE = ['parent', 'hook', 'webhook', 'escalation', 'paused', 'sealed', 'stream', 'gaveUp', 'caller', 'tour'];

/** Leaves runs in every waiting state. Resolves to the time before which none of the short waits ends. */
export async function begin(nodes: Nodes, root: string): Promise<number> {
  const { address, client, secretClient, calls, app } = nodes;
  const { workflow, hooks, quorum, escalations, entities } = client;
  const handle = (workflowId: string) => workflow.getHandle(workflowId);
  const start = (type: string, options: object = {}) =>
    workflow.start(type, { taskQueue: 'work', workflowId: type, ...options });
  const reaches = (workflowId: string, check: (run: any) => unknown) =>
    until(workflowId, () =>
      handle(workflowId)
        .describe()
        .then(check, () => false),
    );
  const records = (workflowId: string, type: string, count = 1) =>
    until(`${type} in ${workflowId}`, async () => {
      const { events } = await handle(workflowId).fetchHistory();
      return events.filter((event) => event.type === type).length >= count;
    });
  const isHeld = (token: string) => until(token, () => hooks.get(token).catch(() => false));

  await prepareFormat2(nodes);
  await quorum.throttle({ activity: 'held', pause: true });
  const { code } = await bundleWorkflowCode({ workflowsPath: join(__dirname, 'deployed.ts') });
  await quorum.deploy({ version: 'v1', taskQueue: 'work', workflowBundle: { code: relocate(code, root) } });
  await quorum.activate('v1');
  await app.deploy(join(__dirname, 'app.yaml'));
  await app.activate('1');

  for (const type of [...WAITING, ...MORE, 'pinned']) await start(type);
  for (const type of ['checkout', 'refund', 'charge']) await start(type, { args: [{}] });
  await start('helper', { args: [{ prompt: 'Refund' }] });
  await start('large', { args: [LARGE] });
  await start('keeps', { workflowId: 'values: é.*>', args: [VALUES] });
  await start('entity', { entity: { kind: 'account', document: { balance: 0 } } });
  await secretClient.workflow.start('keeps', {
    taskQueue: 'secret',
    workflowId: 'secret',
    args: ['hush '.repeat(999)],
  });
  await app.pub('order.open', { id: 'order' });
  assert.equal(await calls.call('price', ['tea'], { id: 'tea', ttl: 'infinity' }), 'tea then');
  await workflow.execute('echo', { taskQueue: 'work', workflowId: 'closed', args: ['long ago'] });

  // No node has seen these: they lie in an inbox, and on the start subject.
  await start('signal', { taskQueue: LATER, workflowId: 'unseen' });
  await handle('unseen').signal('go', LARGE);
  const published = JSON.stringify({ workflowType: 'echo', workflowId: 'published', args: [1] });
  await publishStart({ address, namespace, taskQueue: 'Later%20é' }, published);
  await publishStart({ address, namespace, taskQueue: 'work' }, 'not JSON');

  // More receipts than a head holds.
  for (let count = 0; count < 60; count++) await handle('condition').signal('add', 1);
  await records('update', 'activityClosed');
  await handle('update').startUpdate('ask', { args: ['Well?'], updateId: 'asked', waitForStage: 'ACCEPTED' });
  await entities.increment('entity', 'balance', 10);
  for (const token of ['a.token *', 'pinned', 'account']) await isHeld(token);
  await hooks.resume('a.token *', 'first', { id: 'first' });
  await until('escalations', async () => (await escalations.count()) === 2);
  await escalations.claim((await escalations.list({ role: 'ops' }))[0].id, { assignee: 'ann', expiresIn: LONG });

  for (const workflowId of ['signal', 'child']) await reaches(workflowId, (run) => run.historyLength > 4);
  for (const workflowId of ['queued', 'eager', 'local', 'throttled']) await records(workflowId, 'activityScheduled', 2);
  await reaches('running', (run) => run.pendingActivities[0]?.activityType === 'hangs' && isStarted(run));
  await reaches('completion', (run) => run.pendingActivities[0]?.heartbeatDetails);
  await reaches('webhook', (run) => run.pendingHooks.length > 0);
  await reaches('paused', (run) => run.paused);
  await reaches('checkout', (run) => run.pendingActivities[0]?.taskQueue === LATER);
  await reaches('large', (run) => run.pendingActivityCount > 0);
  await reaches('shop:order', (run) => run.pendingHooks.length > 0 && run.runId !== run.firstExecutionRunId);
  await until('the cycle', async () => (await app.getState('', 'order')).data.turns === 1200);
  await records('sealed', 'activityClosed', 40);
  await records('stream', 'activityClosed');
  await records('tour', 'childClosed');
  assert.deepEqual(await handle('charge').result(), { type: 'Error' });
  await until('dead letters', async () => (await client.deadLetters.list()).length === 3);
  await beginFormat2(nodes);

  const dueMs = Math.ceil((Date.now() + SHORT_MS) / 1_000) * 1_000;
  for (const type of ['timer', 'backoff', 'localBackoff']) await start(type);
  await calls.cron('price', ['cron'], { id: 'twice', interval: SHORT_MS, maxCycles: 2 });
  await client.schedule.create({
    scheduleId: 'once',
    spec: { intervals: [{ every: '1s' }], startAt: new Date(dueMs), endAt: new Date(dueMs) },
    action: { type: 'startWorkflow', workflowType: 'echo', taskQueue: 'work', args: ['scheduled'] },
    policies: { overlap: 'ALLOW_ALL', catchupWindow: LONG },
    state: { triggerImmediately: true },
  });
  await records('__jetmesh_schedule:once', 'signaled');
  for (const workflowId of ['timer', 'cron:price:twice']) await records(workflowId, 'timerStarted');
  for (const workflowId of ['backoff', 'localBackoff'])
    await reaches(workflowId, (run) => run.pendingActivities[0]?.attempt === 2);
  return dueMs - 1_000;
}

function isStarted(run): boolean {
  return run.pendingActivities[0].state === 'STARTED';
}

/** As if the bundle had been made in /app. Its source maps and its steps, which have a map too, are base64. */
function relocate(code: string, root: string): string {
  return code
    .replaceAll(root, '/app')
    .replace(/(?<=^\/\/# (?:jetmeshSteps=|sourceMappingURL=\S+;base64,))\S+/gm, (base64) =>
      Buffer.from(relocate(Buffer.from(base64, 'base64').toString(), root)).toString('base64'),
    );
}

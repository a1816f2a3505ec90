// Every operator's action is tried twice on a server with the generated permissions: by a viewer, and by an operator.
import { jetstreamManager } from '@nats-io/jetstream';
import { Client, Connection, natsPermissions, type PermissionOptions, Worker } from 'jetmesh';
import { DefaultLogger } from 'jetmesh/worker';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { plainClient, until } from '../quorum/helpers';
import { spyOnWarnings } from '../storage/helpers';
import { startNats } from '../support/cluster';
import { rejection, UNHURRIED } from '../support/mesh';
import earlier from './earlier-permissions.json';
import { activities, entriesOf, SECRET, workflows } from './support';

const taskQueue = 'work';
const DENIED = /This NATS login may not/;
const ROLES: PermissionOptions['role'][] = ['operator', 'node', 'client', 'viewer'];
const LOGINS = Object.fromEntries([
  ...['shop', 'quiet'].flatMap((namespace) =>
    ROLES.map((role) => [`${namespace}-${role}`, natsPermissions({ role, namespace })]),
  ),
  ...Object.entries(earlier).map(([role, made]) => [`old-${role}`, made]),
]);
const login = (user: string) => ({ user, pass: 'secret', inboxPrefix: LOGINS[user].inboxPrefix });

let server: Awaited<ReturnType<typeof startNats>>;
beforeAll(async () => {
  const users = Object.keys(LOGINS).map((user) => ({
    user,
    password: 'secret',
    permissions: LOGINS[user].permissions,
  }));
  server = await startNats({ config: `authorization { users: ${JSON.stringify(users, null, 2)} }` });
});
afterAll(() => server.stop());

async function clientAs(user: string) {
  const connection = await Connection.connect({ address: server.address, ...login(user) });
  onTestFinished(() => connection.close());
  return new Client({ connection, namespace: user.split('-')[0], identity: user });
}

async function nodeAs(user: string, identity = 'node-1') {
  const { connection, options } = await clientAs(user);
  const logger = new DefaultLogger('ERROR');
  const { namespace } = options;
  const worker = await Worker.create({ connection, namespace, taskQueue, identity, logger, workflows, activities });
  const running = worker.run();
  await Promise.race([running, worker.ready()]);
  const stop = () => (worker.getState() === 'RUNNING' && worker.shutdown(), running);
  onTestFinished(stop);
  return stop;
}

const start = (client: Client, workflowId: string, options = {}) =>
  client.workflow.start('waits', { taskQueue, workflowId, args: [SECRET], ...options });
const run = (client: Client, workflowId: string) => client.workflow.getHandle(workflowId);
const nightly = (client: Client) => client.schedule.getHandle('nightly');
const scheduleOf = (scheduleId: string) => ({
  scheduleId,
  spec: { intervals: [{ every: '1000 days' }] },
  action: { type: 'startWorkflow', workflowType: 'waits', taskQueue, args: [SECRET] } as const,
});
const triggerOf = (name: string) => ({ name, stream: 'SHOP', taskQueue, workflowId: '{subject}', signal: 'release' });
const workflowBundle = { code: `exports.workflows = { other() { return '${SECRET}' } }` };

/** What the actions below act on. Resolves to the ids of two dead letters. */
async function prepare(operator: Client) {
  await operator.quorum.prepare(taskQueue);
  for (const id of ['a', 'b', 'c', 'd', 'batch-1', 'batch-2']) await start(operator, id, { entity: { kind: 'order' } });
  for (const workflowId of ['x', 'y', 'z'])
    await rejection(operator.workflow.execute('bounces', { taskQueue, workflowId, args: [SECRET] }));
  for (const name of ['idle', 'unused']) await operator.quorum.prepare(name);
  for (const workflowId of ['p', 'q', 'held']) {
    const handle = await operator.workflow.start('pends', { taskQueue, workflowId, args: [SECRET] });
    await until(async () => expect((await handle.describe()).pendingActivities).toHaveLength(1));
  }
  await operator.pendingActivities.pause('held');
  await run(operator, 'held').pause();
  await operator.schedule.create(scheduleOf('nightly'));
  const { namespace, identity } = operator.options;
  const { nats } = await plainClient(server.address, namespace, login(identity));
  await nats.request('$JS.API.STREAM.CREATE.SHOP', JSON.stringify({ name: 'SHOP', subjects: ['shop.>'] }), UNHURRIED);
  await operator.triggers.create(triggerOf('orders'));
  for (const version of ['v0', 'v1', 'v2']) await operator.quorum.deploy({ version, workflowBundle });
  await operator.quorum.activate('v1');
  await operator.quorum.throttle({ activity: 'mail', rate: 5 });
  await until(async () => expect(await operator.deadLetters.list()).toHaveLength(3));
  return (await operator.deadLetters.list()).map(({ id }) => id);
}

type Row = [entry: object | object[], act: (client: Client) => Promise<unknown>];

function actionsOn([retried, acked]: string[]): Row[] {
  const schedule = (verb: string, more = {}) => ({ action: `schedule.${verb}`, target: 'nightly', ...more });
  /** A batch reports its failures in place of throwing them. */
  const whole = (report: { failures: { error: Error }[] }) =>
    report.failures[0] && Promise.reject(report.failures[0].error);
  return [
    [
      { action: 'migrate', target: 'a', reason: 'fixed' },
      (c) => run(c, 'a').migrate({ version: null, reason: 'fixed' }),
    ],
    [{ action: 'pause', target: 'a', reason: 'outage' }, (c) => run(c, 'a').pause({ reason: 'outage' })],
    [{ action: 'resume', target: 'held' }, (c) => run(c, 'held').resume()],
    [{ action: 'activity.resume', target: 'held' }, (c) => c.pendingActivities.resume('held')],
    [{ action: 'activity.retry', target: 'p' }, (c) => c.pendingActivities.retry('p')],
    [{ action: 'activity.update', target: 'p' }, (c) => c.pendingActivities.update('p', { startToCloseTimeout: '2m' })],
    [
      [{ action: 'batch.pendingActivities.pause' }, { action: 'activity.pause', target: 'p' }],
      (c) => c.pendingActivities.pauseAll({ query: "WorkflowId = 'p'" }).then(whole),
    ],
    [{ action: 'activity.complete', target: 'p' }, (c) => c.pendingActivities.complete('p', { result: SECRET })],
    [{ action: 'activity.fail', target: 'q' }, (c) => c.pendingActivities.fail('q', { error: new Error(SECRET) })],
    [{ action: 'cancel', target: 'a' }, (c) => run(c, 'a').cancel()],
    [{ action: 'terminate', target: 'b', reason: 'placed twice' }, (c) => run(c, 'b').terminate('placed twice')],
    [
      { action: 'migrate', target: 'c', reason: 'the fix', details: { ownCode: true } },
      (c) => run(c, 'c').migrate({ version: null, reason: 'the fix' }),
    ],
    [
      {
        action: 'reset',
        target: 'c',
        reason: 'bad deploy',
        details: { eventId: 'first', newRunId: expect.any(String) },
      },
      (c) => run(c, 'c').reset({ eventId: 'first', reason: 'bad deploy' }),
    ],
    [
      { action: 'delete', target: 'd', details: { descendants: true } },
      (c) => run(c, 'd').delete({ descendants: true }),
    ],
    [
      [
        { action: 'batch.cancel', target: "WorkflowId = 'batch-1'", details: { total: 1, succeeded: 1 } },
        { action: 'cancel', target: 'batch-1', details: { batch: expect.any(String) } },
      ],
      (c) => c.workflow.cancelAll({ query: "WorkflowId = 'batch-1'" }).then(whole),
    ],
    [
      [
        { action: 'batch.terminate', reason: 'stuck' },
        { action: 'terminate', target: 'batch-2', reason: 'stuck' },
      ],
      (c) => c.workflow.terminateAll({ query: "WorkflowId = 'batch-2'", reason: 'stuck' }).then(whole),
    ],
    [
      { action: 'erase', target: expect.stringMatching(/^sha256:/), reason: 'request 7', details: { runs: 1 } },
      (c) => c.workflow.erase('batch-2', { reason: 'request 7' }),
    ],
    [
      { action: 'namespace.update', details: { activityLeaseMs: 9_000 } },
      (c) => c.namespace.update({ activityLease: '9s' }),
    ],
    [
      { action: 'throttle', target: 'bulk', reason: 'outage', details: { taskQueue: 'bulk', pause: true } },
      (c) => c.withReason('outage', () => c.quorum.throttle({ taskQueue: 'bulk', pause: true })),
    ],
    [
      { action: 'queue.grow', target: 'idle', details: { partitions: 128 } },
      (c) => c.taskQueues.grow('idle', { partitions: 128 }),
    ],
    [{ action: 'queue.remove', target: 'unused' }, (c) => c.taskQueues.remove('unused')],
    [{ action: 'unthrottle', target: 'mail' }, (c) => c.quorum.unthrottle({ activity: 'mail' })],
    [{ action: 'deploy', target: 'v3' }, (c) => c.quorum.deploy({ version: 'v3', workflowBundle })],
    [{ action: 'removeVersion', target: 'v0' }, (c) => c.quorum.removeVersion('v0')],
    [{ action: 'deactivate', target: 'v1' }, (c) => c.quorum.deactivate('v1')],
    [{ action: 'activate', target: 'v2', details: { ramp: 10 } }, (c) => c.quorum.activate('v2', { ramp: 10 })],
    [{ action: 'deadLetter.ack', target: acked }, (c) => c.deadLetters.ack(acked)],
    [{ action: 'deadLetter.retry', target: retried }, (c) => c.deadLetters.retry(retried)],
    [{ action: 'deadLetter.purge', details: { count: expect.any(Number) } }, (c) => c.deadLetters.purge()],
    [{ action: 'schedule.create', target: 'weekly' }, (c) => c.schedule.create(scheduleOf('weekly'))],
    [schedule('pause', { reason: 'holiday' }), (c) => nightly(c).pause('holiday')],
    [schedule('unpause', { reason: undefined }), (c) => nightly(c).unpause()],
    [schedule('update'), (c) => nightly(c).update((before) => before)],
    [schedule('trigger'), (c) => nightly(c).trigger()],
    [schedule('backfill'), (c) => nightly(c).backfill({ start: new Date(1), end: new Date(2) })],
    [schedule('delete'), (c) => nightly(c).delete()],
    [
      { action: 'trigger.create', target: 'carts', details: { stream: 'SHOP' } },
      (c) => c.triggers.create(triggerOf('carts')),
    ],
    [{ action: 'trigger.pause', target: 'orders' }, (c) => c.triggers.pause('orders')],
    [{ action: 'trigger.resume', target: 'orders' }, (c) => c.triggers.resume('orders')],
    [{ action: 'trigger.delete', target: 'orders' }, (c) => c.triggers.delete('orders')],
    [{ action: 'namespace.update', details: { closedRuns: true } }, (c) => c.namespace.update({ closedRuns: true })],
    [
      { action: 'audit.configure', details: { retention: 86_400_000 } },
      (c) => c.audit.configure({ retention: '1 day' }),
    ],
    [{ action: 'drain', target: 'node-1' }, (c) => c.quorum.drain('node-1')],
  ];
}

test("each of an operator's actions is recorded, with no payload", async () => {
  const operator = await clientAs('shop-operator');
  await nodeAs('shop-node');
  const rows = actionsOn(await prepare(operator));
  rows.push([{ action: 'repair', target: taskQueue }, (c) => c.repair({ taskQueue })]);
  const before = (await entriesOf(operator)).length;
  const beganAt = Date.now();

  for (const [, act] of rows) await act(operator);
  await operator.repair({ dryRun: true });

  const entries = (await entriesOf(await clientAs('shop-viewer'))).slice(before);
  const common = { identity: 'shop-operator', verified: false, via: 'client', outcome: 'done', spare: undefined };
  expect(entries).toMatchObject(rows.flatMap(([entry]) => entry).map((entry) => ({ ...common, ...entry })));
  expect(entries.every(({ time }) => +time >= beganAt && +time <= Date.now())).toBe(true);
  expect(await entriesOf(operator, { action: 'batch.pendingActivities.pause' })).toHaveLength(1);
  const stored = await operator.core.call(({ mesh }) => mesh.audit.stream.scan('>', 0, 1_000));
  expect(stored).toHaveLength(2 * (before + entries.length));
  expect(stored.filter(({ value }) => Buffer.from(value).includes(SECRET))).toEqual([]);
});

test('a viewer reads everything, and is refused every change', async () => {
  const [operator, viewer] = await Promise.all([clientAs('quiet-operator'), clientAs('quiet-viewer')]);
  const stopNode = await nodeAs('quiet-node');
  const letters = await prepare(operator);
  const late = await start(operator, 'late');
  const result = run(viewer, 'late').result();
  await late.signal('release');
  const warn = spyOnWarnings();

  expect(await result).toBe(SECRET);
  expect(await viewer.workflow.count("WorkflowType = 'waits'")).toMatchObject({ count: 7 });
  const listed = [];
  for await (const { workflowId } of viewer.workflow.list({ query: "ExecutionStatus = 'Failed'" }))
    listed.push(workflowId);
  expect(listed.sort()).toEqual(['x', 'y', 'z']);
  const { status, blockedBy } = await run(viewer, 'a').describe();
  expect([status.name, blockedBy]).toEqual(['RUNNING', undefined]);
  expect((await run(viewer, 'a').fetchHistory()).events[0]).toMatchObject({ identity: 'quiet-operator' });
  expect(await viewer.entities.describe('a')).toMatchObject({ kind: 'order' });
  expect(await viewer.deadLetters.list()).toHaveLength(3);
  expect(await nightly(viewer).describe()).toMatchObject({ scheduleId: 'nightly' });
  expect(await viewer.quorum.rollCall({ timeout: '30s' })).toMatchObject([{ identity: 'node-1' }]);
  expect((await viewer.triggers.listPage()).triggers).toMatchObject([{ name: 'orders', state: 'running' }]);
  expect(await viewer.quorum.throttles()).toMatchObject([{ activity: 'mail' }]);
  expect(await viewer.quorum.backlog(taskQueue)).toMatchObject({ waiting: 0 });
  expect(await viewer.quorum.versions()).toHaveLength(3);
  expect(await viewer.audit.status()).toMatchObject({ retention: 365 * 86_400_000, maxBytes: 64 * 2 ** 20 });
  expect((await viewer.doctor()).passed).toContain('nodes');
  for (const attempt of [() => viewer.quorum.drain('node-1'), () => run(viewer, 'a').query('state')])
    expect((await rejection(attempt())).message).toMatch(DENIED);

  // With no node, nothing but the viewer could write. A client would time the overdue run out as it read it.
  await stopNode();
  await start(operator, 'overdue', { workflowRunTimeout: 1 });
  const { nats } = await plainClient(server.address, 'quiet', login('quiet-operator'));
  await nats.request(
    `jetmesh.quiet.start.${taskQueue}`,
    '{"workflowType": "waits", "workflowId": "published"}',
    UNHURRIED,
  );
  const manager = await jetstreamManager(nats, { checkAPI: false });
  const snapshot = async () => {
    const names = (await manager.streams.names().next()).filter((name) => name.includes('_quiet_'));
    const infos = await Promise.all(names.map((name) => manager.streams.info(name)));
    // An inbox's own timers go on firing, and the record of the node that left expires.
    const isOwnDoing = (name: string) => /_(inbox|mesh)/.test(name);
    const heads = infos.map(({ config, state }) => [
      config,
      isOwnDoing(config.name) || [state.last_seq, state.messages],
    ]);
    return [heads, await operator.quorum.throttles(), await operator.quorum.versions()];
  };
  const before = await snapshot();

  expect((await run(viewer, 'overdue').describe()).status.name).toBe('RUNNING');
  expect((await rejection(run(viewer, 'published').describe())).name).toBe('WorkflowNotFoundError');
  const changes: Row[1][] = [
    ...actionsOn(letters).flatMap(([entry, act]) => ((entry as { action: string }).action === 'drain' ? [] : act)),
    (c) => start(c, 'new'),
    (c) => run(c, 'a').signal('release'),
    (c) => run(c, 'a').executeUpdate('touch'),
    (c) => c.entities.set('a', 'paid', true),
    (c) => c.hooks.resume('token', 1, { keepFor: '1h' }),
    (c) => c.quorum.prepare('other'),
  ];
  for (const change of changes) expect((await rejection(change(viewer))).message, String(change)).toMatch(DENIED);
  const raw = await plainClient(server.address, 'quiet', login('quiet-viewer'));
  const subjects = [
    ...['quorum', 'start.work', 'owner.work.0', 'report.work.0', 'audit.began.x.0'].map((it) => `jetmesh.quiet.${it}`),
    ...['PURGE', 'DELETE', 'UPDATE', 'MSG.DELETE'].map((verb) => `$JS.API.STREAM.${verb}.jetmesh_quiet_starts`),
    '$JS.API.CONSUMER.MSG.NEXT.jetmesh_quiet_starts.start_work',
    '$KV.jetmesh_quiet_mesh.control',
  ];
  for (const subject of subjects)
    expect((await rejection(raw.nats.request(subject, '{}'))).message).toMatch(/Permissions Violation/);

  expect(await snapshot()).toEqual(before);
  // A batch ends with a report and not an error, so it counts as an action that went unrecorded.
  expect(warn.mock.calls.filter(([message]) => !String(message).includes('"batch.'))).toEqual([]);
});

test('logins with the permissions of the release before still work, and are recorded', async () => {
  const [operator, client] = await Promise.all([clientAs('old-operator'), clientAs('old-client')]);
  await operator.quorum.prepare(taskQueue);
  const { nats } = await plainClient(server.address, 'old', login('old-operator'));
  await nats.request('$JS.API.STREAM.DELETE.jetmesh_old_audit', '', UNHURRIED);
  const warn = spyOnWarnings();

  // The client may not create the stream.
  await (await start(client, 'first')).terminate('before any new node');
  expect(await entriesOf(client)).toMatchObject([{ target: 'first', outcome: 'done', spare: true }]);
  await nodeAs('old-node');
  await until(async () => expect(await client.audit.status()).toBeDefined());
  await (await start(await clientAs('old-client'), 'second')).terminate();
  await operator.quorum.throttle({ rate: 5 });
  await rejection(client.quorum.throttle({ pause: true }));

  expect(await entriesOf(client)).toMatchObject([
    { target: 'first', spare: true },
    { target: 'second', spare: undefined },
    { action: 'throttle', identity: 'old-operator', outcome: 'done' },
    { action: 'throttle', identity: 'old-client', outcome: 'failed', error: 'PermissionDenied' },
  ]);
  expect(warn).not.toHaveBeenCalled();
});

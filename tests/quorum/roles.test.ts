import { Client, Connection, natsPermissions, type PermissionOptions, Worker } from 'jetmesh';
import { Context } from 'jetmesh/activity';
import { DefaultLogger, type WorkerOptions } from 'jetmesh/worker';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { streamName } from '../../src/storage/nats/stream';
import { startNats } from '../support/cluster';
import { rejection } from '../support/mesh';
import { eventually } from '../support/scene';
import { fan } from './fixtures/load';
import { fixture, plainClient } from './helpers';

const namespace = 'shop';
const ROLES: Record<string, PermissionOptions> = {
  operator: { role: 'operator' },
  node: { role: 'node' },
  client: { role: 'client' },
  texter: { role: 'activities', taskQueue: 'texts', workflowQueues: ['texts'] },
  mailer: { role: 'activities', taskQueue: 'mail', workflowQueues: ['orders'] },
  poller: { role: 'tasks', taskQueue: 'scans' },
  earlier: { role: 'activities', taskQueue: 'sms', workflowQueues: ['orders'] },
};

/** The login `earlier` has what releases without a dispatcher gave it. */
function made(user: string) {
  const role = natsPermissions({ ...ROLES[user], namespace });
  const { publish } = role.permissions;
  if (user === 'earlier') publish.allow = publish.allow.filter((it) => !/(GET|PURGE).*tasks|\.q\.tasks_/.test(it));
  return role;
}
const login = (user: string) => ({ user, pass: 'secret', inboxPrefix: made(user).inboxPrefix });
const DENIED = /This NATS login may not/;
const workflowBundle = { code: 'exports.workflows = { x() {} }' };

let server: Awaited<ReturnType<typeof startNats>>;
beforeAll(async () => {
  const users = Object.keys(ROLES).map((user) => ({ user, password: 'secret', permissions: made(user).permissions }));
  server = await startNats({ config: `authorization { users: ${JSON.stringify(users, null, 2)} }` });
});
afterAll(() => server.stop());

async function clientAs(user: string) {
  const connection = await Connection.connect({ address: server.address, ...login(user) });
  onTestFinished(() => connection.close());
  return new Client({ connection, namespace });
}

async function workerAs(user: string, options: WorkerOptions) {
  const { connection } = await clientAs(user);
  const worker = await Worker.create({ connection, namespace, logger: new DefaultLogger('ERROR'), ...options });
  const running = worker.run();
  await Promise.race([running, worker.ready()]);
  onTestFinished(() => (worker.getState() === 'RUNNING' && worker.shutdown(), running));
}

test('each role does its job with the generated permissions', async () => {
  const [operator, client] = await Promise.all([clientAs('operator'), clientAs('client')]);
  for (const taskQueue of ['mail', 'orders']) await operator.quorum.prepare(taskQueue);
  const args = ['send', 6, { taskQueue: 'mail', retry: { initialInterval: 1 } }];
  const handle = await client.workflow.start('fan', { taskQueue: 'orders', workflowId: 'early', args });
  await workerAs('node', { taskQueue: 'orders', workflows: { fan }, activities: { stamp: (text: string) => text } });
  function send(index: number) {
    const context = Context.current();
    context.heartbeat(index);
    if (context.info.attempt === 1) throw new Error('Try again');
    return index === 5 ? 'x'.repeat(300_000) : index;
  }
  await workerAs('mailer', { taskQueue: 'mail', activities: { send } });
  expect(await handle.result()).toEqual([0, 1, 2, 3, 4, 'x'.repeat(300_000)]);

  const { nats, subject, send: order } = await plainClient(server.address, namespace, login('operator'));
  for (let round = 0; round < 8; round++)
    expect((await order({ type: 'throttle', concurrency: 2, rate: 500 })).confirmed).toHaveLength(2);
  const pongs = [];
  for await (const pong of await nats.requestMany(subject, '{"type":"ping"}', {
    strategy: 'count',
    maxMessages: 2,
    maxWait: 30_000,
  }))
    pongs.push(pong);
  expect(pongs).toHaveLength(2);
  await operator.quorum.throttle({ taskQueue: 'mail', perKey: true, concurrency: 1 });
  const keyed = {
    taskQueue: 'orders',
    workflowId: 'keyed',
    args: ['send', 2, args[2]],
    priority: { fairnessKey: 'a' },
  };
  expect(await client.workflow.execute('fan', keyed)).toEqual([0, 1]);
  expect(await client.quorum.backlog('mail')).toEqual({ waiting: 0, keys: [] });
  const once = ['send', 1, { taskQueue: 'mail', retry: { maximumAttempts: 1 } }];
  await rejection(client.workflow.execute('fan', { taskQueue: 'orders', workflowId: 'fails', args: once }));
  expect(await operator.deadLetters.list()).toMatchObject([{ workflowId: 'fails' }]);

  await operator.quorum.deploy({ version: 'v1', workflowsPath: fixture('v1') });
  await operator.quorum.activate('v1');
  const order1 = await client.workflow.start('order', { taskQueue: 'orders', workflowId: 'order-1' });
  expect(await order1.query('code')).toBe('v1');
  await order1.signal('release');
  expect(await order1.result()).toBe('v1');
  const mailer = (await client.quorum.rollCall({ timeout: '30s' })).find(({ taskQueues }) => taskQueues[0] === 'mail')!;
  expect((await rejection(client.quorum.drain(mailer.id))).message).toMatch(DENIED);
  expect(await operator.quorum.drain(mailer.id)).toMatchObject({ stopped: true });
});

test('a login that may not move tasks still runs those of a throttled type', async () => {
  const operator = await clientAs('operator');
  for (const taskQueue of ['sms', 'orders']) await operator.quorum.prepare(taskQueue);
  await operator.quorum.throttle({ activity: 'text', concurrency: 1 });
  await workerAs('node', { taskQueue: 'orders', workflows: { fan } });
  const activities = { text: (index: number) => index };
  await workerAs('earlier', { taskQueue: 'sms', activities, maxConcurrentActivityTaskExecutions: 3 });
  const args = ['text', 3, { taskQueue: 'sms', retry: { maximumAttempts: 1 } }];
  expect(await operator.workflow.execute('fan', { taskQueue: 'orders', workflowId: 'texts', args })).toEqual([0, 1, 2]);
});

test('a client steers the activities of a worker that may not read runs, and finds those of a queue with no node', async () => {
  const [operator, client] = await Promise.all([clientAs('operator'), clientAs('client')]);
  for (const taskQueue of ['mail', 'orders']) await operator.quorum.prepare(taskQueue);
  await workerAs('node', { taskQueue: 'orders', workflows: { fan } });
  function bounce() {
    if (Context.current().info.attempt === 1) throw new Error('Try again');
    return 'sent';
  }
  await workerAs('mailer', { taskQueue: 'mail', activities: { bounce } });
  const start = (workflowId: string, taskQueue: string) =>
    client.workflow.start('fan', {
      taskQueue: 'orders',
      workflowId,
      args: ['bounce', 1, { taskQueue, retry: { initialInterval: '1h' } }],
      priority: { fairnessKey: 'a' },
    });
  const [bounced, unserved] = [await start('bounced', 'mail'), await start('unserved', 'nowhere')];
  const count = async (query: string) => (await client.workflow.count(query)).count;
  await eventually(async () => (await count(`PendingActivityType = 'bounce'`)) === 2);
  await eventually(() => count('PendingActivityAttempt = 2'));
  await client.pendingActivities.retryAll({ query: 'PendingActivityAttempt = 2' });
  await client.pendingActivities.complete('unserved', { result: 'by hand' });
  expect([await bounced.result(), await unserved.result()]).toEqual([['sent'], ['by hand']]);
});

test("an activity worker cannot read run state, take another queue's tasks, deploy or throttle", async () => {
  const operator = await clientAs('operator');
  for (const taskQueue of ['mail', 'orders']) await operator.quorum.prepare(taskQueue);
  await operator.workflow.start('fan', { taskQueue: 'orders', workflowId: 'private' });
  const mailer = await clientAs('mailer');
  const attempts = [
    () => mailer.workflow.getHandle('private').describe(),
    () => mailer.workflow.getHandle('private').fetchHistory(),
    () => workerAs('mailer', { taskQueue: 'orders', activities: { stamp() {} } }),
    () => mailer.quorum.deploy({ version: 'mine', workflowBundle }),
    () => mailer.quorum.throttle({ pause: true }),
    () => mailer.quorum.rollCall(),
  ];
  for (const attempt of attempts) expect((await rejection(attempt())).message).toMatch(DENIED);

  const { nats, subject } = await plainClient(server.address, namespace, login('mailer'));
  const subjects = [
    subject,
    `$JS.API.CONSUMER.MSG.NEXT.${streamName(namespace, 'tasks_orders')}.lane_3`,
    `$JS.API.DIRECT.GET.KV_${streamName(namespace, 'state_0')}`,
    `jetmesh.${namespace}.owner.orders.0`,
  ];
  for (const each of subjects)
    expect((await rejection(nats.request(each, '{}'))).message).toMatch(/Permissions Violation/);
  expect((await operator.quorum.throttles()).filter(({ pause }) => pause)).toEqual([]);
});

test('only the operator deploys, and a client cannot throttle', async () => {
  await (await clientAs('operator')).quorum.prepare('orders');
  const [node, client] = await Promise.all([clientAs('node'), clientAs('client')]);
  for (const { quorum } of [node, client])
    expect((await rejection(quorum.deploy({ version: 'mine', workflowBundle }))).message).toMatch(DENIED);
  expect((await rejection(client.quorum.throttle({ pause: true }))).message).toMatch(DENIED);
  expect(() => natsPermissions({ role: 'admin' } as any)).toThrow(/role must be one of/);
  expect(() => natsPermissions({ role: 'activities' })).toThrow(/taskQueue/);
});

test('an activity worker gets the tasks of a priority whose consumer it may not create', async () => {
  const client = await clientAs('client');
  await workerAs('node', { taskQueue: 'texts', workflows: { fan } });
  // As a worker with more rights leaves it, which has had only tasks of the default priority.
  const { tasks } = await (await clientAs('node')).connection.openMesh(namespace);
  await tasks.queue('texts').ensureLane(tasks.lane('3'));
  await workerAs('texter', { taskQueue: 'texts', activities: { text: (index: number) => index } });
  const args = ['text', 2, { priority: { priorityKey: 1 } }];
  expect(await client.workflow.execute('fan', { taskQueue: 'texts', workflowId: 'urgent', args })).toEqual([0, 1]);
});

test("the role tasks runs one queue's activities, and can reach nothing else, also not by a reply subject", async () => {
  const client = await clientAs('client');
  await workerAs('node', { taskQueue: 'intake', workflows: { fan } });
  const [{ nats }, watcher] = await Promise.all(
    ['poller', 'operator'].map((user) => plainClient(server.address, namespace, login(user))),
  );
  const bus = `jetmesh.${namespace}`;
  const ask = (subject: string, body: object = {}) => nats.request(subject, JSON.stringify(body), { timeout: 55_000 });
  const args = ['scan', 1, { taskQueue: 'scans', retry: { maximumAttempts: 1 } }];
  const handle = await client.workflow.start('fan', { taskQueue: 'intake', workflowId: 'scanned', args });

  // The node's reply to either would be an event of this subject, which the role may not publish to.
  const events = watcher.nats.subscribe(`${bus}.event.forged`);
  await watcher.nats.flush();
  for (const verb of ['poll', 'fail']) nats.publish(`${bus}.task.scans.${verb}`, '{}', { reply: events.getSubject() });
  // A poller that has gone is noticed under a node's permissions too.
  nats.publish(`${bus}.task.scans.poll`, '{}', { reply: `${made('poller').inboxPrefix}.gone` });

  const reply = await ask(`${bus}.task.scans.poll`, { timeout: '50s' });
  expect(reply.reply).not.toContain(made('node').inboxPrefix);
  const { token } = reply.json<any>().task;
  expect((await ask(`${bus}.task.scans.heartbeat`, { token })).json()).toEqual({ ok: true, cancelled: false });
  expect((await ask(`${bus}.task.scans.complete`, { token, result: 'clean' })).json()).toEqual({ ok: true });
  expect(await handle.result()).toEqual(['clean']);
  await watcher.nats.flush();
  expect(events.getReceived()).toBe(0);

  const others = ['task.mail.poll', 'task.scans.x.poll', 'start.intake', 'signal', 'api.terminate', 'report.intake.0'];
  const subjects = [...others, 'q.inbox_intake.in.0'].map((subject) => `${bus}.${subject}`);
  for (const subject of [...subjects, '$JS.API.INFO', `$KV.${streamName(namespace, 'work_scans')}.activity.x`])
    await expect(ask(subject)).rejects.toThrow(/Permissions Violation/);
  for (const subject of [`${bus}.task.scans.poll`, `${made('node').inboxPrefix}.>`])
    expect(String(await nats.subscribe(subject).closed)).toMatch(/Permissions Violation/);
});

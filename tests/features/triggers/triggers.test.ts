import { join } from 'node:path';
import { jetstream, jetstreamManager } from '@nats-io/jetstream';
import { connect, headers } from '@nats-io/transport-node';
import { Connection, natsPermissions, type TriggerOptions } from 'jetmesh';
import * as wf from 'jetmesh/workflow';
import { expect, onTestFinished, test } from 'vitest';
import { backUp } from '../../../mesh-node/backup/backup';
import { restore } from '../../../mesh-node/backup/restore';
import { bucketOf, progressKey, readProgress, readTrigger } from '../../../src/features/triggers/records';
import { encode } from '../../../src/storage/records';
import { serveApi } from '../../mesh-node/http/support';
import { startNats } from '../../support/cluster';
import { openMesh, rejection, type TestMesh, useServer } from '../../support/mesh';
import { envOf, jetmesh, scratchFolder } from '../../support/processes';
import { eventually } from '../../support/scene';

const mesh = useServer();
const { note } = wf.proxyLocalActivities<{ note(value: unknown): Promise<void> }>({ startToCloseTimeout: '1m' });
const workflows = {
  echo: async (value: unknown) => value,
  noted: (value: unknown) => note(value),
  /** Returns what it was sent before "end". */
  async collect() {
    const got: unknown[] = [];
    wf.setHandler(wf.defineSignal<[unknown]>('item'), (item) => void got.push(item));
    await wf.condition(() => got.flat().includes('end'));
    return got.filter((item) => item !== 'end');
  },
};
const collects = { workflowType: 'collect', signal: 'item' };

/** A user's stream, with subjects `<namespace>.<id>`. */
async function openShop(m: TestMesh, login = {}) {
  const nats = await connect({ servers: m.address, ...login });
  onTestFinished(() => nats.close());
  const { streams } = await jetstreamManager(nats);
  const stream = m.namespace;
  const addStream = (config = {}) => streams.add({ name: stream, subjects: [`${stream}.>`], ...config });
  await addStream();
  const publishText = (id: string, text: string, options = {}) =>
    jetstream(nats).publish(`${stream}.${id}`, text, options);
  const optionsOf = (options: Partial<TriggerOptions>) => ({
    name: 't',
    stream,
    taskQueue: m.taskQueue,
    workflowId: '{subject.2}',
    ...options,
  });
  const described = async () => (await m.client.triggers.listPage()).triggers[0];
  return {
    ...m,
    streams,
    stream,
    addStream,
    publishText,
    optionsOf,
    described,
    async publish(id: string, ...values: unknown[]) {
      await Promise.all(values.map((value) => publishText(id, JSON.stringify(value))));
    },
    create: (options: Partial<TriggerOptions>) => m.client.triggers.create(optionsOf(options)),
    result: async (id: string) =>
      (await eventually(() =>
        m.client.workflow.result(id).then(
          (value) => [value],
          () => undefined,
        ),
      ))![0],
    reached: (sequence: number, pending = 0) =>
      eventually(() => described().then((it) => it.sequence === sequence && it.pending === pending)),
    logged: (pattern: RegExp) => eventually(() => m.logs.some(({ message }) => pattern.test(message))),
    /** Puts the record back as a node would have left it, had it died while it sent these messages. */
    crashedWhileSending: (sequences: number[], plannedAtMs: number) =>
      m.client.core.call(async ({ mesh: stored }) => {
        const trigger = (await readTrigger(stored, 't'))!.trigger!;
        const { progress } = (await readProgress(stored, trigger))!;
        const sending = sequences.map((sequence) => [plannedAtMs, [sequence]]);
        const position = { after: sequences.at(-1), afterTime: undefined };
        await bucketOf(stored).write(progressKey(trigger), encode({ ...progress, ...position, sending }));
      }),
  };
}

const shop = async () => openShop(await mesh());

test('each message takes effect once and in order for its id through a handover, and the stream is as it was', async () => {
  const s = await shop();
  const first = await s.worker({ workflows });
  await s.publish('a', 'before the trigger');
  await s.create(collects);
  const numbers = Array.from({ length: 80 }, (_, index) => index);
  await Promise.all(numbers.flatMap((number) => ['a', 'b'].map((id) => s.publish(id, number))));
  await eventually(async () => (await s.described()).sequence > 1);
  await s.worker({ workflows });
  await first.stop();
  for (const id of ['a', 'b']) await s.publish(id, 'end');

  expect([await s.result('a'), await s.result('b')]).toEqual([numbers, numbers]);
  expect((await s.streams.info(s.stream)).state).toMatchObject({ messages: 163, consumer_count: 0 });
  expect((await s.client.workflow.getHandle('a').fetchHistory()).events[0]).toMatchObject({ identity: 'trigger:t' });
});

test('an invalid message, and one whose run never appears, become dead letters and block nothing', async () => {
  const s = await shop();
  await s.create({ signal: 'item', subject: `${s.stream}.wait.*`, workflowId: '{subject.3}', waitForRun: '1h' });
  await s.create({ name: 'u', signal: 'item', subject: `${s.stream}.now`, workflowId: '{header.Id}', waitForRun: 50 });
  await s.worker({ workflows });
  const start = (workflowId: string) => s.client.workflow.start('collect', { ...s.ids(), workflowId });
  await start('open');
  const never = headers();
  never.set('Id', 'never');
  await s.publish('wait.late', 1, 2, 'end');
  await s.publishText('wait.open', '{');
  await s.publish('now', 'no header');
  await s.publishText('now', '"end"', { headers: never });
  await s.publish('wait.open', 'end');

  expect(await s.result('open')).toEqual([]);
  expect(await (await start('late')).result()).toEqual([1, 2]);
  const letters = await eventually(() =>
    s.client.deadLetters.list({ kind: 'trigger' }).then((it) => it.length === 3 && it),
  );
  const [notJson, noId, noRun] = letters.toSorted((a, b) => a.trigger!.sequence - b.trigger!.sequence);
  expect(notJson).toMatchObject({ reason: expect.stringMatching(/not JSON/), body: '{', workflowId: 'open' });
  expect(noId).toMatchObject({ reason: expect.stringMatching(/needs \{header.Id\}/), trigger: { name: 'u' } });
  expect(noRun.reason).toMatch(/'never' has no open run/);

  expect((await rejection(s.client.deadLetters.retry(noRun.id))).message).toMatch(/no open run.*is kept/);
  const handle = await start('never');
  await s.client.deadLetters.retry(noRun.id);
  expect(await handle.result()).toEqual([]);
  expect(await s.client.workflow.erase('open')).toMatchObject({ deadLetters: 1 });
});

test('a debounce keeps the last of a burst, and a batch gathers it, through a pause', async () => {
  const s = await shop();
  await s.publish('last', 1, 2, 3);
  await s.publish('all', 1, 2, 3, 4, 5);
  await s.create({ ...collects, from: 'all', subject: `${s.stream}.all`, batchSize: 3, maxWait: '1h' });
  await s.create({ name: 'u', workflowType: 'echo', from: 1, subject: `${s.stream}.last`, debounce: '1s' });
  await s.worker({ workflows });
  await s.reached(8, 2);

  await s.client.triggers.pause('t');
  await s.publish('all', 'end');
  expect(await s.result('last')).toBe(3);
  expect(await s.described()).toMatchObject({ state: 'paused', sequence: 8, pending: 2, unread: 1 });
  await s.client.triggers.resume('t');

  expect(await s.result('all')).toEqual([
    [1, 2, 3],
    [4, 5, 'end'],
  ]);
});

test('a message is not repeated after its run has closed and expired, and is set aside if nothing can tell', async () => {
  const s = await shop();
  const ran: unknown[] = [];
  const options = { workflows, activities: { note: async (value: unknown) => void ran.push(value) } };
  const plannedAtMs = Date.now();
  const first = await s.worker({ ...options, namespaceOptions: { retention: 1 } });
  await s.create({ workflowType: 'noted' });
  await s.publish('a', 'sent');
  await s.reached(1);
  const headOf = () => s.client.core.call(async ({ mesh: stored }) => (await stored.runs.load('a')).head);
  await eventually(async () => !(await headOf()).run);
  expect((await headOf()).receipts[0].keepUntilMs).toBeGreaterThanOrEqual(plannedAtMs + 86_400_000);
  await first.stop();

  await s.publish('b', 'unsent');
  await s.crashedWhileSending([1, 2], plannedAtMs);
  const second = await s.worker(options);
  await s.reached(2);
  await eventually(() => ran.length > 1);
  await second.stop();

  await s.publish('c', 'in doubt');
  await s.crashedWhileSending([1, 3], plannedAtMs - 2 * 86_400_000);
  await s.worker(options);
  await s.reached(3);
  expect(ran).toEqual(['sent', 'unsent']);
  expect(await s.client.deadLetters.list()).toMatchObject([
    { workflowId: 'c', reason: expect.stringMatching(/may have taken effect/) },
  ]);
});

test('a stream that is unfit is refused, and one that is purged, gone or replaced is reported', async () => {
  const s = await shop();
  for (const retention of ['workqueue', 'interest']) {
    await s.addStream({ name: retention, subjects: [retention], retention });
    expect((await rejection(s.create({ ...collects, stream: retention }))).message).toContain(`${retention} retention`);
  }
  expect((await rejection(s.create({ ...collects, stream: 'NONE' }))).message).toMatch(/no stream 'NONE'/);
  expect((await rejection(s.create({ ...collects, subject: 'typo' }))).message).toMatch(/no subject that matches/);
  expect(await s.create(collects)).toMatchObject({ state: 'failing', problem: expect.stringMatching(/No node/) });
  await s.publish('a', 1, 2);
  await s.streams.purge(s.stream);
  await s.publish('a', 3);
  await s.worker({ workflows });
  await s.reached(3);
  expect(await s.described()).toMatchObject({ state: 'running', missed: { count: 2 } });

  await s.streams.delete(s.stream);
  expect(await s.described()).toMatchObject({ state: 'failing', problem: expect.stringMatching(/no stream/) });
  await s.addStream();
  await s.publish('b', 1, 2, 3, 4);

  await s.logged(/The trigger t cannot work/);
  expect((await s.client.doctor()).findings.filter(({ check }) => check === 'triggers')).toMatchObject([
    { severity: 'fault', message: expect.stringMatching(/has been replaced/) },
    { severity: 'warning', message: expect.stringMatching(/removed 2 messages/) },
  ]);
  expect((await rejection(s.client.workflow.getHandle('b').describe())).name).toBe('WorkflowNotFoundError');
});

test("a node's login that may not read the stream is named, and a restore carries the trigger and its place", async () => {
  const { inboxPrefix, permissions } = natsPermissions({ role: 'node', namespace: 'shop' });
  permissions.publish.deny!.push('$JS.API.STREAM.MSG.GET.shop');
  const users = JSON.stringify(
    [
      { user: 'node', password: 'p', permissions },
      { user: 'all', password: 'p' },
    ],
    null,
    2,
  );
  const server = await startNats({ config: `no_auth_user: all\nauthorization { users: ${users} }` });
  onTestFinished(() => server.stop());
  const s = await openShop(await openMesh(server.address, { namespace: 'shop' }));
  await s.create(collects);
  await s.publish('a', 1);
  const able = await s.worker({ workflows });
  await s.reached(1);
  await able.stop();
  await s.publish('a', 2, 'end');

  const connection = await Connection.connect({ address: server.address, user: 'node', pass: 'p', inboxPrefix });
  const denied = await s.worker({ workflows, connection, address: undefined });
  await s.logged(/The trigger t cannot work. This NATS login may not publish to .*MSG.GET.shop/);
  await eventually(async () => /may not publish/.test((await s.described()).problem ?? ''));
  await denied.stop();
  await connection.close();

  const file = join(scratchFolder(), 'backup');
  await backUp(s.connection, 'shop', file);
  for (const name of await s.streams.names().next()) if (name !== 'shop') await s.streams.delete(name);
  const fresh = await Connection.connect({ address: server.address });
  await restore(fresh, 'shop', file).finally(() => fresh.close());
  await s.worker({ workflows });

  expect(await s.result('a')).toEqual([1, 2]);
  await eventually(async () => (await s.described()).state === 'running');
});

test('the command and HTTP handle triggers', async () => {
  const s = await shop();
  const { get, post, ask, delete: remove } = await serveApi(s.client);
  const run = async (...args: string[]) => (await jetmesh(['trigger', ...args], { env: envOf(s) })).stdout;

  const flags = [
    '--stream',
    s.stream,
    '--start',
    'collect',
    '--signal',
    'item',
    '--id',
    '{body.id}',
    '--debounce',
    '2s',
  ];
  expect(await run('create', 'typed', ...flags)).toBe(`typed reads ${s.stream} from sequence 1\n`);
  expect(await post('/triggers', s.optionsOf({ signal: 'item' }))).toMatchObject({
    action: 'signal',
    waitForRunMs: 30_000,
  });
  expect((await ask('POST', '/triggers', { json: s.optionsOf(collects) })).status).toBe(409);
  await post('/triggers/t/pause');
  expect(await run('list')).toMatch(/\nt +paused .*\ntyped +failing .*start collect, signal item .*\ntyped: No node/);
  await remove('/triggers/t');

  expect((await ask('POST', '/triggers/t/resume')).status).toBe(404);
  expect(await get('/triggers')).toMatchObject({ triggers: [{ name: 'typed', debounceMs: 2_000, maxWaitMs: 20_000 }] });
  expect(await s.client.core.call(({ mesh: stored }) => bucketOf(stored).count('trigger.>'))).toBe(2);
});

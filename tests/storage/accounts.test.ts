import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client, Connection } from 'jetmesh/client';
import { DefaultLogger, Worker } from 'jetmesh/worker';
import { proxyActivities } from 'jetmesh/workflow';
import { expect, onTestFinished, test } from 'vitest';
import { backUp } from '../../mesh-node/backup/backup';
import { restore } from '../../mesh-node/backup/restore';
import { DEFAULT_LANE } from '../../src/engine/lanes';
import { defaultMaxBytes } from '../../src/storage/nats/account';
import { latch } from '../support/mesh';
import { bytes, error, eventually, natsBackend, outsider, runWorkflow, serve, tempDir } from './helpers';

const MIB = 2 ** 20;

/** As hosted NATS has it. */
const HOSTED = {
  jetstream: 'limits { duplicate_window: "1s" }',
  config: `no_auth_user: u
    accounts { a { users: [{ user: u }], jetstream { max_file: 64MB, max_bytes_required: true, disk_max_stream_bytes: 8MB } } }`,
};

async function configsAt(address: string): Promise<any[]> {
  const { api } = await outsider({ servers: address });
  return (await api('STREAM.LIST')).streams.map(({ config }: any) => config);
}

test.each([
  [{ limits: { max_storage: 3_200 } }, 1, 100],
  [{ limits: { max_storage: 9_600 } }, 3, 100],
  [
    {
      limits: { max_storage: 0 },
      tiers: { R1: { limits: { max_storage: 32 } }, R3: { limits: { max_storage: 3_200 } } },
    },
    3,
    100,
  ],
  [{ limits: { max_storage: 3_200, storage_max_stream_bytes: 50 } }, 1, 50],
  [{ limits: { max_storage: -1, storage_max_stream_bytes: -1 } }, 3, 1_024 * MIB],
])('the account %j gives a stream of %i replicas %i bytes', (account, replicas, expected) => {
  expect(defaultMaxBytes(account, replicas)).toBe(expected);
});

test('a mesh runs in an account that requires max_bytes and caps the duplicate window', async () => {
  const { address } = await serve(HOSTED);
  expect(await runWorkflow({ address })).toBe('charged');
  const limits = (await configsAt(address)).map(
    (config) => `${config.max_bytes / MIB} MiB, ${config.duplicate_window / 1e9} s`,
  );
  expect(new Set(limits)).toEqual(new Set(['2 MiB, 1 s']));
  const tooLarge = await natsBackend({ address, maxStreamBytes: 9 * MIB }).open('ns');
  await expect(tooLarge.bucket('b').ensure()).rejects.toMatchObject(error('refused', 'Lower the maxStreamBytes'));
});

test('a backup from a plain server is restored into such an account', async () => {
  const [plain, hosted] = await Promise.all([serve(), serve(HOSTED)]);
  await runWorkflow({ address: plain.address, maxStreamBytes: 100 * MIB });
  // Only an account that insists gets an inbox with a limit.
  const unlimited = (await configsAt(plain.address)).filter((config) => config.max_bytes !== 100 * MIB);
  expect(unlimited.map(({ name }) => name)).toEqual(['jetmesh_default_inbox-uwork']);

  const [from, to] = [plain, hosted].map(({ address }) => Connection.lazy({ address, maxStreamBytes: MIB }));
  onTestFinished(async () => void (await Promise.all([from.close(), to.close()])));
  const file = join(tempDir(), 'backup');
  await backUp(from, 'default', file);
  await restore(to, 'default', file);
  expect(await new Client({ connection: to }).workflow.getHandle('pay').result()).toBe('charged');
  expect(new Set((await configsAt(hosted.address)).map((config) => config.max_bytes))).toEqual(new Set([MIB]));
});

test('an inbox near its max_bytes refuses new messages, and drops none that it has acknowledged', async () => {
  const { address } = await serve(HOSTED);
  const open = async () => (await natsBackend({ address }).open('ns')).queue('inbox', { schedules: true });
  const inboxes = await Promise.all([open(), open(), open(), open()]);
  const body = Buffer.alloc(4_000);
  const sends = await Promise.allSettled(
    inboxes.flatMap((inbox) => Array.from({ length: 250 }, () => inbox.send('in.0', body))),
  );
  const refusals = sends.flatMap((send) => (send.status === 'rejected' ? [send.reason] : []));
  for (const refusal of refusals) expect(refusal).toMatchObject(error('full', 'Raise its max_bytes'));
  const [inbox] = inboxes;
  expect(await inbox.count('in.0')).toBe(sends.length - refusals.length);
  expect((sends.length - refusals.length) * body.length).toBeGreaterThan(1.3 * MIB);

  const { bytes: held, usableBytes } = (await (await natsBackend({ address }).open('ns')).inspector!.stream(inbox))!;
  expect(held / usableBytes!).toBeGreaterThan(0.9);

  await inbox.schedule('alarm.a', Date.now() + 600_000, 'in.0', body);
  await inbox.purge('in.0');
  await eventually(() => inbox.send('in.0', body));
});

test('a copy of a task that arrives after a capped duplicate window does not run its activity again', async () => {
  const { address } = await serve(HOSTED);
  const connection = await Connection.connect({ address });
  onTestFinished(() => connection.close());
  const [begun, mayEnd] = [latch(), latch()];
  let charges = 0;
  const worker = await Worker.create({
    connection,
    taskQueue: 'work',
    logger: new DefaultLogger('ERROR'),
    // With a priority, the task goes through the queue.
    workflows: { pay: () => proxyActivities({ startToCloseTimeout: '1m', priority: { priorityKey: 1 } }).charge() },
    activities: { charge: () => (charges++, begun.open(), mayEnd.opened) },
  });
  await worker.runUntil(async () => {
    const handle = await new Client({ connection }).workflow.start('pay', { taskQueue: 'work', workflowId: 'pay' });
    await begun.opened;
    const { tasks } = await connection.openMesh('default');
    const queue = tasks.queue('work');
    const [{ key, value }] = await queue.scan('>', 0, 1);
    const sendCopy = () => tasks.send(tasks.decode(value), key.split('.')[0] as typeof DEFAULT_LANE);
    await sleep(1_300);
    await sendCopy();
    expect(await queue.count('>')).toBe(1);

    mayEnd.open();
    await handle.result();
    const drained = () => eventually(async () => expect(await queue.count('>')).toBe(0));
    await drained();
    await sendCopy();
    await drained();
  });
  expect(charges).toBe(1);
});

test('a start that is retried from the dead letters names its workflow, so that a copy starts no other', async () => {
  const { address } = await serve(HOSTED);
  const client = new Client({ address });
  onTestFinished(() => client.connection.close());
  const mesh = await client.connection.openMesh('default');
  await mesh.deadLetters.file('1', {
    kind: 'start',
    taskQueue: 'work',
    key: 'work',
    body: bytes('{'),
    reason: 'invalid',
    atMs: 1,
  });
  const [letter] = await client.deadLetters.list();
  await client.deadLetters.retry(letter.id, { body: { workflowType: 'pay' } });
  const [{ value }] = await mesh.starts.scan('>', 0, 9);
  expect(JSON.parse(value.toString())).toMatchObject({ workflowType: 'pay', workflowId: expect.any(String) });
});

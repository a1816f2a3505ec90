import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { activityInfo, ApplicationFailure } from 'jetmesh/activity';
import { expect, onTestFinished, test, vi } from 'vitest';
import { KeyLimits } from '../../../src/quorum/key-limits';
import { streamName } from '../../../src/storage/nats/stream';
import { WAITING_PATTERN } from '../../../src/storage/waiting-tasks';
import { fan } from '../../quorum/fixtures/load';
import { plainClient, until } from '../../quorum/helpers';
import { startNats } from '../../support/cluster';
import { latch, openMesh, rejection, useServer, UNHURRIED } from '../../support/mesh';
import { fanOut, keyOfActivity, results, untilWaiting } from './support';

const mesh = useServer();
const workflows = { fan };

test('waiting tasks cannot fill a stream so far that none can be released', async () => {
  const m = await mesh();
  const { nats } = await plainClient(m.address, m.namespace);
  const ask = async (verb: string, body?: object) =>
    (
      await nats.request(
        `$JS.API.STREAM.${verb}.${streamName(m.namespace, 'tasks_work')}`,
        JSON.stringify(body),
        UNHURRIED,
      )
    ).json<any>();
  const { tasks, waiting } = await m.connection.openMesh(m.namespace);
  await tasks.queue('work').ensure();
  await ask('UPDATE', { ...(await ask('INFO')).config, max_bytes: 20_000 });

  const fill = async () => {
    for (let seq = 10; seq < 99; seq++)
      await waiting.add('work', `run.${seq}`, new Uint8Array(1_000), { id: `${seq}` });
  };
  expect(await rejection(fill())).toMatchObject({ code: 'full' });
  const [first] = await tasks.queue('work').scan(WAITING_PATTERN, 0, 1);
  await waiting.release('work', first);
  expect(await waiting.isReleased('work', first)).toBe(true);
});

// The simulator cannot show this, since an activity that runs twice breaks no guarantee.
test('a task that two dispatchers release at once is queued once', async () => {
  const m = await mesh();
  const { tasks, waiting } = await m.connection.openMesh(m.namespace);
  const queue = tasks.queue('work');
  await waiting.add('work', 'run.1', new Uint8Array(1), { id: 'run.1' });
  const [entry] = await queue.scan(WAITING_PATTERN, 0, 1);
  await Promise.all([waiting.release('work', entry), waiting.release('work', entry)]);
  expect(await queue.count('released.>')).toBe(1);
});

test('a resent task is dropped if its first copy has been released', async () => {
  const m = await mesh();
  await m.worker({ workflows });
  await fanOut(m, 'a', 1, {});
  await untilWaiting(m, 1);
  const { tasks, waiting } = await m.connection.openMesh(m.namespace);
  const queue = tasks.queue('work');
  const [entry] = await queue.scan(WAITING_PATTERN, 0, 1);
  await waiting.release('work', entry);
  await waiting.remove('work', [entry]);

  const resend = () => tasks.send({ ...tasks.decode(entry.value), resent: true }, '3', 'ifAbsent');
  await resend();
  expect(await queue.count(WAITING_PATTERN)).toBe(0);
  await queue.purge('released.>');
  await resend();
  expect(await queue.count(WAITING_PATTERN)).toBe(1);
});

test("a limited key's retries wait for the limit in NATS, and not in slots", async () => {
  const m = await mesh();
  await m.client.quorum.throttle({ perKey: true, concurrency: 1 });
  const takeSlots = vi.spyOn(KeyLimits.prototype, 'takeSlots');
  onTestFinished(() => takeSlots.mockRestore());
  const [isHolding, mayGoOn] = [latch(), latch()];
  let begun = 0;
  const work = () => {
    if (++begun === 1) throw ApplicationFailure.create({ message: 'Not yet', category: 'BENIGN' });
    return (isHolding.open(), mayGoOn.opened.then(() => activityInfo().attempt));
  };
  await m.worker({ workflows, activities: { work } });
  const handle = await fanOut(m, 'a', 2, { retry: { initialInterval: 200 } });
  await isHolding.opened;
  await until(async () => expect((await m.client.quorum.backlog('work')).keys).toEqual([{ key: 'a', waiting: 1 }]));
  const asked = takeSlots.mock.calls.length;
  mayGoOn.open();
  expect((await handle.result()).toSorted()).toEqual([1, 2]);
  expect(asked).toBe(2);
});

test('a task is dispatched although the server has given its revision out before', async () => {
  const server = await startNats();
  onTestFinished(() => server.stop());
  const m = await openMesh(server.address);
  await m.client.quorum.throttle({ key: 'paused', pause: true });
  await m.worker({ workflows, activities: { work: keyOfActivity } });
  const held = [await fanOut(m, 'paused', 1)];
  await untilWaiting(m, 1);
  const stream = join(server.dir, 'jetstream/$G/streams', streamName(m.namespace, 'tasks_work'));
  const copy = join(server.dir, 'copy');
  cpSync(join(stream, 'msgs/1.blk'), copy);
  const { waiting } = await m.connection.openMesh(m.namespace);
  // With no id it is not announced, so the dispatcher reads up to it.
  for (let seq = 0; seq < 10; seq++) await waiting.add('work', `lost.${seq}`, await bodyOfFirst(), {});
  await until(async () =>
    expect((await m.client.quorum.backlog('work')).keys).toEqual([{ key: 'paused', waiting: 11 }]),
  );

  // As after a power cut, the latest messages are gone.
  await server.kill();
  rmSync(join(stream, 'msgs/index.db'), { force: true });
  cpSync(copy, join(stream, 'msgs/1.blk'));
  await server.restart();
  expect(await results([await fanOut(m, 'b', 1)])).toEqual([['b']]);
  await until(async () =>
    expect((await m.client.quorum.backlog('work')).keys).toEqual([{ key: 'paused', waiting: 1 }]),
  );
  await m.client.quorum.unthrottle({ key: 'paused' });
  await results(held);

  async function bodyOfFirst() {
    const { tasks } = await m.connection.openMesh(m.namespace);
    return (await tasks.queue('work').scan(WAITING_PATTERN, 0, 1))[0].value;
  }
});

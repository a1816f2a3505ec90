import { expect, test } from 'vitest';
import { MemoryServer } from '../../src/storage/memory/server';
import { Mesh } from '../../src/storage/mesh';
import { PacedStore } from '../../src/storage/paced-store';
import { scanAll } from '../../src/storage/scan';
import { DEFAULT_SETTINGS } from '../../src/storage/settings';
import { Timeline } from '../sim/world/timeline';

/** How many ms of a virtual clock `read` takes at 10 reads a second, over 101 entries of `bytes` each. */
async function timeOf(bytes: number, read: (store: PacedStore) => Promise<unknown>) {
  const clock = new Timeline();
  const store = new PacedStore(new MemoryServer(clock).connect('default'), clock, 10);
  let isOver = false;
  const work = (async () => {
    for (let index = 0; index <= 100; index++) await store.bucket('b').write(`k.${index}`, new Uint8Array(bytes));
    await read(store);
  })();
  const end = () => void (isOver = true);
  work.then(end, end);
  await clock.run(
    () => isOver,
    (error) => expect.unreachable(String(error)),
  );
  await work;
  return clock.elapsed();
}

const readAll = (store: PacedStore) =>
  Promise.all(Array.from({ length: 101 }, (_, index) => store.bucket('b').read(`k.${index}`)));

async function scan(store: PacedStore) {
  for await (const entry of scanAll(store.bucket('b'), 'k.*')) expect(entry.key).toMatch(/^k/);
}

test.each([
  ['writes are not held back', 1, async () => {}, 0],
  ['reads made at once are spread out', 1, readAll, 10_000],
  ['each entry of a scan counts as a read', 1, scan, 10_100],
  ['a large entry counts as several', 40_000, scan, 30_300],
])('%s', async (_, bytes, read, expectedMs) => {
  expect(await timeOf(bytes, read)).toBe(expectedMs);
});

test('reads that wait fail once the store is closed', async () => {
  const closing = timeOf(1, (store) => {
    const reading = readAll(store);
    store.close();
    return reading;
  });
  await expect(closing).rejects.toThrow('has been stopped');
});

test('a mesh that is reached through such a store follows a change of the settings', () => {
  const clock = new Timeline();
  const store = new MemoryServer(clock).connect('default');
  const mesh = Mesh.withSettings(store, { clock } as any, DEFAULT_SETTINGS);
  const paced = mesh.through(new PacedStore(store, clock, 10));

  mesh.follow({ ...DEFAULT_SETTINGS, retentionMs: 5_000, activityLeaseMs: 9_000 });

  expect([paced.environment([]).retentionMs, paced.tasks.lane('p3' as any).leaseMs]).toEqual([5_000, 9_000]);
});

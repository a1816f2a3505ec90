import { expect, test } from 'vitest';
import { Disturbances } from '../../../src/node/mending/disturbances';
import { repairCases } from '../../../src/node/mending/examine';
import { Failures } from '../../../src/storage/failures';
import { StoppedWorkError } from '../../../src/storage/paced-store';
import { StoreError } from '../../../src/storage/store';

/** A mesh with no store, whose clock jumps to the end of each wait. */
function prepare() {
  const clock = {
    nowMs: 0,
    elapsed: () => clock.nowMs,
    after: (delayMs: number, callback: () => void) => ((clock.nowMs += delayMs), queueMicrotask(callback), () => {}),
  };
  const failures = new Failures();
  const reported: unknown[] = [];
  failures.listen({ onDropped: (error) => reported.push(error), onRetried() {} });
  return { clock, reported, context: { mesh: { clock, failures }, features: [] } as any };
}

const stuck = (fix: () => unknown) => ({
  diagnose: async () => [{ problem: 'alarm' as const, key: 'k', detail: '', fix: async () => fix() }],
});

test('a run is repaired within seconds of being found, however many are left to examine', async () => {
  const { clock, context } = prepare();
  let fixedAtMs = Infinity;
  await repairCases(context, function* () {
    yield stuck(() => (fixedAtMs = clock.nowMs));
    for (; clock.nowMs < 120_000; clock.nowMs += 10) yield { diagnose: async () => [] };
  });
  expect(fixedAtMs).toBeLessThan(5_000);
});

test.each([
  ['refused', true],
  ['full', false],
] as const)('runs for which NATS says "%s" do not keep the others from their repair', async (code, isWhole) => {
  const { context, reported } = prepare();
  const error = new StoreError(code, 'No.');
  const refuse = () => Promise.reject(error);
  const others = Array.from({ length: 40 }, () => stuck(() => {}));
  const report = await repairCases(context, () => [{ diagnose: refuse }, stuck(refuse), ...others]);
  expect(report).toMatchObject({ counts: { alarm: 40 }, isWhole });
  expect(reported).toEqual([error, error]);
});

test('a check that was stopped does not count as made', async () => {
  const { context, reported } = prepare();
  const stopped = { diagnose: () => Promise.reject(new StoppedWorkError()) };
  await expect(repairCases(context, () => [stopped])).rejects.toThrow('has been stopped');
  expect(reported).toEqual([]);
});

test.each<[string, (world: any) => unknown, number]>([
  ['nothing happens', () => {}, 0],
  ['the node gives a partition up', ({ owned }) => owned.pop(), 0],
  ['the store is full', ({ failures }) => failures.reportRetried(new StoreError('full', '')), 0],
  ['a call goes unanswered', ({ failures }) => failures.reportRetried(new StoreError('unavailable', '')), 1],
  ['the connection is back', ({ reconnect }) => reconnect(), 1],
  ['the node takes a partition over', ({ owned }) => owned.push(2), 1],
])('requests for a check of the latest runs when %s', async (_, disturb, expected) => {
  const world = { failures: new Failures(), owned: [0, 1], reconnect() {} };
  let requests = 0;
  const store = {
    onReconnect: (callback: () => void) => (world.reconnect = callback),
    bucket: () => ({ write: async () => requests++, survey: async () => ({ size: 0 }) }),
  };
  const mesh = { store, failures: world.failures, settings: { shards: 4 } };
  const disturbances = new Disturbances(mesh as any, () => [...world.owned]);
  disturbances.listen();
  await disturbances.noteStart();
  await disturbances.look();
  disturb(world);
  await disturbances.look();
  await disturbances.look();
  expect(requests).toBe(expected);
});

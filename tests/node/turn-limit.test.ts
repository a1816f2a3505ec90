import { expect, test } from 'vitest';
import type { Clock } from '../../src/base/clock';
import { TurnLimit } from '../../src/node/ownership/turn-limit';

/** A node that has been sent `count` inputs at once, each of which begins a turn. */
function nodeWith(count: number) {
  const time = { elapsed: 0, idle: 0 };
  const [timers, deferred]: (() => void)[][] = [[], []];
  const clock = {
    elapsed: () => time.elapsed,
    idle: () => time.idle,
    after: (_, callback) => (timers.push(callback), () => {}),
    defer: (callback) => void deferred.push(callback),
  } as Clock;
  const limit = new TurnLimit(clock);
  const begun: number[] = [];
  for (let index = 0; index < count; index++) limit.admit(() => (begun.push(index), limit.noteWorkBegun()));
  return {
    limit,
    begun,
    timers,
    endTurns(ended: number) {
      for (let index = 0; index < ended; index++) limit.noteWorkEnded();
      for (const callback of deferred.splice(0)) callback();
    },
    async pass(ms: number, idleMs: number) {
      time.elapsed += ms;
      time.idle += idleMs;
      for (const callback of timers.splice(0)) callback();
      await new Promise(setImmediate);
    },
  };
}

test('a busy node begins an input for each turn that ends, in the order they came', async () => {
  const { begun, endTurns, pass } = nodeWith(200);
  expect(begun).toHaveLength(64);
  endTurns(30);
  await pass(10, 0);
  expect(begun).toEqual([...Array(94).keys()]);
});

test('a node that waits for NATS takes twice as many turns at each review', async () => {
  const { begun, pass } = nodeWith(1_000);
  for (const expected of [128, 256, 512, 1_000]) {
    await pass(10, 8);
    expect(begun).toHaveLength(expected);
  }
});

test('turns that never end do not stop the inputs of a busy node', async () => {
  const { begun, pass } = nodeWith(1_000);
  await pass(500, 0);
  expect(begun).toHaveLength(564);
});

test('a stopping node lets all go, and a node with little to do sets no timer', () => {
  const { begun, limit } = nodeWith(200);
  limit.releaseAll();
  expect(begun).toHaveLength(200);
  expect(nodeWith(64).timers).toEqual([]);
});

import { expect, test } from 'vitest';
import { setPace, throttle, throttlesInForce, unthrottle } from '../../src/quorum/throttles';
import { useServer } from '../support/mesh';
import { until } from './helpers';

const mesh = useServer();
const HOUR = 3_600_000;
const set = (options) => (call) => throttle(call, options);
const pace =
  (ms, options = {}) =>
  (call) =>
    setPace(call, options, ms);
const timedPause = set({ pause: true, expiresIn: HOUR });

test.each([
  ['a timed pause lies over a rate', [set({ rate: 2 }), timedPause], [{ pause: true }], [{ rate: 2 }]],
  ['a timed rate can be higher', [set({ rate: 2 }), set({ rate: 9, expiresIn: HOUR })], [{ rate: 9 }], [{ rate: 2 }]],
  [
    'a second timed one replaces only the first',
    [set({ rate: 2 }), set({ rate: 9, expiresIn: HOUR }), timedPause],
    [{ pause: true }],
    [{ rate: 2 }],
  ],
  [
    'a pause can be lifted for a while',
    [set({ pause: true }), set({ pause: false, expiresIn: HOUR })],
    [{}],
    [{ pause: true }],
  ],
  ['a standing one replaces both', [set({ rate: 2 }), timedPause, set({ rate: 5 })], [{ rate: 5 }], [{ rate: 5 }]],
  ['unthrottle lifts both', [set({ rate: 2 }), timedPause, (call) => unthrottle(call, {})], [], []],
  ['resuming early brings the rate back', [set({ rate: 2 }), timedPause, pace(0)], [{ rate: 2 }], [{ rate: 2 }]],
  [
    'a timed pace keeps the other limits',
    [set({ rate: 2 }), pace(-1, { expiresIn: HOUR })],
    [{ rate: 2, pause: true }],
    [{ rate: 2 }],
  ],
  [
    'another target is not hidden',
    [set({ rate: 2, activity: 'a' }), timedPause],
    [{ rate: 2, activity: 'a' }, { pause: true }],
    [{ rate: 2, activity: 'a' }],
  ],
])('%s', async (_, changes, atFirst, later) => {
  const { client } = await mesh();
  for (const change of changes) await client.core.call(change);
  const { throttles } = await client.core.call((call) => call.mesh.control.refresh());
  const inForceAfter = (ms: number) =>
    throttlesInForce(throttles, Date.now() + ms).map(({ expiresAtMs: _at, ...rest }) => rest);

  expect([inForceAfter(0), inForceAfter(2 * HOUR)]).toEqual([atFirst, later]);
});

test('a node goes back to the standing rate by itself', async () => {
  const { client, worker } = await mesh();
  await worker({ activities: { work: async () => {} } });
  await client.quorum.throttle({ rate: 2 });
  await client.quorum.throttle({ pause: true, expiresIn: 400 });

  await until(async () => expect((await client.quorum.rollCall())[0].throttles).toEqual([{ rate: 2 }]));
  expect(await client.quorum.throttles()).toEqual([{ rate: 2 }]);
});

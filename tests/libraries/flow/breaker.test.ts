import { ApplicationFailure, findCause } from 'jetmesh';
import { activityInfo, defineCircuitBreaker, postpone } from 'jetmesh/activity';
import { proxyActivities, proxyLocalActivities } from 'jetmesh/workflow';
import { expect, test, vi } from 'vitest';
import { afterCall, claimTrial, renewTrial } from '../../../src/model/breaker';
import { rejection, useServer } from '../../support/mesh';

const mesh = useServer();
const options = { startToCloseTimeout: '30s', retry: { maximumAttempts: 1 } };

async function guarded() {
  const breaker = defineCircuitBreaker({ name: 'a b.*', failureThreshold: 2, resetTimeout: '1h', whenOpen: 'fail' });
  const acts: Record<string, () => unknown> = {
    ok: () => 'ok',
    error: () => Promise.reject(new Error()),
    declined: () => Promise.reject(ApplicationFailure.nonRetryable('No', 'Declined')),
    hang: () => new Promise((resolve) => setTimeout(resolve, 2_500)),
  };
  const call = (act: string) =>
    proxyActivities({ ...options, ...(act === 'hang' && { startToCloseTimeout: '2s' }) }).guard(act);
  const m = await mesh();
  await m.worker({ workflows: { call }, activities: { guard: (act: string) => breaker.run(acts[act]) } });
  return async (...each: string[]) => {
    const ends: unknown[] = [];
    for (const act of each) {
      const result = m.client.workflow.execute(call, { ...m.ids(), args: [act] });
      ends.push(await result.catch((error) => findCause(error, ApplicationFailure)?.type ?? 'Timeout'));
    }
    return ends;
  };
}

test('only failures in a row open a breaker: a timeout is one, and a refusal is not', async () => {
  const calls = await guarded();
  expect(await calls('error', 'ok', 'error', 'declined', 'hang', 'error', 'ok')).toEqual([
    'Error',
    'ok',
    'Error',
    'Declined',
    'Timeout',
    'Error',
    'CircuitOpen',
  ]);
});

test('only the holder of the trial moves an open breaker', () => {
  const limits = { failureThreshold: 2, resetMs: 100 };
  const open = { failures: 2, openUntilMs: 100 };
  expect(claimTrial(open, 'a', 99, 10)).toBeUndefined();
  const trial = claimTrial(open, 'a', 100, 10)!;
  expect(claimTrial(trial, 'b', 109, 10)).toBeUndefined();
  expect(afterCall(trial, { id: 'old', end: 'success' }, limits, 105)).toBeUndefined();
  expect(afterCall(trial, { id: 'a', end: 'failure' }, limits, 105)).toEqual({ failures: 3, openUntilMs: 205 });
  expect(afterCall(trial, { id: 'a', end: 'unknown' }, limits, 105)).toEqual({ failures: 2, openUntilMs: 105 });
  expect(afterCall(trial, { id: 'a', end: 'success' }, limits, 105)).toEqual({ failures: 0 });
  const heir = claimTrial(trial, 'b', 110, 10)!;
  expect([renewTrial(heir, 'a', 111, 10), afterCall(heir, { id: 'a', end: 'success' }, limits, 111)]).toEqual([
    undefined,
    undefined,
  ]);
});

test('a postponed activity shows its reason, and keeps its attempt and its deadline', async () => {
  let calls = 0;
  const wait = () =>
    ++calls < 3
      ? postpone(1)
      : calls === 3
        ? Promise.reject(new Error())
        : postpone('1h', `Closed at ${activityInfo().attempt}`);
  const workflows = {
    waits: () => proxyActivities({ ...options, retry: { maximumAttempts: 2, initialInterval: 1 } }).wait(),
    late: () => proxyActivities({ scheduleToCloseTimeout: '30m' }).wait(),
    local: () => proxyLocalActivities(options).wait(),
  };
  const m = await mesh();
  await m.worker({ workflows, activities: { wait } });
  const handle = await m.client.workflow.start('waits', m.ids());
  await vi.waitFor(
    async () =>
      expect((await handle.describe()).raw.pendingActivities).toMatchObject([
        { attempt: 2, lastFailure: { message: 'Closed at 2' } },
      ]),
    30_000,
  );
  expect(calls).toBe(4);
  expect((await rejection(m.client.workflow.execute('late', m.ids()))).cause.retryState).toBe('TIMEOUT');
  expect((await rejection(m.client.workflow.execute('local', m.ids()))).cause.message).toMatch(/no task to hand back/);
});

import { activityInfo, heartbeat } from 'jetmesh/activity';
import { ApplicationFailure, CancelledFailure, findCause, TimeoutFailure } from 'jetmesh/common';
import * as wf from 'jetmesh/workflow';
import { describe, expect, test } from 'vitest';
import { chainOf, latch, rejection } from '../../support/mesh';
import { MINUTE, skipping } from '../testing/support';

async function attemptsUnder(retry: wf.RetryPolicy) {
  const { env, client, worker, ids } = await skipping();
  const times: number[] = [];
  async function fail() {
    times.push(await env.currentTimeMs());
    throw ApplicationFailure.retryable('down', 'Down');
  }
  await worker({
    workflows: { run: wf.proxyActivities({ startToCloseTimeout: '1m', retry }).fail },
    activities: { fail },
  });
  const error = await rejection(client.workflow.execute('run', ids()));
  return { error, minutes: times.map((time) => Math.floor((time - times[0]) / MINUTE)) };
}

test('a backoff list spells out the waits, and its last entry repeats', async () => {
  const { minutes } = await attemptsUnder({ backoff: ['1m', '10m', '1h'], maximumAttempts: 5 });
  expect(minutes).toEqual([0, 1, 11, 71, 131]);
});

test('expirationInterval ends the retries, and findCause finds the last error', async () => {
  const { minutes, error } = await attemptsUnder({ initialInterval: '10m', expirationInterval: '1h' });
  expect(minutes).toEqual([0, 10, 30]);
  expect(findCause(error, wf.ActivityFailure)?.retryState).toBe('TIMEOUT');
  expect(findCause(error, ApplicationFailure)?.type).toBe('Down');
  expect(findCause(error, CancelledFailure)).toBeUndefined();
});

test('sideEffect runs once, however often the run is replayed', async () => {
  const { client, worker, ids } = await skipping();
  let [evaluations, replays] = [0, 0];
  async function run() {
    replays++;
    const value = wf.sideEffect(() => ++evaluations);
    for (const _ of [1, 2, 3]) await wf.sleep('1h');
    return value;
  }
  await worker({ workflows: { run }, maxCachedWorkflows: 0 });
  expect(await client.workflow.execute(run, ids())).toBe(1);
  expect([evaluations, replays]).toEqual([1, 4]);
});

test('autoHeartbeat keeps a silent activity alive, and keeps its last details', async () => {
  const { env, client, worker, ids } = await skipping();
  async function silent() {
    if (activityInfo().attempt > 1) return activityInfo().heartbeatDetails;
    heartbeat('halfway');
    await env.sleep('30 minutes');
    throw new Error('once');
  }
  async function run(autoHeartbeat: boolean, maximumAttempts: number) {
    const options = { startToCloseTimeout: '1h', heartbeatTimeout: '5m', autoHeartbeat, retry: { maximumAttempts } };
    const { silent: call } = wf.proxyActivities(options);
    return call().catch((error) => findCause(error, TimeoutFailure)?.timeoutType ?? wf.rootCause(error));
  }
  await worker({ workflows: { run }, activities: { silent } });
  const execute = (...args: [boolean, number]) => client.workflow.execute(run, { ...ids(), args });
  expect([await execute(false, 1), await execute(true, 1), await execute(true, 2)]).toEqual([
    'HEARTBEAT',
    'once',
    'halfway',
  ]);
});

describe('Saga', () => {
  const patiently = { timeout: 30_000 };
  const { step } = wf.proxyActivities({ startToCloseTimeout: '1m', retry: { maximumAttempts: 1 } });
  const trip = (names: string[]) =>
    wf.Saga.run(async (saga) => {
      for (const name of names) {
        saga.addCompensation(() => step(`undo ${name}`));
        await (name === 'wait' ? wf.condition(() => false) : step(name));
        if (name === 'bug') throw new TypeError('a bug');
      }
      return 'booked';
    });

  async function begin(names: string[], failing: string[] = []) {
    const { client, worker, ids, logs } = await skipping();
    const done: string[] = [];
    const undoing = latch();
    const mayUndo = latch();
    async function perform(name: string) {
      if (name === 'undo slow') await (undoing.open(), mayUndo.opened);
      if (done.push(name) && failing.includes(name)) throw new Error(`${name} failed`);
    }
    await worker({ workflows: { trip }, activities: { step: perform }, maxCachedWorkflows: 0 });
    return { handle: await client.workflow.start(trip, { ...ids(), args: [names] }), done, logs, undoing, mayUndo };
  }

  test('undoes nothing after a success', async () => {
    const { handle, done } = await begin(['a', 'b']);
    expect([await handle.result(), done]).toEqual(['booked', ['a', 'b']]);
  });

  test('compensates in reverse, through a cancel that comes meanwhile, and fails with the first error', async () => {
    const { handle, done, undoing, mayUndo } = await begin(['a', 'slow', 'c', 'd'], ['c']);
    await undoing.opened;
    await handle.cancel();
    mayUndo.open();
    expect(wf.rootCause((await rejection(handle.result())).cause)).toBe('c failed');
    expect(done).toEqual(['a', 'slow', 'c', 'undo c', 'undo slow', 'undo a']);
  });

  test('compensates when cancelled, and ends as cancelled', async () => {
    const { handle, done } = await begin(['a', 'wait']);
    await expect
      .poll(async () => done.length > 0 && (await handle.describe()).pendingActivities, patiently)
      .toEqual([]);
    await handle.cancel();
    expect(chainOf(await rejection(handle.result()))).toEqual(['WorkflowFailedError', 'CancelledFailure']);
    expect(done).toEqual(['a', 'undo wait', 'undo a']);
  });

  test('goes on when a compensation fails, and then says so', async () => {
    const { handle, done } = await begin(['a', 'b', 'c'], ['c', 'undo b']);
    const { cause } = await rejection(handle.result());
    expect(done.slice(3)).toEqual(['undo c', 'undo b', 'undo a']);
    expect(cause).toMatchObject({ type: 'CompensationFailed', details: ['undo b failed'] });
    expect(wf.rootCause(cause)).toBe('c failed');
  });

  test('undoes nothing for a bug, which pauses the run', async () => {
    const { done, logs } = await begin(['bug']);
    await expect.poll(() => logs.map(({ message }) => message).join(), patiently).toMatch(/paused.*a bug/);
    expect(done).toEqual(['bug']);
  });
});

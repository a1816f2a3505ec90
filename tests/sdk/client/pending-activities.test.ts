import { ApplicationFailure, WorkflowNotFoundError } from 'jetmesh';
import { activityInfo, CompleteAsyncError } from 'jetmesh/activity';
import * as wf from 'jetmesh/workflow';
import { describe, expect, vi } from 'vitest';
import { Tasks } from '../../../src/storage/tasks';
import { idsOf } from '../../search/support';
import { latch, rejection } from '../../support/mesh';
import { eventsOf, eventually, hanging, recorded, useScenes } from '../../support/scene';

const { scenario } = useScenes();
const SLOW = { startToCloseTimeout: '1h', retry: { initialInterval: '1h' } } as const;
const KINDS = {
  eager: (options = {}) => wf.proxyActivities({ ...SLOW, ...options }),
  queued: (options = {}) =>
    wf.proxyActivities({ ...SLOW, allowEagerDispatch: false, priority: { priorityKey: 1 }, ...options }),
  local: (options = {}) => wf.proxyLocalActivities({ ...SLOW, ...options }),
};

/** A service that is down until `isUp` is set. */
function service() {
  const state = { isUp: false, attempts: [] as number[], charge };
  async function charge() {
    const { attempt } = activityInfo();
    state.attempts.push(attempt);
    if (state.isUp) return `paid on ${attempt}`;
    throw ApplicationFailure.create({
      message: `Down ${attempt}`,
      type: 'Down',
      cause: new Error('ECONNREFUSED [::1]'),
    });
  }
  return state;
}

const waitingFor = (handle, attempt: number, count = 1) =>
  eventually(async () => {
    const { pendingActivities } = await handle.describe();
    const waiting = pendingActivities.filter((it) => it.attempt === attempt && it.state === 'SCHEDULED');
    return waiting.length === count && waiting[0];
  });

describe.each(Object.entries(KINDS))('%s activities', (_, proxy) => {
  scenario('retry ends one backoff, and describe lists the failures', async ({ client, launch }) => {
    const bank = service();
    const handle = await launch(() => proxy().charge(), { activities: { charge: bank.charge } });
    await waitingFor(handle, 2);
    expect(await client.pendingActivities.retry(handle.workflowId)).toMatchObject({
      count: 1,
      activities: [{ activityId: '1', activityType: 'charge' }],
    });
    const waiting = await waitingFor(handle, 3);
    expect(Number(waiting.nextAttemptTime) - Date.now()).toBeGreaterThan(3_600_000);
    expect(waiting).toMatchObject({
      lastFailure: { message: 'Down 2' },
      recentFailures: [1, 2].map((attempt) => ({ attempt, failure: { message: `Down ${attempt}`, type: 'Down' } })),
    });
    bank.isUp = true;
    await client.pendingActivities.retry(handle.workflowId, { activityType: 'charge' });
    expect([await handle.result(), bank.attempts]).toEqual(['paid on 3', [1, 2, 3]]);
  });

  scenario(
    'a retry and more attempts, given during the only attempt, apply when it fails',
    async ({ client, launch }) => {
      const [began, mayFail] = [latch(), latch()];
      async function charge() {
        began.open();
        await mayFail.opened;
        if (activityInfo().attempt === 1) throw new Error('down');
        return activityInfo().retryPolicy!.maximumAttempts;
      }
      const retry = { initialInterval: '1h', maximumAttempts: 1 };
      const handle = await launch(() => proxy({ retry }).charge(), { activities: { charge } });
      await began.opened;
      await client.pendingActivities.update(handle.workflowId, { retry: { maximumAttempts: 4 } });
      await client.pendingActivities.retry(handle.workflowId);
      mayFail.open();
      expect(await handle.result()).toBe(4);
    },
  );

  scenario('a paused activity waits for its resume, while another goes on', async ({ client, launch }) => {
    const bank = service();
    const main = () => Promise.all([proxy().charge(), proxy().charge()]);
    const handle = await launch(main, { activities: { charge: bank.charge } });
    const [commands, { workflowId }] = [client.pendingActivities, handle];
    await waitingFor(handle, 2, 2);
    await commands.pause(workflowId, { activityId: '1' });
    expect(await commands.pause(workflowId, { activityId: '1' })).toMatchObject({
      count: 0,
      skipped: expect.stringContaining('already'),
    });
    bank.isUp = true;
    expect((await commands.retry(workflowId)).activities.map(({ paused }) => paused)).toEqual([true, undefined]);
    await recorded(handle, 'activityClosed');
    expect((await handle.describe()).pendingActivities).toMatchObject([
      { activityId: '1', paused: true, attempt: 2, nextAttemptTime: undefined },
    ]);
    expect(bank.attempts).toEqual([1, 1, 2]);
    await commands.resume(workflowId);
    expect(await handle.result()).toEqual(['paid on 2', 'paid on 2']);
  });

  scenario('update shortens the timeout of a running attempt, and then the backoff', async ({ client, launch }) => {
    const { hang, began, ended } = hanging();
    const charge = async () => (activityInfo().attempt === 1 ? hang() : 'paid');
    const handle = await launch(() => proxy().charge(), { activities: { charge } });
    await began;
    await client.pendingActivities.update(handle.workflowId, { startToCloseTimeout: 1 });
    expect(await ended).toBe('TIMED_OUT');
    expect(await waitingFor(handle, 2)).toMatchObject({ updatedOptions: { startToCloseTimeout: 1 } });
    await client.pendingActivities.update(handle.workflowId, {
      startToCloseTimeout: '1m',
      retry: { initialInterval: 5 },
    });
    expect(await handle.result()).toBe('paid');
  });

  scenario('a paused activity times out at its deadline, with no further attempt', async ({ client, launch }) => {
    const bank = service();
    const main = () =>
      proxy()
        .charge()
        .catch((error) => (error.cause ?? error).timeoutType);
    const handle = await launch(main, { activities: { charge: bank.charge } });
    await waitingFor(handle, 2);
    await client.pendingActivities.pause(handle.workflowId);
    await client.pendingActivities.update(handle.workflowId, { scheduleToCloseTimeout: 1 });
    expect([await handle.result(), bank.attempts]).toEqual(['SCHEDULE_TO_CLOSE', [1]]);
  });

  scenario('complete and fail end an activity once, however often they are given', async ({ client, launch }) => {
    const { hang, began, ended } = hanging();
    const main = async () => [
      await proxy().hang(),
      await proxy()
        .charge()
        .catch((error) => (error.cause ?? error).message),
    ];
    const handle = await launch(main, { activities: { hang, charge: service().charge }, maxCachedWorkflows: 0 });
    const [commands, { workflowId }] = [client.pendingActivities, handle];
    await began;
    expect(await commands.complete(workflowId, { result: { by: 'hand' } })).toMatchObject({ count: 1 });
    expect(await ended).toBe('NOT_FOUND');
    await waitingFor(handle, 2);
    const again = await commands.complete(workflowId, { result: { by: 'hand' } });
    expect([again.count, again.skipped]).toEqual([0, expect.stringContaining('same command')]);
    await commands.fail(workflowId, { error: new Error('refunded'), reason: 'ticket 7' });
    expect(await handle.result()).toEqual([{ by: 'hand' }, 'refunded']);
    expect(await rejection(commands.retry(workflowId))).toBeInstanceOf(WorkflowNotFoundError);
  });
});

scenario(
  'a first attempt that is still queued is held, and its wait for a worker counts from the resume',
  async (scene) => {
    const bank = service();
    bank.isUp = true;
    const main = () =>
      Promise.all([KINDS.queued({ taskQueue: 'bank' }).charge(), KINDS.queued({ taskQueue: 'bank' }).echo()]);
    const handle = await scene.launch(main);
    const commands = scene.client.pendingActivities;
    await recorded(handle, 'activityScheduled');
    await commands.pause(handle.workflowId, { activityType: 'charge' });
    await commands.update(handle.workflowId, { activityType: 'charge', scheduleToStartTimeout: 1 });
    await scene.worker({ taskQueue: 'bank', activities: { charge: bank.charge, echo: async () => 'echo' } });
    await recorded(handle, 'activityClosed');
    expect(bank.attempts).toEqual([]);
    await commands.update(handle.workflowId, { scheduleToStartTimeout: '1m' });
    await commands.resume(handle.workflowId);
    expect(await handle.result()).toEqual(['paid on 1', 'echo']);
  },
);

scenario('commands need no node, and reach the activities of a session and those left to a client', async (scene) => {
  const bank = service();
  async function later() {
    if (activityInfo().attempt === 1) throw new CompleteAsyncError();
    return 'second';
  }
  const workflows = {
    plain: () => KINDS.eager().charge(),
    session: () => wf.withSession(() => KINDS.eager().charge()),
    left: () => KINDS.eager().later(),
  };
  const options = { workflows, activities: { charge: bank.charge, later } };
  const commands = scene.client.pendingActivities;
  const first = await scene.worker(options);
  const plain = await scene.start('plain');
  await waitingFor(plain, 2);
  await first.stop();
  await commands.retry(plain.workflowId);
  bank.isUp = true;
  await scene.worker(options);
  expect(await plain.result()).toBe('paid on 2');

  bank.isUp = false;
  const [session, left] = [await scene.start('session'), await scene.start('left')];
  await waitingFor(session, 2);
  await eventually(async () => (await left.describe()).pendingActivities[0]?.state === 'STARTED');
  bank.isUp = true;
  expect((await commands.retry(session.workflowId)).activities).toMatchObject([{ activityType: 'charge' }]);
  await commands.update(left.workflowId, { startToCloseTimeout: 1, retry: { backoff: ['1h'] } });
  await waitingFor(left, 2);
  await commands.update(left.workflowId, { startToCloseTimeout: '1m', retry: { backoff: [1] } });
  expect([await session.result(), await left.result()]).toEqual(['paid on 2', 'second']);
});

scenario(
  'a retry that lands while a worker is recording a failure is not lost',
  async ({ client, launch, onFinished }) => {
    const [isWriting, mayWrite] = [latch(), latch()];
    const { writeProgress } = Tasks.prototype;
    const spy = vi.spyOn(Tasks.prototype, 'writeProgress').mockImplementation(async function (this: Tasks, ...args) {
      if (args[0].activityType === 'racing' && args[1].state === 'waiting') {
        isWriting.open();
        await mayWrite.opened;
      }
      return writeProgress.apply(this, args);
    });
    onFinished(() => spy.mockRestore());
    const bank = service();
    const handle = await launch(() => KINDS.queued().racing(), { activities: { racing: bank.charge } });
    await isWriting.opened;
    bank.isUp = true;
    await client.pendingActivities.retry(handle.workflowId);
    // The owner has looked for a task to wake, and found none, by the time it takes another turn.
    await handle.signal('next');
    mayWrite.open();
    expect(await handle.result()).toBe('paid on 2');
  },
);

scenario('a paused run keeps its signals, holds its activities, and is not mended', async ({ client, launch }) => {
  const bank = service();
  async function main() {
    const seen: number[] = [];
    wf.setHandler(wf.defineSignal<[number]>('add'), (number) => void seen.push(number));
    wf.setHandler(wf.defineQuery('seen'), () => seen);
    return [await KINDS.eager().charge(), seen];
  }
  const handle = await launch(main, { activities: { charge: bank.charge } });
  await waitingFor(handle, 2);
  expect([await handle.pause({ reason: 'bank down' }), await handle.pause()]).toEqual([true, false]);
  expect(await handle.query('seen')).toEqual([]);
  bank.isUp = true;
  await client.pendingActivities.retry(handle.workflowId);
  for (const number of [1, 2]) await handle.signal('add', number);
  expect((await rejection(handle.query('seen'))).message).toContain('An operator has paused the run');

  const { paused, pausedByOperator, blockedBy, status } = await handle.describe();
  expect([paused, blockedBy, status.name]).toEqual([undefined, undefined, 'RUNNING']);
  expect(pausedByOperator).toMatchObject({ reason: 'bank down', identity: client.options.identity });
  expect(await idsOf(client, 'PausedByOperator = true AND Paused = false')).toEqual([handle.workflowId]);
  expect((await client.repair({ dryRun: true })).findings).toEqual([]);
  expect((await client.doctor()).findings.filter(({ check }) => check === 'runs')).toEqual([]);
  expect((await eventsOf(handle)).slice(-4)).toEqual(['pausedByOperator', 'activitiesSteered', 'signaled', 'signaled']);
  expect(bank.attempts).toEqual([1]);

  expect(await handle.resume()).toBe(true);
  expect(await handle.result()).toEqual(['paid on 2', [1, 2]]);
  expect(await handle.query('seen')).toEqual([1, 2]);
  const actions: string[] = [];
  for await (const { action } of client.audit.list({ target: handle.workflowId })) actions.push(action);
  expect(actions.toSorted()).toEqual(['activity.retry', 'pause', 'pause', 'resume']);
});

scenario('a pause outlasts a reset, and ends with a termination', async ({ launch }) => {
  const bank = service();
  const handle = await launch(() => KINDS.eager().charge(), { activities: { charge: bank.charge } });
  await waitingFor(handle, 2);
  await handle.pause();
  await handle.reset({ eventId: 'first' });
  expect(await handle.describe()).toMatchObject({ historyLength: 1, pausedByOperator: {} });
  await handle.terminate();
  const { status, pausedByOperator } = await handle.describe();
  expect([status.name, pausedByOperator, bank.attempts]).toEqual(['TERMINATED', undefined, [1]]);
});

scenario('runs are found by their pending activities, and steered by a query', async ({ client, worker, start }) => {
  const bank = service();
  const { hang, began } = hanging();
  const workflows = {
    pay: () => KINDS.eager().charge(),
    payLocally: () => KINDS.local().charge(),
    payMany: () => Promise.all(Array.from({ length: 20 }, () => KINDS.eager().charge())),
    wait: () => KINDS.eager().hang(),
  };
  await worker({ workflows, activities: { charge: bank.charge, hang } });
  const [pay, payLocally, payMany, wait] = await Promise.all(
    Object.keys(workflows).map((name) => start(name, { workflowId: name })),
  );
  await Promise.all([waitingFor(pay, 2), waitingFor(payLocally, 2), waitingFor(payMany, 2, 20), began]);
  const find = (query: string) => idsOf(client, `${query} ORDER BY WorkflowId`);
  const payers = ['pay', 'payLocally', 'payMany'];
  expect(await find(`PendingActivityType = 'hang' AND PendingActivityAttempt = 1`)).toEqual(['wait']);
  expect(await find(`PendingActivityAttempt > 1 AND PendingActivityFailureType = 'Down'`)).toEqual(payers);
  expect(await find(`PendingActivityFailure STARTS_WITH 'down 1'`)).toEqual(payers);
  expect(await find(`PendingActivityFailure = 'econnrefused [::1]'`)).toEqual(['pay', 'payLocally', 'payMany']);
  expect(await find(`PendingActivityFailure IN ('d*n', 'timeout')`)).toEqual([]);
  expect(await find('PendingActivityFailure IS NULL')).toEqual(['wait']);

  // The run is read before its next failure, which writes only a progress record.
  const commands = client.pendingActivities;
  await commands.update('pay', { retry: { backoff: [1, 300, '1h'] } });
  await find('PendingActivityAttempt > 2');
  await waitingFor(pay, 4);
  expect(await find('PendingActivityAttempt > 3')).toEqual(['pay']);

  const query = `PendingActivityType IS NOT NULL`;
  const skips = [{ workflowId: 'wait', reason: 'No pending activity matches.' }];
  expect(await commands.pauseAll({ query, activityType: 'charge', dryRun: true })).toMatchObject({
    succeeded: 3,
    skips,
  });
  expect(await find('PendingActivityPaused = true')).toEqual([]);
  await commands.pauseAll({ query, activityType: 'charge' });
  expect(await find('PendingActivityPaused = true')).toEqual(payers);
  expect(await client.workflow.pauseAll({ query })).toMatchObject({ succeeded: 4 });
  bank.isUp = true;
  await commands.retryAll({ query });
  expect(await commands.resumeAll({ query })).toMatchObject({ succeeded: 3, skipped: 1 });
  await commands.completeAll({ query, activityType: 'hang', result: 'by hand' });
  await client.workflow.resumeAll({ query: 'PausedByOperator = true' });
  const results = await Promise.all([pay, payLocally, payMany, wait].map((handle) => handle.result()));
  expect(results).toEqual(['paid on 4', 'paid on 2', Array(20).fill('paid on 2'), 'by hand']);
  expect(await find(query)).toEqual([]);
});

scenario('a batch does not end what a run has gone on to since it matched', async ({ client, launch }) => {
  const bank = service();
  const { hang, began } = hanging();
  const handle = await launch(async () => [await KINDS.eager().charge(), await KINDS.eager().hang()], {
    activities: { charge: bank.charge, hang },
  });
  await waitingFor(handle, 2);
  async function confirm() {
    bank.isUp = true;
    await client.pendingActivities.retry(handle.workflowId);
    return began.then(() => true);
  }
  const report = await client.pendingActivities.failAll({
    query: 'PendingActivityAttempt > 1',
    error: new Error('no'),
    confirm,
  });
  expect(report).toMatchObject({ succeeded: 0, skips: [{ reason: expect.stringContaining('gone on') }] });
  await handle.terminate();
});

scenario('bad options are refused with their remedy', async ({ client }) => {
  const commands = client.pendingActivities;
  const refusals = [
    commands.update('w', {}),
    commands.update('w', { heartbeatTimeout: 0 }),
    commands.update('w', { retry: { maximumAttempts: -1 } }),
    commands.retry('w', { type: 'charge' } as never),
    commands.fail('w', {} as never),
    client.workflow.getHandle('w').pause({ reason: 7 as never }),
    client.workflow.count(`PendingActivityAttempt = 'many'`),
  ];
  expect((await Promise.all(refusals.map(rejection))).map(({ message }) => message)).toEqual(
    [
      'something to change',
      'cannot be removed',
      'positive integer',
      'no option "type"',
      'needs an error',
      'must be text',
      'takes a number',
    ].map((part) => expect.stringContaining(part)),
  );
});

scenario('a batch with an id retries a run once, and ends no activity of its next run', async ({ client, launch }) => {
  const bank = service();
  const main = () =>
    KINDS.eager()
      .charge()
      .then(() => wf.continueAsNew());
  const { workflowId } = await launch(main, { activities: { charge: bank.charge } });
  const handle = client.workflow.getHandle(workflowId);
  const batch = { query: `WorkflowId = '${workflowId}'`, batchId: 'ticket-1' };
  await waitingFor(handle, 2);

  await client.pendingActivities.retryAll(batch);
  await waitingFor(handle, 3);
  await client.pendingActivities.retryAll(batch);
  expect((await eventsOf(handle)).filter((type) => type === 'activitiesSteered')).toHaveLength(1);

  expect(await client.pendingActivities.completeAll(batch)).toMatchObject({ succeeded: 1 });
  await waitingFor(handle, 2);
  const { runId } = await handle.describe();
  expect(await client.pendingActivities.completeAll(batch)).toMatchObject({ succeeded: 0, skipped: 1 });
  expect(await handle.describe()).toMatchObject({ runId, pendingActivities: [{ attempt: 2 }] });
});

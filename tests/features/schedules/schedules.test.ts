import { randomBytes } from 'node:crypto';
import {
  type ScheduleHandle,
  type ScheduleOptions,
  ScheduleAlreadyRunning,
  ScheduleNotFoundError,
} from 'jetmesh/client';
import {
  AesGcmCodec,
  JsonPayloadConverter,
  CompositePayloadConverter,
  UndefinedPayloadConverter,
} from 'jetmesh/common';
import {
  ApplicationFailure,
  condition,
  continueAsNew,
  defineSignal,
  proxyActivities,
  setHandler,
  workflowInfo,
} from 'jetmesh/workflow';
import { TestWorkflowEnvironment } from 'jetmesh/testing';
import { Worker } from 'jetmesh/worker';
import { pack } from 'msgpackr';
import { expect, onTestFinished, test, vi } from 'vitest';
import { openMesh, rejection, type TestMesh, until, useServer } from '../../support/mesh';
import { storedMessages } from '../../support/stored';

const mesh = useServer();
const { note } = proxyActivities({ startToCloseTimeout: '10s' });

const workflows = {
  async job(...args: unknown[]) {
    const { workflowId, parent, root, searchAttributes } = workflowInfo();
    await note({ workflowId, parent, root, searchAttributes, args });
  },
  async held() {
    let isReleased = false;
    setHandler(defineSignal('release'), () => void (isReleased = true));
    await condition(() => isReleased);
  },
  async failsLater(again = true) {
    if (again) await continueAsNew(false);
    throw ApplicationFailure.create({ message: 'no' });
  },
};

async function serve(m: TestMesh, options = {}) {
  const seen: any[] = [];
  await m.worker({ workflows, activities: { note: async (run: unknown) => void seen.push(run) }, ...options });
  return seen;
}

function create(m: TestMesh, workflowType: string, options: Partial<ScheduleOptions> = {}, args: unknown[] = []) {
  const action = { type: 'startWorkflow', workflowType, taskQueue: m.taskQueue, args } as const;
  return m.client.schedule.create({ scheduleId: 'nightly', spec: {}, action, ...options });
}

const infoOf = async (handle: ScheduleHandle) => (await handle.describe()).info;
const hour = (n: number) => new Date(Date.UTC(2020, 0, 1, n));
const idAt = (n: number) => `nightly-workflow-2020-01-01T0${n}:00:00Z`;
const HOURLY_IN_2020 = { intervals: [{ every: '1h' }], endAt: new Date('2020-12-31') };
const expectRunning = (handle: ScheduleHandle, ids: string[]) =>
  until(async () =>
    expect((await infoOf(handle)).runningActions.map(({ workflow }) => workflow.workflowId).sort()).toEqual(ids),
  );

test('a schedule starts a workflow at each time, as no child, until remainingActions are used up', async () => {
  const m = await mesh();
  const seen = await serve(m);
  const options = {
    spec: { intervals: [{ every: '1s' }] },
    state: { remainingActions: 2 },
    policies: { overlap: 'ALLOW_ALL' },
  } as const;
  const handle = await create(m, 'job', options as never, [7]);
  await until(() => expect(seen).toHaveLength(2));
  await expectRunning(handle, []);

  const { info, state } = await handle.describe();
  const [first, second] = info.recentActions;
  expect(+second.scheduledAt - +first.scheduledAt).toBe(1_000);
  expect(+first.takenAt).toBeGreaterThanOrEqual(+first.scheduledAt);
  expect([state.remainingActions, info.numActionsTaken, info.nextActionTimes]).toEqual([0, 2, []]);
  const workflowId = `nightly-workflow-${first.scheduledAt.toISOString().replace('.000', '')}`;
  const searchAttributes = { TemporalScheduledById: ['nightly'], TemporalScheduledStartTime: [first.scheduledAt] };
  expect(seen).toContainEqual({ workflowId, args: [7], searchAttributes });
  const run = await m.client.workflow.getHandle(workflowId).describe();
  expect([run.runId, run.parentExecution]).toEqual([first.action.workflow.firstExecutionRunId, undefined]);
});

test('under time skipping, a schedule keeps time, and makes up for an outage within its catch-up window', async () => {
  const env = await TestWorkflowEnvironment.createTimeSkipping();
  onTestFinished(() => env.teardown());
  const DAY = 86_400_000;
  const days: number[] = [];
  const startMs = await env.currentTimeMs();
  const record = async (run: any) =>
    void days.push(Math.round((run.searchAttributes.TemporalScheduledStartTime[0] - startMs) / DAY - 0.5));
  const work = async (duration: string) => {
    const worker = await Worker.create({
      connection: env.nativeConnection,
      taskQueue: 'q',
      workflows,
      activities: { note: record },
    });
    await worker.runUntil(() => env.sleep(duration));
  };
  const handle = await env.client.schedule.create({
    scheduleId: 'daily',
    spec: { intervals: [{ every: DAY, offset: Math.round(startMs + DAY / 2) % DAY }] },
    action: { type: 'startWorkflow', workflowType: 'job', taskQueue: 'q' },
    policies: { overlap: 'BUFFER_ALL', catchupWindow: '2 days' },
  });
  await work('3 days');
  await env.sleep('5 days');
  await work('1 day');
  expect(days).toEqual([0, 1, 2, 6, 7, 8]);
  expect(await infoOf(handle)).toMatchObject({ numActionsTaken: 6, numActionsMissedCatchupWindow: 3 });
});

test('every call works with no worker, and sees the one before', async () => {
  const m = await mesh();
  const list = async () => {
    const found = [];
    for await (const { scheduleId, state, memo } of m.client.schedule.list())
      found.push([scheduleId, state.paused, memo]);
    return found;
  };
  const handle = await create(
    m,
    'job',
    { spec: { cronExpressions: ['0 9 * * MON-FRI'], jitter: '1m' }, memo: { team: 'a' } },
    [1],
  );
  await create(m, 'job', { scheduleId: 'a.b *>' });
  expect(await rejection(create(m, 'job'))).toBeInstanceOf(ScheduleAlreadyRunning);
  const created = await handle.describe();
  expect(created).toMatchObject({
    spec: { jitter: 60_000, calendars: [{ dayOfWeek: [{ start: 'MONDAY', end: 'FRIDAY', step: 1 }] }] },
    policies: { overlap: 'SKIP', catchupWindow: 365 * 86_400_000, pauseOnFailure: false },
    state: { paused: false, note: '' },
  });
  expect(created.info.nextActionTimes).toHaveLength(10);

  await handle.pause();
  await handle.update((previous) => ({ ...previous, action: { ...previous.action, args: [2] } }));
  const updated = await handle.describe();
  expect(updated).toMatchObject({
    spec: created.spec,
    action: { args: [2] },
    state: { note: 'Paused via TypeScript SDK"' },
  });
  expect(updated.info.lastUpdatedAt).toBeInstanceOf(Date);
  expect(await list()).toEqual([
    ['a.b *>', false, undefined],
    ['nightly', true, { team: 'a' }],
  ]);

  await handle.delete();
  expect(await list()).toEqual([['a.b *>', false, undefined]]);
  for (const call of [handle.describe, handle.pause, handle.trigger, handle.delete]) {
    expect(await rejection(call())).toBeInstanceOf(ScheduleNotFoundError);
  }
  await create(m, 'job', { state: { paused: true, triggerImmediately: true } }, [3]);
  const seen = await serve(m);
  await until(() => expect(seen).toMatchObject([{ args: [3] }]));
});

test.each([
  ['SKIP', [[1]], 2],
  ['BUFFER_ONE', [[1], [2]], 1],
  ['BUFFER_ALL', [[1], [2], [3]], 0],
  ['ALLOW_ALL', [[1, 2, 3]], 0],
] as const)('overlap policy %s', async (overlap, rounds, skipped) => {
  const m = await mesh();
  await serve(m);
  const handle = await create(m, 'held', { spec: HOURLY_IN_2020, policies: { overlap } });
  await handle.backfill({ start: hour(1), end: hour(3) });
  for (const round of rounds) {
    await expectRunning(handle, round.map(idAt));
    for (const n of round) await until(() => m.client.workflow.getHandle(idAt(n)).signal('release'));
  }
  await expectRunning(handle, []);
  expect(await infoOf(handle)).toMatchObject({ numActionsTaken: 3 - skipped, numActionsSkippedOverlap: skipped });
});

test.each([
  ['CANCEL_OTHER', 'CANCELLED'],
  ['TERMINATE_OTHER', 'TERMINATED'],
] as const)('overlap policy %s', async (overlap, status) => {
  const m = await mesh();
  await serve(m);
  const handle = await create(m, 'held', {
    spec: HOURLY_IN_2020,
    policies: { overlap },
    state: { backfill: [{ start: hour(1), end: hour(1) }] },
  });
  await expectRunning(handle, [idAt(1)]);
  await handle.backfill({ start: hour(2), end: hour(2) });
  await expectRunning(handle, [idAt(2)]);
  expect((await m.client.workflow.getHandle(idAt(1)).describe()).status.name).toBe(status);
});

test('a time whose workflow id is taken is skipped, and does not block the schedule', async () => {
  const m = await mesh();
  await serve(m);
  await m.client.workflow.start('held', { taskQueue: m.taskQueue, workflowId: idAt(1) });
  const handle = await create(m, 'held', { spec: HOURLY_IN_2020 });
  await handle.backfill({ start: hour(1), end: hour(2), overlap: 'BUFFER_ALL' });
  await expectRunning(handle, [idAt(2)]);
  expect(await infoOf(handle)).toMatchObject({ numActionsTaken: 1, numActionsSkippedOverlap: 1 });
});

test('pauseOnFailure follows a workflow through continue-as-new', async () => {
  const m = await mesh();
  await serve(m);
  const handle = await create(m, 'failsLater', { policies: { pauseOnFailure: true } });
  await handle.trigger();
  await until(async () =>
    expect((await handle.describe()).state).toMatchObject({ paused: true, note: expect.stringContaining('failure') }),
  );
  await handle.unpause('fixed');
  expect((await handle.describe()).state).toMatchObject({ paused: false, note: 'fixed' });
});

test("a long backfill runs in order, with the schedule's history kept short", async () => {
  const m = await mesh();
  const seen = await serve(m);
  const handle = await create(m, 'job', { spec: HOURLY_IN_2020 });
  await handle.backfill({ start: hour(1), end: hour(70), overlap: 'BUFFER_ALL' });
  await until(() => expect(seen).toHaveLength(70));
  expect(seen.map((run) => run.searchAttributes.TemporalScheduledStartTime[0])).toEqual(
    seen.map((_, index) => hour(index + 1)),
  );
  const { events } = await m.client.workflow.getHandle('__jetmesh_schedule:nightly').fetchHistory();
  expect(events.filter(({ type }) => type === 'childRequested').length).toBeLessThan(50);
});

test('an update moves a schedule off a task queue that has no worker', async () => {
  const m = await mesh();
  const seen = await serve(m);
  const handle = await create(m, 'job', { action: { type: 'startWorkflow', workflowType: 'job', taskQueue: 'typo' } });
  await handle.trigger();
  await handle.update((previous) => ({ ...previous, action: { ...previous.action, taskQueue: m.taskQueue } }));
  await until(() => expect(seen).toHaveLength(1));
  await expectRunning(handle, []);
});

test("the user's converter, codec, interceptors and default export touch only the user's workflows", async () => {
  const payloadConverter = new CompositePayloadConverter(new UndefinedPayloadConverter(), new JsonPayloadConverter());
  const dataConverter = {
    payloadConverter,
    payloadCodecs: [new AesGcmCodec({ keys: { k: randomBytes(32) }, currentKeyId: 'k' })],
  };
  const headers = { who: payloadConverter.toPayload('me') };
  const m = await mesh({
    dataConverter,
    interceptors: { schedule: [{ create: (input, next) => next({ ...input, headers }) }] },
  });
  const intercepted: unknown[] = [];
  const execute = (input: any, next: any) => {
    intercepted.push([workflowInfo().workflowType, payloadConverter.fromPayload(input.headers.who)]);
    return next(input);
  };
  const seen = await serve(m, {
    dataConverter,
    workflows: { default: workflows.job },
    interceptors: { workflow: [() => ({ inbound: [{ execute }] })] },
  });
  const handle = await create(m, 'anything', { spec: HOURLY_IN_2020 }, ['secret-one']);
  await handle.update((previous) => ({
    ...previous,
    action: { ...previous.action, args: ['secret-two', new Date(0)] },
  }));
  await handle.trigger();
  await until(() => expect(seen).toMatchObject([{ args: ['secret-two', '1970-01-01T00:00:00.000Z'] }]));
  await expectRunning(handle, []);
  expect(intercepted).toEqual([['anything', 'me']]);
  const { events } = await m.client.workflow.getHandle('__jetmesh_schedule:nightly').fetchHistory();
  expect(pack(events).includes('secret')).toBe(false);
});

test.each([true, false])(
  'a schedule whose run goes as it is read is looked for again: replaced %s',
  async (isReplaced) => {
    const m = await mesh();
    await serve(m);
    const handle = await create(m, 'job', {}, ['DOOMED'.repeat(2_000)]);
    const other = await openMesh(m.address, { namespace: m.namespace });
    const { runs } = await m.connection.openMesh(m.namespace);
    const readEvents = runs.readEvents.bind(runs);
    vi.spyOn(runs, 'readEvents').mockImplementationOnce(async (workflowId, run) => {
      await other.client.workflow.getHandle(workflowId).delete();
      await until(async () =>
        expect((await storedMessages(m)).some(({ data }) => data.includes('DOOMED'))).toBe(false),
      );
      if (isReplaced) await create(other, 'job', {}, ['new']);
      return readEvents(workflowId, run);
    });
    if (isReplaced) expect((await handle.describe()).action.args).toEqual(['new']);
    else await expect(handle.describe()).rejects.toThrow(ScheduleNotFoundError);
  },
);

test("a workflow cannot take a schedule's id", async () => {
  const { client, taskQueue } = await mesh();
  await expect(client.workflow.start('job', { taskQueue, workflowId: '__jetmesh_schedule:x' })).rejects.toThrow(
    "is a schedule's",
  );
});

test.each<[object, RegExp]>([
  [{ spec: { timezone: 'Mars/Olympus' } }, /time zone 'Mars\/Olympus' is not known/],
  [{ spec: { calendars: [{ hour: 24 }] } }, /hour must be .* from 0 to 23/],
  [{ spec: { calendars: [{ month: 'jan' }] } }, /month must be .* JANUARY/],
  [{ spec: { cronExpressions: ['* * *'] } }, /cron expression '\* \* \*' cannot be used/],
  [{ spec: { cronExpressions: ['1h30m'] } }, /cannot be used: it has 1 field\. Give five/],
  [{ spec: { cronExpressions: ['0 25 * * *'] } }, /cannot be used: "25" is no valid hour: give 0 to 23\./],
  [{ spec: { cronExpressions: ['0 9 * * MOM'] } }, /"MOM" is no valid weekday: give 0 to 7, or SUN to SAT/],
  [{ spec: { cronExpressions: ['@sometimes'] } }, /"@sometimes" is not a known name/],
  [{ spec: { cronExpressions: ['0 0 L * *'] } }, /L, W and # are not supported/],
  [{ spec: { intervals: [{ every: 5 }] } }, /1 second or more/],
  [{ policies: { overlap: 'MAYBE' } }, /overlap must be one of/],
  [{ state: { remainingActions: -1 } }, /remainingActions must be/],
  [{ state: { backfill: [{ start: hour(2), end: hour(1) }] } }, /must not end before/],
])('bad input is refused by name: %j', async (options, message) => {
  await expect(create(await mesh(), 'job', options)).rejects.toThrow(message);
});

// What operators' commands do to a run, and what they come to for a task.
import { describe, expect, test } from 'vitest';
import { addFailedAttempt, addFailedLocalAttempt } from '../../src/engine/failure-history';
import { addOverride } from '../../src/engine/overrides';
import { applyOverrides, dueAtOf, needsClaim } from '../../src/engine/task';
import { POSTPONED } from '../../src/model/postponement';
import { activity, begun, nudge, play, request, result, signal, start, table, timer, value } from './support';

const HOUR = 3_600_000;
const pause = request('pause', 'pause', { reason: 'why', identity: 'ada' });
const resume = request('resume', 'resume');
const steer = (action, rest = {}) => request('overrideActivities', action, { action, selector: {}, ...rest });
const end = (outcome, ...seqs) =>
  request('endActivities', 'end', {
    selector: {},
    upToSeq: 9,
    outcome,
    activities: seqs.map((seq) => ({ seq, attempt: 2 })),
  });
const failed = (attempt = 1) => result(1, { attempt, outcome: { failure: { message: `no ${attempt}` } } });
const local = (retry = {}) => activity(1, { local: true, retry: { initialIntervalMs: HOUR, ...retry } });
const inBackoff = [begun(local()), { inputs: [failed()] }];

describe('a paused run', () =>
  table({
    'is recorded, and workers are told': [
      [begun(activity(1)), { inputs: [pause], nowMs: 5 }],
      {
        events: ['pausedByOperator'],
        effects: ['tellWorkers', 'reply'],
        head: { run: { operatorPause: { sinceMs: 5, identity: 'ada', reason: 'why' } } },
      },
    ],
    'needs no owner': [[begun(), { inputs: [pause], owner: null }], { events: ['pausedByOperator'] }],
    'is not paused twice': [[begun(), { inputs: [pause] }, { inputs: [{ ...pause, id: 'again' }] }], { events: [] }],
    'stores signals, results and fired timers, and runs no code': [
      [begun(activity(1), timer(10)), { inputs: [pause] }, { inputs: [signal('s'), result(1)], nowMs: 10 }],
      { events: ['signaled', 'activityClosed', 'timerFired'], questions: [], owesTurn: false, wakeAtMs: Infinity },
    ],
    'runs its code when it is resumed, also on a new owner': [
      [begun(), { inputs: [pause, signal('s')] }, { inputs: [resume], afterCrash: true }],
      { events: ['resumedByOperator', 'activated'], head: { run: { operatorPause: undefined } } },
    ],
    'wakes its tasks when it is resumed': [
      [begun(activity(1)), { inputs: [pause] }, { inputs: [resume] }],
      { questions: [], details: { sendTask: { wakes: true } } },
    ],
    'is not tried again for a bug': [
      [
        { inputs: [start()], answers: { activate: { failure: { message: 'bug' } } } },
        { inputs: [pause] },
        { inputs: [nudge({ retry: 'always' })], nowMs: HOUR },
      ],
      { questions: [], wakeAtMs: Infinity },
    ],
    'can be terminated': [
      [begun(), { inputs: [pause] }, { inputs: [request('terminate', 't')] }],
      { head: { run: { status: 'TERMINATED', operatorPause: undefined } } },
    ],
    'times out, and its retry is paused too': [
      [{ inputs: [start({ runTimeoutMs: 10, retry: {} })] }, { inputs: [pause] }, { nowMs: 10 }, { nowMs: 1_015 }],
      { questions: [], head: { run: { status: 'RUNNING', operatorPause: { reason: 'why' } } } },
    ],
    'begins no local attempt': [[...inBackoff, { inputs: [pause] }, { nowMs: 2 * HOUR }], { effects: [] }],
    'leaves a paused activity paused when it is resumed': [
      [...inBackoff, { inputs: [steer('pause'), pause] }, { inputs: [resume], nowMs: 2 * HOUR }],
      { effects: ['reply'], wakeAtMs: Infinity },
    ],
  }));

describe('commands for queued activities', () =>
  table({
    'a retry wakes the task, and runs no code': [
      [begun(activity(1)), { inputs: [steer('retry')] }],
      { events: ['activitiesSteered'], questions: [], details: { sendTask: { wakes: true, task: { resent: true } } } },
    ],
    'only those that are selected are woken': [
      [begun(activity(1), activity(2)), { inputs: [steer('retry', { selector: { activityId: '1' } })] }],
      { effects: ['reply', 'sendTask'], details: { sendTask: { task: { seq: 1 } } } },
    ],
    'an owner wakes the task for a command that another has committed, and may have half carried out': [
      [begun(activity(1)), {}, { inputs: [steer('retry')], owner: null }, { afterCrash: true }],
      { details: { sendTask: { wakes: 'again' } } },
    ],
    'a pause only tells the workers': [
      [begun(activity(1)), { inputs: [steer('pause')] }],
      { effects: ['tellWorkers', 'reply'] },
    ],
    'a later activity is not covered': [
      [begun(activity(1)), { inputs: [steer('pause'), signal('s')], commands: [activity(2)] }],
      { details: { sendTask: { task: expect.not.objectContaining({ overridden: expect.anything() }) } } },
    ],
    'a new deadline is kept, also by a new owner': [
      [begun(activity(1)), { inputs: [steer('update', { changes: { scheduleToCloseMs: 50 } })] }, { afterCrash: true }],
      { wakeAtMs: 50 },
    ],
    'a check that began before an update is made again': [
      [
        begun(activity(1, { scheduleToStartMs: 10 })),
        { inputs: [steer('update', { changes: { scheduleToCloseMs: 50 } })] },
        { inputs: [result(1, { kind: 'activityChecked', checkAtMs: HOUR })], nowMs: 5 },
      ],
      { details: { inspectActivity: { task: { settings: { scheduleToCloseMs: 50 } } } } },
    ],
    'nothing stays in the header once the activities have ended': [
      [begun(activity(1)), { inputs: [steer('pause')] }, { inputs: [result(1)] }],
      { head: { run: { overrides: undefined } } },
    ],
    'a command that the header has no room for is refused': [
      [
        begun(activity(1)),
        { inputs: [steer('update', { changes: { retry: { backoffMs: Array(9_000).fill(1_000) } } })] },
      ],
      { events: [], receipts: [{ refused: 'tooManyOverrides' }] },
    ],
    'a completion stops the attempt, runs the code and removes the task': [
      [begun(activity(1)), { inputs: [end({ result: value }, 1)] }],
      {
        events: ['activitiesSteered', 'activityClosed', 'activated'],
        details: { tellWorkers: { notice: { kind: 'stop', reason: 'NOT_FOUND' } }, removeActivity: { withTask: true } },
      },
    ],
    "a worker's result that comes first wins": [
      [begun(activity(1)), { inputs: [result(1), end({ failure: { message: 'no' } }, 1)] }],
      { events: ['activityClosed', 'activated'] },
    ],
    "a worker's result that comes second is dropped": [
      [begun(activity(1)), { inputs: [end({ failure: { message: 'no' } }, 1), result(1)] }],
      { events: ['activitiesSteered', 'activityClosed', 'activated'] },
    ],
  }));

describe('commands for local activities', () =>
  table({
    'a failure is kept in the header': [
      inBackoff,
      { wakeAtMs: HOUR, head: { run: { localFailures: [{ seq: 1, attempt: 1, failure: { message: 'no 1' } }] } } },
    ],
    'a retry begins the next attempt': [
      [...inBackoff, { inputs: [steer('retry')], nowMs: 5 }],
      { details: { runLocalActivity: { attempt: 2 } } },
    ],
    'a retry that a sender has committed begins it too': [
      [...inBackoff, { inputs: [steer('retry')], owner: null }, { afterCrash: true }],
      { details: { runLocalActivity: { attempt: 2 } } },
    ],
    'a retry shortens one wait only': [
      [...inBackoff, { inputs: [steer('retry')] }, { inputs: [failed(2)] }],
      { wakeAtMs: 2 * HOUR },
    ],
    'a retry during an attempt shortens the wait after it': [
      [begun(local()), { inputs: [steer('retry')] }, { inputs: [failed()], nowMs: 5 }],
      { details: { runLocalActivity: { attempt: 2 } } },
    ],
    'a new policy applies to the wait that has begun': [
      [...inBackoff, { inputs: [steer('update', { changes: { retry: { initialIntervalMs: 100 } } })] }],
      { wakeAtMs: 100 },
    ],
    'more attempts can be given to the last one while it runs': [
      [
        begun(local({ maximumAttempts: 1 })),
        { inputs: [steer('update', { changes: { retry: { maximumAttempts: 0 } } })] },
        { inputs: [failed()] },
      ],
      { events: [], wakeAtMs: HOUR },
    ],
    'a resume keeps the backoff': [
      [...inBackoff, { inputs: [steer('pause')] }, { inputs: [steer('resume')] }],
      { effects: ['reply'], wakeAtMs: HOUR },
    ],
  }));

test('a version is never used twice, even if an event is taken back', () => {
  const update = request('update', 'u', { update: { updateId: 'u', name: 'add', args: [] } });
  const rejected = { type: 'updateRejected', updateId: 'u', failure: { message: 'no' } };
  const turns = [
    begun(activity(1)),
    { inputs: [update, steer('retry')], commands: [rejected] },
    { inputs: [steer('pause')] },
  ];
  expect(play(turns).head.run.overrides.map(({ version }) => version)).toEqual([1, 2]);
});

const override = (action, version, rest = {}) => ({ action, version, atMs: 100 * version, upToSeq: 5, ...rest });
const policy = (version, retry) => override('update', version, { changes: { retry } });
function taskWith(overrides, settings = {}): any {
  const task = { seq: 1, activityType: 'a', settings };
  applyOverrides(task as never, { overrides });
  return task;
}

test.each<[string, object[], object, number]>([
  ['no command', [], {}, HOUR],
  ['a retry', [override('retry', 1)], {}, 100],
  ['a retry that an attempt has followed', [override('retry', 1)], { overridesSeen: 1 }, HOUR],
  ['a retry from before the failure', [override('retry', 1)], { waitingSinceMs: 500 }, 500],
  ['a retry of another type', [override('retry', 1, { activityType: 'b' })], {}, HOUR],
  ['a retry while paused', [override('pause', 1), override('retry', 2)], {}, Infinity],
  ['a retry and then a resume', [override('retry', 2), override('resume', 3)], {}, 300],
  ['a shorter backoff', [policy(1, { backoffMs: [500] })], {}, 510],
  ['a backoff that is over already', [policy(1, { backoffMs: [5] })], {}, 100],
  ['a longer backoff', [policy(1, { initialIntervalMs: 2 * HOUR })], {}, 2 * HOUR + 10],
  [
    'a postponement',
    [policy(1, { backoffMs: [5] })],
    { lastFailure: { applicationFailureInfo: { type: POSTPONED } } },
    HOUR,
  ],
])('a waiting attempt after %s', (_, overrides, progress, dueAtMs) => {
  expect(dueAtOf(taskWith(overrides), { attempt: 2, dueAtMs: HOUR, waitingSinceMs: 10, ...progress })).toBe(dueAtMs);
});

test.each([
  [{ maximumAttempts: 3, initialIntervalMs: 5 }, { maximumAttempts: 0 }, { initialIntervalMs: 5 }],
  [{ maximumAttempts: 3, initialIntervalMs: 5 }, { backoffMs: [1] }, { maximumAttempts: 3, backoffMs: [1] }],
  [{ backoffMs: [1] }, { maximumIntervalMs: 9 }, { maximumIntervalMs: 9 }],
])('the policy %j with the change %j', (retry, change, expected) => {
  expect(taskWith([policy(1, change)], { retry }).settings.retry).toEqual(expected);
});

test('an update does not change whether a first attempt is claimed, and an older header does not undo it', () => {
  const task = taskWith([policy(2, { maximumAttempts: 5 })], { retry: { maximumAttempts: 1 } });
  applyOverrides(task, { overrides: [override('pause', 1)] as never });
  expect([needsClaim(task), task.overridden.isPaused, task.settings.retry]).toEqual([
    true,
    undefined,
    { maximumAttempts: 5 },
  ]);
});

test.each<[string, object, object, number[]]>([
  [
    'a resume of all replaces a pause of one type',
    override('pause', 1, { activityType: 'a' }),
    override('resume', 2),
    [2],
  ],
  [
    'a resume of one type keeps a pause of all',
    override('pause', 1),
    override('resume', 2, { activityType: 'a' }),
    [1, 2],
  ],
  ['a retry keeps a pause', override('pause', 1), override('retry', 2), [1, 2]],
  [
    'an update replaces one of the same fields',
    policy(1, { maximumAttempts: 1 }),
    policy(2, { maximumAttempts: 2 }),
    [2],
  ],
  ['an update keeps one of other fields', policy(1, { maximumAttempts: 1 }), policy(2, { backoffMs: [1] }), [1, 2]],
  ['a command for an activity that has ended goes', override('pause', 1, { onlySeq: 4 }), override('retry', 2), [2]],
  ['a command from before every open activity goes', override('pause', 1, { upToSeq: 2 }), override('retry', 2), [2]],
])('%s', (_, old, added, versions) => {
  expect(addOverride([old as never], added as never, [3, 3, 5, 5]).map(({ version }) => version)).toEqual(versions);
});

test('earlier failures are bounded in number and size', () => {
  const failure = {
    message: 'm'.repeat(9_999),
    stackTrace: 's',
    cause: { message: 'b', cause: { message: 'c'.repeat(1_000), stackTrace: 's' } },
    encodedAttributes: new Uint8Array(9_999),
  };
  let [queued, locals] = [[], []] as any[][];
  for (let attempt = 1; attempt <= 30; attempt++) queued = addFailedAttempt(queued, { attempt, atMs: 0, failure });
  expect(queued.map(({ attempt }) => attempt)).toEqual([21, 22, 23, 24, 25, 26, 27, 28, 29, 30]);
  expect(queued[0].failure).toEqual({ message: 'm'.repeat(200), cause: { message: 'c'.repeat(200) } });

  locals = addFailedLocalAttempt(locals, { seq: 9, attempt: 1, atMs: 0, failure });
  for (let count = 0; count < 99; count++)
    locals = addFailedLocalAttempt(locals, { seq: count % 3, attempt: count, atMs: 0, failure });
  expect([locals.length, locals[0].seq, locals.at(-1).attempt]).toEqual([20, 9, 98]);
});

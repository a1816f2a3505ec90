import { expect, test } from 'vitest';
import { Timeline } from '../../../mesh-node/dashboard/run/timeline';
import { waitsOf } from '../../../mesh-node/dashboard/run/waits';

const NOW = 1_000_000;
const at = (seconds: number) => new Date(NOW + seconds * 1_000).toISOString();

const begun = [{ type: 'started' }, { type: 'activated' }];
const timer = (seconds: number) => [
  ...begun,
  { type: 'timerStarted', seq: 1, atMs: NOW - 60_000, durationMs: 60_000 + seconds * 1_000 },
];
const scheduled = (seq: number, fairnessKey?: string) => ({
  type: 'activityScheduled',
  seq,
  activityType: 'pay',
  settings: { fairnessKey },
});
const paying = [...begun, scheduled(1, 'acme')];

const activity = (rest = {}) => ({
  activityId: '1',
  activityType: 'pay',
  taskQueue: 'bank',
  state: 'SCHEDULED',
  attempt: 1,
  ...rest,
});
const pending = (rest = {}) => ({ pendingActivities: [activity(rest)] });
const retrying = { attempt: 2, lastFailure: { name: 'Error', message: 'Down' }, nextAttemptTime: at(60) };
const blocked = (cause: string, rest = {}) => ({
  blockedBy: [{ cause, taskQueue: 'work', message: 'As the node says.', ...rest }],
});
const held = (cause: string, throttle?: object) => ({
  ...pending(),
  ...blocked(cause, { taskQueue: 'bank', activityType: 'pay', throttle }),
});
const byOperator = { pausedByOperator: { since: at(-120), identity: 'ada', reason: 'An outage' } };

const IDLE = 'A signal or an update. It has no activity, timer or child open.';
const NO_NODE = '! A node that runs the workflows of work. None is up, so start one. [mesh]';
const PAUSED = '! An operator to resume it. ada paused it 2m ago: An outage [resumeRun]';

/** Each wait is a line: `!` if it is trouble, the step's name, the text, and the remedy in brackets. */
const CASES: [name: string, events: object[], description: object, lines: string[]][] = [
  ['nothing open', begun, {}, [IDLE]],
  ['a start delay', [{ type: 'started' }], { executionTime: at(3_600) }, ['Its start, in 1h.']],
  [
    'a start with no node',
    [{ type: 'started' }],
    blocked('no-node'),
    [NO_NODE, 'Its code, which has yet to see its start.'],
  ],
  [
    'a signal and a cancel with no node',
    [...begun, { type: 'signaled', name: 'go' }, { type: 'signaled', name: 'go' }, { type: 'cancelRequested' }],
    blocked('no-node'),
    [NO_NODE, 'Its code, which has yet to see the signal go and the request to cancel.'],
  ],
  ['a signal that the code has seen', [...begun, { type: 'signaled', name: 'go' }, { type: 'activated' }], {}, [IDLE]],
  [
    'an update that was sent twice',
    [...begun, ...Array(2).fill({ type: 'updateRequested', name: 'add', updateId: 'u' })],
    {},
    ['Its code, which has yet to see the update add.', 'add is an update, not yet accepted'],
  ],
  ['a silent node', begun, blocked('silent-node'), ['! As the node says. [mesh]', IDLE]],
  ['a timer', timer(60), {}, ['Timer 2m fires in 1m']],
  ['a timer that is just due', timer(-1), {}, ['Timer 59s is due now']],
  ['an overdue timer', timer(-9), {}, ['! Timer 51s was due 9s ago, and has not fired [mesh]']],
  [
    'an overdue timer with no node',
    timer(-9),
    blocked('no-node'),
    [NO_NODE, '! Timer 51s was due 9s ago, and fires once the run can go on'],
  ],
  ['a paused run', paying, { ...byOperator, ...pending(retrying) }, [PAUSED, '! pay is paused with its run']],
  [
    'a bug',
    [{ type: 'started' }],
    { paused: {} },
    ['! A fix to its code. It goes on when a node with the fix joins. [retryRun]'],
  ],
  [
    'a bug in a paused run',
    begun,
    { paused: {}, ...byOperator },
    [PAUSED, '! A fix to its code. It goes on when a node with the fix joins.'],
  ],
  [
    'a version that fails or is missing',
    begun,
    { paused: {}, version: 'v2', ...blocked('version') },
    ['! A move to other code. It fails on version v2, which no deploy changes. [migrate]'],
  ],
  ['a queued activity', paying, pending(), ['pay is queued on bank']],
  [
    'a running activity',
    paying,
    pending({ state: 'STARTED', lastWorkerIdentity: 'w1' }),
    ['pay is on attempt 1, at w1'],
  ],
  ['a retry', paying, pending(retrying), ['! pay has attempt 2 due in 1m [retryActivity]']],
  ['a retry that is due', paying, pending({ ...retrying, nextAttemptTime: at(-2) }), ['! pay is queued on bank']],
  ['a paused activity', paying, pending({ paused: true }), ['! pay is paused [resumeActivity]']],
  ['an activity past the first 100', paying, {}, ['pay is pending']],
  ['an activity with no node', paying, held('no-node'), ['! pay has no node on bank that runs it. Start one. [mesh]']],
  ['a backlog', paying, held('backlog'), ['! pay has waited over 30s for a slot on bank. Add nodes or slots. [mesh]']],
  [
    'a paused mesh',
    paying,
    held('throttle', { pause: true }),
    ['! pay is paused by the throttle on the whole mesh [lift]'],
  ],
  [
    'a paused type',
    paying,
    held('throttle', { pause: true, activity: 'pay' }),
    ['! pay is paused by the throttle on activity pay [lift]'],
  ],
  [
    'a limit for each key',
    paying,
    held('throttle', { perKey: true, rate: 1 }),
    ['! pay is held back by the throttle on each key [lift]'],
  ],
  [
    "one key's limit, which comes first",
    [...begun, scheduled(1, 'other'), scheduled(2, 'acme')],
    {
      ...held('throttle', { key: 'acme', concurrency: 1 }),
      pendingActivities: [activity(), activity({ activityId: '2' })],
    },
    ['! pay is held back by the throttle on key acme [lift]', 'pay is queued on bank'],
  ],
];

test.each(CASES)('what a run waits for: %s', (_, events, description, lines) => {
  const timeline = new Timeline(events.map((event, index) => ({ eventId: index + 1, atMs: NOW, ...event })) as any);
  const run = { startTime: at(-600), pendingActivities: [], ...description } as any;
  const shown = waitsOf(run, timeline, NOW).map(({ isTrouble, step, text, remedy }) =>
    [isTrouble && '!', step?.name, text, remedy && `[${remedy}]`].filter(Boolean).join(' '),
  );
  expect(shown).toEqual(lines);
});

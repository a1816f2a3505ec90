import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { check, RULES, tally } from './checker';
import type { Evidence } from './evidence';

/** One workflow that takes two messages, moves 5 from a to b with a timer between, and sends a receipt. */
function soundEvidence(): Evidence {
  const [workflowId, runId] = ['w', 'r'];
  const seen = [0, 1].map((n) => ({ sender: 's', n }));
  const step = (seq: number, retry = {}) => [
    { type: 'activityScheduled', seq, atMs: 100 * seq - 10, settings: { retry } },
    { type: 'activityClosed', seq, atMs: 100 * seq + 60, attempt: 1, outcome: { result: `t${seq}` } },
  ];
  const execution = (seq: number, ...postings: object[]) =>
    [{ kind: 'begin', workflowId, attempt: 1, stalledMs: 0 }, ...postings, { kind: 'end' }].map((entry) => ({
      atMs: 100 * seq,
      token: `t${seq}`,
      runId,
      seq,
      ...entry,
    }));
  const events = [
    { type: 'started' },
    ...seen.map((message) => ({ type: 'signaled', args: [message] })),
    ...step(1),
    { type: 'timerStarted', seq: 1, atMs: 110, durationMs: 50 },
    { type: 'timerFired', seq: 1, atMs: 160 },
    ...step(2),
    ...step(3, { maximumAttempts: 1 }),
    { type: 'closed', outcome: { status: 'COMPLETED', result: seen } },
  ];
  return {
    clients: [
      { kind: 'asked' },
      { kind: 'started' },
      ...seen.map((message) => ({ kind: 'message', ...message, acknowledged: true })),
      { kind: 'result', value: seen, atMs: 400 },
      { kind: 'owed', from: 'a', to: 'b', amount: 5 },
    ].map((entry) => ({ atMs: 0, workflowId, ...entry })),
    activities: [
      ...execution(1, { kind: 'posting', key: 'k1', account: 'a', amount: -5 }),
      ...execution(2, { kind: 'posting', key: 'k2', account: 'b', amount: 5 }),
      ...execution(3),
    ],
    histories: [{ workflowId, runId, events }],
    throttles: [],
    faults: [],
  } as Evidence;
}

/** Adds a workflow that ends with `value`, and what its client noted. */
function addWorkflow(e: Evidence, workflowId: string, value: unknown, notes: object[], events: object[] = []) {
  e.clients.push(...[...notes, { kind: 'result', value }].map((entry): any => ({ atMs: 0, workflowId, ...entry })));
  const closed = { type: 'closed', outcome: { status: 'COMPLETED', result: value } };
  e.histories.push({ workflowId, runId: workflowId, events: [...events, closed] });
}

/** Adds a hook, an entity, a stream, a job, and three throttles, each for 1 s, of which two let two activities by. */
function withFeatures(e: Evidence) {
  const orders = [0, 1, 2].map((n) => ({ sender: 'h', n }));
  const resumed = orders.map((order) => ({ kind: 'resumed', ...order, isRefused: order.n === 2 }));
  addWorkflow(e, 'tab', orders.slice(0, 2), resumed);
  addWorkflow(e, 'dispenser', [1], [{ kind: 'ticket', number: 2 }, { kind: 'ticket' }, { kind: 'counted', count: 2 }]);
  const reading = () => {
    const entries = ['head', 'torn', undefined, 'line'].map((value, index) => ({
      type: value ? 'chunk' : 'retry',
      runId: 's',
      index,
      step: index > 0 ? 1 : undefined,
      value,
    }));
    return { kind: 'read', entries, expected: ['head', 'line'] };
  };
  addWorkflow(e, 'statement', 'printed', [reading(), reading()]);
  const call = (seq: number, activityId?: string) => ({ type: 'activityScheduled', seq, activityId, settings: {} });
  const job = { kind: 'job', data: { paid: 2 }, calls: { debit: 2, credit: 1 } };
  const child = { type: 'childRequested', workflowId: 'child' };
  addWorkflow(e, 'job', { data: { paid: 2 } }, [job], [call(1, 'debit'), call(2, 'debit'), child]);
  addWorkflow(e, 'child', {}, [], [call(1, 'credit')]);

  for (const [index, limit] of [{ pause: true }, { rate: 2 }, { concurrency: 1 }].entries()) {
    const atMs = 10_000 * (index + 1);
    const times = { askedAtMs: atMs, confirmedAtMs: atMs + 10, liftedAtMs: atMs + 1_000 };
    e.throttles.push({ taskQueue: 'q', activity: 'a', ...limit, ...times, obeying: ['1 q'] });
  }
  const starts = [9_000, 20_100, 20_600, 30_600, 30_700];
  e.histories.push({
    workflowId: 'slow',
    runId: 'slow',
    events: [...starts.map((atMs) => call(atMs)), events(e).at(-1)],
  });
  for (const atMs of starts) {
    const own = { token: `t${atMs}`, runId: 'slow', seq: atMs };
    const place = { workflowId: 'slow', attempt: 1, stalledMs: 0, taskQueue: 'q', activity: 'a', pid: 1, bornAtMs: 0 };
    e.activities.push({ kind: 'begin', atMs, ...own, ...place }, { kind: 'end', atMs: atMs + 50, ...own });
  }
  return e;
}

const find = (list: any[], fields: object) =>
  list.find((item) => Object.entries(fields).every(([name, value]) => item[name] === value));
const remove = (list: any[], fields: object) => list.splice(list.indexOf(find(list, fields)), 1);
const repeat = (list: any[], fields: object, changes = {}) =>
  list.splice(list.indexOf(find(list, fields)) + 1, 0, { ...find(list, fields), ...changes });
const events = (e: Evidence) => e.histories[0].events;
const valueOf = (e: Evidence, workflowId: string) => find(e.clients, { kind: 'result', workflowId }).value;
const seen = (e: Evidence) => valueOf(e, 'w');
const readings = (e: Evidence) => e.clients.flatMap((entry) => (entry.kind === 'read' ? [entry.entries] : []));
const duringPause = (e: Evidence, changes = {}) =>
  Object.assign(find(e.activities, { atMs: 9_000 }), { atMs: 10_500, ...changes });
const overlap = (e: Evidence, changes = {}) =>
  Object.assign(find(e.activities, { atMs: 30_650 }), { atMs: 30_701, ...changes });
/** Has these faults last through the first workflow, and returns the end of its first activity. */
const amid = (e: Evidence, ...names: string[]) => {
  e.faults.push(...names.map((name) => ({ name, target: 'node 0', fromMs: 0, toMs: 500 })));
  return find(events(e), { type: 'activityClosed' });
};

const doctored: [what: string, rule: keyof typeof RULES, doctor: (e: Evidence) => unknown][] = [
  ['a start that is never acknowledged', 'noneLostOrStuck', (e) => remove(e.clients, { kind: 'started' })],
  ['a lost run', 'noneLostOrStuck', (e) => (e.histories = [])],
  ['a stuck run', 'noneLostOrStuck', (e) => events(e).pop()],
  ['a failed run', 'noneLostOrStuck', (e) => (events(e).at(-1).outcome = { status: 'FAILED' })],
  ['a result that never comes', 'noneLostOrStuck', (e) => remove(e.clients, { kind: 'result' })],
  ['a result that differs from the history', 'noneLostOrStuck', (e) => (events(e).at(-1).outcome.result = [])],
  ['a lost child', 'noneLostOrStuck', (e) => events(e).unshift({ type: 'childRequested', workflowId: 'c' })],
  ['an error in a client', 'noClientErrors', (e) => repeat(e.clients, { kind: 'asked' }, { kind: 'error' })],
  ['a result recorded twice', 'oneHistory', (e) => repeat(events(e), { type: 'activityClosed' })],
  ['a second run of one id', 'oneHistory', (e) => repeat(e.histories, {}, { runId: 'other' })],
  ['an activity of a lost commit', 'oneHistory', (e) => repeat(e.activities, { kind: 'begin' }, { seq: 9 })],
  ['a result that nobody returned', 'resultsAreReal', (e) => remove(e.activities, { kind: 'end' })],
  ['a rerun after the next step', 'recordedNeverBegunAgain', (e) => repeat(e.activities, { seq: 1 }, { atMs: 201 })],
  ['a rerun after the result', 'recordedNeverBegunAgain', (e) => repeat(e.activities, { seq: 3 }, { atMs: 401 })],
  ['two runs of a single attempt', 'atMostOnce', (e) => repeat(e.activities, { seq: 3 })],
  ['a lost signal', 'messagesOnceAndInOrder', (e) => seen(e).pop()],
  ['a doubled signal', 'messagesOnceAndInOrder', (e) => repeat(seen(e), { n: 1 })],
  ['swapped signals', 'messagesOnceAndInOrder', (e) => seen(e).reverse()],
  ['signals stored out of order', 'messagesOnceAndInOrder', (e) => events(e).splice(1, 2, events(e)[2], events(e)[1])],
  ['a signal stored twice', 'messagesOnceAndInOrder', (e) => repeat(events(e), { type: 'signaled' })],
  ['a signal from nowhere', 'messagesOnceAndInOrder', (e) => repeat(seen(e), { n: 1 }, { n: 7 })],
  ['a wrong answer to an update', 'messagesOnceAndInOrder', (e) => (find(e.clients, { n: 1 }).answer = 0)],
  ['an early timer', 'timersNeverEarly', (e) => find(events(e), { type: 'timerFired' }).atMs--],
  ['a missing credit', 'moneyAddsUp', (e) => remove(e.activities, { key: 'k2' })],
  ['a debit made twice', 'moneyAddsUp', (e) => repeat(e.activities, { key: 'k1' }, { key: 'k3' })],
  ['a credit to the wrong account', 'moneyAddsUp', (e) => (find(e.activities, { key: 'k2' }).account = 'c')],
  ['a lost message to a hook', 'hookMessagesOnceAndInOrder', (e) => valueOf(e, 'tab').pop()],
  ['a message that is read twice', 'hookMessagesOnceAndInOrder', (e) => repeat(valueOf(e, 'tab'), { n: 1 })],
  [
    'a refused message that is read',
    'hookMessagesOnceAndInOrder',
    (e) => repeat(valueOf(e, 'tab'), { n: 1 }, { n: 2 }),
  ],
  ['swapped messages to a hook', 'hookMessagesOnceAndInOrder', (e) => valueOf(e, 'tab').reverse()],
  ['two changes with one answer', 'entitiesCountOnce', (e) => (find(e.clients, { kind: 'ticket' }).number = 1)],
  ['a lost change', 'entitiesCountOnce', (e) => (find(e.clients, { kind: 'counted' }).count = 1)],
  ['a change made twice', 'entitiesCountOnce', (e) => (find(e.clients, { kind: 'counted' }).count = 4)],
  ['readers that disagree', 'streamsAreWhole', (e) => (readings(e)[1][1].value = 'other')],
  ['a gap in a stream', 'streamsAreWhole', (e) => readings(e).forEach((entries) => entries.splice(1, 1))],
  ['a stream that is cut short', 'streamsAreWhole', (e) => readings(e).forEach((entries) => entries.pop())],
  ['a retry that withdraws nothing', 'streamsAreWhole', (e) => readings(e).forEach((entries) => (entries[2].step = 2))],
  ['a job with the wrong data', 'jobsFollowTheirGraph', (e) => valueOf(e, 'job').data.paid++],
  ['a turn too few', 'jobsFollowTheirGraph', (e) => find(e.histories, { workflowId: 'job' }).events.shift()],
  ['an idle child', 'jobsFollowTheirGraph', (e) => find(e.histories, { workflowId: 'child' }).events.shift()],
  ['a start during a pause', 'pausesHold', duringPause],
  ['a new node that ignores a pause', 'pausesHold', (e) => duringPause(e, { pid: 2, bornAtMs: 10_100 })],
  ['a start before its turn', 'ratesHold', (e) => (find(e.activities, { atMs: 20_600 }).atMs = 20_400)],
  ['an attempt lost to a blocked loop', 'blocksCostNoAttempt', (e) => (amid(e, 'block-loop').attempt = 2)],
  [
    'an activity that a blocked loop makes run twice',
    'blocksCostNoAttempt',
    (e) => (amid(e, 'block-loop'), repeat(e.activities, { seq: 1 }, { atMs: 150 })),
  ],
  [
    'a timeout beside a blocked loop',
    'blocksCostNoAttempt',
    (e) => (amid(e, 'block-loop').outcome = { failure: { timeoutFailureInfo: {} } }),
  ],
  ['too many at once', 'concurrencyHolds', overlap],
];

const allowed: [what: string, doctor: (e: Evidence) => unknown][] = [
  ['sound logs', () => {}],
  [
    'a late message that was sent again',
    (e) => (valueOf(e, 'tab').reverse(), (find(e.clients, { sender: 'h' }).wasRepeated = true)),
  ],
  ['a change of unknown fate that was made', (e) => (find(e.clients, { kind: 'counted' }).count = 3)],
  ['a node that has not heard of a pause', (e) => duringPause(e, { pid: 2 })],
  ['another type during a pause', (e) => duringPause(e, { activity: 'b' })],
  ['a local activity during a pause', (e) => duringPause(e, { taskQueue: undefined })],
  ['one too many on a node that was cut off', (e) => overlap(e, { wasCutOff: true })],
  ['a rerun before the outcome is stored', (e) => repeat(e.activities, { seq: 1 }, { atMs: 150 })],
  ['an attempt lost to a kill beside a blocked loop', (e) => (amid(e, 'block-loop', 'kill-node').attempt = 2)],
  [
    'a retry beside a blocked loop, of an attempt that threw',
    (e) => ((amid(e, 'block-loop').attempt = 2), repeat(e.activities, { seq: 1 }, { kind: 'threw' })),
  ],
  ['a posting repeated under its key', (e) => repeat(e.activities, { key: 'k1' })],
  [
    'an unacknowledged signal that is lost',
    (e) => (seen(e).pop(), events(e).splice(2, 1), (find(e.clients, { n: 1 }).acknowledged = false)),
  ],
];

test.each(doctored)('the checker catches %s', (_, rule, doctor) => {
  const evidence = withFeatures(soundEvidence());
  doctor(evidence);
  expect(check(evidence).map((violation) => violation.rule)).toContain(rule);
});

test.each(allowed)('the checker allows %s', (_, doctor) => {
  const evidence = withFeatures(soundEvidence());
  doctor(evidence);
  expect(check(evidence)).toEqual([]);
});

test('a late begin by a process that was frozen in mid-turn is counted apart', () => {
  const evidence = withFeatures(soundEvidence());
  repeat(evidence.activities, { seq: 1 }, { atMs: 9_000, stalledMs: 8_000 });
  expect([check(evidence), tally(evidence).begunByProcessFrozenMidTurn]).toEqual([[], 1]);
});

test('every rule is known to be able to fail', () => {
  expect(new Set(doctored.map(([, rule]) => rule))).toEqual(new Set(Object.keys(RULES)));
});

test.each(['checker', 'evidence', 'lookups', 'block-rules', 'feature-rules', 'throttle-rules'])(
  '%s.ts imports nothing from the engine',
  (name) => {
    const source = readFileSync(new URL(`./${name}.ts`, import.meta.url), 'utf8');
    expect(source.match(/from '(?!node:|\.\/(evidence|lookups|\w+-rules)').*'/g)).toBeNull();
  },
);

import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { check, RULES, tally } from './checker';
import type { Evidence } from './evidence';

/** One workflow that takes two messages, moves 5 from a to b with a timer between, and sends a receipt. */
function soundEvidence(): Evidence {
  const [workflowId, runId] = ['w', 'r'];
  const seen = [0, 1].map((n) => ({ sender: 's', n }));
  const step = (seq: number, retry = {}) => [
    { type: 'activityScheduled', seq, settings: { retry } },
    { type: 'activityClosed', seq, outcome: { result: `t${seq}` } },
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
  } as Evidence;
}

const find = (list: any[], fields: object) =>
  list.find((item) => Object.entries(fields).every(([name, value]) => item[name] === value));
const remove = (list: any[], fields: object) => list.splice(list.indexOf(find(list, fields)), 1);
const repeat = (list: any[], fields: object, changes = {}) =>
  list.splice(list.indexOf(find(list, fields)) + 1, 0, { ...find(list, fields), ...changes });
const events = (e: Evidence) => e.histories[0].events;
const seen = (e: Evidence) => find(e.clients, { kind: 'result' }).value;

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
];

const allowed: [what: string, doctor: (e: Evidence) => unknown][] = [
  ['sound logs', () => {}],
  ['a rerun before the outcome is stored', (e) => repeat(e.activities, { seq: 1 }, { atMs: 150 })],
  ['a posting repeated under its key', (e) => repeat(e.activities, { key: 'k1' })],
  [
    'an unacknowledged signal that is lost',
    (e) => (seen(e).pop(), events(e).splice(2, 1), (find(e.clients, { n: 1 }).acknowledged = false)),
  ],
];

test.each(doctored)('the checker catches %s', (_, rule, doctor) => {
  const evidence = soundEvidence();
  doctor(evidence);
  expect(check(evidence).map((violation) => violation.rule)).toContain(rule);
});

test.each(allowed)('the checker allows %s', (_, doctor) => {
  const evidence = soundEvidence();
  doctor(evidence);
  expect(check(evidence)).toEqual([]);
});

test('a late begin by a process that was frozen in mid-turn is counted apart', () => {
  const evidence = soundEvidence();
  repeat(evidence.activities, { seq: 1 }, { atMs: 9_000, stalledMs: 8_000 });
  expect([check(evidence), tally(evidence).begunByProcessFrozenMidTurn]).toEqual([[], 1]);
});

test('every rule is known to be able to fail', () => {
  expect(new Set(doctored.map(([, rule]) => rule))).toEqual(new Set(Object.keys(RULES)));
});

test.each(['checker', 'evidence'])('%s.ts imports nothing from the engine', (name) => {
  const source = readFileSync(new URL(`./${name}.ts`, import.meta.url), 'utf8');
  expect(source.match(/from '(?!node:|\.\/evidence').*'/g)).toBeNull();
});

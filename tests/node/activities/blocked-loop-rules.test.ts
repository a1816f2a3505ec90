import { expect, test } from 'vitest';
import { type Block, findExcused, isHung, judgeAttempt } from '../../../src/node/activities/blocked-loop/rules';
import {
  createPage,
  type HeldAttempt,
  NO_ATTEMPT,
  Row,
  UNKNOWN,
} from '../../../src/node/activities/blocked-loop/table';

const NOW = 1_000_000;
const [SHORT, LONG] = [5_000, 60_000];

function held(index: number, changes: Partial<HeldAttempt> = {}): HeldAttempt {
  const times = { endsAtMs: NOW + 500, beatDueAtMs: Infinity, heartbeatMs: Infinity };
  const names = { runId: 'r', seq: index, attempt: 1, ackSubject: '', activityType: 'a' };
  return { index, version: 1, node: 1, isRunning: true, ...names, ...times, ...changes };
}

const overdue = (index: number) => held(index, { endsAtMs: NOW });
const beating = (index: number, beatDueAtMs = NOW + 100) => held(index, { beatDueAtMs, heartbeatMs: 1_000 });
const block = (lastedMs: number, blocker: number, ...attempts: HeldAttempt[]): Block => ({
  nowMs: NOW,
  lastedMs,
  blocker,
  attempts,
});

test.each<[string, Block, boolean]>([
  ['a short block by an overdue attempt', block(SHORT, 0, overdue(0)), false],
  ['a long block by an attempt within its timeouts', block(LONG, 0, held(0)), false],
  ['a long block by an overdue attempt', block(LONG, 0, overdue(0), held(1)), true],
  ['a long block by other code', block(LONG, NO_ATTEMPT, held(0)), true],
  ['a long block that a live attempt may cause', block(LONG, UNKNOWN, overdue(0), held(1)), false],
  ['a long block that no live attempt can cause', block(LONG, UNKNOWN, overdue(0)), true],
])('whether %s is a hang', (_, given, expected) => {
  expect(isHung(given)).toBe(expected);
});

test.each<[string, Block, number[]]>([
  ['the neighbours, and not the attempt that blocks', block(SHORT, 0, beating(0), beating(1), held(2)), [1]],
  ['every attempt, if other code blocks', block(SHORT, NO_ATTEMPT, beating(0), beating(1)), [0, 1]],
  ['no attempt that has timed out already', block(SHORT, NO_ATTEMPT, beating(0, NOW)), []],
  ['no attempt that may be the cause', block(SHORT, UNKNOWN, beating(0)), []],
  ['no attempt of a hung process', block(LONG, 0, overdue(0), beating(1)), []],
])('the thread heartbeats for %s', (_, given, expected) => {
  expect(findExcused(given).map(({ index }) => index)).toEqual(expected);
});

test.each<[string, HeldAttempt, boolean, object | undefined]>([
  ['within its timeouts, in a hung process too', held(1), true, { timeoutInMs: 500 }],
  ['past its end', overdue(1), false, { timedOut: 'close', hasHung: false }],
  ['past its heartbeat timeout, which blocks', beating(0, NOW), false, { timedOut: 'heartbeat', hasHung: true }],
  ['that has not begun', held(1, { isRunning: false, endsAtMs: 0 }), false, {}],
  ['that has not begun, in a hung process', held(1, { isRunning: false, endsAtMs: 0 }), true, undefined],
  ['that has returned, in a hung process', held(1, { isRunning: false }), true, {}],
])('the answer about an attempt %s', (_, attempt, isProcessHung, expected) => {
  expect(judgeAttempt(attempt, block(SHORT, 0, attempt), isProcessHung)).toEqual(expected);
});

test('a row shows the other thread its attempt until it is closed, and nothing of the attempt before', () => {
  const page = createPage();
  const [written, read] = [new Row(page, 3), new Row(page, 3)];
  written.open(1, 'run', 7, 2, '$JS.ACK.s.c.1', 'render a PDF');
  written.begin(NOW, NOW + 9_000, 1_000);
  written.beat(NOW + 200);
  expect(read.read()).toMatchObject({ seq: 7, attempt: 2, activityType: 'render a PDF', beatDueAtMs: NOW + 1_200 });
  read.excusedAtMs = NOW + 700;
  expect([written.excusedAtMs, read.read()!.beatDueAtMs]).toEqual([NOW + 700, NOW + 1_700]);
  written.close();
  expect(read.read()).toBeUndefined();

  written.open(1, 'next', 1, 1, '', 'x'.repeat(1_000));
  expect(read.read()).toMatchObject({ runId: 'next', ackSubject: '', isRunning: false, endsAtMs: 0 });
  expect([written.excusedAtMs, new Row(page, 4).read()]).toEqual([0, undefined]);
});

import { expect, test } from 'vitest';
import type { RunEvent } from '../../src/engine/events';
import type { Run } from '../../src/engine/head';
import { planReset } from '../../src/engine/reset';
import { findCut } from '../../src/engine/reset-points';

/**
 * A journal in short: `S` starts, `|` is an activation, `a1` schedules an activity, `+1` and `-1` end it well and badly,
 * and `!1` is an operator failing it. `c1`, `s1`, `m1` and `x1` ask for a child, start, signal and fail it, and `c1*` is
 * its renewed request. `h1` resumes a hook, `v1>v2` migrates, and `F` fails the run, as `F1` does because of activity 1.
 */
function eventOf(word: string): RunEvent {
  const seq = Number(word.slice(1));
  const named = seq ? { message: 'failed', activityFailureInfo: { activityId: String(seq) } } : { message: 'own' };
  const [from, to] = word.split('>');
  const event = {
    S: { type: 'started', spec: {}, lineage: {} },
    '|': { type: 'activated' },
    a: { type: 'activityScheduled', seq, settings: {} },
    '+': { type: 'activityClosed', seq, outcome: { result: new Uint8Array() } },
    '-': { type: 'activityClosed', seq, outcome: { failure: { message: `of ${seq}` } } },
    '!': { type: 'activityClosed', seq, outcome: { failure: { message: 'by hand' } }, byOperator: true },
    c: { type: 'childRequested', seq, spec: {}, workflowId: `child ${seq}` },
    s: { type: 'childStarted', seq },
    m: { type: 'externalRequested', seq, target: { workflowId: `child ${seq}` } },
    h: { type: 'hookResumed', seq },
    x: { type: 'childClosed', seq, outcome: { status: 'FAILED' } },
    v: { type: 'migrated', from, to },
    F: { type: 'closed', outcome: { status: 'FAILED', failure: named } },
  }[word[0]];
  return { ...event, atMs: 0, word } as unknown as RunEvent;
}

function keptOf(journal: string, point: Parameters<typeof findCut>[2], header: Partial<Run> = {}) {
  const events = journal.split(' ').map(eventOf);
  const cut = findCut({ runId: 'r', ...header } as Run, events, point, []);
  const { kept } = planReset(events, cut, [], (child) => ({ ...child, word: `c${child.seq}*` }));
  return kept.map((event: any) => event.word).join(' ');
}

test.each([
  ['the step that failed the run', 'S | a1 +1 | a2 -2 | F2', 'S | a1 +1'],
  ['the step that the failure names, and not its undoing', 'S | a1 -1 | a2 -2 | a3 +3 | F1', 'S'],
  ['the last failure of an open run', 'S | a1 +1 | a2 -2 |', 'S | a1 +1'],
  ['a child', 'S | a1 +1 | c1 x1 | F', 'S | a1 +1'],
  ["the code's own last decision, past a failure that it handled", 'S | a1 -1 | a2 +2 | F', 'S | a1 -1 | a2 +2'],
  ['a step beside one that had succeeded', 'S | a1 a2 +1 | -2 | F2', 'S | a1 a2 +1 |'],
  ['a step beside one that succeeded later', 'S | a1 a2 -1 | +2 | F1', 'S | a1 a2 +2'],
  ['a step that began while an earlier one was running', 'S | a1 a2 +2 | a3 +1 | -3 | F3', 'S | a1 a2 +2 +1'],
  ['a step beside one that an operator failed later', 'S | a1 a2 -1 | !2 | F1', 'S | a1 a2 !2'],
  ['a step beside one that an operator failed with it', 'S | a1 a2 !2 -1 | F1', 'S | a1 a2 !2'],
  ['a step beside a message to a hook', 'S | h1 a1 -1 | F1', 'S | h1 a1'],
  ['a child beside a step that had succeeded', 'S | a1 c1 +1 s1 | x1 | F', 'S | a1 c1* +1 s1 |'],
  ['a child that was signalled, with no other step', 'S | c1 s1 | m1 x1 | F', 'S'],
])('"failed" goes back to %s', (_, journal, kept) => {
  expect(keptOf(journal, 'failed')).toBe(kept);
});

test('"failed" refuses a run that has answered the failure with a step that is still at work', () => {
  expect(() => keptOf('S | a1 -1 | a2', 'failed')).toThrow('No step has failed');
});

test('"failed" does not start a child again without the signal that it was sent', () => {
  expect(() => keptOf('S | a1 c1 +1 s1 | m1 x1 | F', 'failed')).toThrow(/would miss .* reset to event 4/);
});

test('"failed" keeps all of a paused run in which no step failed, and refuses a sound run', () => {
  expect(keptOf('S | a1 +1', 'failed', { paused: { failure: { message: 'bug' } } as Run['paused'] })).toBe('S | a1 +1');
  expect(() => keptOf('S | a1 -1 | a2 +2 |', 'failed')).toThrow('No step has failed');
});

test.each([
  ['S | a1 +1 |', 'v1', 'v1', 'S'],
  ['S | a1 v1>v2 +1 | a2', 'v2', 'v2', 'S | a1 v1>v2 +1'],
  ['S | a1 v1>v2 +1 | a2', 'v2', 'v1', 'S'],
  ['S | a1 v1>v2 v2>v3 +1 | a2 v3>v2 +2 |', 'v2', 'v2', 'S | a1 v1>v2 v2>v3 +1 | a2 v3>v2 +2'],
])('in %s, now on %s, the first decision of %s comes after %s', (journal, version, beforeVersion, kept) => {
  expect(keptOf(journal, { beforeVersion }, { version })).toBe(kept);
});

test('a version that has decided nothing is no point to go back to', () => {
  const header = { version: 'v2', status: 'RUNNING' } as const;
  expect(() => keptOf('S | a1 v1>v2', { beforeVersion: 'v2' }, header)).toThrow(/no decision.*Migrate it/);
});

import { expect, test } from 'vitest';
import { FailingCalls, summarize } from '../../../src/node/health/stall-rules';
import { type RetriedCall, StoreError, type StoreErrorCode } from '../../../src/storage/store';

/** A call fails once a second, from one time to another, and then succeeds unless it is `stuck`. */
type Spell = [code: StoreErrorCode, fromS: number, toS: number, more?: { stuck?: true; lane?: string }];

/** The causes at each second, with repeats left out. */
function causesOver(spells: Spell[], seconds = 120) {
  const failing = new FailingCalls();
  const calls = spells.map(([, , , more]): RetriedCall => ({ isOver: false, lane: more?.lane }));
  const seen: string[] = [];
  for (let second = 0, last = ''; second <= seconds; second++) {
    spells.forEach(([code, fromS, toS, more], index) => {
      if (second >= fromS && second <= toS) failing.note(calls[index], new StoreError(code, code), second * 1_000);
      calls[index].isOver = second > toS && !more?.stuck;
    });
    failing.prune(second * 1_000);
    const causes = summarize(failing.stalls(() => false)).map(({ cause }) => cause);
    if (causes.join() !== last) seen.push(`${second}: ${(last = causes.join()) || 'none'}`);
  }
  return seen;
}

test.each<[string, Spell[], string[]]>([
  ['an election', [['unavailable', 0, 12]], []],
  ['an election with a split vote', [['unavailable', 0, 22, { lane: 'partition_0' }]], []],
  ['elections back to back', [0, 10, 20, 30, 40].map((fromS) => ['unavailable', fromS, fromS + 12]), []],
  ['one failure before a long freeze', [['unavailable', 0, 0, { stuck: true }]], []],
  ['a moment with no room', [['full', 0, 3]], []],
  ['a lost quorum', [['unavailable', 0, 60]], ['25: unavailable', '61: none']],
  ['a full store', [['full', 0, 60]], ['5: full', '61: none']],
  ['a denied write', [['refused', 10, 20]], ['15: refused', '21: none']],
  ['a refused consumer', [['full', 0, 60, { lane: 'partition_0' }]], ['5: consumer', '61: none']],
  ['a consumer that is no longer pulled', [['full', 0, 9, { lane: 'a', stuck: true }]], ['5: consumer', '40: none']],
  [
    'a start that waits for a refused consumer',
    [
      ['full', 0, 9, { lane: 'lane_1' }],
      ['full', 0, 9],
    ],
    ['5: consumer', '10: none'],
  ],
])('%s', (_, spells, expected) => {
  expect(causesOver(spells)).toEqual(expected);
});

import { expect, test } from 'vitest';
import type { Head } from '../../../src/engine/head';
import { QuietRuns } from '../../../src/node/mending/quiet-runs';

const headOf = (workflowId: string, run: object) =>
  ({ workflowId, run: { status: 'RUNNING', openActivities: [], ...run } }) as unknown as Head;

/** The seconds at which a run is examined, over two hours of looks. */
async function looksAfter(prepare: (runs: QuietRuns) => void) {
  let nowMs = 0;
  const runs = new QuietRuns({ now: () => nowMs, elapsed: () => nowMs } as any);
  const seconds: number[] = [];
  prepare(runs);
  for (; nowMs < 7_200_000; nowMs += 5_000)
    await runs.look({ examine: async () => seconds.push(nowMs / 1_000) } as any);
  return seconds;
}

test.each([
  ['waits for a signal', {}, []],
  ['sleeps for a day', { alarms: [86_400_000] }, []],
  ['sleeps for a minute', { alarms: [60_000] }, [75]],
  ['waits for an activity', { openActivities: [1, 1] }, [15, 45, 105, 225, 465, 945, 1_905, 3_825]],
  ['has closed', { status: 'COMPLETED', openActivities: [1, 1] }, []],
])('a run that %s', async (_, run, seconds) => {
  expect(await looksAfter((runs) => runs.noteTurn(headOf('a', run), undefined))).toEqual(seconds);
});

test('a turn that comes as expected costs no look', async () => {
  const seconds = await looksAfter((runs) => {
    runs.expectTurn('a', 1_000);
    runs.noteTurn(headOf('a', {}), undefined);
  });
  expect(seconds).toEqual([]);
});

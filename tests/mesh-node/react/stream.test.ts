import { activityInfo, getStream } from 'jetmesh/activity';
import { createRunToken } from 'jetmesh/http';
import * as wf from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { latch, useServer } from '../../support/mesh';
import { secret, useProbe } from './support';

const mesh = useServer();
const openProbe = useProbe();
const { speak } = wf.proxyActivities({ startToCloseTimeout: '1m', retry: { initialInterval: 1 } });

const workflows = {
  async talk() {
    void wf.getStream().write('before');
    await speak();
    void wf.getStream().write({ $value: 'after' });
  },
  /** Writes the next numbers at each signal, and continues as new. */
  async count(from = 0): Promise<void> {
    const more = await new Promise<number>((resolve) => wf.setHandler(wf.defineSignal<[number]>('more'), resolve));
    for (let next = from; next < from + more; next++) void wf.getStream('a/b').write(`é${next}\n`);
    if (more > 0) await wf.continueAsNew(from + more);
  },
};

const access = { workflowId: 'w', token: createRunToken({ secret, workflowId: 'w' }) };
const numbers = (from: number, to: number) => Array.from({ length: to - from }, (_, at) => `é${from + at}\n`);

async function setUp(type: string, activities = {}) {
  const own = await mesh();
  await own.worker({ workflows, activities });
  const handle = await own.client.workflow.start(type, { workflowId: 'w', taskQueue: own.taskQueue });
  return { ...(await openProbe(own.client)), handle };
}

test('useRunStream shows chunks as they are written, and drops those of an attempt that is retried', async () => {
  const seen = latch();
  const { show, until } = await setUp('talk', {
    async speak() {
      const { attempt } = activityInfo();
      await getStream().write(`attempt ${attempt}`);
      await seen.opened;
      if (attempt === 1) throw new Error('Cut off');
    },
  });

  await show('useRunStream', access);
  await until({ connection: 'live', chunks: ['before', 'attempt 1'] });
  seen.open();

  await until({ connection: 'ended', chunks: ['before', 'attempt 2', { $value: 'after' }] });
});

test('it resumes with no gap and no repeat, through a lost network, a new token and continue-as-new', async () => {
  const { show, until, network, handle, renders } = await setUp('count');
  const more = async (count: number) => {
    const { runId } = await handle.describe();
    await handle.signal('more', count);
    await expect.poll(async () => (await handle.describe()).runId, { timeout: 30_000 }).not.toBe(runId);
  };
  const options = { ...access, name: 'a/b' };
  await show('useRunStream', options);
  await until({ connection: 'live', chunks: [] });
  const whileCutOff = async (...counts: number[]) => {
    network.cut();
    await until({ connection: 'connecting' });
    for (const count of counts) await more(count);
    network.mend();
  };

  await whileCutOff(3);
  await until({ chunks: numbers(0, 3) });
  await whileCutOff(2_000, 2);
  await until({ chunks: numbers(0, 2_005) });
  await show('useRunStream', { ...options, token: createRunToken({ secret, workflowId: 'w' }) });
  await more(1);
  await handle.signal('more', 0);

  await until({ connection: 'ended', chunks: numbers(0, 2_006) });
  const lengths = (await renders()).map(({ chunks }) => chunks.length);
  expect(lengths).toEqual(lengths.toSorted((one, other) => one - other));

  await show('useRunStream', { ...options, runId: handle.firstExecutionRunId, limit: 2 });
  await until({ connection: 'ended', chunks: numbers(2_004, 2_006) });
  await show('useRunStream', { ...options, runId: handle.firstExecutionRunId, followRuns: false, startIndex: 1 });
  await until({ connection: 'ended', chunks: numbers(1, 3) });
});

import { join } from 'node:path';
import { Client, Worker } from 'jetmesh';
import * as wf from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { chainOf, rejection, useServer } from '../../support/mesh';
import { envOf, serve } from '../../support/processes';

const mesh = useServer();
const PATIENTLY = { timeout: 40_000, interval: 10 };

async function add(amount: number) {
  await wf.sleep(5);
  if (amount < 0) throw wf.ApplicationFailure.nonRetryable(`No ${amount}`);
  wf.entity().increment('sum', amount);
  return `${wf.workflowInfo().workflowId} ${amount}`;
}

async function host() {
  wf.keepOpen();
}

test('100 concurrent threads that increment one field give exactly 100, though their node is killed', async () => {
  const m = await mesh();
  const startNode = () =>
    serve(['node', '--workflows', join(import.meta.dirname, 'fixtures/counter.ts')], { env: envOf(m) });
  const first = await startNode();
  const { workflowId } = await m.client.workflow.start('counter', m.ids());
  const handles = Array.from({ length: 10 }, () =>
    new Client({ connection: m.connection, namespace: m.namespace }).workflow.getHandle(workflowId),
  );
  const results = Promise.all(
    Array.from({ length: 100 }, (_, index) => handles[index % 10].executeThread('bump', { args: [index] })),
  );
  const count = () => m.client.entities.get(workflowId, 'count');
  await expect.poll(count, PATIENTLY).toBeGreaterThan(0);
  expect((await first.kill('SIGKILL')).signal).toBe('SIGKILL');
  expect(await count()).toBeLessThan(100);
  await m.client.entities.toggle(workflowId, 'gate');
  await startNode();
  expect((await results).sort((a, b) => a - b)).toEqual(Array.from({ length: 100 }, (_, index) => index + 1));
  expect(await count()).toBe(100);
}, 120_000);

test('threads share the id and the entity, fail alone, and are waited for', async () => {
  const m = await mesh();
  const messageOf = (error: Error) => error.message;
  async function main() {
    const doomed = wf.startThread(() => wf.sleep('1 day'));
    doomed.cancel();
    const outcomes = [
      await wf.executeThread(add, { args: [1] }),
      await wf.executeThreads({ a: { workflow: add, args: [2] }, b: { workflow: 'add', args: [4] } }),
      await wf.executeThreads({ a: { workflow: add, args: [-1] }, b: { workflow: add, args: [8] } }).catch(messageOf),
      await wf.executeThreads({ a: { workflow: add, args: [99] }, b: { workflow: 'toString' } }).catch((e) => e.type),
      await doomed.result().catch(wf.isCancellation),
      await wf.executeThread(() => wf.continueAsNew()).catch(messageOf),
    ];
    wf.startThread(add, { args: [-2] });
    wf.startThread(add, { args: [16] });
    return [...outcomes, wf.allHandlersFinished()];
  }
  await m.worker({ workflows: { main, add } });
  const handle = await m.client.workflow.start(main, { ...m.ids(), workflowId: 'w' });
  const refusal = expect.stringMatching(/cannot continue as new/);
  expect(await handle.result()).toEqual([
    'w 1',
    { a: 'w 2', b: 'w 4' },
    'No -1',
    'ThreadNotFound',
    true,
    refusal,
    false,
  ]);
  expect(await m.client.entities.get('w')).toEqual({ sum: 31 });
  const history = await handle.fetchHistory();
  expect(history.events).toContainEqual(
    expect.objectContaining({ type: 'threadClosed', failure: expect.objectContaining({ message: 'No -2' }) }),
  );
  expect(m.logs.filter(({ message }) => /^Thread \d+ \(add\) failed: No -2/.test(message))).toHaveLength(1);
  await Worker.runReplayHistory({ workflows: { main, add } }, history);
});

test('a client starts threads with no worker up, once for each id, and is told of their failures', async () => {
  const m = await mesh();
  const handle = await m.client.workflow.start(host, { ...m.ids(), workflowId: 'w' });
  const once = { args: [1], threadId: 'once' } as const;
  const threads = [await handle.startThread(add, once), await handle.startThread(add, once)];
  const unknown = await handle.startThread('missing');
  await m.worker({ workflows: { host, add } });
  expect(await Promise.all(threads.map(({ result }) => result()))).toEqual(['w 1', 'w 1']);
  expect((await rejection(unknown.result())).cause.message).toMatch(/exports no function "missing".*host, add/);
  const failure = await rejection(handle.executeThread(add, { args: [-1] }));
  expect([chainOf(failure), failure.cause.message]).toEqual([
    ['WorkflowUpdateFailedError', 'ApplicationFailure'],
    'No -1',
  ]);
  expect(await m.client.entities.describe('w')).toMatchObject({ status: 'RUNNING', document: { sum: 1 } });
  await handle.terminate();
  expect((await rejection(handle.startThread(add, { args: [1] }))).name).toBe('WorkflowNotFoundError');
});

test('a bug in a thread pauses the run, which goes on once the code is fixed', async () => {
  const m = await mesh();
  const broken = await m.worker({ workflows: { host, add: async () => void JSON.parse('{') } });
  const handle = await m.client.workflow.start(host, { ...m.ids(), workflowId: 'w' });
  const thread = await handle.startThread(add, { args: [3] });
  await expect.poll(async () => (await handle.describe()).paused, PATIENTLY).toBeDefined();
  await broken.stop();
  await m.worker({ workflows: { host, add } });
  expect(await thread.result()).toBe('w 3');
});

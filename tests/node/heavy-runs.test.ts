import { join } from 'node:path';
import { inWorkflowContext } from 'jetmesh/workflow';
import { expect, onTestFinished, test, vi } from 'vitest';
import type { Input } from '../../src/engine/inputs';
import { HeavyQueue } from '../../src/node/driver/heavy-queue';
import { systemClock } from '../../src/storage/system';
import { range } from '../support/lists';
import { useServer } from '../support/mesh';

const mesh = useServer();
const workflowsPath = join(__dirname, 'fixtures/heavy.ts');
const activities = { echo: async (value: unknown) => value };
const isPause = ({ message }: { message: string }) => message.includes('is paused');

test('G11: light and heavy runs finish while runaways still wait, and those can be terminated', async () => {
  const { client, worker, ids, logs } = await mesh();
  const runaways = await Promise.all(
    range(40).map(() => client.workflow.start('runaway', { ...ids(), workflowTaskTimeout: 600 })),
  );
  await worker({ workflowsPath, activities, sinks: { audit: { note: { fn() {} } } } });

  expect(await client.workflow.execute('light', ids())).toBe('light');
  expect(await client.workflow.execute('heavy', { ...ids(), args: ['a'] })).toBe('a');
  await vi.waitUntil(() => logs.some(isPause), { timeout: 50_000 });
  await Promise.all(runaways.map((handle) => handle.terminate()));
  expect(logs.filter(isPause).length).toBeLessThan(20);
  for (const { message } of logs.filter(isPause)) expect(message).toContain('computed for 600 ms');
  expect(await client.workflow.execute('heavy', { ...ids(), args: ['b'] })).toBe('b');
});

test('runs that give way to each other all succeed, and the aborts leave no trace', async () => {
  const { client, worker, ids, logs } = await mesh();
  const names = ['a', 'b', 'c'];
  const notes: string[] = [];
  const handles = await Promise.all(names.map((name) => client.workflow.start('heavy', { ...ids(), args: [name] })));
  const note = (_: unknown, line: string) => void notes.push(inWorkflowContext() ? 'in an aborted run' : line);
  await worker({ workflowsPath, activities, sinks: { audit: { note: { fn: note } } } });

  expect(await Promise.all(handles.map((handle) => handle.result()))).toEqual(names);
  expect(notes.sort()).toEqual(names);
  const said = logs.filter(({ level }) => level !== 'DEBUG').map(({ message }) => message);
  expect(said.sort()).toEqual(names.map((name) => `computing ${name}`));
  expect(await Promise.all(handles.slice(1).map((handle) => handle.query('slowly')))).toEqual(['b', 'c']);
});

test('runs that wait for their time go to the next owner when their node stops', async () => {
  const { client, worker, ids } = await mesh();
  const notes: string[] = [];
  const options = {
    workflowsPath,
    activities,
    sinks: { audit: { note: { fn: (_: unknown, line: string) => void notes.push(line) } } },
  };
  const names = ['a', 'b', 'c', 'd'];
  const handles = await Promise.all(names.map((name) => client.workflow.start('heavy', { ...ids(), args: [name] })));
  const first = await worker(options);
  await vi.waitUntil(() => notes.length > 0, { timeout: 50_000, interval: 1 });
  await first.stop();

  await worker(options);
  expect(await Promise.all(handles.map((handle) => handle.result()))).toEqual(names);
  expect(notes.sort()).toEqual(names);
});

test('a run that waits for its time is not forgotten when one of its inputs becomes a dead letter', async () => {
  const { client, worker, ids, connection, namespace, taskQueue } = await mesh();
  const queue = HeavyQueue.of(systemClock);
  await vi.waitUntil(() => queue.isFree, { timeout: 30_000 });
  queue.holder = { grant() {} };
  const joined = vi.spyOn(queue, 'join');
  vi.spyOn(queue, 'budgetOf').mockReturnValue(10);
  onTestFinished(() => void vi.restoreAllMocks());
  await worker({ workflowsPath, activities, sinks: { audit: { note: { fn() {} } } } });
  const { workflowId } = ids();
  const handle = await client.workflow.start('heavy', { taskQueue, workflowId, args: ['a'] });
  await vi.waitUntil(() => joined.mock.calls.length > 0, { timeout: 30_000 });

  // Once the signal has its receipt, the run has a reminder and nothing else in its inbox.
  await handle.signal('unheard');
  const { inboxes } = await connection.openMesh(namespace);
  const inInbox = () => inboxes.queue(taskQueue).count('in.*');
  await vi.waitUntil(async () => (await inInbox()) === 1, { timeout: 30_000 });
  await inboxes.post(taskQueue, { input: { kind: 'unknown', workflowId } as unknown as Input });
  await vi.waitUntil(async () => (await inInbox()) <= 1, { timeout: 30_000 });

  queue.release('other', undefined);
  expect(await client.withDeadline(Date.now() + 30_000, () => handle.result())).toBe('a');
});

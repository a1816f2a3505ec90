import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { useServer } from '../support/mesh';

const mesh = useServer();
const workflowsPath = join(__dirname, 'fixtures/heavy.ts');
const activities = { echo: async (value: unknown) => value };
const range = (length: number) => Array.from({ length }, (_, index) => index);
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
  await worker({
    workflowsPath,
    activities,
    sinks: { audit: { note: { fn: (_: unknown, line: string) => void notes.push(line) } } },
  });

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

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Worker } from 'jetmesh/worker';
import { expect, test } from 'vitest';
import { useServer } from '../../support/mesh';
import { envOf, jetmesh, launch, ROOT, scratchFolder, serve } from '../../support/processes';

const mesh = useServer();
const workflowsPath = join(import.meta.dirname, 'fixtures/ticks.ts');
const CODE = ['--workflows', workflowsPath, '--activities', join(import.meta.dirname, 'fixtures/ticks-activities.mjs')];
const PATIENTLY = { timeout: 40_000, interval: 20 };

test('a schedule fires once per time with three nodes, though they are killed', async () => {
  const m = await mesh();
  const env = { ...envOf(m), NOTES: join(scratchFolder({ notes: '' }), 'notes') };
  const startNode = () => serve(['node', '--activity-lease', '2s', ...CODE], { env });
  // An activity may run twice. A second start of the workflow would show as a second run id.
  const runs = () => [...new Set(readFileSync(env.NOTES, 'utf8').split('\n').slice(0, -1))].sort();
  const nodes = await Promise.all([1, 2, 3].map(startNode));
  const handle = await m.client.schedule.create({
    scheduleId: 'ticks',
    spec: { intervals: [{ every: '1s' }] },
    action: { type: 'startWorkflow', workflowType: 'tick', taskQueue: m.taskQueue, workflowId: 't' },
    policies: { overlap: 'ALLOW_ALL' },
    state: { remainingActions: 8 },
  });
  const firstMs = Math.floor(+(await handle.describe()).info.createdAt / 1_000) * 1_000 + 1_000;

  // Whichever node owns the schedule is killed while it has times to come.
  await expect.poll(() => runs().length, PATIENTLY).toBeGreaterThan(1);
  await Promise.all([nodes[0].kill('SIGKILL'), nodes[1].kill('SIGKILL')]);
  const takenBy = async () => (await handle.describe()).info.numActionsTaken;
  await expect.poll(takenBy, PATIENTLY).toBeGreaterThan(Math.min(await takenBy(), 7));
  await nodes[2].kill('SIGKILL');
  await startNode();

  await expect
    .poll(async () => (await handle.describe()).info, PATIENTLY)
    .toMatchObject({ numActionsTaken: 8, runningActions: [] });
  const times = Array.from({ length: 8 }, (_, index) => new Date(firstMs + index * 1_000).toISOString());
  expect(runs().map((line) => line.split(' ')[0])).toEqual(times.map((time) => `t-${time.replace('.000', '')}`));
}, 120_000);

test('the command manages a schedule, resets a run, and prints a history that replays', async () => {
  const m = await mesh();
  const lines: string[] = [];
  await m.worker({ workflowsPath, activities: { record: async (line: string) => void lines.push(line) } });
  const run = async (command: string) => {
    const { code, stdout, stderr } = await jetmesh(command.split(' '), { env: envOf(m) });
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    return stdout;
  };
  await run('schedule create daily tick --cron @daily --timezone Asia/Tokyo --paused');
  await run('schedule backfill daily --start 2020-01-01T00:00Z --end 2020-01-02T00:00Z');
  const workflowId = 'daily-workflow-2020-01-01T15:00:00Z';
  await expect.poll(() => lines, PATIENTLY).toHaveLength(1);
  const [listed, described, history] = await Promise.all(
    ['schedule list', 'schedule describe daily', `history ${workflowId} --raw`].map(run),
  );
  expect(listed).toMatch(/^daily +tick +paused/m);
  expect(described).toContain(workflowId);
  await Worker.runReplayHistory({ workflowsPath }, history);

  const { runId } = JSON.parse(await run(`reset ${workflowId} --event-id first --json`));
  await expect.poll(() => lines[1], PATIENTLY).toBe(`${workflowId} ${runId}`);
  await Promise.all(['schedule trigger daily', 'schedule unpause daily --note go'].map(run));
  await expect.poll(() => lines.length, PATIENTLY).toBeGreaterThan(2);
  expect((await m.client.schedule.getHandle('daily').describe()).state).toMatchObject({ paused: false, note: 'go' });
  expect(JSON.parse(await run('schedule delete daily --json'))).toEqual({ scheduleId: 'daily', deleted: true });
  await expect(m.client.schedule.getHandle('daily').describe()).rejects.toThrow('Schedule not found');
});

test('the schedule example makes up for a week with a change of the clocks, and then reports on time', async () => {
  const { code, stdout } = await launch([join(ROOT, 'examples/schedule/demo.mjs')]).exited;
  expect(code).toBe(0);
  expect(stdout.match(/^Report for \S+/gm)).toHaveLength(6);
  expect(stdout).toMatch(/Report for 2024-03-08T14:00:00.000Z\nReport for 2024-03-11T13:00:00.000Z/);
});

import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from '@nats-io/transport-node';
import { startServer } from 'jetmesh';
import { expect, onTestFinished, test } from 'vitest';
import { openMesh, useServer } from '../../support/mesh';
import { envOf, jetmesh, scratchFolder, serve } from '../../support/processes';
import { ACTIVITIES, CODE } from './fixtures/code';

const mesh = useServer();

test('a start that a plain NATS client publishes while no node is up runs on a later node', async () => {
  const { address } = await serve(['dev', '--port', '0', '--data-dir', scratchFolder()]);
  const nats = await connect({ servers: address });
  const notes = join(scratchFolder({ notes: '' }), 'notes');
  const message = { workflowType: 'noted', workflowId: 'from-outside', args: ['hello'] };
  nats.publish('jetmesh.default.start.orders', JSON.stringify(message));
  nats.publish('jetmesh.default.start.orders', JSON.stringify(message));
  await nats.drain();

  await serve(['node', '--address', address, '--task-queue', 'orders', ...CODE], { env: { NOTES: notes } });

  // Watched from outside, since a client that asks for the run would help it to start.
  await expect.poll(() => readFileSync(notes, 'utf8'), { timeout: 30_000 }).not.toBe('');
  expect(await jetmesh(['result', 'from-outside', '--address', address])).toMatchObject({ code: 0, stdout: 'hello\n' });
  expect(readFileSync(notes, 'utf8')).toBe('hello\n');
});

test('runs outlive SIGKILL of every node and the server, and no recorded activity runs again', async () => {
  const folder = scratchFolder();
  const dataDir = join(folder, 'data');
  const server = await startServer({ dataDir });
  onTestFinished(() => server.stop());
  const before = await openMesh(server.address);
  const env = { ...envOf(before), NOTES: join(folder, 'notes'), RELEASE: join(folder, 'release') };
  const nodes = await Promise.all([1, 2].map(() => serve(['node', '--activity-lease', '2s', ...CODE], { env })));
  const runs = ['sleeper', 'listener', 'held'].flatMap((type) => [1, 2, 3].map((n) => ({ type, id: `${type}-${n}` })));
  for (const { type, id } of runs) {
    await before.client.workflow.start(type, { taskQueue: before.taskQueue, workflowId: id, args: [id] });
  }
  await Promise.all(runs.map(({ id }) => Promise.any(nodes.map((node) => node.waitFor(new RegExp(`${id} waits`))))));
  for (const { id } of runs) {
    const recorded = async () => (await before.client.workflow.getHandle(id).fetchHistory()).events.map((e) => e.type);
    await expect.poll(recorded, { timeout: 30_000 }).toContain('activityClosed');
  }

  process.kill(server.pid, 'SIGKILL');
  await Promise.all([...nodes.map((node) => node.kill('SIGKILL')), before.connection.close(), server.stop()]);
  const notedBefore = readFileSync(env.NOTES, 'utf8');
  writeFileSync(env.NOTES, '');
  writeFileSync(env.RELEASE, '');
  const { address } = await serve(['dev', '--port', '0', '--data-dir', dataDir, ...CODE], { env });

  const { workflow } = (await openMesh(address, { namespace: before.namespace })).client;
  for (const { type, id } of runs) if (type === 'listener') await workflow.getHandle(id).signal('go');
  expect(await Promise.all(runs.map(({ id }) => workflow.result(id)))).toEqual(runs.map(({ id }) => `${id} after`));
  const linesOf = (text: string) => new Set(text.trim().split('\n'));
  expect(linesOf(notedBefore)).toEqual(new Set(runs.map(({ id }) => `${id} before`)));
  expect(linesOf(readFileSync(env.NOTES, 'utf8'))).toEqual(new Set(runs.map(({ id }) => `${id} after`)));
});

test('a plain Error pauses a run, describe shows it, and fixed code finishes it', async () => {
  const source = (step: string) => `import { proxyActivities } from 'jetmesh/workflow';
    const { note } = proxyActivities({ startToCloseTimeout: '1m' });
    export async function invoice() {
      const first = await note('billed');
      ${step}
      return first + ' and sent';
    }`;
  const cwd = scratchFolder({ 'workflows.ts': source(`throw new Error('Forgot the tax');`) });
  const options = { cwd, env: { ...envOf(await mesh()), NOTES: join(cwd, 'notes') } };
  const command = ['node', '--workflows', 'workflows.ts', '--activities', ACTIVITIES];
  const buggy = await serve(command, options);
  await jetmesh(['start', 'invoice', '--workflow-id', 'i-1'], options);
  await buggy.waitFor(/Forgot the tax .* stack="at invoice \(\S*workflows\.ts:5:\d+\)"/);

  const { stdout } = await jetmesh(['describe', 'i-1'], options);
  expect(stdout).toMatch(/Status +RUNNING \(paused\)/);
  expect(stdout).toMatch(/Cause +Error: Forgot the tax\n +at invoice \(.*workflows\.ts:5:/);

  expect(await buggy.kill('SIGTERM')).toMatchObject({ code: 0 });
  writeFileSync(join(cwd, 'workflows.ts'), source(''));
  await serve(command, options);
  expect(await jetmesh(['result', 'i-1'], options)).toMatchObject({ code: 0, stdout: 'billed and sent\n' });
  expect(readFileSync(options.env.NOTES, 'utf8')).toBe('billed\n');
});

// A node that gets less CPU takes fewer tasks, as it should. So that the operating system does not decide the shares,
// the burst holds every slot at once, and each wave waits for the slowest node.
test('three nodes share 1,000 workflows, and each does a fair part of the actors and of the activities', async () => {
  const { client, ids, ...where } = await mesh();
  const env = { ...envOf(where), RELEASE: join(scratchFolder(), 'release') };
  const nodes = await Promise.all([1, 2, 3].map(() => serve(['node', '--json', ...CODE], { env })));
  const logged = (text: string) => nodes.map((node) => node.logs().filter(({ msg }) => msg === text).length);
  const executeMany = (count: number, type: string, ...args: string[]) =>
    Promise.all(Array.from({ length: count }, () => client.workflow.execute(type, { ...ids(), args })));

  const burst = executeMany(400, 'heldOnce', 'burst');
  await expect.poll(() => logged('burst waits'), { timeout: 40_000 }).toEqual([100, 100, 100]);
  writeFileSync(env.RELEASE, '');
  await burst;

  const pids: number[] = [];
  for (let wave = 0; wave < 20; wave++) pids.push(...(await executeMany(50, 'shared')).flat());

  const exits = await Promise.all(nodes.map((node) => node.kill('SIGTERM')));
  const actors = logged('deciding');
  const activities = nodes.map((node) => pids.filter((pid) => pid === node.pid).length);
  console.log(`Actors per node: ${actors.join(', ')}. Activities per node: ${activities.join(', ')}.`);
  expect(exits.map(({ code }) => code)).toEqual([0, 0, 0]);
  expect(pids).toHaveLength(2_000);
  // Half of an even share.
  expect(Math.min(...actors)).toBeGreaterThan(1_000 / 6);
  expect(Math.min(...activities)).toBeGreaterThan(2_000 / 6);
});

import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { useServer } from '../support/mesh';
import { CLI, envOf, jetmesh, launch, scratchFolder, userProject } from '../support/processes';
import { idsOf } from './support';

const mesh = useServer();

async function meshWith(...workflowIds: string[]) {
  const m = await mesh();
  for (const workflowId of workflowIds) await m.client.workflow.start('order', { taskQueue: m.taskQueue, workflowId });
  return { ...m, run: (...args: string[]) => jetmesh(args, { env: envOf(m) }) };
}

test('list prints a harmless table, JSON, counts, and where a query is wrong', async () => {
  const { run } = await meshWith('a', 'b\x1b[2J\nRUNNING');
  const [shown, json, counted, wrong] = await Promise.all([
    run('list', '--query', 'ORDER BY WorkflowId'),
    run('list', '--json', '--limit', '1', '--query', 'ORDER BY WorkflowId'),
    run('list', '--count', '--query', 'GROUP BY ExecutionStatus'),
    run('list', '--query', 'WorkflowId = a'),
  ]);
  expect(shown.stdout.trimEnd().split('\n')).toEqual([
    expect.stringMatching(/^STATUS +WORKFLOW ID +TYPE +STARTED +CLOSED +RUN ID$/),
    expect.stringMatching(/^RUNNING +a +order +\d{4}-/),
    expect.stringMatching(/^RUNNING +b\\u001b\[2J\\nRUNNING +order /),
  ]);
  expect(JSON.parse(json.stdout)).toMatchObject([{ workflowId: 'a', status: { name: 'RUNNING' } }]);
  expect(json.stderr).toContain('These are the first 1.');
  expect(counted.stdout).toBe('Running  2\nTotal    2\n');
  expect(wrong).toMatchObject({ code: 1, stderr: expect.stringContaining('at character 14: expected text in quotes') });
});

test('a batch needs --yes where it cannot ask, and either an id or a query', async () => {
  const { run, client } = await meshWith('a', 'b', 'c');
  const query = ['--query', `WorkflowId IN ('a', 'b')`];
  const refusals = await Promise.all([run('terminate', ...query), run('cancel', 'a', ...query), run('signal', 'go')]);
  expect(refusals).toMatchObject([
    { code: 1, stderr: expect.stringMatching(/Terminate 2 runs\?.*Add --yes/) },
    { code: 1, stderr: expect.stringContaining('not both') },
    { code: 1, stderr: expect.stringContaining("Give a workflow id and the signal's name") },
  ]);
  const signalled = await run('signal', 'go', '--input', '1', '--yes', '--json', ...query);
  expect(JSON.parse(signalled.stdout)).toMatchObject({ total: 2, succeeded: 2 });
  expect(await idsOf(client, 'HistoryLength = 2 ORDER BY WorkflowId')).toEqual(['a', 'b']);
  expect(await run('terminate', '--yes', ...query)).toMatchObject({ code: 0, stdout: 'Terminated: 2 of 2.\n' });
  expect(await idsOf(client, `ExecutionStatus = 'Running'`)).toEqual(['c']);
});

test('commands that run at once share one index file for each mesh', async () => {
  const [one, other] = [await meshWith('a', 'b'), await meshWith('c')];
  const home = scratchFolder();
  const count = (m: typeof one) =>
    jetmesh(['list', '--count'], { env: { ...envOf(m), JETMESH_CACHE_DIR: '', XDG_CACHE_HOME: home } });
  const outputs = await Promise.all([count(one), count(one), count(one), count(other)]);
  expect(outputs.map(({ stdout }) => stdout)).toEqual(['2\n', '2\n', '2\n', '1\n']);
  expect(readdirSync(join(home, 'jetmesh')).filter((name) => name.endsWith('.db'))).toHaveLength(2);
});

test('a program loads SQLite only when it searches, and then ends by itself', async () => {
  const m = await meshWith('a');
  const cwd = userProject({
    'main.js': `
      const { Client } = require('jetmesh');
      const isLoaded = () => Object.keys(require.cache).some((path) => path.includes('libsql'));
      const { workflow } = new Client({ namespace: process.env.JETMESH_NAMESPACE });
      workflow.onRunsChanged(() => {}).then(async () => console.log(isLoaded(), (await workflow.count()).count, isLoaded()));`,
  });
  expect(await launch(['main.js'], { cwd, env: { ...envOf(m), NO_COLOR: '1' } }).exited).toMatchObject({
    code: 0,
    stdout: 'false 1 true\n',
  });
});

test('a batch of signals that was killed goes on when it is run again, and signals no run twice', async () => {
  const m = await meshWith('a', 'b', 'c');
  const env = { ...envOf(m), JETMESH_CACHE_DIR: scratchFolder() };
  const command = ['signal', 'go', '--yes', '--query', `WorkflowType = 'order'`];
  const killed = launch([CLI, ...command, '--rate', '0.01'], { env });
  await expect.poll(() => idsOf(m.client, 'HistoryLength = 2'), { timeout: 20_000 }).toHaveLength(1);
  await killed.kill();

  expect(await jetmesh(command, { env })).toMatchObject({ code: 0, stderr: expect.stringContaining('Going on with') });
  expect(await idsOf(m.client, 'HistoryLength = 2')).toHaveLength(3);
  await jetmesh(command, { env });
  expect(await idsOf(m.client, 'HistoryLength = 3')).toHaveLength(3);
});

test('a dry run names what it would change, and is refused without a query', async () => {
  const { run, client } = await meshWith('a');
  const ended = await Promise.all([
    run('delete', '--dry-run', '-q', `WorkflowId = 'a'`),
    run('delete', 'a', '--dry-run'),
  ]);
  expect(ended).toMatchObject([
    { code: 0, stdout: expect.stringMatching(/^a +\S+\nDry run. Would delete: 1 of 1\.$/m) },
    { code: 1, stderr: expect.stringContaining('--dry-run goes with --query') },
  ]);
  expect(await idsOf(client, '')).toEqual(['a']);
});

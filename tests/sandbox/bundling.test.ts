import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { Client } from 'jetmesh/client';
import { bundleWorkflowCode, Worker } from 'jetmesh/worker';
import { DeterminismViolationError } from 'jetmesh/workflow';
import { afterAll, expect, test, vi } from 'vitest';
import { rejection } from '../support/mesh';
import { echo, pauseOf, recorded, useScenes } from '../support/scene';

const { scenario, replayed } = useScenes();
const fixture = (name: string) => join(import.meta.dirname, 'fixtures', name);
const workflowsPath = fixture('sandbox.ts');
const sandbox = { workflowsPath, activities: { echo } };
const root = mkdtempSync(join(tmpdir(), 'jetmesh-bundling-'));
afterAll(() => rmSync(root, { recursive: true }));

function project(files: Record<string, string>) {
  const folder = mkdtempSync(join(root, 'project-'));
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
  return (name: string) => join(folder, name);
}

const body = `async function main() { await sleep(1); return 'ran'; }`;
for (const [entry, files] of Object.entries({
  'main.mjs': { 'main.mjs': `import { sleep } from 'jetmesh/workflow'; export ${body}` },
  'main.cjs': { 'main.cjs': `const { sleep } = require('jetmesh/workflow'); exports.main = ${body}` },
  'main.ts': {
    'main.ts': `import { Client } from 'jetmesh/client'; export let unused: Client; export * from './inner.js';`,
    'inner.ts': `import { sleep } from '@temporalio/workflow'; const untyped: number = 'text'; export ${body}`,
  },
  folder: {
    'folder/index.js': `import { sleep } from 'pure'; export ${body}`,
    'node_modules/pure/index.js': `exports.sleep = require('jetmesh/workflow').sleep;`,
  },
})) {
  scenario(`workflowsPath takes ${entry}`, async ({ worker, execute }) => {
    await worker({ workflowsPath: project(files)(entry) });
    expect(await execute('main')).toBe('ran');
  });
}

const impure = {
  'main.ts': `import { label } from './helper'; export const main = async () => label;`,
  'helper.ts': `import * as fs from 'fs'; import * as a from 'jetmesh/activity'; export const label = [typeof fs.readFileSync, typeof a.log];`,
};

test('a forbidden import fails with its chain, and broken code with its place', async () => {
  const bundle = (files) => rejection(bundleWorkflowCode({ workflowsPath: project(files)('main.ts') }));
  const { message } = await bundle(impure);
  expect(message).toMatch(/main\.ts → .*helper\.ts → node:fs/);
  expect(message).toMatch(/helper\.ts → jetmesh\/activity/);
  expect((await bundle({ 'main.ts': '\nexport const = 1;' })).message).toMatch(/main\.ts:2:14/);
  expect((await bundle({})).message).toMatch(/^There is no workflow code at .*main\.ts\. Give a file/);
});

scenario('ignoreModules makes modules empty', async ({ worker, execute }) => {
  const bundlerOptions = { ignoreModules: ['fs', 'jetmesh/activity'] };
  await worker({ workflowsPath: project(impure)('main.ts'), bundlerOptions });
  expect(await execute('main')).toEqual(['undefined', 'undefined']);
});

scenario('a bundle made ahead of time runs from a string or a file', async ({ worker, execute, logs }) => {
  const { code, sourceMap } = await bundleWorkflowCode({
    workflowsPath,
    workflowInterceptorModules: [fixture('money.ts')],
  });
  expect(JSON.parse(sourceMap).sources).toContain(workflowsPath);
  const codePath = project({ 'bundle.js': code })('bundle.js');
  await worker({ taskQueue: 'string', workflowBundle: { code } });
  await worker({ taskQueue: 'file', workflowBundle: { codePath }, workflowsPath });
  for (const taskQueue of ['string', 'file']) expect(await execute('odd', { taskQueue })).toBe('<default took odd>');
  expect(logs).toMatchObject([{ level: 'WARN', message: expect.stringMatching(/^workflowsPath is ignored/) }]);
});

replayed('time and randomness are the same on replay, and differ between runs', async ({ worker, execute }) => {
  await worker(sandbox);
  const [first, second] = await Promise.all([execute('draw'), execute('draw')]);
  expect(first).toEqual({ drawn: first.recorded, recorded: first.recorded, stoodStill: true, slept: true });
  for (const index of [0, 1]) expect(first.drawn[index]).not.toBe(second.drawn[index]);
});

replayed('bundled code has the pure globals, and none that reach outside', async ({ worker, execute }) => {
  await worker(sandbox);
  expect(await execute('globals')).toEqual({
    absent: Array(5).fill('undefined'),
    present: Array(5).fill('function'),
    refused: Array(2).fill('DeterminismViolationError'),
    stored: 'kept',
    text: 'é',
  });
});

scenario('console names the run, and is silent on replay', async ({ worker, execute }) => {
  const printed = vi.spyOn(console, 'log').mockImplementation(() => {});
  await worker({ ...sandbox, maxCachedWorkflows: 0 });
  await execute('talk', { workflowId: 'chat' });
  expect(printed.mock.calls).toEqual([['%s', '[talk(chat)] said 1']]);
  printed.mockRestore();
});

scenario('stack traces point at the source', async ({ worker, start, execute }) => {
  const lines = readFileSync(workflowsPath, 'utf8').split('\n');
  const placeOf = (text) => `${workflowsPath}:${lines.findIndex((line) => line.includes(text)) + 1}:`;
  await worker(sandbox);
  expect((await rejection(execute('fail'))).cause.stack).toContain(placeOf("refused')"));
  expect((await pauseOf(await start('fail', { args: [true] }))).failure.stack).toContain(placeOf("Error('bug')"));
  const waiting = await start('waitForEver');
  await recorded(waiting, 'timerStarted');
  const trace = await waiting.query<string>('__stack_trace');
  expect(trace.split('\n')[0]).toContain(placeOf("sleep('1h')"));
});

replayed('converters given by path also run inside the bundle', async ({ worker, connection, namespace, ids }) => {
  const dataConverter = { payloadConverterPath: fixture('money.ts'), failureConverterPath: fixture('money.ts') };
  await worker({ ...sandbox, dataConverter });
  const { workflow } = new Client({ connection, namespace, dataConverter });
  expect(await workflow.execute('double', { ...ids(), args: [{ cents: 21 }] })).toEqual([true, 42]);
  expect((await rejection(workflow.execute('fail', ids()))).cause.message).toBe('read REFUSED');
});

scenario('workflowModules are bundled, and a module that throws as it loads stops the worker', async (scene) => {
  await scene.worker({ workflowsPath, interceptors: { workflowModules: [fixture('money.ts')] } });
  expect(await scene.execute('odd')).toBe('<default took odd>');
  const broken = project({ 'main.ts': `import { proxyActivities } from 'jetmesh/workflow'; proxyActivities({});` });
  expect((await rejection(scene.worker({ workflowsPath: broken('main.ts') }))).message).toMatch(
    /as it loads: Required/,
  );
});

scenario(
  'crypto is the same on replay and differs between runs, and Buffer and the web classes work',
  async ({ worker, start, execute }) => {
    await worker({ workflowsPath: fixture('node-modules.ts'), activities: { echo } });
    const handle = await start('secrets');
    const [first, second] = await Promise.all([handle.result(), execute('secrets')]);
    expect(first.drawn).toEqual(first.recorded);
    expect(first.drawn[0]).toMatch(/^\w{8}-\w{4}-4\w{3}-[89ab]\w{3}-\w{12}$/);
    expect(new Set([...first.drawn, ...second.drawn]).size).toBe(16);
    const seeds = (await handle.fetchHistory()).events.flatMap((it) => (it.type === 'activated' && it.seed) || []);
    expect(seeds).toEqual([expect.not.stringContaining(handle.firstExecutionRunId)]);

    expect(await execute('pure')).toEqual({
      sizes: [2, 1, 3],
      isBuffer: [true, true],
      digest: 'd41d8cd98f00b204e9800998ecf8427e',
      refused: ['DeterminismViolationError', 'TypeMismatchError', 'TypeError'],
      response: [true, 201, { a: 1 }],
      reason: 'TimeoutError',
    });
  },
  { maxCachedWorkflows: 0 },
);

test('a run of format 1 sees what it saw then, whether or not its bundle is shared', async () => {
  const history = JSON.parse(readFileSync(fixture('format-1.json'), 'utf8'));
  const padded = project({
    'main.ts': `export * from ${JSON.stringify(fixture('format-1.ts'))}; export const padding = '${'x'.repeat(8_000)}';`,
  });
  for (const path of [fixture('format-1.ts'), padded('main.ts')])
    await Worker.runReplayHistory({ workflowsPath: path }, history);

  history.events.find(({ type }) => type === 'activated').seed = 'of format 2';
  await expect(Worker.runReplayHistory({ workflowsPath: fixture('format-1.ts') }, history)).rejects.toThrow(
    DeterminismViolationError,
  );
});

test("activities resolve a workspace package's own aliases, before those of the root", async () => {
  const aliases = JSON.stringify({ compilerOptions: { paths: { '@/*': ['./src/*'] } } });
  const files = {
    'package.json': '{ "type": "module" }',
    'tsconfig.json': aliases,
    'src/name.ts': `export const name = 'root';`,
    'main.ts': `import { name } from '@/name'; import * as a from 'module-kind'; import b from 'commonjs-kind';
      export const names = [name, a.name, b.name];`,
    'node_modules/.keep': '',
  };
  const types = ['module', 'commonjs'];
  for (const type of types) {
    files[`${type}/package.json`] = JSON.stringify({ type, main: 'src/index.ts' });
    files[`${type}/tsconfig.json`] = '{ "extends": "./base.json" } // with a comment';
    files[`${type}/base.json`] = aliases;
    files[`${type}/src/index.ts`] = `export { name } from '@/name.js';`;
    files[`${type}/src/name.ts`] = `export const name: string = '${type}';`;
  }
  const at = project(files);
  for (const type of types) symlinkSync(at(type), at(`node_modules/${type}-kind`));
  const loader = JSON.stringify(join(process.cwd(), 'dist/src/payload/load-module.js'));
  const script = `require(${loader}).loadModule('main.ts', '').then(({ names }) => console.log(names.join()))`;
  const { stdout } = await promisify(execFile)(process.execPath, ['-e', script], { cwd: at('.') });
  expect(stdout).toBe('root,module,commonjs\n');
});

import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { Client } from 'jetmesh/client';
import { bundleWorkflowCode } from 'jetmesh/worker';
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

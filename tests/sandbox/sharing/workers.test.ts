import { readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { bundleWorkflowCode, Worker } from 'jetmesh/worker';
import { expect, test } from 'vitest';
import { loggerFrom } from '../../../src/base/logger';
import { rejection, useServer } from '../../support/mesh';
import { envOf, serve } from '../../support/processes';
import { pauseOf, useScenes } from '../../support/scene';
import { bundleOf, interleave, PADDING, project } from './harness';

const { scenario, replayed } = useScenes();
const mesh = useServer();
const fixture = (name: string) => join(import.meta.dirname, 'fixtures', name);
const recorded = JSON.parse(readFileSync(fixture('histories.json'), 'utf8'));

test.for(Object.keys(recorded))('runs that d64d9f7 recorded replay with the same values: %s', async (file) => {
  const results: unknown[] = [];
  const sinks = { test: { result: { fn: (_, seen) => void results.push(seen), callDuringReplay: true } } };
  const histories = recorded[file].map(({ history }) => ({ workflowId: history.workflowId, history }));
  for await (const { error } of Worker.runReplayHistories({ workflowsPath: fixture(file), sinks }, histories)) {
    expect(error).toBeUndefined();
  }
  expect(results).toEqual(recorded[file].map(({ result }) => result));
});

function fileOf(source: string): string {
  const main = `import * as wf from 'jetmesh/workflow';\n${source}\n${PADDING}`;
  return join(project({ 'main.js': main }), 'main.js');
}

replayed('signals, queries and threads see the module state of their own run', async ({ worker, start }) => {
  const workflowsPath = fileOf(`
    const seen = [];
    export const helper = async () => seen.push('thread');
    export async function main() {
      wf.setHandler(wf.defineSignal('add'), (item) => void seen.push(item));
      wf.setHandler(wf.defineQuery('seen'), () => seen);
      await wf.condition(() => seen.length === 2);
      await wf.executeThread('helper');
      return seen;
    }`);
  await worker({ workflowsPath });
  const handles = [await start('main'), await start('main')];
  for (const [index, handle] of handles.entries()) await handle.signal('add', index);
  expect(await Promise.all(handles.map((handle) => handle.query('seen')))).toEqual([[0], [1]]);
  for (const handle of handles) await handle.signal('add', 'last');
  expect(await Promise.all(handles.map((handle) => handle.result()))).toEqual([
    [0, 'last', 'thread'],
    [1, 'last', 'thread'],
  ]);
});

replayed('a run or a query that freezes a shared object goes on with its own, unnoticed', async ({ worker, start }) => {
  const workflowsPath = fileOf(`
    const state = { n: 0 };
    export async function main() {
      let action;
      wf.setHandler(wf.defineQuery('freeze'), () => Object.freeze(state).n);
      wf.setHandler(wf.defineSignal('go'), (given) => void (action = given));
      state.n++;
      await wf.condition(() => action);
      if (action === 'freeze') Object.freeze(state);
      return [state.n, Object.isFrozen(state)];
    }
    export const queried = main;`);
  await worker({ workflowsPath });
  const [frozen, other, queried] = [await start('main'), await start('main'), await start('queried')];
  expect(await queried.query('freeze')).toBe(1);
  await frozen.signal('go', 'freeze');
  expect(await frozen.result()).toEqual([1, true]);
  await other.signal('go', 'on');
  expect(await other.result()).toEqual([1, false]);
});

scenario('a bug in shared code has the words and the place that its source gives', async ({ worker, start }) => {
  const workflowsPath = fileOf(
    `const o = {};\nexport async function thrown() { o.n = 1; throw new Error('no'); }\n` +
      `export async function called() { o.push(1); }\nexport async function absent() { o.n = process.env; }`,
  );
  await worker({ workflowsPath });
  const failureOf = async (type: string) => (await pauseOf(await start(type))).failure;
  expect((await failureOf('thrown')).stack).toContain('main.js:3:49');
  expect((await failureOf('called')).message).toBe('o.push is not a function');
  expect((await failureOf('absent')).message).toContain('Workflow code has no process');
});

const COSTLY = {
  'node_modules/table/index.js': `const seed = Math.random(); let calls = 0; const cache = [];
    for (let i = 0; i < 300000; i++) cache[i % 9] = String(i + seed); export const count = () => ++calls;`,
};

scenario('a worker says as it starts which modules cost what, and why', async ({ worker }) => {
  const warnings: string[] = [];
  const logger = loggerFrom((level, message) => void (level === 'WARN' && warnings.push(message)));
  const main = `import { count } from 'table'; export const main = async () => count();`;
  const workflowsPath = join(project({ ...COSTLY, 'main.js': main }), 'main.js');
  await worker({ workflowsPath, logger });
  expect(warnings).toEqual([
    expect.stringMatching(/loading modules: table [\d.]+ ms, .* table uses the time, a random .*preloadModules/),
  ]);
});

scenario('a preloaded module is loaded once, and its state is common to all runs', async ({ worker, execute }) => {
  const main = `import { count } from 'table'; import { more } from './more'; let own = 0;
    export const main = async () => [count(), more(), ++own];`;
  const more = `const calls = []; export const more = () => calls.push(0);`;
  const folder = project({ ...COSTLY, 'main.js': main, 'more.ts': more });
  const preloadModules = ['table', relative('.', join(folder, 'more'))];
  await worker({ workflowsPath: join(folder, 'main.js'), bundlerOptions: { preloadModules } });
  expect(await execute('main')).toEqual([1, 1, 1]);
  expect(await execute('main')).toEqual([2, 2, 1]);
});

test('a node takes the modules to preload from a variable', async () => {
  const where = await mesh();
  const cwd = project({ ...COSTLY, 'main.js': `export { count as main } from 'table';` });
  await serve(['node', '--workflows', 'main.js'], { cwd, env: { ...envOf(where), JETMESH_PRELOAD_MODULES: 'table' } });
  expect(await where.client.workflow.execute('main', where.ids())).toBe(1);
  expect(await where.client.workflow.execute('main', where.ids())).toBe(2);
});

test('modules that are not preloaded keep their state apart, whatever a preloaded one does with them', async () => {
  const source = `import _ from 'lodash'; const list = []; const step = (n) => _.assign(list, { [n % 10]: n });`;
  const { results, loads } = await interleave(await bundleOf(source, {}, ['lodash']));
  expect(results.map((seen: any) => seen[4])).toEqual(results.map((_, id) => `[${id * 10},${id * 10 + 1}]`));
  expect(loads).toBe(1);
});

test.for([
  [{ preloadModules: 'zod' }, 'must be an array'],
  [{ preloadModules: ['zod'] }, '"zod", which the workflow code does not import'],
  [{ preloadModules: ['zod/v4'], ignoreModules: ['zod'] }, 'in both preloadModules and ignoreModules'],
] as const)('%j is refused', async ([options, message]) => {
  const error = await rejection(bundleWorkflowCode({ workflowsPath: fileOf(''), ...(options as object) }));
  expect(error.message).toContain(message);
});

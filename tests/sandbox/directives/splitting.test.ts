import { join } from 'node:path';
import { bundleWorkflowCode } from 'jetmesh/worker';
import { expect, test } from 'vitest';
import { rejection, useServer } from '../../support/mesh';
import { scratchFolder } from '../../support/processes';

const mesh = useServer();

/** Serves the first file, and runs its workflow `main`. */
async function run(files: Record<string, string>, options: object = {}) {
  const { client, worker, ids } = await mesh();
  await worker({ workflowsPath: join(scratchFolder(files), Object.keys(files)[0]), ...options });
  const [{ workflowTypes, activityTypes }] = await client.quorum.rollCall();
  const result = await client.workflow.execute('main', { ...ids(), workflowRunTimeout: '30s' });
  return { result, workflowTypes: workflowTypes.toSorted(), activityTypes: activityTypes.toSorted() };
}

test('workflow code gets what it uses of a file, and nothing that only steps or the program use', async () => {
  const { result, workflowTypes, activityTypes } = await run({
    'index.ts': `export * from './main'; export async function plain() {}`,
    'main.ts': `
      import { pool, LIMIT, count } from './db';
      import { renamed } from './barrel';
      import * as units from './units';
      import './dotenv';
      enum Size { Small = 1, Large }
      const table = new Map<string, number>();
      table.set('a', 1);
      function fill() { table.set('b', 2); }
      fill();
      pool.on('error', () => console.log(LIMIT));
      export function handler() { return require('node:http').get(main); }
      export const mode = async (fallback = pool) => { 'use step'; return process.env.DIRECTIVES_MODE; };
      export default async function main() {
        'use workflow';
        const { KILO } = units;
        return [Size.Large, [...table.keys()], LIMIT, renamed, KILO, await count(), await mode(), typeof process];
      }`,
    'db.ts': `
      import { EventEmitter } from 'node:events';
      export const pool = await Promise.resolve(new EventEmitter());
      export const LIMIT = 5;
      export async function count() { 'use step'; return pool.listenerCount('error'); }`,
    'barrel.ts': `export { inner as renamed } from './all';`,
    'all.ts': `export * from './inner';`,
    'inner.ts': `export const inner = 'inner', other = 1; export const os = require('os'); async function unused() { 'use step'; }`,
    'units.ts': `export const KILO = 1000; export async function weigh() { 'use step'; }`,
    'dotenv.ts': `import 'node:fs'; process.env.DIRECTIVES_MODE = 'test';`,
  });
  expect(result).toEqual([2, ['a', 'b'], 5, 'inner', 1000, 1, 'test', 'undefined']);
  expect(workflowTypes).toEqual(['main', 'plain']);
  expect(activityTypes).toEqual(['count', 'mode', 'unused', 'weigh']);
});

const FORMS = {
  'a.mjs': `import os from 'node:os';\r\nasync function eol() {\r\n"use step"\r\nreturn os.EOL }\r\nasync function main() { "use workflow"; return eol() }\r\nexport { main as other }`,
  'a.cjs': `const os = require('os'); async function eol() { 'use step'; return os.EOL; }
    module.exports = { main }; async function main() { 'use workflow'; return eol(); }
    if (require.main === module) os.userInfo();`,
  'compiled.js': `"use strict"; Object.defineProperty(exports, "__esModule", { value: true }); exports.main = exports.eol = void 0;
    const node_os_1 = require("node:os"); const workflow_1 = require("jetmesh/workflow");
    const eol = async () => { 'use step'; return node_os_1.EOL; }; exports.eol = eol;
    const main = async () => { 'use workflow'; await (0, workflow_1.sleep)(1); return (0, exports.eol)(); }; exports.main = main;`,
  'ü b%20.tsx': `\uFEFFimport { EOL } from 'os'; const unused = () => <b />;
    export const main = async <T,>(): Promise<string> => { /* Why. */ 'use strict'; 'use workflow';
      async function eol(depth: number): Promise<string> { 'use step'; return depth ? eol(depth - 1) : EOL; }
      return eol(2); };`,
};

test.each(Object.entries(FORMS))('%s is split', async (name, code) => {
  expect(await run({ [name]: code })).toMatchObject({ result: '\n', workflowTypes: ['main'] });
});

test('steps load installed packages as they are, and follow tsconfig.json', async () => {
  const pkg = (name: string, manifest: object, code: string) => ({
    [`node_modules/${name}/package.json`]: JSON.stringify({ name, ...manifest }),
    [`node_modules/${name}/index.js`]: code,
  });
  const { result } = await run({
    'main.mts': `
      import common, { named } from 'common';
      import modern from 'modern';
      import importOnly from 'import-only';
      import { folder } from '@/lib/place';
      import { shipped } from 'with-steps';
      async function load() {
        'use step';
        return [common(), named, modern, importOnly, (await import('modern')).default, folder.slice(-3)];
      }
      export async function main() { 'use workflow'; return [...(await load()), await shipped()]; }`,
    'tsconfig.json': JSON.stringify({ compilerOptions: { paths: { '@/*': ['./*'] } } }),
    'lib/place.ts': 'export const folder = __dirname;',
    ...pkg(
      'common',
      {},
      `module.exports = () => require('path').basename(module.path); module.exports.named = 'named';`,
    ),
    ...pkg('modern', { type: 'module' }, `export default 'modern';`),
    ...pkg('import-only', { type: 'module', exports: { import: './index.js' } }, `export default 'only';`),
    ...pkg(
      'with-steps',
      { type: 'module', sideEffects: false },
      `export async function shipped() { 'use step'; return typeof process; }`,
    ),
  });
  expect(result).toEqual(['common', 'named', 'modern', 'only', 'modern', 'lib', 'object']);
});

test('a workflow or a class that only steps import is served too, beside a defined activity', async () => {
  const { result, workflowTypes } = await run(
    {
      'main.ts': `
        import { start } from 'jetmesh';
        import { other } from './other';
        import { Tag } from './tag';
        import { defined } from './defined';
        async function tag() { 'use step'; return new Tag(await (await start(other)).result()); }
        export async function main() { 'use workflow'; return [(await tag()).shout(), await defined()]; }`,
      'other.ts': `export async function other() { 'use workflow'; return word(); } async function word() { 'use step'; return 'hi'; }`,
      'tag.ts': `
        import { hostname } from 'node:os';
        import { registerClass } from 'jetmesh/common';
        export const host = hostname();
        export class Tag { constructor(readonly text: string) {} shout() { return this.text.toUpperCase(); } }
        registerClass(Tag);`,
      'defined.ts': `
        import { defineActivity } from 'jetmesh/activity';
        export const defined = defineActivity({ name: 'defined', startToCloseTimeout: '30s' }, () => {});`,
    },
    { activities: { defined: () => 'activity' } },
  );
  expect([result, workflowTypes]).toEqual([
    ['HI', 'activity'],
    ['main', 'other'],
  ]);
});

// Each mistake is reported where its ^ stands.
test.each<[string, RegExp]>([
  [`^'use step'; export async function a() {}`, /marks one function, not a file/],
  [`async function a() { let b: number = 1; ^'use step'; }`, /must be the first statement/],
  [`async function a(b) { if (b) { ^'use workflow'; } }`, /must be the first statement/],
  [`async function a() { ^'use steps'; }`, /Write it exactly as "use step"/],
  [`async function a() { ^'use Workflow'; }`, /Write it exactly as "use workflow"/],
  ['async function a() { ^`use step`; }', /Write it exactly/],
  [`async function a() { 'use workflow'; ^'use step'; }`, /has one directive/],
  [`function a() { ^'use step'; }`, /needs an async function/],
  [`async function* a() { ^'use step'; }`, /no generator/],
  [`function a() { async function b() { ^'use workflow'; } }`, /named function at the top level/],
  [`export default async function () { ^'use workflow'; }`, /named function at the top level/],
  [`class A { async b() { ^'use workflow'; } }`, /named function at the top level/],
  [`[1].map(async () => { ^'use step'; });`, /needs a fixed name/],
  [`class A { async #b() { ^'use step'; } }`, /needs a fixed name/],
  [
    `const id = 1; async function a(id: string) { 'use workflow'; async function b() { 'use step'; return { ^id }; } }`,
    /"a.b" closes over the variable "id"/,
  ],
  [`async function a() { 'use workflow'; const b = async (c = ^d) => { 'use step'; }; var d; }`, /the variable "d"/],
  [`async function a() { 'use workflow'; const b = async () => { 'use step'; return ^arguments; }; }`, /"arguments"/],
  [`const a = { async b() { 'use step'; return () => ^this.c; } };`, /"a.b" uses "this"/],
  [
    `let n = 0; async function a() { 'use workflow'; n++; } async function b() { 'use step'; return ^n; }`,
    /"b" shares the variable "n" with a workflow, and \S+:3:\d+ changes it/,
  ],
  [
    `const all = []; async function a() { 'use workflow'; return all; } async function b() { 'use step'; ^all.push(1); }`,
    /shares the variable "all"/,
  ],
  [`async function a() { 'use workflow'; await ^fetch('/'); }`, /no global fetch/],
  [`async function a() { 'use step'; } ^defineActivity({}, a);`, /cannot call defineActivity/],
  [
    `import { a as b } from './twin'; async function a() { ^'use step'; } async function c() { 'use workflow'; b(); }`,
    /Another step is named "a", at \S*twin.ts:1:/,
  ],
  [`async function a() { 'use step'; ^) }`, /Unexpected/],
])('%s is refused', async (code, problem) => {
  const folder = scratchFolder({
    'wrong.ts': `type Gone = 1;\n\n${code.replace('^', '')}`,
    'twin.ts': `export async function a() { 'use step'; }`,
  });
  const { message } = await rejection(bundleWorkflowCode({ workflowsPath: join(folder, 'wrong.ts') }));
  expect(message).toMatch(problem);
  expect(message).toContain(`wrong.ts:3:${code.indexOf('^') + 1}: `);
});

test("a Node module is still refused outside a step, and a directive's words are free as data", async () => {
  const folder = scratchFolder({
    'fs.ts': `import fs from 'fs'; export async function a() { 'use workflow'; return fs; }`,
  });
  await expect(bundleWorkflowCode({ workflowsPath: join(folder, 'fs.ts') })).rejects.toThrow(/fs\.ts → node:fs/);
  expect((await run({ 'a.js': `export const main = async () => 'use step'; // 'use workflow'` })).result).toBe(
    'use step',
  );
});

test.each<[string, RegExp]>([
  [`class A { async b() { 'use step'; } } const go = () => new A().b();`, /"A.b" is a method.*registerClass/],
  [`async function go() { 'use step'; } go.options = { timeout: 1 };`, /options of the step "go".*no option "timeout"/],
  [`async function go() { 'use step'; } go.options = { retry: 3 };`, /options of the step "go".*must be an object/],
  [`import { sleep } from 'jetmesh/workflow'; const go = () => sleep(new Date('soon'));`, /invalid Date/],
])('%s is a bug that says its cause', async (code, problem) => {
  const files = { 'a.ts': `${code} export async function main() { 'use workflow'; await go(); }` };
  const { cause } = await rejection(run(files, { workflowFailureErrorTypes: { '*': ['TypeError'] } }));
  expect(cause.message).toMatch(problem);
});

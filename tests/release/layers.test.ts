import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { LAYERS } from '../../scripts/layers.mjs';
import { launch, ROOT, scratchFolder } from '../support/processes';
import { circlesIn, importsUnder } from './imports';

const SOURCE = ['src', 'mesh-node'];
const CONFIGURATION = ['.oxlintrc.json', 'scripts/layers.mjs', 'scripts/lint-layers.mjs'];

const FORMS = {
  value: (name: string) => `import { it } from '${name}';\nexport const used = it;\n`,
  type: (name: string) => `import type { It } from '${name}';\nexport type Used = It;\n`,
  inlineType: (name: string) => `export type Used = typeof import('${name}');\n`,
  bare: (name: string) => `import '${name}';\n`,
  exportNamed: (name: string) => `export { it } from '${name}';\n`,
  exportType: (name: string) => `export type { It } from '${name}';\n`,
  exportAll: (name: string) => `export * from '${name}';\n`,
  assigned: (name: string) => `import it = require('${name}');\nexport const used = it;\n`,
  required: (name: string) => `export const load = () => require('${name}');\n`,
  dynamic: (name: string) => `export const load = () => import('${name}');\n`,
};
const { value, type, required } = FORMS;

/** What the linter finds in the source of a project. */
async function lint(cwd: string) {
  const oxlint = join(ROOT, 'node_modules/oxlint/bin/oxlint');
  const { stdout, stderr } = await launch([oxlint, '--format', 'json', ...SOURCE], { cwd }).exited;
  expect(stdout, stderr).toMatch(/^\s*\{/);
  return JSON.parse(stdout).diagnostics as { filename: string; code: string; message: string }[];
}

/** Plants files in a project with this one's rules, and expects a complaint about each of `refused` and no other. */
async function expectRefused(refused: Record<string, string>, allowed: Record<string, string> = {}) {
  const configuration = Object.fromEntries(CONFIGURATION.map((name) => [name, readFileSync(join(ROOT, name))]));
  const kept = { 'src/base/kept.ts': value('./other'), 'mesh-node/cli/kept.ts': value('./other') };
  const found = await lint(scratchFolder({ ...configuration, ...kept, ...refused, ...allowed }));
  expect(found.map(({ filename, code }) => `${filename} ${code}`).sort()).toEqual(
    Object.keys(refused)
      .map((name) => `${name} layers(allowed-imports)`)
      .sort(),
  );
}

describe('the linter', () => {
  test('finds no wrong import in the source', async () => {
    const wrong = (await lint(ROOT)).filter(({ code }) => code.startsWith('layers'));
    expect(wrong.map(({ filename, message }) => `${filename}: ${message}`)).toEqual([]);
  });

  test('refuses in each layer every layer above it, even for a type', () => {
    const order = `base model engine payload storage sandbox search access quorum node
      features/hooks sdk/client libraries/call`.split(/\s+/);
    const folders = [...order.map((name) => `src/${name}`), 'mesh-node/cli'];
    const planted = folders.flatMap((low, index) =>
      folders.slice(index + 1).flatMap((high, count) => {
        const path = `${low.replace(/[^/]+/g, '..')}/${high}/file`;
        return [value, type].map((form) => [`${low}/${form.name}-${count}.ts`, form(path)]);
      }),
    );
    return expectRefused(Object.fromEntries(planted));
  });

  test('refuses in every row a package that it does not name, and NATS outside its adapter', async () => {
    const plant = (rows: string[], source: string) =>
      Object.fromEntries(rows.map((row) => [row.endsWith('/') ? `${row}planted.ts` : `${row}.ts`, source]));
    const rows = Object.keys(LAYERS);
    await expectRefused(plant(rows, value('left-pad')));
    const nats = type('@nats-io/transport-node');
    const others = rows.filter((row) => row !== 'src/storage/nats/');
    await expectRefused(plant(others, nats), plant(['src/storage/nats/'], nats));
  });

  test('sees every form of import', () => {
    const plant = (prefix: string, name: string) =>
      Object.fromEntries(Object.entries(FORMS).map(([key, form]) => [`src/engine/${prefix}-${key}.ts`, form(name)]));
    const computed = { 'src/engine/computed.ts': 'export const load = (name: string) => import(name);\n' };
    return expectRefused({ ...plant('wrong', '../storage/mesh'), ...computed }, plant('right', '../model/values'));
  });

  test('refuses a file or folder that has no row', () =>
    expectRefused({
      'src/loose.ts': 'export const it = 1;\n',
      'src/utilities/a.ts': value('../base/json'),
      'src/features/new/a.ts': value('../../base/json'),
      'src/sdk/new/a.ts': value('../../base/json'),
      'src/libraries/new/a.ts': value('../../sdk/client'),
      'mesh-node/new/a.ts': value('../../src/base/json'),
      'src/node/a.ts': value('../utilities/a'),
    }));

  test("holds each folder to its own rules, and lets the folder's right imports pass", () =>
    expectRefused(
      {
        'src/engine/a.ts': value('node:fs'),
        'src/engine/b.ts': type('node:util'),
        'src/engine/c.ts': required('croner'),
        'src/engine/deep/d.ts': value('../../engine/../storage/mesh'),
        'src/sandbox/a.ts': value('../storage/records'),
        'src/sandbox/bundler/b.ts': type('../../storage/records'),
        'src/storage/memory/a.ts': value('node:net'),
        'src/features/hooks/a.ts': type('../entities/document'),
        'src/features/streams/a.ts': value('..'),
        'src/features/sessions/a.ts': value('../index'),
        'src/sdk/workflow/a.ts': value('../../storage/mesh'),
        'src/sdk/workflow/b.ts': value('../client'),
        'src/sdk/client/a.ts': value('../worker'),
        'src/sdk/graph-jobs/job/a.ts': value('../../../sandbox/api/time'),
        'src/sdk/graph-jobs/job/b.ts': type('../../common/shared'),
        'src/libraries/call/a.ts': value('../../sdk/client/handle'),
        'src/libraries/call/b.ts': type('../../model/values'),
        'src/libraries/call/c.ts': value('../graph'),
        'src/libraries/call/d.ts': value('jetmesh/flow'),
        'src/libraries/call/workflow/e.ts': value('../calls'),
        'src/libraries/flow/a.ts': value('../graph/app'),
        'src/libraries/flow/b.ts': value('../../sdk/graph-jobs/diagram'),
        'src/libraries/graph/a.ts': value('../../storage/mesh'),
        'src/libraries/agent/a.ts': value('ai'),
        'src/libraries/agent/b.ts': required('ai'),
        'src/libraries/agent/plugin.ts': value('ai'),
        'src/libraries/agent/workflow/c.ts': value('../define'),
        'mesh-node/http/a.ts': value('../cli/output'),
        'mesh-node/react/a.ts': value('node:events'),
        'mesh-node/react/b.ts': value('../http/types'),
        'mesh-node/react/c.ts': value('../../src/sdk/client'),
        'mesh-node/dashboard/a.tsx': value('../../src/engine/head'),
      },
      {
        'src/engine/deep/right.ts': value('../head'),
        'src/storage/memory/right.ts': value('../store'),
        'src/node/right.ts': value('../engine/head'),
        'src/features/index.ts': value('./hooks/feature'),
        'src/features/hooks/client/right.ts': value('../state'),
        'src/sdk/graph-jobs/job/right.ts': value('../../workflow'),
        'src/libraries/call/right.ts': value('../../sdk/client'),
        'src/libraries/call/right-index.ts': FORMS.dynamic('../../sdk/client/index.js'),
        'src/libraries/flow/right.ts': value('../graph'),
        'src/libraries/graph/right.ts': value('../../sdk/graph-jobs/job/protocol'),
        'src/libraries/agent/right.ts': type('ai'),
        'mesh-node/cli/right.ts': required('../http/server'),
        'mesh-node/react/right.ts': type('../http/types'),
      },
    ));
});

describe('circles of imports', () => {
  const circlesOf = (files: Record<string, string>) => circlesIn(importsUnder(scratchFolder(files), ['src']));

  test('the source has none, between files or between folders', () => {
    const imports = importsUnder(ROOT, SOURCE);
    expect(imports).toContainEqual(['mesh-node/cli/serve.ts', 'mesh-node/http/server.ts']);
    expect(circlesIn(imports)).toEqual([]);
  });

  test.each(Object.entries(FORMS))('one that is closed by the form %s is found', (_, form) => {
    const files = { 'src/a.ts': value('./b'), 'src/b.tsx': value('./c'), 'src/c.ts': form('./a.js') };
    expect(circlesOf(files)).toEqual([['src/a.ts', 'src/b.tsx', 'src/c.ts']]);
  });

  test('one between folders is found, although no file is in a circle', () => {
    const files = { 'src/a/one.ts': value('../b'), 'src/a/two.ts': '', 'src/b/index.ts': '' };
    expect(circlesOf(files)).toEqual([]);
    expect(circlesOf({ ...files, 'src/b/deep/three.ts': type('../../a/two') })).toEqual([['src/a', 'src/b']]);
  });

  test('an import within a comment or a string is none', () => {
    const quoted = `// ${value('./a').split('\n')[0]}\nexport const text = "require('./a')";\n`;
    expect(circlesOf({ 'src/a.ts': value('./b'), 'src/b.ts': quoted })).toEqual([]);
  });
});

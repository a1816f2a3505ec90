import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { codeBlocks } from '../../scripts/markdown.mjs';
import { ROOT, scratchFolder } from '../support/processes';

/** Each page becomes a folder, and each ```ts block a module in it, with the line numbers that it has on the page. */
function typeErrors(pages: Record<string, string>) {
  const folder = scratchFolder();
  let count = 0;
  for (const [page, markdown] of Object.entries(pages)) {
    for (const { language, code, line, file } of codeBlocks(markdown)) {
      if (language !== 'ts' && language !== 'typescript') continue;
      const isFree = file && !existsSync(join(folder, 'pages', page, file));
      const path = join(folder, 'pages', page, isFree ? file : `block-${line}.ts`);
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, '\n'.repeat(line - 1) + code);
      count++;
    }
  }
  const compilerOptions = {
    noEmit: true,
    declaration: false,
    rootDir: '/',
    module: 'preserve',
    moduleDetection: 'force',
    allowImportingTsExtensions: true,
    paths: {
      jetmesh: [join(ROOT, 'src/sdk/index.ts')],
      'jetmesh/*': [
        join(ROOT, 'src/sdk/*/index.ts'),
        join(ROOT, 'src/libraries/*/index.ts'),
        join(ROOT, 'mesh-node/*/index.ts'),
      ],
    },
  };
  const config = { extends: join(ROOT, 'tsconfig.json'), compilerOptions, include: ['pages'] };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify(config));
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'), 'junction');
  const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
  const { stdout, stderr, status } = spawnSync(process.execPath, [tsc, '--pretty', 'false'], {
    cwd: folder,
    encoding: 'utf8',
  });
  return { count, status, errors: (stdout + stderr).split('\n').filter((line) => /^\S/.test(line)) };
}

/** What the examples take for granted: jetmesh's own objects with their types, and the reader's code. */
const GIVEN = `
  const client: import('jetmesh/client').Client;
  const handle: import('jetmesh/client').WorkflowHandle;
  const activities: { charge(cents: number): Promise<string> };
  const checkout: import('jetmesh/flow').Flow<{ orderId: string }, {}, {}>;
  const order: (id: any) => Promise<string>;
  const getUser: (id: string) => Promise<User>;
  const address: string, id: string, orderId: string, secret: string, taskQueue: string, token: string;
  const url: string, workflowId: string;
  const amount: any, askForAnotherCard: any, authorize: any, cents: any, charge: any, codecs: any, convert: any;
  const createServer: typeof import('node:http').createServer;
  const customer: any, defineConfig: any, done: any, download: any, earlier: any, error: any;
  const isOpenForOrders: any, keep: any, lookUpOrder: any, model: any, pay: any, prompt: string, refund: any;
  const response: any, rows: any, sendEmail: any, sendInvoice: any, ship: any, show: any, support: any, upload: any;
  class Money { constructor(cents: number); cents: number }
  interface Receipt {}
  interface User {}
`;

/** A page for each source file with `@example`s. Each is given the imports of the public names that it mentions. */
function examplePages(): Record<string, string> {
  const require = createRequire(join(ROOT, 'package.json'));
  const entryOf = new Map<string, string>();
  for (const path of Object.keys(require('./package.json').exports).filter((key) => !key.endsWith('.json'))) {
    const entry = path.replace('.', 'jetmesh');
    for (const name of Object.keys(require(entry))) if (!entryOf.has(name)) entryOf.set(name, entry);
  }
  const pages: Record<string, string> = { given: ['```ts', `declare global {${GIVEN}}`, '```'].join('\n') };
  for (const folder of ['src', 'mesh-node']) {
    for (const file of readdirSync(join(ROOT, folder), { recursive: true }) as string[]) {
      // That one is internal, and so not in the reference.
      if (!file.endsWith('.ts') || file.endsWith('audited.ts')) continue;
      const examples = readFileSync(join(ROOT, folder, file), 'utf8').matchAll(/@example([^]*?)(?=\* @|\*\/)/g);
      for (const [, text] of examples) {
        const code = text.replace(/^ *\*/gm, '').replace(/^ *return /, '');
        const names = [...new Set(code.match(/(?<![.'])\b\w+/g))].filter((name) => entryOf.has(name));
        const imports = names.map((name) => `import { ${name} } from '${entryOf.get(name)}';`);
        pages[join(folder, file)] = [pages[join(folder, file)], '```ts', ...imports, code, '```'].join('\n');
      }
    }
  }
  expect(Object.keys(pages).length).toBeGreaterThan(30);
  return pages;
}

test('every ts block in the README and the docs compiles', () => {
  // The blocks in docs/api/ are the compiler's own declarations, and parts of them.
  const docs = (readdirSync(join(ROOT, 'docs'), { recursive: true }) as string[]).filter(
    (name) => !/^api[\\/]/.test(name),
  );
  const names = ['README.md', ...docs.filter((name) => name.endsWith('.md')).map((name) => `docs/${name}`)];
  const pages = Object.fromEntries(names.map((name) => [name, readFileSync(join(ROOT, name), 'utf8')]));
  // A page with a known mistake shows that mistakes are found, and where.
  const canary = ['```ts', "import { sleep } from 'jetmesh/workflow';", 'await sleep(true);', '```'].join('\n');

  const { count, errors } = typeErrors({ ...pages, 'canary.md': canary });

  expect(errors).toEqual([expect.stringMatching(/^pages\/canary\.md\/block-2\.ts\(3,\d+\): error TS2345/)]);
  expect(count).toBeGreaterThan(3);
});

test('every @example of the API reference compiles', () => {
  const canary = ['```ts', "await client.taskQueues.grow('orders', { partitions: 'many' });", '```'].join('\n');

  const { errors } = typeErrors({ ...examplePages(), canary });

  expect(errors).toEqual([expect.stringMatching(/^pages\/canary\/.*error TS2322/)]);
});

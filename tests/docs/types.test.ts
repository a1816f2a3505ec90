import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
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

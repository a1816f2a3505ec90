import { existsSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { checkExports, checkTypes } from '../../scripts/package-checks.mjs';
import { ROOT, userProject } from '../support/processes';

// `npm run check:install` goes further, with real installs and TypeScript 5.

test('ES modules can import by name all that CommonJS can require', () => {
  expect(() => checkExports(userProject())).not.toThrow();
});

test('the published types are whole once the internal ones are stripped', () => {
  const folder = userProject();
  for (const name of ['typescript', '@types']) {
    symlinkSync(join(ROOT, 'node_modules', name), join(folder, 'node_modules', name), 'junction');
  }
  expect(() => checkTypes(folder, 'node16', 'node16', 'cts', 'mts')).not.toThrow();
});

test("the main entries' declarations reach no other package's, which could need compiler flags of their own", () => {
  const files = new Set(['sdk', 'sdk/worker', 'sdk/testing'].map((name) => join(ROOT, 'dist/src', name, 'index.d.ts')));
  const packages: string[] = [];
  for (const file of files) {
    const code = readFileSync(file, 'utf8').replace(/\/\*[^]*?\*\//g, '');
    for (const [, name] of code.matchAll(/(?:from |import\()['"]([^'"]+)/g)) {
      const base = join(dirname(file), name);
      if (name.startsWith('.')) files.add([`${base}.d.ts`, join(base, 'index.d.ts')].find((path) => existsSync(path))!);
      else if (!name.startsWith('node:')) packages.push(`${name} in ${file}`);
    }
  }
  expect(files.size).toBeGreaterThan(50);
  expect(packages).toEqual([]);
});

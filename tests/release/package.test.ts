import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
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

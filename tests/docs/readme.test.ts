import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runFirstWorkflow } from '../../scripts/first-workflow.mjs';
import { CLI, ROOT, userProject } from '../support/processes';

test("the README's first workflow runs as it is written", async () => {
  const folder = userProject({ 'package.json': '{ "type": "commonjs" }' });
  mkdirSync(join(folder, 'node_modules/.bin'));
  symlinkSync(CLI, join(folder, 'node_modules/.bin/jetmesh'));
  symlinkSync(join(ROOT, 'node_modules/.bin/tsx'), join(folder, 'node_modules/.bin/tsx'));

  expect(await runFirstWorkflow(folder)).toContain('Hello, Grace!');
});

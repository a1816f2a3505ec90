import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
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

test("the subject and the commands in the README's four uses are ones that the tutorial's test runs", () => {
  const [readme, tutorial] = ['README.md', 'docs/tutorial.md'].map((name) => readFileSync(join(ROOT, name), 'utf8'));
  const uses = readme.match(/^- \*\*.*/gm)!;
  const quoted = [...uses.join('\n').matchAll(/`(.+?)`/g)].map(([, code]) => code);

  expect([uses.length, quoted.length]).toEqual([4, 3]);
  expect(quoted.filter((code) => !tutorial.includes(code))).toEqual([]);
});

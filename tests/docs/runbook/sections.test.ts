import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../../support/processes';
import { commandsIn, incidents } from '../../support/runbook';

test('each incident of the runbook has a test in this folder that runs its commands', () => {
  const folder = join(ROOT, 'tests/docs/runbook');
  const tests = readdirSync(folder)
    .filter((name) => name.endsWith('.test.ts'))
    .map((name) => readFileSync(join(folder, name), 'utf8'));
  const isRun = (title: string) =>
    tests.some((code) => code.includes(`runbook('${title}'`) && code.includes('expect(untried()).toEqual([])'));

  const withCommands = [...incidents()].filter(([, text]) => commandsIn(text)).map(([title]) => title);
  expect(withCommands).not.toEqual([]);
  expect(withCommands.filter((title) => !isRun(title))).toEqual([]);
});

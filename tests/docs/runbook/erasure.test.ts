import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { useServer } from '../../support/mesh';
import { envOf, scratchFolder } from '../../support/processes';
import { runbook } from '../../support/runbook';

const mesh = useServer();

test("a customer's workflows are erased, and the next backup has only the others", async () => {
  const m = await mesh();
  const cwd = scratchFolder();
  const { step, untried } = runbook('A request to erase', { cwd, env: envOf(m) });
  const start = (workflowId: string, email: string, searchAttributes = {}) =>
    m.client.workflow.start('order', { workflowId, taskQueue: m.taskQueue, args: [email], searchAttributes });
  await start('customer-7', 'ada@example.test');
  await start('order-1', 'ada@example.test', { CustomerId: [7] });
  await start('order-2', 'grace@example.test', { CustomerId: [8] });

  expect(await step('See what would go')).toMatch(
    /Would erase customer-7\. Runs: 1\.[^]*order-1[^]*Would erase: 1 of 1/,
  );
  expect(await step('Erase it')).toMatch(/Erased customer-7\. Runs: 1\.[^]*Erased: 1 of 1/);
  await step('Replace the backups');

  const backup = gunzipSync(readFileSync(join(cwd, 'after-2041.backup')));
  expect([backup.includes('ada@'), backup.includes('grace@')]).toEqual([false, true]);
  expect(untried()).toEqual([]);
});

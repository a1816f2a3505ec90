import { expect, test } from 'vitest';
import { useServer } from '../../support/mesh';
import { envOf, userProject } from '../../support/processes';
import { runbook } from '../../support/runbook';

const mesh = useServer();

test('a bad deploy is rolled back', async () => {
  const m = await mesh();
  const cwd = userProject({ 'workflows.ts': 'export const order = async () => "done";' });
  const { step, untried } = runbook('A bad deploy', { cwd, env: envOf(m) });
  for (const version of ['v1', 'v2']) await m.client.quorum.deploy({ version, workflowsPath: `${cwd}/workflows.ts` });
  await m.client.quorum.activate('v2');

  await step('Stop new runs from taking it');

  expect(await m.client.quorum.activeVersion()).toBe('v1');
  expect(untried()).toEqual([]);
});

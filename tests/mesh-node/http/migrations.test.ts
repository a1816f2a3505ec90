import { expect, test } from 'vitest';
import { errorTypes } from '../../../mesh-node/cli/flags';
import { useServer } from '../../support/mesh';
import { envOf, jetmesh, serve } from '../../support/processes';
import { serveApi } from './support';

const mesh = useServer();

async function deployed() {
  const m = await mesh();
  for (const version of ['v1', 'v2']) {
    const code = `
      const wf = require('jetmesh/workflow');
      exports.workflows = {
        order: () => new Promise((resolve) => wf.setHandler(wf.defineSignal('release'), () => resolve('${version}'))),
        async throws() { throw new RangeError('Too much'); },
      };`;
    await m.client.quorum.deploy({ version, workflowBundle: { code } });
  }
  await m.client.quorum.activate('v1');
  for (const workflowId of ['a', 'b']) await m.client.workflow.start('order', { taskQueue: m.taskQueue, workflowId });
  return m;
}

test('runs are migrated and reset over HTTP, one by one and by query', async () => {
  const m = await deployed();
  await m.worker({ roles: ['workflows'] });
  const api = await serveApi(m.client);
  const query = "WorkflowType = 'order' AND ExecutionStatus = 'Running'";

  expect(await api.post('/workflows/a/migrate', { version: 'v2' })).toMatchObject({ fromVersion: 'v1', moved: true });
  expect((await api.ask('POST', '/workflows/a/migrate', { json: { version: 'v9' } })).status).toBe(400);
  const migrated = await api.post('/batches/migrate', { query, version: 'v2', expectedCount: 2 });
  expect(migrated).toMatchObject({ succeeded: 1, skips: [{ workflowId: 'a' }] });

  const reset = { eventId: 'first', version: 'v1', reason: 'Back', requestId: 'once' };
  const { runId } = await api.post('/workflows/a/reset', reset);
  expect((await api.post('/workflows/a/reset', reset)).runId).toBe(runId);
  const { resetFrom, version } = await api.get('/workflows/a');
  expect([version, resetFrom.reason]).toEqual(['v1', 'Back']);
  expect((await api.get(`/workflows/a?runId=${resetFrom.runId}`)).resetTo).toMatchObject({ runId, reason: 'Back' });

  const all = { query, eventId: 'first', version: 'v2', expectedCount: 2 };
  expect(await api.post('/batches/reset', all)).toMatchObject({ succeeded: 2 });
  await api.post('/workflows/a/signals/release', {});
  expect(await m.client.workflow.getHandle('a').result()).toBe('v2');
});

test('a node fails the runs that throw the errors of its flag, and the command migrates one run', async () => {
  const m = await deployed();
  const env = envOf(m);
  await serve(['node', '--roles', 'workflows', '--workflow-failure-error-types', 'throws:RangeError'], { env });

  await expect(m.client.workflow.execute('throws', m.ids())).rejects.toMatchObject({ cause: { message: 'Too much' } });
  expect((await jetmesh(['migrate', 'a', '--to', 'v2'], { env })).stdout).toBe('Migrated a from v1 to v2\n');
  expect((await jetmesh(['migrate', 'a'], { env })).stderr).toContain('--to VERSION or --to-own-code');
});

test('the flag of error types takes names alone or after a workflow type, and can be repeated', () => {
  const first = errorTypes('RangeError, billing:order:TypeError');
  expect(errorTypes('Oops', first)).toEqual({ '*': ['RangeError', 'Oops'], 'billing:order': ['TypeError'] });
  for (const bad of ['order:', 'A,,B', '{"*":["Error"]}']) expect(() => errorTypes(bad)).toThrow('Give names');
});

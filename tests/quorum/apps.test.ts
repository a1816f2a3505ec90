import { WorkflowExecutionAlreadyStartedError } from 'jetmesh';
import { TestWorkflowEnvironment } from 'jetmesh/testing';
import { Worker } from 'jetmesh/worker';
import { continueAsNew } from 'jetmesh/workflow';
import { expect, onTestFinished, test } from 'vitest';
import { rejection, useServer } from '../support/mesh';
import { plainClient } from './helpers';

const mesh = useServer();

const bundle = (type: string, mark: string) => ({
  code: `
    const api = require('jetmesh/workflow');
    exports.workflows = { async ${type}(versioningIntent, seen) {
      if (seen) return [...seen, '${mark}'];
      await new Promise((resolve) => api.setHandler(api.defineSignal('go'), resolve));
      const child = await api.executeChild('${type}', { versioningIntent, args: [undefined, []] });
      await api.makeContinueAsNewFunc({ versioningIntent })(undefined, child);
    } };`,
});

test('apps are active side by side, and a compatible child or next run stays on its version', async () => {
  const { client, worker, ids } = await mesh();
  const { quorum } = client;
  await worker({ roles: ['workflows'] });
  for (const [app, version] of [
    ['a', 'a1'],
    ['a', 'a2'],
    ['b', 'b1'],
  ]) {
    await quorum.deploy({ app, version, workflowBundle: bundle(app, version) });
  }
  await quorum.activate('a1');
  await quorum.activate('b1');
  const start = (type: string, intent?: string) => client.workflow.start(type, { ...ids(), args: [intent] });
  const handles = await Promise.all([start('a', 'COMPATIBLE'), start('a'), start('b')]);
  await quorum.activate('a2');

  await Promise.all(handles.map((handle) => handle.signal('go')));
  expect(await Promise.all(handles.map((handle) => handle.result()))).toEqual([
    ['a1', 'a1'],
    ['a2', 'a2'],
    ['b1', 'b1'],
  ]);
  expect(await Promise.all(['a', 'b', undefined].map((app) => quorum.activeVersion({ app })))).toEqual([
    'a2',
    'b1',
    undefined,
  ]);
  expect(await quorum.fetchBundle('a1')).toEqual(bundle('a', 'a1'));
});

const workflows = { twice: async (isLast?: boolean) => (isLast ? 'done' : continueAsNew(true)) };

test('keepFor holds an id, and keeps its run past the retention', async () => {
  const env = await TestWorkflowEnvironment.createTimeSkipping();
  onTestFinished(() => env.teardown());
  const worker = await Worker.create({ connection: env.nativeConnection, taskQueue: 'work', workflows });
  const run = () => env.client.workflow.execute('twice', { workflowId: 'kept', taskQueue: 'work', keepFor: '30 days' });
  await worker.runUntil(async () => {
    await run();
    await env.sleep('29 days');
    expect(await rejection(run())).toBeInstanceOf(WorkflowExecutionAlreadyStartedError);
    expect(await env.client.workflow.result('kept')).toBe('done');
    await env.sleep('2 days');
    expect(await run()).toBe('done');
  });
});

test('the server takes the longest keepFor', async () => {
  const { client, worker, ids } = await mesh();
  await worker({ workflows });
  const options = { ...ids(), args: [true], keepFor: Number.MAX_SAFE_INTEGER };
  await client.workflow.execute('twice', options);
  expect(await client.workflow.result(options.workflowId)).toBe('done');
  expect(await rejection(client.workflow.start('twice', options))).toBeInstanceOf(WorkflowExecutionAlreadyStartedError);
});

test('a version that is deployed as JSON can name its app', async () => {
  const { client, worker, address, namespace } = await mesh();
  await worker({ roles: ['workflows'] });
  const { send } = await plainClient(address, namespace);
  expect(await send({ type: 'deploy', app: 'a', version: 'a1', ...bundle('a', 'a1') })).toMatchObject({ ok: true });
  await client.quorum.activate('a1');
  expect(await client.quorum.activeVersion({ app: 'a' })).toBe('a1');
});

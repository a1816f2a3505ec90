import { GraphApp } from 'jetmesh/graph';
import { TestWorkflowEnvironment } from 'jetmesh/testing';
import { expect, onTestFinished, test } from 'vitest';
import { manifestOf } from './support';

test('a job that waited for an engine is counted at the time of its start', async () => {
  const env = await TestWorkflowEnvironment.createTimeSkipping();
  onTestFinished(() => env.teardown());
  const { client } = env;
  const publisher = await GraphApp.init({ appId: 'shop', client, engine: false });
  onTestFinished(() => publisher.stop());
  await publisher.deploy(manifestOf(`[{ subscribes: go, activities: { t: { type: trigger, stats: { key: all } } } }]`));
  await publisher.activate('1');
  const start = new Date(await env.currentTimeMs()).toISOString();
  const id = await publisher.pub('go', {});
  await env.sleep('1 hour');

  const engine = await GraphApp.init({ appId: 'shop', client });
  onTestFinished(() => engine.stop());
  await client.workflow.getHandle(`shop:${id}`).result();
  expect((await engine.getStats('go', { data: {}, start, range: '10m' })).count).toBe(1);
});

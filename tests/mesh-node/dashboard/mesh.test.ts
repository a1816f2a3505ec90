import { join } from 'node:path';
import { proxyActivities } from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { latch, rejection } from '../../support/mesh';
import { envOf, ROOT, serve, userProject } from '../../support/processes';
import { sees, SOON, useDashboard } from './support';

const open = useDashboard();
const { work } = proxyActivities<any>({ startToCloseTimeout: '1m', retry: { maximumAttempts: 1 } });
const workflows = { job: () => work() };

test('pausing a queue stops its activities, the backlog shows, and resuming keeps its other limits', async () => {
  const { worker, client, ids, visit, page, region, button, submit, taskQueue } = await open();
  let calls = 0;
  await worker({ workflows, activities: { work: async () => void calls++ }, identity: 'node-1' });
  await client.workflow.execute('job', ids());
  await visit('mesh');
  await sees(region('Nodes'), 'node-1');
  await region('Nodes').getByRole('img', { name: '2 of 2 partitions' }).waitFor();
  const queues = region('Task queues');

  await button('Throttle', queues).click();
  await submit('Apply', { Rate: '500', Concurrency: '8' });
  await sees(queues, '8 at once');
  await button('Pause', queues).click();
  await sees(page.getByRole('status'), `Paused queue ${taskQueue}.`);
  const handles = await Promise.all([1, 2, 3].map(() => client.workflow.start('job', ids())));
  await expect.poll(() => region('Backlog').locator('.legend b').textContent(), SOON).toBe('3');
  expect(calls).toBe(1);

  await button('Resume', queues).click();
  await Promise.all(handles.map((handle) => handle.result()));
  expect(calls).toBe(4);
  expect(await client.quorum.throttles()).toEqual([{ taskQueue, rate: 500, concurrency: 8 }]);
  await button('Lift').click();
  await expect.poll(() => client.quorum.throttles(), SOON).toEqual([]);
});

test('a node serves the dashboard itself, and is drained from it', async () => {
  const dashboard = await open();
  const { page, region, button, submit } = dashboard;
  const cwd = userProject({ 'activities.mjs': 'export const work = async () => {};' });
  const node = await serve(['node', '--activities', 'activities.mjs'], { cwd, env: envOf(dashboard) });
  await page.goto(node.url);
  await page.getByRole('link', { name: 'Mesh', exact: true }).click();
  await button('Drain', region('Nodes')).click();
  await submit('Drain node');
  expect(await node.exited).toMatchObject({ code: 0 });
  await sees(page, 'Not updating');
});

test('a version is activated', async () => {
  const { worker, client, visit, region, button, submit } = await open();
  await worker({ workflows });
  await client.quorum.deploy({ version: '1.0/rc', workflowsPath: join(ROOT, 'tests/quorum/fixtures/v1.ts') });
  await visit('mesh');
  await button('Activate').click();
  await submit('Activate');
  await sees(region('Versions'), 'Active 100%');
  expect(await client.quorum.versions()).toMatchObject([{ version: '1.0/rc', state: 'active' }]);
});

test('a schedule is created, paused, triggered and deleted', async () => {
  const { worker, client, visit, page, region, button, submit, taskQueue } = await open();
  await worker({ workflows, activities: { work: async () => 'on time' } });
  await visit('schedules');
  await button('Create a schedule').click();
  await submit('Create', {
    'Schedule id': 'new/year',
    When: '*/15 9-17 1 JAN *',
    'Workflow type': 'job',
    'Task queue': taskQueue,
  });
  await sees(page, '*/15 9-17 1 JAN * UTC');
  await button('Pause').click();
  await button('Resume').waitFor();
  expect((await client.schedule.getHandle('new/year').describe()).state.paused).toBe(true);

  await page.getByRole('link', { name: 'new/year' }).click();
  await region('Recent runs').waitFor();
  await button('Trigger').click();
  await submit('Trigger');
  await region('Recent runs').getByRole('link').first().click();
  await sees(region('Result'), 'on time');
  await page.getByRole('link', { name: 'new/year' }).click();
  await button('Delete').click();
  await submit('Delete schedule');
  await sees(page, 'No schedules');
});

test('dead letters are retried and acknowledged', async () => {
  const { worker, client, ids, visit, page, button, submit } = await open();
  const retried = latch();
  let calls = 0;
  async function failTwice() {
    if (++calls <= 2) throw new Error(`Outage ${calls}`);
    retried.open();
  }
  await worker({ workflows, activities: { work: failTwice } });
  for (const _ of [1, 2]) await rejection(client.workflow.execute('job', ids()));
  const select = (text: string) => page.getByRole('row').filter({ hasText: text }).getByRole('link').click();
  await visit('dead-letters');

  await select('Outage 1');
  await button('Retry').click();
  await submit('Retry');
  await retried.opened;
  await select('Outage 2');
  await sees(page.getByRole('complementary'), 'Outage 2');
  await button('Acknowledge').click();
  await submit('Acknowledge');

  await sees(page, 'No dead letters');
  expect([calls, await client.deadLetters.list()]).toEqual([3, []]);
});

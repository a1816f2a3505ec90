import { join } from 'node:path';
import { bundleWorkflowCode } from 'jetmesh/worker';
import { proxyActivities } from 'jetmesh/workflow';
import { expect, onTestFinished, test } from 'vitest';
import { startCluster } from '../../support/cluster';
import { latch, rejection } from '../../support/mesh';
import { descendantsOf, freeze } from '../../support/process-table';
import { ROOT, serve, userProject } from '../../support/processes';
import { addTrigger, sees, seesLater, SOON, useDashboard } from './support';

const open = useDashboard();
const { work } = proxyActivities<any>({ startToCloseTimeout: '1m', retry: { maximumAttempts: 1 } });
const workflows = { job: () => work(), jobs: (length: number) => Promise.all(Array.from({ length }, () => work())) };

test('a queue shows each pause that holds it back, and a throttle does what its form says', async () => {
  const { worker, client, ids, visit, page, dialog, region, button, submit, refuses, taskQueue } = await open();
  let calls = 0;
  await worker({ workflows, activities: { work: async () => void calls++ }, identity: 'node-1' });
  await client.quorum.throttle({ activity: 'work', pause: true });
  const start = (tenant: string, count: number) =>
    client.workflow.start('jobs', { ...ids(), args: [count], priority: { fairnessKey: tenant } });
  const handles = [await start('acme', 18), await start('initech', 2)];
  handles.push(await client.workflow.start('jobs', { ...ids(), args: [10] }));
  await expect.poll(async () => (await client.quorum.backlog(taskQueue)).waiting, SOON).toBe(30);
  await page.clock.install();
  await visit('mesh');
  await region('Nodes').getByRole('img', { name: '2 of 2 partitions' }).waitFor();
  const [queues, throttles, keys] = ['Task queues', 'Throttles', 'Backlog by fairness key'].map(region);
  await sees(queues, 'Paused: activity work');
  expect((await queues.getByRole('cell').allTextContents()).slice(3, 5)).toEqual(['30', '0']);
  expect(await region('Backlog').locator('.legend b').textContent()).toBe('30');
  await client.quorum.throttle({ pause: true });
  await seesLater(queues, 'Paused: the whole mesh');

  await sees(keys.getByRole('row', { name: 'acme' }), '18');
  await button('Throttle', keys.getByRole('row', { name: 'acme' })).click();
  await submit('Apply');
  await refuses('Rate', 'Give a rate, a concurrency or a delay');
  await submit('Apply', { Concurrency: '2.5' });
  await refuses('Concurrency', 'Give a whole number.');
  await submit('Apply', { Concurrency: '4', Node: 'node-1' });
  await refuses('Node', 'cannot be given a node');
  await submit('Apply', { Node: '', 'Fairness key': 'k'.repeat(5_000) });
  await refuses('Fairness key', 'Over the limit');
  await submit('Apply', { 'Fairness key': 'acme' });
  await sees(keys, '4 at once');

  await button('Edit', throttles.getByRole('row', { name: 'key acme' })).click();
  await dialog.getByLabel('Fairness key').fill(' initech ');
  await sees(dialog, 'The throttle moves, and leaves queue work, key acme.');
  await submit('Apply');
  await sees(keys.getByRole('row', { name: 'initech' }), '4 at once');
  const byKey = (await client.quorum.throttles()).filter(({ key }) => key);
  expect(byKey).toEqual([{ taskQueue, key: 'initech', concurrency: 4 }]);

  await button('Throttle', queues).click();
  await submit('Apply', { Rate: '500', 'Lift after': '30' });
  await refuses('Lift after', 'Add a unit, such as 30s, 30m or 30h.');
  await submit('Apply', { 'Lift after': '1h 30m' });
  await sees(queues, '500/s');
  const ofQueue = async () => (await client.quorum.throttles()).find((it) => it.taskQueue && !it.key);
  const timed = (await ofQueue())!;
  expect(Math.round((timed.expiresAtMs! - Date.now()) / 600_000)).toBe(9);
  await button('Pause', queues).click();
  await sees(throttles, /^Changes in \w+ toPaused$/);
  expect(await ofQueue()).toEqual({ ...timed, pause: true });

  for (const name of ['the whole mesh', 'activity work'])
    await button('Lift', throttles.getByRole('row', { name })).click();
  await expect.poll(() => client.quorum.throttles(), SOON).toHaveLength(2);
  expect(calls).toBe(0);
  await button('Resume', queues).click();
  await Promise.all(handles.map((handle) => handle.result()));
  expect([calls, await ofQueue()]).toEqual([30, timed]);
});

test('a timed throttle is edited whole, what it hides is named before it is lost, and a gap in the audit log shows', async () => {
  const { client, visit, page, dialog, region, button, submit } = await open();
  await client.quorum.throttle({ activity: 'work', concurrency: 3 });
  await client.quorum.throttle({ activity: 'work', pause: true, expiresIn: '1490m' });
  const lost = 'The standing throttle of activity work: 3 at once.';
  await visit('mesh');
  await button('Edit', region('Throttles')).click();
  expect(await dialog.getByLabel('Lift after').inputValue()).toMatch(/^1d (49|50)m/);
  await dialog.getByLabel('Activity').fill('other');
  await sees(dialog, lost);
  await button('Close', dialog).click();

  await page.route('**/api/v1/throttle?*', async (route) => {
    const response = await route.fetch();
    await route.fulfill({ response, headers: { ...response.headers(), 'jetmesh-unaudited': 'true' } });
  });
  await button('Lift', region('Throttles')).click();
  await sees(dialog, lost);
  expect(await client.quorum.throttles()).toHaveLength(1);
  await submit('Lift throttle');
  await sees(page.getByRole('status'), 'The audit log could not record this action.');
  expect(await client.quorum.throttles()).toEqual([]);
});

test('the versions follow what others do, name an override, and are ramped from their present share', async () => {
  const { client, visit, page, dialog, region, button, submit, refuses } = await open();
  const workflowBundle = await bundleWorkflowCode({ workflowsPath: join(ROOT, 'tests/quorum/fixtures/v1.ts') });
  const deploy = (version: string, taskQueue?: string) => client.quorum.deploy({ version, taskQueue, workflowBundle });
  const row = (name: string) => region('Versions').getByRole('row', { name: new RegExp(`^${name} `) });
  await deploy('1.0/rc');
  await page.clock.install();
  // The first event stream never says a word, and the page must give it up by itself.
  await page.route('**/events/mesh', () => {}, { times: 1 });
  await visit('mesh');
  await seesLater(row('1.0/rc'), 'Inactive', 4_000);

  await Promise.all([deploy('v2'), deploy('v3', 'mail')]);
  await client.quorum.activate('v3');
  await seesLater(row('v3'), 'Active 100%');
  await button('Activate', row('1.0/rc')).click();
  await sees(dialog, 'v3 keeps 100% of queue mail');
  await submit('Activate');
  await sees(page.getByRole('status'), /Activated 1.0\/rc.*'v3' still takes 100% of the new runs of task queue 'mail'/);
  await sees(row('1.0/rc'), 'v3 overrides it on queue mail');

  await button('Ramp', row('v2')).click();
  await submit('Ramp', { 'Share of new runs': '120' });
  await refuses('Share of new runs', 'Give at most 100.');
  await submit('Ramp', { 'Share of new runs': '25%' });
  await sees(row('1.0/rc'), 'Active 75%');
  await button('Ramp', row('v2')).click();
  expect(await dialog.getByLabel('Share of new runs').inputValue()).toBe('25');
  await submit('Ramp', { 'Share of new runs': '0' });
  await sees(page.getByRole('status'), 'v2 gets 0% of new runs.');

  await button('Deactivate', row('v3')).click();
  await sees(dialog, 'Its share of new runs goes to 1.0/rc.');
  await submit('Deactivate');
  await row('1.0/rc').getByText('overrides').waitFor({ state: 'detached' });
  expect(await client.quorum.activeVersion({ taskQueue: 'mail' })).toBe('1.0/rc');
});

test('jetmesh dev is drained and keeps NATS up, and its page says when it or NATS is frozen', async () => {
  const cwd = userProject({ 'activities.mjs': 'export const work = async () => "dev", resize = work;' });
  const flags = ['--port', '0', '--task-queue', 'work', '--identity', 'dev', '--activities', 'activities.mjs'];
  const dev = await serve(['dev', ...flags], { cwd });
  const { page, dialog, region, button, submit, worker, client, ids } = await open({
    address: dev.address,
    client: { namespace: 'default' },
  });
  await worker({ workflows, activities: { work: async () => 'other' }, identity: 'other' });
  await page.clock.install();
  await page.goto(`${dev.url}/#/mesh`);
  const [body, nodes] = [page.locator('body'), region('Nodes')];

  await button('Drain', nodes.getByRole('row', { name: /^dev/ })).click();
  await sees(dialog, 'No other node of queue work was started with these activities: resize.');
  await submit('Drain node');
  await dev.waitFor(/Drained/);
  expect(await client.workflow.execute('job', ids())).toBe('other');
  expect((await client.audit.listPage()).entries).toMatchObject([{ action: 'drain', via: 'http', outcome: 'done' }]);
  await nodes.getByRole('row', { name: /^dev/ }).waitFor({ state: 'detached' });
  await button('Drain', nodes).click();
  await sees(dialog, 'It is the last node of queue work.');
  expect(await dialog.textContent()).not.toContain('take over');
  await submit('Close');

  const frozen = [
    [[dev.pid], 'The node that serves this page does not answer.'],
    [descendantsOf(dev.pid), 'The node answers, but NATS does not.'],
  ] as const;
  for (const [pids, cause] of frozen) {
    await seesLater(body, /^Live$/);
    pids.forEach(freeze);
    try {
      await seesLater(body, cause, 2_000);
      await sees(page.getByRole('alert'), /What you see is old: the mesh last answered \w+ ago/);
      expect(await page.getByText(/^Live$/).count()).toBe(0);
    } finally {
      for (const pid of pids) process.kill(pid, 'SIGCONT');
    }
  }
  await seesLater(body, /^Live$/);
});

test('the page goes on through the loss of one of three servers, and the doctor names it', async () => {
  const cluster = await startCluster();
  onTestFinished(cluster.stop);
  const { client, taskQueue, visit, page, region, button } = await open({
    address: cluster.addresses,
    client: { namespace: 'shop' },
  });
  await client.workflow.start('job', { taskQueue, workflowId: 'unserved' });
  await client.quorum.throttle({ taskQueue, rate: 5 });
  await page.clock.install();
  await visit('audit');
  await sees(region('Entries'), 'rate: 5');

  const lost = await cluster.leaderOf('KV_jetmesh_shop_mesh');
  await lost.kill('SIGKILL');
  await client.quorum.throttle({ taskQueue, rate: 6 });
  await seesLater(region('Entries'), 'rate: 6', 2_000);
  await seesLater(page.locator('body'), /^Live$/);

  // The doctor skips the inbox while it is electing, and the node would keep that report for ten seconds.
  const findings = async () => (await client.doctor()).findings.map(({ message }) => message).join();
  await expect.poll(findings, SOON).toMatch(/^(?=.*offline).*no node/);
  await visit('mesh');
  await button('Pause', region('Task queues')).click();
  await sees(region('Task queues'), 'Paused');
  await sees(region('Findings'), 'Task queue "work" has 1 workflow input waiting, and no node that runs workflows.');
  await region('Findings').locator('summary').click();
  await sees(region('Findings'), `The replicas on these servers are offline: ${lost.name}`);
});

test('a trigger is paused and deleted, and the audit log shows that by filter and page', async () => {
  const { client, address, namespace, visit, page, dialog, region, button, submit } = await open();
  const publish = await addTrigger({ client, address, namespace });
  await Promise.all([publish('a'), publish('b')]);
  await Promise.all(Array.from({ length: 50 }, (_, at) => rejection(client.workflow.getHandle(`w${at}`).terminate())));
  await visit('triggers');
  await sees(page, 'No node runs the workflows of the task queue');
  await page.getByRole('cell', { name: '2', exact: true }).waitFor();
  await button('Pause').click();
  await button('Resume').waitFor();
  expect((await client.triggers.listPage()).triggers).toMatchObject([{ state: 'paused' }]);
  await button('Delete').click();
  await sees(dialog, 'Up to 2 messages that it has not dealt with');
  await submit('Delete trigger');
  await sees(page, 'No triggers');

  await page.getByRole('link', { name: 'Audit log' }).click();
  const actions = () => region('Entries').locator('td .strong').allTextContents();
  await expect.poll(actions, SOON).toHaveLength(50);
  await sees(page, 'Failed: WorkflowNotFoundError');
  await page.getByRole('link', { name: 'Older' }).click();
  await expect.poll(actions, SOON).toEqual(['terminate', 'terminate', 'trigger.create']);
  await page.getByLabel('Action').fill('trigger ');
  await page.getByLabel('Since').fill('30');
  await button('Filter').click();
  await sees(page.locator('.field'), 'Give how long ago, such as 2h');
  await page.getByLabel('Since').fill('1h30m');
  await button('Filter').click();
  await expect.poll(actions, SOON).toEqual(['trigger.delete', 'trigger.pause', 'trigger.create']);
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

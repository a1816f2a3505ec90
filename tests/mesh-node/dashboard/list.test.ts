import {
  ApplicationFailure,
  condition,
  continueAsNew,
  defineSignal,
  proxyActivities,
  setHandler,
  startChild,
} from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { userProject } from '../../support/processes';
import { sees, SOON, useDashboard } from './support';

const open = useDashboard();
const { charge } = proxyActivities<any>({ startToCloseTimeout: '1m', retry: { initialInterval: '1h' } });
const once = proxyActivities<any>({ startToCloseTimeout: '1m', retry: { maximumAttempts: 1 } });

const workflows = {
  async notes() {
    const heard: string[] = [];
    setHandler(defineSignal<[string]>('note'), (text) => void heard.push(text));
    await condition(() => heard.includes('end') || heard.includes('again'));
    return heard.includes('again') ? continueAsNew() : heard;
  },
  async parent() {
    await (await startChild('notes', { workflowId: 'kid' })).result();
  },
  async order(id: string) {
    await once.reserve(id);
    return id.startsWith('hasty') ? once.charge(id) : charge(id);
  },
};

async function setUp(options?: Parameters<typeof open>[0]) {
  const dashboard = await open(options);
  const { client, taskQueue, page, region, button } = dashboard;
  const count = async (query: string) => (await client.workflow.count(query)).count;
  const cause = (text: string) => region('Failures by cause').getByRole('listitem').filter({ hasText: text });
  return {
    ...dashboard,
    count,
    cause,
    start: (type: string, ids: string[]) =>
      Promise.all(ids.map((workflowId) => client.workflow.start(type, { taskQueue, workflowId, args: [workflowId] }))),
    until: (query: string, wanted: number) => expect.poll(() => count(query), SOON).toBe(wanted),
    listed: () => page.locator('tbody [data-row]').allTextContents(),
    /** Presses one of the actions in a cause's menu. */
    async more(text: string, name: string) {
      await cause(text).getByRole('button', { name: /^More/ }).click();
      await button(name, cause(text)).click();
    },
  };
}

const numbered = (prefix: string, length: number) => Array.from({ length }, (_, index) => `${prefix}-${index + 10}`);

test('a batch changes the runs that it has counted, once, and no others', async () => {
  const { worker, client, start, until, count, visit, page, dialog, button, submit } = await setUp();
  await worker({ workflows });
  const note = (id: string, text: string) => client.workflow.getHandle(id).signal('note', text);
  await Promise.all([start('notes', numbered('a', 52)), start('parent', ['b-1'])]);

  await visit('runs', { q: `WorkflowId STARTS_WITH 'a' ORDER BY WorkflowId` });
  for (const id of ['a-10', 'a-11']) await page.getByLabel(`Select ${id}`).check();
  await page.getByRole('link', { name: 'Next page' }).click();
  await page.getByLabel('Select a-61').check();
  await sees(page, '3 selected');
  await note('a-10', 'again');
  await until(`ExecutionStatus = 'ContinuedAsNew'`, 1);
  await button('Terminate').click();
  await button('Terminate 3 runs').waitFor();
  await note('a-11', 'again');
  await until(`ExecutionStatus = 'ContinuedAsNew'`, 2);
  await submit('Terminate 3 runs');
  await sees(page.getByRole('status'), 'Terminated 3 runs.');
  expect(await count(`WorkflowId IN ('a-10', 'a-11', 'a-61') AND ExecutionStatus = 'Terminated'`)).toBe(3);

  // The batch is carried out, and its answer is lost.
  await page.getByLabel('Select a-60').check();
  await button('Signal').click();
  await button('Signal 1 run').waitFor();
  await page.route('**/batches/signal', (route) => route.fetch().then(() => route.abort()), { times: 1 });
  await submit('Signal 1 run', { Name: 'note ', Arguments: '"hello"' });
  await sees(dialog.getByRole('alert'), 'Sending it again from this dialog is safe');
  await submit('Signal 1 run', { Reason: 'Once more' });
  await sees(page.getByRole('status'), 'Signalled 1 run.');
  await note('a-60', 'end');
  expect(await client.workflow.result('a-60')).toEqual(['hello', 'end']);

  await until(`WorkflowId = 'kid'`, 1);
  await visit('runs', { q: 'b-' });
  await sees(page, 'All 1 open run');
  await button('Terminate').click();
  await sees(dialog.getByLabel('Consequences'), '1 open child workflow');
  await start('notes', numbered('b', 7));
  await submit('Terminate 1 run');
  await sees(page.getByRole('status'), 'Terminated 1 run.');
  expect(await count(`WorkflowId STARTS_WITH 'b-' AND ExecutionStatus = 'Running'`)).toBe(7);

  await until(`WorkflowId = 'kid' AND ExecutionStatus = 'Terminated'`, 1);
  await visit('runs', { q: 'kid' });
  await button('Reset').click();
  await dialog.getByLabel('Go back to').selectOption('The beginning');
  await sees(dialog.getByLabel('Consequences'), '1 run ended as a child');

  await visit('runs', { q: 'a-', status: 'terminated' });
  await sees(page, 'All of them');
  await button('Delete').click();
  await sees(dialog.getByLabel('Consequences'), 'This cannot be undone');
  await submit('Delete 3 runs', { Reason: 'Test data' });
  await sees(page, 'No run matches');
  const { entries } = await client.audit.listPage({ action: 'batch.delete' });
  expect(entries).toMatchObject([{ reason: 'Test data' }]);
});

test('ticked runs are paused, resumed, cancelled, reset and deleted, and the others are left alone', async () => {
  const { worker, client, start, until, visit, page, button, submit } = await setUp();
  await worker({ workflows });
  const [other] = await start('notes', ['other', 'a', 'b']);
  await visit('runs', { q: 'ORDER BY WorkflowId' });
  /** Ticks the runs of `a` and `b` that show this status. */
  const tick = async (status: string) => {
    for (const id of ['a', 'b'])
      await page.getByRole('row', { name: status }).getByLabel(`Select ${id}`, { exact: true }).check();
  };
  const act = async (status: string, name: string, isInMenu = false) => {
    await tick(status);
    if (isInMenu) await button('More for the selected runs').click();
    await button(name).click();
    await submit(`${name} 2 runs`);
    await page.getByRole('dialog').waitFor({ state: 'hidden' });
  };

  await act('Running', 'Pause', true);
  await act('Paused', 'Resume', true);
  await act('Running', 'Cancel');
  await tick('Cancelled');
  await button('Reset').click();
  await page.getByLabel('Go back to').selectOption('The beginning');
  await submit('Reset 2 runs');
  await page.getByRole('dialog').waitFor({ state: 'hidden' });
  await act('Running', 'Delete', true);

  await until(`WorkflowId != 'other'`, 0);
  await other.signal('note', 'end');
  expect(await other.result()).toEqual(['end']);
  expect((await client.audit.listPage({ target: 'other' })).entries).toEqual([]);
});

test('what is typed into the search and the start dialog is read as it is meant', async () => {
  const { worker, client, taskQueue, start, until, visit, page, dialog, button, submit, listed } = await setUp();
  await worker({ workflows });
  const [plain, cancelled] = await start('notes', ['plain', 'cancelled', 'dXNlcg==', 'this is it', 'a=b', '  ']);
  await cancelled.cancel();
  await until(`ExecutionStatus = 'Canceled'`, 1);
  await visit('runs');
  await page.getByRole('link', { name: '" "' }).waitFor();

  const searches = {
    [plain.firstExecutionRunId.slice(0, 8)]: 'plain',
    'dXNlcg==': 'dXNlcg==',
    'this is it': 'this is it',
    'a=b': 'a=b',
    [`ExecutionStatus = 'Cancelled'`]: 'cancelled',
    [`(WorkflowId="plain")`]: 'plain',
    'CloseTime is not null': 'cancelled',
  };
  for (const [typed, found] of Object.entries(searches)) {
    await page.getByLabel('Search runs').fill(typed);
    await page.keyboard.press('Enter');
    await expect.poll(listed, SOON).toEqual([found]);
  }

  await button('Start a workflow').click();
  await submit('Start', { Type: ' notes', 'Task queue': `${taskQueue} `, 'Workflow id': '   ' });
  await sees(dialog.getByRole('alert'), 'This holds only spaces.');
  await page.route('**/v1/workflows', (route) => route.fetch().then(() => route.abort()), { times: 1 });
  await submit('Start', { 'Workflow id': '' });
  await sees(dialog.getByRole('alert'), 'does not answer');
  await submit('Start');
  await sees(page.getByRole('status'), 'Started.');
  expect((await client.workflow.count(`WorkflowType = 'notes' AND TaskQueue = '${taskQueue}'`)).count).toBe(7);
  expect((await client.workflow.count()).count).toBe(7);
});

test('an outage downstream is ended from the page, and a viewer sees it with no control', async () => {
  const [operator, viewer] = ['operator', 'viewer'].map((role) => ({
    name: role,
    role: role as 'viewer',
    token: role.repeat(4),
  }));
  const s = await setUp({ api: { tokens: [operator, viewer] } });
  const { worker, client, start, until, visit, page, dialog, button, submit, cause, more, listed } = s;
  const done: string[] = [];
  let isDown = true;
  const activities = {
    reserve: async (id: string) => void done.push(`reserve ${id}`),
    async charge(id: string) {
      if (isDown) throw new Error('fetch failed', { cause: new Error(`The bank does not answer for ${id}`) });
      done.push(`charge ${id}`);
    },
  };
  await worker({ workflows, activities });
  const ids = [...numbered('order', 12), ...numbered('hasty', 3)];
  await start('order', ids);
  await until(`PendingActivityAttempt > 1 OR ExecutionStatus = 'Failed'`, ids.length);
  const enter = async ({ token }: { token: string }) => {
    await page.getByLabel('Token').fill(token);
    await page.keyboard.press('Enter');
  };

  await visit('runs', { q: 'order' });
  await enter(viewer);
  await sees(cause('Retrying'), '12 runs · activity charge');
  await cause('Failed')
    .getByRole('link', { name: /The bank does not answer/ })
    .click();
  await expect.poll(async () => (await listed()).sort(), SOON).toEqual(numbered('hasty', 3));
  const main = page.getByRole('main');
  expect([await main.getByRole('button').count(), await main.getByRole('checkbox').count()]).toEqual([0, 0]);

  await page.evaluate(() => sessionStorage.clear());
  await visit('runs');
  await page.reload();
  await enter(operator);
  await more('Retrying', 'Keep retrying');
  await submit('Keep retrying in 12 runs');
  await more('Retrying', 'Pause');
  await submit('Pause in 12 runs', { Reason: 'The bank is down' });
  await sees(cause('On hold'), '12 runs');

  isDown = false;
  await button('Resume', cause('On hold')).click();
  await submit('Resume in 12 runs');
  await button('Retry now', cause('Retrying')).click();
  await submit('Retry in 12 runs', { 'Runs a second': '500' });
  await button('Reset', cause('Failed')).click();
  await sees(dialog.getByLabel('Consequences'), 'charge ×3, which had failed');
  expect(await dialog.getByLabel('Consequences').textContent()).not.toContain('reserve');
  await dialog.getByLabel('Go back to').selectOption('The beginning');
  await sees(dialog.getByLabel('Consequences'), 'reserve ×3, which had succeeded');
  await dialog.getByLabel('Go back to').selectOption('The failed step');
  await submit('Reset 3 runs');

  await until(`ExecutionStatus = 'Completed'`, ids.length);
  expect(done.sort()).toEqual(ids.flatMap((id) => [`reserve ${id}`, `charge ${id}`]).sort());
  expect((await client.workflow.groupFailures()).groups).toEqual([]);
});

/** The broken version throws between two activities. In some runs it first strays, or gives an amount that is refused. */
const source = (isBroken: boolean) => `
  import { proxyActivities, sleep } from 'jetmesh/workflow';
  const { reserve, charge } = proxyActivities({ startToCloseTimeout: '1 minute' });
  export async function order(id: string) {
    if (${isBroken} && id === 'strays') await sleep(1);
    else await reserve(id);
    if (${isBroken} && id !== 'fails') throw new TypeError('tax is undefined in ' + id.length);
    return charge(id, ${isBroken ? -1 : 10});
  }`;

test('a bad deploy is ended from the page, with no activity repeated', async () => {
  const { worker, client, start, until, visit, page, region, dialog, button, submit, cause, more } = await setUp();
  const cwd = userProject({ 'fixed.ts': source(false), 'broken.ts': source(true) });
  const done: string[] = [];
  const activities = {
    reserve: async (id: string) => void done.push(`reserve ${id}`),
    async charge(id: string, amount: number) {
      if (amount < 0) throw ApplicationFailure.nonRetryable('The amount is refused');
      done.push(`charge ${id}`);
    },
  };
  await client.quorum.deploy({ version: 'v2', workflowsPath: `${cwd}/broken.ts` });
  await client.quorum.activate('v2');
  await worker({ roles: ['workflows', 'activities'], activities });
  const ids = [...numbered('order', 10), 'strays', 'fails'];
  await start('order', ids);
  await until(`Paused = true OR ExecutionStatus = 'Failed'`, ids.length);
  await client.quorum.deploy({ version: 'v3', workflowsPath: `${cwd}/fixed.ts` });

  await page.clock.install();
  await visit('mesh');
  await button('Activate', region('Versions').getByRole('row', { name: /^v3 / })).click();
  await submit('Activate');
  await sees(page.getByRole('status'), 'Activated v3');
  expect(await client.quorum.activeVersion()).toBe('v3');

  await visit('runs');
  await sees(cause('tax is undefined'), '11 runs · workflow order · version v2');
  await page.getByLabel('Select order-10').check();
  await button('More for the selected runs').click();
  await button('Migrate', page.locator(':popover-open')).click();
  await submit('Migrate 1 run');
  await until(`ExecutionStatus = 'Completed'`, 1);
  await button('Migrate', cause('tax is undefined')).click();
  await dialog.getByText('1 left alone').click();
  await sees(dialog, /strays: .*does not fit version 'v3'/);
  await submit('Migrate 9 runs');
  await until(`ExecutionStatus = 'Completed'`, 10);
  await page.clock.fastForward(4_000);
  await sees(cause('tax is undefined'), '1 run ·');
  await more('tax is undefined', 'Reset');
  await dialog.getByLabel('Go back to').selectOption('Before version v2');
  await dialog.getByLabel('Code').selectOption('v3 (active)');
  await sees(dialog.getByLabel('Consequences'), '1 open run is terminated');
  await submit('Reset 1 run');
  await button('Reset', cause('The amount is refused')).click();
  await dialog.getByLabel('Code').selectOption('v3 (active)');
  await submit('Reset 1 run');
  await region('Failures by cause').waitFor({ state: 'detached' });

  await until(`WorkflowVersion = 'v3' AND ExecutionStatus = 'Completed'`, ids.length);
  expect(done.sort()).toEqual(ids.flatMap((id) => [`reserve ${id}`, `charge ${id}`]).sort());
});

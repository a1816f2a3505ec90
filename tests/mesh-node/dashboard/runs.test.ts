import {
  ApplicationFailure,
  condition,
  continueAsNew,
  defineQuery,
  defineSignal,
  defineUpdate,
  executeChild,
  getStream,
  proxyActivities,
  setHandler,
  sideEffect,
  sleep,
} from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { rejection } from '../../support/mesh';
import { sees, SOON, useDashboard } from './support';

const open = useDashboard();
const { charge, echo } = proxyActivities<any>({
  startToCloseTimeout: '1m',
  retry: { initialInterval: 1, maximumAttempts: 3 },
});
const { stubborn } = proxyActivities<any>({ startToCloseTimeout: '1m', retry: { initialInterval: '1h' } });

const activities = {
  echo: async (value: unknown) => value,
  async charge(message: string) {
    throw ApplicationFailure.create({ message, type: 'Declined', cause: new RangeError('The balance is 3') });
  },
  async stubborn() {
    throw new Error('The bank is closed');
  },
};

const workflows = {
  pay: (message: string) => charge(message),
  repeat: (value: unknown) => echo(value),
  persist: () => stubborn(),
  async approval() {
    let answer: unknown;
    let limit = 1;
    setHandler(defineSignal<[unknown]>('answer'), (given) => void (answer = given));
    setHandler(defineQuery('limit'), () => limit);
    setHandler(defineUpdate<number, [number]>('raise'), (by) => (limit += by), {
      validator(by) {
        if (by < 0) throw ApplicationFailure.create({ message: 'A limit only rises' });
      },
    });
    await condition(() => answer !== undefined, '2 days');
    return answer;
  },
  async family(turn: number): Promise<unknown> {
    return turn === 1 ? continueAsNew(2) : executeChild('repeat', { workflowId: 'kid', args: ['hello'] });
  },
};

async function setUp(options?: Parameters<typeof open>[0]) {
  const dashboard = await open(options);
  const { client, taskQueue, page } = dashboard;
  await dashboard.worker({ workflows, activities });
  const start = (type: string, workflowId: string, ...args: unknown[]) =>
    client.workflow.start(type, { taskQueue, workflowId, args });
  return { ...dashboard, start, listed: () => page.locator('tbody [data-row]').allTextContents() };
}

test('someone on call finds a failed run and reads its cause, and no request leaves the origin', async () => {
  const { start, visit, page, region, listed, requests, url } = await setUp();
  await (await start('repeat', 'fine', 1)).result();
  await visit('runs');
  await sees(page, 'fine');

  await rejection((await start('pay', 'broken', 'The card was declined')).result());
  await page.getByRole('link', { name: 'Failed 1' }).click();
  await expect.poll(listed, SOON).toEqual(['broken']);
  await page.reload();
  await expect.poll(listed, SOON).toEqual(['broken']);
  await page.getByRole('link', { name: 'broken' }).click();

  await sees(region('Failure'), 'The balance is 3');
  const causes = await region('Failure').getByRole('listitem').allTextContents();
  expect(causes).toEqual([
    expect.stringMatching(/ActivityFailure.*charge.*Maximum attempts reached/s),
    expect.stringMatching(/Declined.*The card was declined.*runs\.test\.ts/s),
    expect.stringMatching(/RangeError.*The balance is 3.*runs\.test\.ts/s),
  ]);
  await page.getByRole('option', { name: /charge.*failed.*3 attempts/ }).click();
  await sees(page.getByRole('complementary'), '3 of 3');
  expect(requests.filter((request) => !request.startsWith(`${url}/`))).toEqual([]);
  expect(requests.filter((request) => request.endsWith('.woff2'))).not.toEqual([]);
});

test('a waiting run is queried, updated and signalled, and its page follows it', async () => {
  const { start, visit, page, region, button, submit, dialog } = await setUp();
  const handle = await start('approval', 'waiting');
  await visit('run', { id: 'waiting' });
  await sees(region('Waiting for'), /fires in 2d/);

  await button('Update').click();
  await submit('Send', { Name: 'raise', Arguments: '-1' });
  await sees(dialog.getByRole('alert'), 'A limit only rises');
  await submit('Send', { Arguments: '41' });
  await sees(dialog, /^42$/);
  await page.keyboard.press('Escape');
  await button('Query').click();
  await submit('Run', { Name: 'limit' });
  await sees(dialog, /^42$/);
  await button('Close', dialog).click();

  await button('Signal').click();
  await submit('Send', { Name: 'answer', Arguments: '{ yes }' });
  await sees(dialog.getByRole('alert'), 'must be JSON');
  await submit('Send', { Arguments: '{ "approved": "gladly" }' });

  expect(await handle.result()).toEqual({ approved: 'gladly' });
  await sees(region('Result'), 'gladly');
  expect(await button('Signal').count()).toBe(0);
});

test('ids, payloads and errors full of HTML stay text', async () => {
  const { start, visit, page, region, requests } = await setUp();
  const html = `<img src="/trap" onerror="alert(1)"></pre><script>alert(2)</script><b id='trap'>&amp;\u2028\\`;
  const id = `../${html}?x=1#%2F`;
  const traps = page.locator('#trap, img[src="/trap"], body script');
  await rejection((await start('pay', id, html)).result());

  await visit('runs', { q: id.slice(0, 9) });
  await page.getByLabel('Search runs').fill(`WorkflowType = 'pay'`);
  await page.keyboard.press('Enter');
  await page.locator('[data-row]').waitFor();
  expect([await page.locator('[data-row]').textContent(), await traps.count()]).toEqual([id, 0]);
  await page.locator('[data-row]').click();
  await page.getByRole('option').click();

  expect(await page.getByRole('heading', { level: 1 }).textContent()).toBe(id);
  expect(await region('Input').locator('pre').textContent()).toBe(JSON.stringify(html));
  expect(await region('Failure').textContent()).toContain(html);
  expect(await traps.count()).toBe(0);
  await page.getByRole('link', { name: 'History' }).click();
  await page.getByRole('option', { name: 'activityClosed' }).click();
  expect(await page.getByRole('complementary').textContent()).toContain(JSON.stringify(html));
  expect(await traps.count()).toBe(0);
  await page.getByRole('link', { name: 'Dead letters' }).click();
  await page.getByRole('link', { name: 'charge' }).click();
  // The panel opens at once, and is filled when its letter has been read.
  expect(await page.getByRole('complementary').getByRole('link').textContent()).toBe(id);
  expect(await traps.count()).toBe(0);
  expect(requests.filter((request) => request.endsWith('/trap'))).toEqual([]);
});

test('a paused run and a retrying activity show their causes', async () => {
  const { start, visit, page, region, listed, worker, client } = await setUp();
  let isFixed = false;
  async function buggy() {
    if (!isFixed) throw new TypeError('Cannot read the price');
    return 'mended';
  }
  await worker({ taskQueue: 'other', workflows: { buggy } });
  await client.workflow.start(buggy, { taskQueue: 'other', workflowId: 'bug' });
  await start('persist', 'retrying');

  await visit('run', { id: 'retrying' });
  await sees(region('Waiting for'), 'The bank is closed');
  await sees(region('Waiting for'), /attempt 2 due in (1h|60m)/);
  await visit('runs');
  await page.getByRole('link', { name: 'Paused 1' }).click();
  await expect.poll(listed, SOON).toEqual(['bug']);
  await page.getByRole('link', { name: 'bug', exact: true }).click();
  await sees(region('Paused by a bug'), 'Cannot read the price');

  isFixed = true;
  await sees(region('Result'), 'mended');
});

test('links lead along continue-as-new, to a child and back', async () => {
  const { start, visit, page, region } = await setUp();
  const first = await start('family', 'parent', 1);
  await first.result();
  await visit('run', { id: 'parent', run: first.firstExecutionRunId });

  await page.getByRole('link', { name: 'next run' }).click();
  await page.getByRole('option', { name: 'repeat' }).click();
  await page.getByRole('link', { name: 'kid' }).click();
  await page.getByRole('option', { name: 'echo' }).waitFor();
  await page.getByRole('link', { name: 'parent' }).click();
  await page.getByRole('link', { name: first.firstExecutionRunId.slice(0, 8) }).click();
  await sees(region('Continued as new'), /^2$/);

  await visit('run', { id: 'nobody' });
  await sees(page, 'No such run');
});

test('a run is started, terminated, reset and cancelled', async () => {
  const { visit, page, region, button, submit, dialog, client, taskQueue } = await setUp();
  const describe = () => client.workflow.getHandle('mine').describe();
  await visit('runs');
  await sees(page, 'No runs yet');
  await button('Start a workflow').click();
  await submit('Start', { Type: 'approval', 'Task queue': taskQueue, 'Workflow id': 'mine' });
  await sees(region('Waiting for'), 'Timer');
  const { runId } = await describe();

  await button('More actions').click();
  await button('Terminate').click();
  await submit('Terminate run', { Reason: 'A duplicate' });
  await sees(region('Terminated'), 'A duplicate');
  await button('Reset').click();
  await sees(dialog, 'No activity or child is done again');
  await submit('Reset run');
  await sees(region('Waiting for'), 'Timer');
  await button('More actions').click();
  await button('Cancel').click();
  await submit('Cancel run');
  await region('Cancelled').waitFor();

  expect(await describe()).toMatchObject({ status: { name: 'CANCELLED' }, runId: expect.not.stringMatching(runId) });
});

test('the list pages, explains a bad query, and acts on picked runs or on all that match', async () => {
  const { start, visit, page, button, submit, listed, client } = await setUp();
  const ids = Array.from({ length: 53 }, (_, index) => `a-${index}`);
  await Promise.all([...ids, 'b-1', 'b-2'].map((id) => start('approval', id)));
  const running = async () => (await client.workflow.count(`ExecutionStatus = 'Running'`)).count;

  await visit('runs', { q: `WorkflowId = 'b-1') OR (WorkflowId = 'b-2'`, status: 'running' });
  await sees(page.getByRole('alert'), 'invalid at character 19');
  await visit('runs', { q: `WorkflowId STARTS_WITH 'a' ORDER BY WorkflowId`, status: 'running' });
  await expect.poll(listed, SOON).toEqual(ids.toSorted().slice(0, 50));
  await page.getByRole('link', { name: 'Next page' }).click();
  await expect.poll(listed, SOON).toEqual(['a-7', 'a-8', 'a-9']);

  await page.getByLabel('Select a-8').check();
  await button('Signal').click();
  await submit('Signal 1 run', { Name: 'answer', Arguments: '"picked"' });
  expect(await client.workflow.getHandle('a-8').result()).toBe('picked');
  await sees(page, 'All 52 open runs');
  await button('Terminate').click();
  await submit('Terminate 52 runs');
  await sees(page.getByRole('status'), 'Terminated 52 runs');
  expect(await running()).toBe(2);
});

test('a run of 10,000 events renders a bounded number of rows, and all can be reached', async () => {
  const { visit, page, worker, client } = await open();
  async function long() {
    for (let index = 0; index < 10_000; index++) sideEffect(() => `value ${index}`);
  }
  await worker({ workflows: { long } });
  await client.workflow.execute(long, { taskQueue: 'work', workflowId: 'long' });
  const elements = () => page.locator('*').count();

  await visit('run', { id: 'long' });
  await sees(page, 'All 10,000 steps');
  expect(await page.getByRole('option').count()).toBeLessThan(60);
  await page.getByRole('listbox').press('End');
  await sees(page.getByRole('complementary'), '"value 9999"');
  await page.locator('[aria-posinset="10000"]').waitFor();
  expect(await elements()).toBeLessThan(1_000);

  await page.getByRole('link', { name: 'History' }).click();
  await sees(page.getByRole('listbox'), 'started');
  expect(await elements()).toBeLessThan(1_000);
  await page.getByLabel('Search events').fill('value 7777');
  await sees(page, /^1 event$/);
});

test('a long stream shows its last 1,000 chunks, and says so', async () => {
  const { visit, region, worker, client, taskQueue } = await open();
  async function chatty() {
    for (let index = 0; index < 1_005; index++) void getStream('log').write(`line ${index}`);
  }
  await worker({ workflows: { chatty } });
  await client.workflow.execute(chatty, { taskQueue, workflowId: 'chatty' });

  await visit('run', { id: 'chatty', tab: 'streams' });
  const streams = region('Streams');
  await sees(streams, 'Only the last 1,000 chunks are shown.');
  await sees(streams.locator('[aria-posinset="1"][aria-setsize="1000"]'), /^line 5$/);
  await streams.getByRole('listbox').press('End');
  await sees(streams.getByRole('complementary'), '"line 1004"');
});

test('the timeline zooms to a stretch of time, by drag or by key', async () => {
  const { visit, page, worker, client, taskQueue } = await open();
  async function patient() {
    await echo('early');
    await sleep(500);
    sideEffect(() => 'late');
  }
  await worker({ workflows: { patient }, activities });
  await client.workflow.execute(patient, { taskQueue, workflowId: 'patient' });
  const names = () => page.locator('.lane-name .strong').allTextContents();
  await visit('run', { id: 'patient' });

  const { x, y, width } = (await page.getByTitle('Drag to zoom in').boundingBox())!;
  await page.mouse.move(x + 0.97 * width, y + 5);
  await page.mouse.down();
  await page.mouse.move(x + width + 20, y + 5);
  await page.mouse.up();
  await page.getByRole('link', { name: 'Zoomed to' }).waitFor();
  expect(await names()).not.toContain('echo');
  await page.keyboard.press('z');
  await expect.poll(names, SOON).toEqual(['echo', 'Timer 500ms', 'Side effect']);
  await page.getByRole('option', { name: 'Side effect' }).click();
  await page.getByRole('complementary').waitFor();
  await page.keyboard.press('z');
  await page.getByRole('link', { name: 'Zoomed to' }).waitFor();
  expect(await names()).not.toContain('echo');
});

test('a payload that is too large for the page is loaded on request', async () => {
  const { start, visit, region } = await setUp();
  await (await start('repeat', 'large', `${'x'.repeat(40_000)} the end`)).result();
  await visit('run', { id: 'large' });
  await region('Result').getByRole('button', { name: 'Load all 39.1 KiB' }).click();
  await sees(region('Result'), 'x the end');
  expect(await region('Input').textContent()).not.toContain('the end');
});

import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Client } from 'jetmesh';
import { activityInfo, getStream } from 'jetmesh/activity';
import { AesGcmCodec, createCodecHandler, DefaultFailureConverter } from 'jetmesh/common';
import * as wf from 'jetmesh/workflow';
import type { Locator } from 'playwright-core';
import { expect, onTestFinished, test, vi } from 'vitest';
import { freePort } from '../../../scripts/free-ports.mjs';
import { rejection } from '../../support/mesh';
import { serveApi } from '../http/support';
import { sees, SOON, useDashboard } from './support';

const open = useDashboard();
const { step } = wf.proxyActivities<any>({ startToCloseTimeout: '1m', retry: { maximumAttempts: 1 } });
const patient = wf.proxyActivities<any>({ startToCloseTimeout: '1m', retry: { initialInterval: '1h' } });

const workflows = {
  async order() {
    let isApproved = false;
    wf.setHandler(wf.defineUpdate('approve'), () => void (isApproved = true));
    wf.setHandler(wf.defineSignal('note'), () => {});
    await step('charge');
    await wf.condition(() => isApproved);
    await step('ship');
  },
  async tally(total = 0): Promise<void> {
    let mustContinue = false;
    wf.setHandler(wf.defineUpdate<number, [number]>('add'), (amount) => (total += amount));
    wf.setHandler(wf.defineSignal<[number]>('add'), (amount) => void (total += amount));
    wf.setHandler(wf.defineSignal('again'), () => void (mustContinue = true));
    wf.setHandler(wf.defineQuery('total'), () => total);
    wf.setHandler(wf.defineQuery('broken'), () => {
      throw new RangeError('No such ledger');
    });
    wf.setHandler(wf.defineUpdate('refund'), () => {
      throw wf.ApplicationFailure.create({ message: 'It is too late', cause: new Error('The year is closed') });
    });
    await wf.condition(() => mustContinue, '90s');
    await wf.continueAsNew(total);
  },
  outage: async (url: string) => [
    await patient.call(url),
    await patient.call(url).catch((error: any) => error.cause.message),
  ],
  async tree(depth: number): Promise<void> {
    if (depth === 2) return wf.condition(() => false);
    await wf.executeChild('tree', { workflowId: `level-${depth + 1}`, args: [depth + 1] });
  },
  async secretive() {
    const heard: unknown[] = [];
    wf.setHandler(wf.defineSignal<[unknown]>('tell'), (value) => void heard.push(value));
    wf.setHandler(wf.defineUpdate<unknown, [unknown]>('ask'), (value) => (heard.push(value), value));
    heard.push(await patient.leak());
    return [...heard, await wf.waitFor('last-word')];
  },
};

async function setUp(options?: Parameters<typeof open>[0]) {
  const dashboard = await open(options);
  const { client, taskQueue, page, button } = dashboard;
  const calls: string[] = [];
  const activities = {
    async step(name: string) {
      if (calls.push(name) === 2) throw new Error('No courier');
    },
    async call(url: string) {
      if (activityInfo().attempt === 1) await fetch(url);
      throw new AggregateError([new RangeError('The first mirror is full'), new Error('The second is gone')]);
    },
    async leak() {
      await getStream('log').write(`secret of attempt ${activityInfo().attempt}`);
      throw new Error('It was refused', { cause: new RangeError('secret cause') });
    },
  };
  const serve = () => dashboard.worker({ workflows, activities, dataConverter: options?.client?.dataConverter });
  return {
    ...dashboard,
    calls,
    serve,
    node: await serve(),
    waiting: dashboard.region('Waiting for'),
    start: (type: string, workflowId: string, args: unknown[] = [], rest = {}) =>
      client.workflow.start(type, { taskQueue, workflowId, args, ...rest }),
    async choose(item: string, menu = 'More actions', within: Pick<Locator, 'getByRole'> = page) {
      await button(menu, within).click();
      await button(item, page.locator(':popover-open')).click();
    },
  };
}

test('a reset says what it repeats and drops, happens once, and leaves links both ways', async () => {
  const { start, visit, page, region, button, submit, dialog, calls, client } = await setUp();
  const handle = await start('order', 'o');
  await expect.poll(() => calls, SOON).toEqual(['charge']);
  await handle.signal('note');
  await handle.executeUpdate('approve');
  await rejection(handle.result());
  const consequences = () => dialog.getByRole('list', { name: 'Consequences' }).getByRole('listitem').allTextContents();
  await visit('run', { id: 'o' });

  await button('Reset').click();
  await expect.poll(consequences, SOON).toEqual(['Repeated: step, which had failed or not finished.']);
  await dialog.getByLabel('Go back to').selectOption('The beginning');
  await expect
    .poll(consequences, SOON)
    .toEqual([
      'Lost: the update approve.',
      'Repeated: step, which had succeeded.',
      'Repeated: step, which had failed or not finished.',
      'Repeated: the signal note.',
    ]);
  await dialog.getByLabel('Go back to').selectOption('The failed step');
  await expect.poll(consequences, SOON).toHaveLength(1);
  await page.route(/\/reset\?/, (route) => route.fetch().then(() => route.abort()), { times: 1 });
  await submit('Reset run', { Reason: 'The courier is back' });
  await sees(dialog.getByRole('alert'), 'does not answer');
  await submit('Reset run');
  await region('Result').waitFor();
  expect(calls).toEqual(['charge', 'ship', 'ship']);

  // The axis begins with the new run, so the update that was open at the reset is at its left edge.
  await sees(page.getByRole('option').first(), 'Kept by the reset');
  expect(await page.locator('.bar.update').evaluate(({ style }) => style.left)).toBe('0%');
  await sees(page, /A reset made this run.*The courier is back/);
  await page.getByRole('link', { name: 'an earlier run' }).click();
  await sees(page, /This run was reset.*The courier is back/);

  await button('Reset').click();
  await sees(dialog, /already reset.*The courier is back/);
  await sees(dialog, 'Repeated: step, which had succeeded.');
  await client.workflow.getHandle('o').reset({ eventId: 'last' });
  await submit('Reset again');
  await sees(dialog.getByRole('alert'), 'has changed meanwhile');
  await sees(dialog, '2 runs came after this one');
  await button('Close', dialog).click();
  await page.getByRole('link', { name: 'a new run' }).click();
  await region('Result').waitFor();
  expect(calls).toHaveLength(3);
});

test('with no node the page says so, messages sent again count once, and actions follow continue-as-new', async () => {
  const { start, visit, page, region, button, submit, dialog, waiting, node, serve, choose } = await setUp();
  const handle = await start('tally', 't');
  const count = async (type: string) => (await handle.fetchHistory()).events.filter((it) => it.type === type).length;
  await page.clock.install();
  await visit('run', { id: 't' });
  await sees(waiting, /fires in/);
  await node.stop();

  await button('Signal').click();
  await page.route(/\/signals\//, (route) => route.fetch().then(() => route.abort()), { times: 1 });
  await submit('Send', { Name: 'add', Arguments: '1' });
  await sees(dialog.getByRole('alert'), 'it is applied once');
  await submit('Send');
  await sees(waiting, 'A node that runs the workflows of work');
  await sees(waiting, 'has yet to see the signal add');

  await button('Update').click();
  await submit('Send', { Name: 'add', Arguments: '10' });
  await expect.poll(() => count('updateRequested'), SOON).toBe(1);
  await page.clock.fastForward(125_000);
  await sees(dialog.getByRole('alert'), 'it is applied once');
  await sees(waiting, /was due \d+s ago, and fires once the run can go on/);
  await serve();
  await expect.poll(() => count('updateCompleted'), SOON).toBe(1);
  await handle.signal('again');
  await region('Continued as new').waitFor();
  await submit('Send');
  await sees(dialog, /^11$/);
  expect(await handle.query('total')).toBe(11);

  await submit('Send', { Name: 'refund', Arguments: '' });
  await sees(dialog.getByRole('alert'), 'The year is closed');
  await button('Close', dialog).click();
  await button('Query').click();
  await submit('Run', { Name: 'broken' });
  await sees(dialog.getByRole('alert'), 'RangeError');
  expect((await dialog.getByRole('alert').innerText()).match(/No such ledger/g)).toHaveLength(1);
  await button('Close', dialog).click();

  await sees(page, 'The workflow has gone on');
  await choose('Terminate');
  const { runId } = await handle.describe();
  await handle.signal('again');
  await expect.poll(async () => (await handle.describe()).runId, SOON).not.toBe(runId);
  await submit('Terminate run');
  await sees(page, /latest run is marked Terminated/);

  await page.getByRole('link', { name: 'next run' }).click();
  await page.getByRole('option', { name: /refund.*failed/ }).click();
  await sees(page.getByRole('complementary'), 'The year is closed');
});

test("an activity's attempts show their root causes, and it is hurried, held, changed and ended by hand", async () => {
  const { start, visit, page, region, button, submit, dialog, waiting, choose, client, connection } = await setUp();
  const url = `http://127.0.0.1:${await freePort()}/`;
  await client.quorum.throttle({ activity: 'call', concurrency: 3 });
  await client.quorum.throttle({ activity: 'call', pause: true, expiresIn: '1h' });
  const handle = await start('outage', 'o', [url]);
  const steer = (item: string) => choose(item, 'More for call', waiting);
  await visit('run', { id: 'o' });

  await sees(waiting, 'is paused by the throttle on activity call');
  await button('Lift').click();
  await sees(dialog, 'The standing throttle of activity call: 3 at once.');
  await submit('Lift throttle');
  await sees(waiting, /connect ECONNREFUSED/);
  const late = await start('outage', 'late', [url], { workflowRunTimeout: '10m' });
  await button('Retry now').click();
  await waiting.getByText('RangeError: The first mirror is full').click();
  await sees(waiting, 'The second is gone');
  await waiting.getByRole('link', { name: 'call' }).click();
  await expect
    .poll(() => page.locator('.attempts > li').allTextContents(), SOON)
    .toEqual([
      expect.stringMatching(/^Attempt 2.*RangeError: The first mirror is full/),
      expect.stringMatching(/^Attempt 1.*Error: connect ECONNREFUSED/),
    ]);

  await steer('Pause activity');
  await button('Resume', waiting).click();
  await sees(waiting, 'has attempt 3 due');
  await steer('Change timeouts and retries');
  await submit('Change activity', { 'Start to close': '30' });
  await sees(dialog.getByRole('alert'), 'Add a unit');
  await submit('Change activity', { 'Start to close': '1h30m', 'Most attempts': '9' });
  await sees(page.getByRole('complementary'), '3 of 9');
  await sees(page.getByRole('complementary'), '1h 30m');

  await choose('Pause');
  await submit('Pause run', { Reason: 'The bank is down' });
  await sees(waiting, /An operator to resume it.*The bank is down/);
  await steer('Complete by hand');
  await submit('Complete activity', { Result: '{ "paid": true }' });
  await sees(waiting, "has yet to see an activity's outcome");
  await button('Resume run').click();
  await steer('Fail by hand');
  await submit('Fail activity', { Message: 'Given up' });
  expect(await handle.result()).toEqual([{ paid: true }, 'Given up']);

  await expect
    .poll(() => region('Who did what').locator('tbody .strong').allTextContents(), SOON)
    .toEqual([
      'activity.fail',
      'resume',
      'activity.complete',
      'pause',
      'activity.update',
      'activity.resume',
      'activity.pause',
      'activity.retry',
    ]);
  await sees(region('Who did what'), 'The bank is down');

  await expect.poll(async () => (await late.describe()).pendingActivities[0]?.attempt, SOON).toBe(2);
  const later = vi.spyOn(connection.backend.clock, 'now').mockImplementation(() => Date.now() + 601_000);
  onTestFinished(() => later.mockRestore());
  await visit('run', { id: 'late' });
  await sees(region('Timed out'), /connect ECONNREFUSED/);
  await page.getByRole('option', { name: /call.*abandoned.*ECONNREFUSED/ }).waitFor();
});

test('a run that fails on its version is moved, a tree is opened level by level, and a run is deleted', async () => {
  const { start, visit, page, region, button, submit, dialog, waiting, choose, client, requests, worker } =
    await setUp();
  await start('tree', 'level-0', [0]);
  await visit('run', { id: 'level-0' });
  await page.getByRole('link', { name: 'Children' }).click();
  await sees(region('Children'), 'level-1');
  expect(requests.filter((request) => request.includes('ParentWorkflowId'))).toEqual([]);
  await button('Children of level-1').click();
  await button('Children of level-2').click();
  await sees(region('Children'), 'No children');

  await choose('Delete');
  await sees(dialog, '1 open child workflow');
  await submit('Delete run', { Reason: 'A test' });
  await sees(page.getByRole('status'), 'Deleted level-0');
  await expect(client.workflow.getHandle('level-0').describe()).rejects.toThrow(/not found/);

  const bodies = { v1: 'priced() { throw new TypeError("No price") }', v2: 'default() { return "mended" }' };
  for (const [version, body] of Object.entries(bodies))
    await client.quorum.deploy({
      version,
      taskQueue: 'pinned',
      workflowBundle: { code: `exports.workflows = { async ${body} };` },
    });
  await client.quorum.activate('v1');
  await worker({ taskQueue: 'pinned', roles: ['workflows'] });
  await start('priced', 'p', [], { taskQueue: 'pinned' });
  await visit('run', { id: 'p' });
  await sees(waiting, 'It fails on version v1');
  await sees(region('Paused by a bug'), 'No price');
  await button('Move to another version', waiting).click();
  await dialog.getByLabel('Move to').selectOption('v2');
  await submit('Move run');
  await sees(region('Result'), 'mended');
  await page.getByRole('option', { name: 'Moved to version v2' }).waitFor();
});

test('through a codec server, failures and streams are decoded and typed values encoded; a viewer only reads', async () => {
  const codecs = [new AesGcmCodec({ keys: { k: randomBytes(32) }, currentKeyId: 'k' })];
  const failureConverter = new DefaultFailureConverter({ encodeCommonAttributes: true });
  const m = await setUp({ client: { dataConverter: { payloadCodecs: codecs, failureConverter } } });
  const { page, region, button, submit, dialog, waiting, choose, connection, namespace } = m;
  const codecServer = createServer(createCodecHandler({ codecs, allowedOrigins: ['*'] })).listen(0, '127.0.0.1');
  await once(codecServer, 'listening');
  onTestFinished(() => codecServer.close().closeAllConnections());
  const [operator, viewer] = ['o', 'v'].map((letter) => letter.repeat(16));
  const keyless = await serveApi(new Client({ connection, namespace }), {
    codecServer: `http://127.0.0.1:${(codecServer.address() as AddressInfo).port}`,
    token: operator,
    tokens: [{ name: 'vic', role: 'viewer', token: viewer }],
  });
  const logIn = async (token: string) => {
    await page.getByLabel('Token').fill(token);
    await page.keyboard.press('Enter');
  };
  const handle = await m.start('secretive', 's');

  await page.goto(`${keyless.url}/#/run?id=s&event=3`);
  await logIn(viewer);
  await sees(waiting, 'secret cause');
  await sees(page.getByRole('option'), 'RangeError: secret cause');
  await sees(page.getByRole('list', { name: 'Failed attempts' }), 'RangeError: secret cause');
  await page.keyboard.press('s');
  expect(await page.locator('main .button:not(.bare)').allTextContents()).toEqual(['Query']);
  expect(await dialog.count()).toBe(0);
  await button('Settings').click();
  await button('Forget the token').click();
  await logIn(operator);

  await page.getByRole('link', { name: 'Streams' }).click();
  const chunks = () => region('Streams').locator('.chunk .clip').allTextContents();
  await expect.poll(chunks, SOON).toEqual(['secret of attempt 1']);
  await button('Retry now').click();
  await expect.poll(chunks, SOON).toEqual(['secret of attempt 2']);

  await button('Signal').click();
  await sees(dialog, 'It handles: tell');
  await submit('Send', { Name: 'tell', Arguments: '"secret signal"' });
  await button('Update').click();
  await submit('Send', { Name: 'ask', Arguments: '"secret é"' });
  await sees(dialog, '"secret é"');
  await button('Close', dialog).click();
  await choose('Complete by hand', 'More for leak', waiting);
  await submit('Complete activity', { Result: '{ "secret": 1 }' });
  await sees(waiting, 'last-word');
  await button('Resume', waiting).click();
  await submit('Send', { Message: '"secret word"' });

  expect(await handle.result()).toEqual(['secret signal', 'secret é', { secret: 1 }, 'secret word']);
  const { events } = await keyless.get('/workflows/s/history');
  expect(JSON.stringify(events.slice(1))).not.toContain('secret');
  await page.getByRole('link', { name: 'Runs' }).first().click();
  await button('Start a workflow').click();
  await submit('Start', { Type: 'tally', 'Task queue': m.taskQueue, 'Workflow id': 'typed', Arguments: '7' });
  await sees(region('Input'), /^7$/);
  expect((await keyless.get('/workflows/typed/history')).events[0].spec.args[0]).toHaveProperty('$encoded');

  const json = { args: [{ $encoded: { metadata: {}, data: '' } }] };
  const twice = await m.served.ask('POST', '/workflows/s/signals/tell?encoded=true', { json });
  expect(twice.body.error.message).toContain('would encode the values again');
});

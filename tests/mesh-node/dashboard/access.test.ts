import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { Client } from 'jetmesh';
import { AesGcmCodec, createCodecHandler, DefaultFailureConverter } from 'jetmesh/common';
import {
  ApplicationFailure,
  condition,
  defineQuery,
  defineSignal,
  escalate,
  proxyActivities,
  setHandler,
  waitFor,
} from 'jetmesh/workflow';
import { expect, onTestFinished, test } from 'vitest';
import { serveApi } from '../http/support';
import { rejection } from '../../support/mesh';
import { ROOT } from '../../support/processes';
import { addTrigger, sees, SOON, useDashboard } from './support';

const open = useDashboard();

const workflows = {
  repeat: async (value: unknown) => value,
  async refuse() {
    throw ApplicationFailure.nonRetryable('The card ending in 4242 is stolen');
  },
  async gathers() {
    let told: unknown;
    setHandler(defineSignal<[unknown]>('tell'), (value) => void (told = value));
    const answer = await escalate({ role: 'legal', description: 'Sign it' });
    return [told, answer];
  },
  async counter() {
    const seen: unknown[] = [];
    setHandler(defineSignal<[unknown]>('add'), (value) => void seen.push(value));
    await condition(() => seen.length === 3);
    return seen;
  },
};

test('mounted under a path and behind a token, it asks for the token and keeps it out of URLs', async () => {
  const { page, url, button, requests, client, taskQueue } = await open({
    api: { token: 'sesame', basePath: '/ops/mesh' },
  });
  await client.workflow.start('repeat', { taskQueue, workflowId: 'guarded' });
  await page.goto(`${url}#/run?id=guarded`);

  await page.getByLabel('Token').fill('barley');
  await page.keyboard.press('Enter');
  await sees(page.getByRole('alert'), 'refused that token');
  await page.getByLabel('Token').fill('sesame');
  await page.keyboard.press('Enter');
  await sees(page, 'A node that runs the workflows of work');
  await page.reload();
  await sees(page, 'A node that runs the workflows of work');
  expect(requests.filter((request) => !request.startsWith(url) || request.includes('sesame'))).toEqual([]);

  await button('Settings').click();
  await button('Forget the token').click();
  await page.getByLabel('Token').waitFor();
});

/** Workflows that end up in each state for which some page offers an action. */
const troubled = {
  async waits() {
    setHandler(defineQuery('mood'), () => 'patient');
    const { down, held } = proxyActivities<any>({ startToCloseTimeout: '1m', retry: { initialInterval: '1h' } });
    await Promise.all([down(), held(), waitFor('approval'), escalate({ role: 'legal', description: 'Sign it' })]);
  },
  fails: () => proxyActivities<any>({ startToCloseTimeout: '1m', retry: { maximumAttempts: 1 } }).down(),
  async breaks() {
    throw new TypeError('A bug');
  },
};

test('a viewer can read every page, and is offered no control that changes anything', async () => {
  const token = 'a-viewer-of-sixteen-letters';
  const dashboard = await open({ api: { tokens: [{ name: 'vic', role: 'viewer', token }] } });
  const { page, visit, worker, client, taskQueue, submit, dialog } = dashboard;
  const down = () => Promise.reject(new Error('It is down'));
  const action = { type: 'startWorkflow', workflowType: 'fails', taskQueue } as const;
  const workflowsPath = join(ROOT, 'tests/quorum/fixtures/v1.ts');
  await worker({ workflows: troubled, activities: { down, held: down }, identity: 'node-1' });
  await Promise.all([
    client.quorum.throttle({ activity: 'held', pause: true }),
    client.quorum.deploy({ version: 'v1', workflowsPath }).then(() => client.quorum.activate('v1', { ramp: 5 })),
    client.schedule.create({ scheduleId: 'nightly', spec: { cronExpressions: ['0 0 29 2 *'] }, action }),
    addTrigger(dashboard),
  ]);
  for (const type of Object.keys(troubled))
    await client.workflow.start(type, { taskQueue, workflowId: type, priority: { fairnessKey: 'acme' } });
  await expect.poll(async () => (await client.quorum.backlog(taskQueue)).keys, SOON).toHaveLength(1);
  await rejection(client.workflow.result('fails'));
  const refused: string[] = [];
  page.on('response', (response) => response.status() === 403 && refused.push(response.url()));
  await visit('runs');
  await page.getByLabel('Token').fill(token);
  await page.keyboard.press('Enter');

  /** Each view, the texts beside which an operator has controls, and what to select there. */
  const views: [string, Record<string, string>, string[], ['link' | 'option', string]?][] = [
    ['runs', { q: `TaskQueue = '${taskQueue}'` }, ['Failures by cause', '3 runs']],
    ['run', { id: 'waits' }, ['approval', 'It is down', 'throttle'], ['option', 'down']],
    ['run', { id: 'fails' }, ['It is down'], ['option', 'down']],
    ['run', { id: 'breaks' }, ['A bug']],
    ['mesh', {}, ['node-1', 'acme', 'Until it is lifted', 'Ramping 5%']],
    ['schedules', {}, ['nightly']],
    ['schedule', { id: 'nightly' }, ['Next times']],
    ['triggers', {}, ['orders']],
    ['escalations', {}, ['Sign it'], ['link', 'Sign it']],
    ['dead-letters', {}, ['It is down'], ['link', 'down']],
    ['audit', {}, ['trigger.create']],
  ];
  const main = page.getByRole('main');
  const controls = new Set<string>();
  const sections = new Set<string | null>();
  for (const [view, params, texts, selected] of views) {
    await visit(view, params);
    await sees(main.getByRole('heading', { level: 1 }), new RegExp(params.id ?? view.replace('-', ' '), 'i'));
    for (const text of texts) await sees(main, text);
    if (selected) {
      await main.getByRole(selected[0], { name: selected[1] }).first().click();
      await page.getByRole('complementary').getByRole('term').first().waitFor();
    }
    const labels = await main
      .locator('button, [type=checkbox]')
      .evaluateAll((all) => all.map((each) => each.getAttribute('aria-label') ?? each.textContent!.trim()));
    for (const label of labels) if (!label.startsWith('Copy')) controls.add(label);
    sections.add(await page.locator('.rail [aria-current=page]').textContent());
  }
  expect([...controls].toSorted()).toEqual(['Close the details', 'Filter', 'Query']);
  expect([...sections]).toEqual(await page.locator('.rail nav a').allTextContents());

  await visit('run', { id: 'waits' });
  await sees(main, 'approval');
  for (const key of ['s', 'u', 'q']) await page.keyboard.press(key);
  await submit('Run', { Name: 'mood' });
  await sees(dialog, 'patient');
  expect(refused).toEqual([]);
});

test('only the built files are served, and a browser that has one is not sent it again', async () => {
  const { url } = await open();
  const script = await fetch(`${url}/assets/app.js`);
  expect(script.headers.get('content-type')).toMatch(/^text\/javascript/);
  const statusOf = async (path: string, init?: RequestInit) => (await fetch(url + path, init)).status;
  expect([
    await statusOf('/assets/app.js', { headers: { 'if-none-match': script.headers.get('etag')! } }),
    await statusOf('/assets/..%2Fhttp%2Findex.js'),
    await statusOf('/', { method: 'POST' }),
  ]).toEqual([304, 404, 405]);
  expect(await (await fetch(`${url}/assets/licenses.txt`)).text()).toMatch(/^preact$/m);
});

test('a codec server decodes in the browser what the node cannot, and encodes what is typed', async () => {
  const codecs = [new AesGcmCodec({ keys: { k: randomBytes(32) }, currentKeyId: 'k' })];
  const dataConverter = {
    payloadCodecs: codecs,
    failureConverter: new DefaultFailureConverter({ encodeCommonAttributes: true }),
  };
  const { page, region, button, submit, refuses, worker, client, connection, namespace, taskQueue } = await open({
    client: { dataConverter },
  });
  const authorize = ({ headers }: any) =>
    headers.authorization === 'Bearer key' && headers['x-namespace'] === namespace;
  const codecServer = createServer(createCodecHandler({ codecs, authorize, allowedOrigins: ['*'] })).listen(
    0,
    '127.0.0.1',
  );
  await once(codecServer, 'listening');
  onTestFinished(() => codecServer.close().closeAllConnections());
  const keyless = new Client({ connection, namespace });
  const blind = await serveApi(keyless);
  const helped = await serveApi(keyless, {
    codecServer: `http://127.0.0.1:${(codecServer.address() as AddressInfo).port}/`,
  });
  const withKey = await serveApi(client);
  await worker({ workflows, dataConverter });
  const secret = {
    card: '4242',
    at: new Date(0),
    huge: -(2n ** 70n),
    tags: new Set(['a']),
    byId: new Map([[1, Buffer.from('hi')]]),
    odd: [NaN, undefined, /a+/g, { $t: 'Date' }],
  };
  await client.workflow.execute('repeat', { taskQueue, workflowId: 'secret', args: [secret] });
  await rejection(client.workflow.execute('refuse', { taskQueue, workflowId: 'refused' }));

  await page.goto(`${blind.url}/#/run?id=secret`);
  await sees(region('Result'), '--codec-server');
  await page.goto(`${helped.url}/#/run?id=secret`);
  await sees(region('Result'), 'wants authorization');
  await button('Settings').click();
  await submit('Save', { 'Codec server authorization': 'Bearer key' });

  const shown = JSON.parse((await region('Result').locator('pre').textContent())!);
  expect(shown).toEqual((await withKey.get('/workflows/secret')).result);
  expect(shown.card).toBe('4242');
  expect(JSON.stringify(await helped.get('/workflows/refused'))).not.toContain('stolen');
  await page.goto(`${helped.url}/#/run?id=refused`);
  await sees(region('Failure'), 'is stolen');

  await page.goto(`${helped.url}/#/schedules`);
  await button('Create a schedule').click();
  const action = { 'Workflow type': 'gathers', 'Task queue': taskQueue, Arguments: '"private input"' };
  await submit('Create', { 'Schedule id': 'leap', When: '0 0 29 2 *', ...action });
  await refuses('Arguments', 'This node has no codecs');
  await submit('Close');
  await expect(client.schedule.getHandle('leap').describe()).rejects.toThrow(/not found/i);

  await client.workflow.start('gathers', { taskQueue, workflowId: 'gathers' });
  await expect.poll(() => client.escalations.count(), SOON).toBe(1);
  const [{ id }] = await client.escalations.list();
  await page.goto(`${helped.url}/#/runs?q=gathers`);
  await button('Signal').click();
  await submit('Signal 1 run', { Name: 'tell', Arguments: '"private signal"' });
  await sees(page.getByRole('status'), 'Signalled 1 run.');
  await page.goto(`${helped.url}/#/escalations?id=${encodeURIComponent(id)}`);
  await button('Resolve').click();
  await submit('Resolve', { 'Your name': 'night-shift', Answer: '"private answer"' });
  expect(await client.workflow.result('gathers')).toEqual(['private signal', 'private answer']);
  const stored = JSON.stringify(await blind.get('/workflows/gathers/history'));
  expect(stored).toContain('$encoded');
  expect(stored).not.toContain('private');
});

test('a run is found, read and signalled by keyboard alone, and each view is in the URL', async () => {
  const { page, visit, region, dialog, worker, client, taskQueue } = await open();
  await worker({ workflows });
  const handle = await client.workflow.start('counter', { taskQueue, workflowId: 'tally' });
  await client.workflow.start('counter', { taskQueue, workflowId: 'other' });
  await handle.signal('add', 'first');
  const press = async (...keys: string[]) => {
    for (const key of keys) await page.keyboard.press(key);
  };
  await visit('schedules');
  await sees(page, 'No schedules');

  await press('g', 'r');
  await sees(page, '2 runs');
  await press('/', 't', 'a', 'l', 'Enter');
  await sees(page, /^1 run$/);
  await press('Tab', 'j', 'Enter');
  await page.getByRole('option', { name: 'first' }).waitFor();
  await press('s');
  await sees(dialog, 'It handles: add');
  await page.keyboard.type('add');
  await press('Tab', '7', 'Tab', 'Tab', 'Enter');
  await page.getByRole('option', { name: 'add signal, completed 7' }).waitFor();
  await press('j', 'End');
  await sees(page.getByRole('complementary'), /^7$/);
  await page.reload();
  await sees(page.getByRole('complementary'), /^7$/);
  await press('2');
  await region('History').waitFor();
  await page.goBack();
  await region('Timeline').waitFor();
});

test('it is light or dark as the system is, unless the settings say which', async () => {
  const { page, visit, button, submit, dialog } = await open({ browser: { colorScheme: 'dark' } });
  const isDark = () => page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)) < 128);
  await visit('runs');
  expect(await isDark()).toBe(true);
  await button('Settings').click();
  await dialog.getByLabel('Theme').selectOption('Light');
  await submit('Save');
  await expect.poll(isDark, SOON).toBe(false);
  await page.reload();
  expect(await isDark()).toBe(false);
});

test('a run page says when its connection is lost, and then catches up with each event once', async () => {
  const { page, visit, region, worker, client, taskQueue, served } = await open();
  await worker({ workflows });
  const handle = await client.workflow.start('counter', { taskQueue, workflowId: 'tally' });
  await handle.signal('add', 'before');
  await visit('run', { id: 'tally' });
  await page.getByRole('option', { name: 'before' }).waitFor();

  served.server.close().closeAllConnections();
  await sees(page, 'Not updating');
  await handle.signal('add', 'during');
  await once(served.server.listen(served.port, '127.0.0.1'), 'listening');
  await sees(page, /^Live$/);
  await handle.signal('add', 'after');
  await region('Result').waitFor();
  expect(await page.locator('.lane-name .soft').allTextContents()).toEqual(['before', 'during', 'after']);
});

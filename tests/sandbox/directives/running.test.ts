import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createServer, type RequestListener } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { FatalError, getRun, start, Worker } from 'jetmesh';
import { bundleWorkflowCode } from 'jetmesh/worker';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { latch, rejection, useServer } from '../../support/mesh';
import { scratchFolder } from '../../support/processes';
import { DAY, HOUR, skipping } from '../../sdk/testing/support';
import { Money } from './fixtures/money';
import * as shop from './fixtures/shop';
import { lineOf, SHOP } from './support';

const mesh = useServer();
let workflowBundle: { code: string };
beforeAll(async () => {
  workflowBundle = await bundleWorkflowCode({ workflowsPath: SHOP });
});

/** No run is cached, so each turn is a replay. */
async function serving(options: object = {}) {
  const m = await mesh();
  await m.worker({ workflowBundle, maxCachedWorkflows: 0, ...options });
  return { ...m, on: { client: m.client, taskQueue: m.taskQueue } };
}

async function servingSkipped() {
  const { env, client, worker } = await skipping();
  await worker({ workflowsPath: SHOP });
  return { env, on: { client, taskQueue: 'work' } };
}

async function listening(listener: RequestListener) {
  const server = createServer(listener);
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as any).port}`;
}

test('steps share a file with their workflow, run once each, and work with hooks and streams', async () => {
  const { on, client } = await serving();
  const ledger = join(scratchFolder(), 'ledger');
  const { workflowId } = await start(shop.order, [ledger, 'count'], on);
  await expect.poll(() => client.hooks.resume('count', 21).then(() => true), { timeout: 30_000 }).toBe(true);

  const run = getRun<typeof shop.order>(workflowId, { client });
  expect(await run.result()).toEqual({ noted: 'note in shop.ts', doubled: ['order.double', 42] });
  expect(readFileSync(ledger, 'utf8')).toBe('reserved\ncharged\n');
  const chunks = [];
  for await (const entry of run.readStream('progress')) chunks.push(entry);
  expect(chunks).toMatchObject([{ value: 21 }]);
  await Worker.runReplayHistory({ workflowsPath: SHOP }, await run.fetchHistory());
});

test('errors decide whether and when a step is retried, and reach the workflow as they were thrown', async () => {
  const { on } = await servingSkipped();
  const caught = async (fault: Parameters<typeof shop.catching>[0]) =>
    (await start(shop.catching, [fault], on)).result();
  // First, while the environment's clock still agrees with the step's.
  expect(((await caught('date')) as number) / HOUR).toBeCloseTo(2, 1);
  expect(((await caught('wait')) as number) / HOUR).toBeCloseTo(5, 1);
  expect(await caught('fatal')).toEqual(['Declined at 1', true, false]);
  expect(await caught('plain')).toEqual(['Broken at 3', false, false]);
  expect(await caught('once')).toEqual(['Busy at 1', false, true]);
  expect(await caught('twice')).toEqual(['Broken at 2', false, false]);
});

test('a workflow sleeps until a date, and not at all for one that has passed', async () => {
  const { env, on } = await servingSkipped();
  const date = new Date((await env.currentTimeMs()) + 400 * DAY);
  for (const asked of [date, new Date(0)]) {
    const lateMs = (await (await start(shop.until, [asked], on)).result()) - date.getTime();
    expect(lateMs).toBeGreaterThanOrEqual(0);
    expect(lateMs).toBeLessThan(HOUR);
  }
});

test.each([
  ['step', 'Declined at'],
  ['nested', "'Jammed'"],
  ['workflow', "'Gave up'"],
] as const)('a stack trace points at the line that threw: %s', async (where, line) => {
  const { on } = await serving();
  const { cause } = await rejection((await start(shop.throwing, [where], on)).result());
  expect(cause).toBeInstanceOf(FatalError);
  expect(cause.stack.split('\n')[1]).toContain(lineOf(line));
});

test('a registered class keeps its methods and private fields in the program, the workflow and the step', async () => {
  const { on } = await serving();
  const { sum, isMoney, signature } = await (await start(shop.bill, [new Money(100)], on)).result();
  expect([isMoney, new Money(0).plus(sum).cents]).toEqual([true, 158]);
  expect(signature).toBe(createHash('sha256').update('key158').digest('hex'));
});

test('a step that is retried does not start its workflows again', async () => {
  const { on } = await serving();
  const ledger = join(scratchFolder(), 'ledger');
  for (const _ of [1, 2]) await (await start(shop.parent, [ledger], on)).result();
  expect(readFileSync(ledger, 'utf8')).toBe('child\n'.repeat(4));
});

test('an activity replaces the step of its name, and the roles may be on different workers', async () => {
  const { on, worker } = await serving({ roles: ['workflows'] });
  await worker({ workflowBundle, roles: ['activities'], activities: { fail: () => 'mocked' } });
  expect(await (await start(shop.catching, ['fatal'], on)).result()).toBe('mocked');
  expect(await (await start(shop.catching, ['once'], on)).result()).toEqual(['Busy at 1', false, true]);
});

test('cancelling a run cancels its step, in which fetch is the ordinary one', async () => {
  const called = latch();
  const url = await listening((_, response) => (called.open(), response.end()));
  const run = await start(shop.hanging, [url], (await serving()).on);
  await called.opened;
  await run.cancel();
  expect(await run.result()).toBe(true);
});

test('a durable fetch is made once, and its response is replayed whatever its status', async () => {
  const seen: string[] = [];
  const url = await listening(async (request, response) => {
    seen.push(`${request.method} ${request.url} ${request.headers['content-type']} ${await text(request)}`);
    if (request.url === '/moved') return response.writeHead(307, { location: '/tea' }).end();
    if (request.url === '/empty') return response.writeHead(204).end();
    response.writeHead(418, { 'set-cookie': ['a=1', 'b=2'] }).end('thé');
  });
  const { on } = await serving();
  const fetched = async (path: string, init?: RequestInit) =>
    (await start(shop.fetching, [url + path, init], on)).result();

  expect(await fetched('/moved', { method: 'POST', body: 'café' })).toEqual({
    status: 418,
    ok: false,
    redirected: true,
    cookies: ['a=1', 'b=2'],
    streamed: 'thé',
    text: 'thé',
  });
  expect(await fetched('/empty')).toMatchObject({ status: 204, ok: true, text: '' });
  expect(seen).toEqual([
    'POST /moved text/plain;charset=UTF-8 café',
    'POST /tea text/plain;charset=UTF-8 café',
    'GET /empty undefined ',
  ]);
});

test('a fetch that gets no answer is repeated only if that is safe, and one that cannot work fails the run', async () => {
  let calls = 0;
  const url = await listening((request, response) => {
    calls++;
    if (request.url === '/large') response.end(Buffer.alloc(33 * 2 ** 20));
    else request.socket.destroy();
  });
  const { on } = await servingSkipped();
  const failure = async (target: string, init?: RequestInit) => {
    calls = 0;
    const { cause } = await rejection((await start(shop.fetching, [target, init], on)).result());
    expect(cause.message).not.toContain('secret');
    return [cause.type, calls];
  };
  expect(await failure(`${url}/?key=secret`)).toEqual(['FetchFailed', 3]);
  expect(await failure(url, { method: 'POST' })).toEqual(['FetchFailed', 1]);
  expect(await failure(url, { method: 'POST', headers: { 'Idempotency-Key': '1' } })).toEqual(['FetchFailed', 3]);
  expect(await failure(`${url}/large`)).toEqual(['ResponseTooLarge', 1]);
  expect(await failure('no url')).toEqual(['TypeError', 0]);
});

test('a function with a directive is refused where the directive would do nothing', async () => {
  const { client, worker } = await mesh();
  await expect(worker({ workflows: shop })).rejects.toThrow(/has a directive.* as workflowsPath/);
  await expect(start(Money.quote, [], { client })).rejects.toThrow(/needs a workflow, but quote is a step/);
});

test("a fetch takes one of the worker's local activity slots", async () => {
  let [open, most] = [0, 0];
  const url = await listening((_, response) => {
    most = Math.max(most, ++open);
    setTimeout(() => (open--, response.end()), 100);
  });
  const { on } = await serving({ maxConcurrentLocalActivityExecutions: 1 });
  await Promise.all([1, 2, 3, 4].map(async () => (await start(shop.fetching, [url], on)).result()));
  expect(most).toBe(1);
});

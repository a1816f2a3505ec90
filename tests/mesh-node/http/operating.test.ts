import { connect } from '@nats-io/transport-node';
import * as wf from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { WORKFLOWS } from '../cli/fixtures/code';
import { useServer, UNHURRIED } from '../../support/mesh';
import { serveApi } from './support';

const mesh = useServer();
const { greet } = wf.proxyActivities<{ greet(): Promise<string> }>({ startToCloseTimeout: '1m' });

const workflows = {
  echo: async (value: unknown) => value,
  greeting: () => greet(),
  waiter: () => new Promise((resolve) => wf.setHandler(wf.defineSignal<[unknown]>('go'), resolve)),
};

async function setUp() {
  const own = await mesh();
  const node = await own.worker({ workflows, activities: { greet: async () => 'hello' }, identity: 'one' });
  const start = (type: string, workflowId: string) =>
    own.client.workflow.start(type, { workflowId, taskQueue: own.taskQueue });
  return { ...own, node, start, http: await serveApi(own.client) };
}

test('a batch signals, cancels or terminates the runs of its query, and no others', async () => {
  const { http, start } = await setUp();
  const [a1, a2, b, c, spared] = await Promise.all(['a1', 'a2', 'b', 'c', 'spared'].map((id) => start('waiter', id)));
  const batch = (prefix: string, rest: object) =>
    http.post('/batches', { query: `WorkflowId STARTS_WITH '${prefix}'`, ...rest });

  const tooMany = await batch('a', { operation: 'terminate', maxRuns: 1 });
  const signalled = await batch('a', { operation: 'signal', signal: { name: 'go', args: [7] }, maxRuns: 2 });
  await batch('b', { operation: 'terminate', reason: 'Placed twice' });
  await batch('c', { operation: 'cancel' });

  expect(tooMany).toMatchObject({ total: 2, succeeded: 0, notTried: 2 });
  expect(signalled).toEqual({ total: 2, succeeded: 2, skipped: 0, failed: 0, notTried: 0, failures: [] });
  expect([await a1.result(), await a2.result()]).toEqual([7, 7]);
  await expect(b.result()).rejects.toMatchObject({ cause: { message: 'Placed twice' } });
  expect((await c.fetchHistory()).events.map(({ type }) => type)).toContain('cancelRequested');
  for (const json of [
    { query: '', operation: 'terminate' },
    { query: ' ', operation: 'terminate' },
    { query: 'WorkflowId =', operation: 'terminate' },
    { query: "WorkflowId = 'spared'", operation: 'signal' },
    { query: "WorkflowId = 'spared'", operation: 'terminate', signal: { name: 'go' } },
  ]) {
    expect((await http.ask('POST', '/batches', { json })).status, JSON.stringify(json)).toBe(400);
  }
  expect(await spared.describe()).toMatchObject({ status: { name: 'RUNNING' } });
});

test('a batch is bound by its expected count, and tells its progress to a caller who accepts events', async () => {
  const { http, start, client } = await setUp();
  await Promise.all(['a', 'b'].map((id) => start('waiter', id)));
  const query = `WorkflowType = 'waiter'`;
  const refusal = async (json: object) => (await http.ask('POST', '/batches/delete', { json })).body.error.code;

  expect(await refusal({ query })).toBe('invalid');
  expect(await refusal({ query, expectedCount: 3 })).toBe('countChanged');
  const { total, wouldChange } = await http.post('/batches/delete', { query, dryRun: true });
  expect([total, wouldChange.length, (await client.workflow.count()).count]).toEqual([2, 2, 2]);

  const headers = { accept: 'text/event-stream' };
  const response = await http.send('POST', '/batches/delete', { json: { query, expectedCount: total }, headers });
  expect(await response.text()).toMatch(/event: progress\n.*"succeeded":1[^]*event: report\n.*"succeeded":2/);
  expect((await client.workflow.count()).count).toBe(0);
  expect((await http.get('/audit?action=batch')).entries).toMatchObject([
    { via: 'http', target: query, details: { succeeded: 2 } },
  ]);
});

test('a grouped count is followed', async () => {
  const { http, start } = await setUp();
  const [first] = [await start('waiter', 'a'), await start('waiter', 'b')];
  const stream = await http.listen('/events/workflows?query=GROUP+BY+ExecutionStatus');
  await stream.until(({ data }) => data.count === 2);

  await first.terminate();

  const { data } = (await stream.until(({ data }) => data.groups.length === 2)).at(-1)!;
  expect(data.groups.map(({ groupValues }: any) => groupValues[0][0])).toEqual(['Running', 'Terminated']);
});

test('a pause holds activities back, shows in the mesh, and is lifted; then the node is drained', async () => {
  const { http, start, node } = await setUp();
  expect((await http.post('/throttle', { taskQueue: 'work', pause: true })).confirmed).toHaveLength(1);
  const handle = await start('greeting', 'g');

  const stream = await http.listen('/events/mesh');
  const held = ({ data }: any) => data.taskQueues[0]?.activities.waiting === 1;
  expect((await stream.until(held)).at(-1)!.data).toMatchObject({
    nodes: [{ identity: 'one', counts: { activitiesStarted: 0 } }],
    throttles: [{ taskQueue: 'work', pause: true }],
  });
  expect(await http.get('/task-queues')).toMatchObject({ taskQueues: [{ name: 'work', activities: { waiting: 1 } }] });
  expect((await http.ask('POST', '/throttle', { json: { rate: -1 } })).status).toBe(400);
  await http.delete('/throttle?taskQueue=work');

  expect(await handle.result()).toBe('hello');
  expect(await http.get('/throttle')).toEqual({ throttles: [] });
  expect(await http.get('/nodes')).toMatchObject({ nodes: [{ identity: 'one', state: 'running' }] });
  expect((await http.ask('POST', '/nodes/nobody/drain')).status).toBe(400);
  expect((await http.ask('POST', '/nodes/one/drain')).status).toBe(202);
  await expect.poll(() => node.getState(), { timeout: 30_000 }).toBe('STOPPED');
});

test('a pause outlasts a timed throttle, and resuming leaves the standing limits', async () => {
  const { http } = await setUp();
  const standing = { taskQueue: 'work', concurrency: 3 };
  await http.post('/throttle', standing);
  await http.post('/throttle', { taskQueue: 'work', rate: 5, expiresIn: '1h' });
  await http.post('/throttle/pause', { taskQueue: 'work' });
  const { throttles, hidden } = await http.get('/throttle');
  expect(throttles).toEqual([
    { taskQueue: 'work', rate: 5, pause: true, expirationTime: expect.any(String), expiresAtMs: expect.any(Number) },
  ]);
  expect(hidden).toEqual([{ ...standing, pause: true, returnTime: throttles[0].expirationTime }]);

  await http.post('/throttle', { taskQueue: 'work', rate: 5, expiresIn: 1 });
  await expect.poll(() => http.get('/throttle')).toEqual({ throttles: [{ ...standing, pause: true }] });
  await http.post('/throttle/resume', { taskQueue: 'work' });
  expect(await http.get('/throttle')).toEqual({ throttles: [standing] });
  expect((await http.ask('POST', '/throttle/pause', { json: { key: '' } })).body.error.problems).toMatchObject([
    { field: 'key' },
  ]);
});

test('a version is activated and deactivated', async () => {
  const { http, client } = await setUp();
  await client.quorum.deploy({ version: 'v/1', workflowsPath: WORKFLOWS });
  const states = async () => (await http.get('/versions')).versions.map(({ state }: any) => state);

  expect(await http.post('/versions/v%2F1/activate')).toMatchObject({ version: 'v/1', percent: 100 });
  expect(await states()).toEqual(['active']);
  await http.post('/versions/v%2F1/deactivate');
  expect(await states()).toEqual(['inactive']);
  expect((await http.ask('POST', '/versions/v2/activate')).body.error.message).toContain('v2');
});

test('a schedule is created, paused, triggered and deleted', async () => {
  const { http, client, taskQueue } = await setUp();
  const action = { workflowType: 'echo', taskQueue, args: ['tick'] };
  const json = { scheduleId: 'new year', spec: { cronExpressions: ['0 0 1 1 *'] }, action };
  const path = '/schedules/new%20year';

  await http.post('/schedules', json);
  expect((await http.ask('POST', '/schedules', { json })).status).toBe(409);
  await http.post(`${path}/pause`, { note: 'Audit' });
  expect(await http.get('/schedules')).toMatchObject({ schedules: [{ state: { paused: true, note: 'Audit' } }] });
  await http.post(`${path}/unpause`);
  await http.post(`${path}/trigger`);

  await expect.poll(async () => (await http.get(path)).info.recentActions, { timeout: 30_000 }).toHaveLength(1);
  const described = await http.get(path);
  expect(described).toMatchObject({ action, state: { paused: false } });
  expect(await client.workflow.result(described.info.recentActions[0].action.workflow.workflowId)).toBe('tick');
  await http.delete(path);
  expect((await http.ask('GET', path)).status).toBe(404);
});

test('dead letters are listed, corrected, removed and purged', async () => {
  const { http, client, address, namespace } = await setUp();
  const nats = await connect({ servers: address });
  for (const body of ['{a', '{b', '{c']) await nats.request(`jetmesh.${namespace}.start.work`, body, UNHURRIED);
  await nats.close();
  await expect.poll(() => client.deadLetters.list(), { timeout: 30_000 }).toHaveLength(3);

  const { deadLetters, hasMore } = await http.get('/dead-letters?limit=2&kind=start');
  const [first, second] = deadLetters.map(({ id }: any) => `/dead-letters/${encodeURIComponent(id)}`);
  expect([deadLetters.length, hasMore]).toEqual([2, true]);
  expect(await http.get(first)).toMatchObject({ kind: 'start', body: expect.stringMatching(/^\{[abc]$/) });
  await http.post(`${first}/retry`, { body: { workflowType: 'echo', workflowId: 'fixed', args: [2] } });
  await http.delete(second);

  expect(await client.workflow.result('fixed')).toBe(2);
  expect((await http.ask('GET', first)).status).toBe(404);
  expect((await http.ask('DELETE', '/dead-letters')).status).toBe(400);
  expect(await http.delete('/dead-letters?all=true')).toEqual({ purged: 1 });
});

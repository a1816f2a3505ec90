import { once } from 'node:events';
import { createTaskQueueToken } from 'jetmesh/http';
import { expect, test } from 'vitest';
import { fan } from '../../quorum/fixtures/load';
import { fixture, startFan } from '../../quorum/helpers';
import { useServer } from '../../support/mesh';
import { envOf, serve } from '../../support/processes';
import { call, eventually } from '../../support/scene';
import { callerOf, serveApi } from './support';

const mesh = useServer();
const secret = 'a-secret-of-some-length';
const taskQueue = 'py worker/1';
const at = (verb: string, queue = taskQueue) => `/task-queues/${encodeURIComponent(queue)}/tasks/${verb}`;
const LONG = { timeout: '50s' };

test("a poller with its queue's token runs an activity whose input and result are too large for NATS", async () => {
  const m = await mesh();
  const http = await serveApi(m.client, { token: secret });
  const token = createTaskQueueToken({ secret, taskQueue });
  const ask = (path: string, json: object) => http.ask('POST', path, { json, token });
  const post = (verb: string, json: object) => http.post(at(verb), json, { token });
  expect(await ask(at('poll'), {})).toMatchObject({
    status: 503,
    body: { error: { message: expect.stringContaining('No node') } },
  });

  await m.worker({ workflows: { main: (text: string) => call({ taskQueue }).work(text) } });
  expect(await post('poll', { timeout: 0 })).toEqual({ task: null });
  const text = 'x'.repeat(1_100_000);
  const handle = await m.client.workflow.start('main', { ...m.ids(), args: [text] });
  const { task: first } = await post('poll', LONG);
  expect(await post('heartbeat', { token: first.token, details: 1 })).toEqual({ cancelled: false });
  await post('fail', { token: first.token, message: 'Busy' });
  const { task } = await post('poll', LONG);
  expect([task.attempt, task.heartbeatDetails, task.args[0] === text]).toEqual([2, 1, true]);
  expect((await post('input', { token: task.token })).args[0] === text).toBe(true);

  for (const verb of ['input', 'complete']) {
    const stale = await ask(at(verb), { token: first.token });
    expect(stale).toMatchObject({ status: 410, body: { error: { code: 'staleToken' } } });
  }
  expect((await ask(at('poll'), { types: [] })).body.error.message).toMatch(/types: /);
  expect((await ask(at('poll', 'work'), {})).status).toBe(403);
  expect((await ask('/workflows', { workflowType: 'main', taskQueue: 'work' })).status).toBe(403);
  await http.post(at('complete'), { token: task.token, result: `${text}!` });
  expect((await handle.result()) === `${text}!`).toBe(true);
});

test('a poller that has hung up costs no attempt', async () => {
  const m = await mesh();
  const http = await serveApi(m.client);
  await m.worker({ workflows: { fan } });
  const leaving = new AbortController();
  const arrived = once(http.server, 'request');
  const gone = http.send('POST', at('poll'), { json: { ...LONG, types: ['work'] }, signal: leaving.signal });
  const closed = once((await arrived)[1], 'close');
  await eventually(async () => (await m.client.quorum.rollCall()).some((node) => node.activityTypes?.[0] === 'work'));
  leaving.abort();
  await Promise.all([closed, expect(gone).rejects.toThrow(/abort/)]);

  const handle = await startFan(m, 'work', 1, { taskQueue, retry: { maximumAttempts: 1 } });
  const { task } = await http.post(at('poll'), LONG);
  await http.post(at('complete'), { token: task.token, result: 'once' });
  expect(await handle.result()).toEqual(['once']);
});

test('tokens outlive a node that is killed', async () => {
  const m = await mesh();
  const first = await m.worker({ workflows: { fan } });
  const handle = await startFan(m, 'work', 2, { taskQueue, retry: { initialInterval: 1 } });
  const env = envOf({ ...m, taskQueue: 'other' });
  const [doomed] = await Promise.all([
    serve(['node', '--workflows', fixture('load')], { env }),
    eventually(async () => (await handle.describe()).pendingActivities.length === 2).then(first.stop),
  ]);
  const poll = async (http) => (await http.post(at('poll'), LONG)).task;
  const tasks = [await poll(callerOf(doomed.url)), await poll(callerOf(doomed.url))];
  await doomed.kill();

  await m.worker({ workflows: { fan } });
  const http = await serveApi(m.client);
  await http.post(at('complete'), { token: tasks[0].token, result: 1 });
  await http.post(at('fail'), { token: tasks[1].token, message: 'Busy' });
  const retried = await poll(http);
  await http.post(at('complete'), { token: retried.token, result: retried.attempt });
  expect((await handle.result()).toSorted()).toEqual([1, 2]);
});

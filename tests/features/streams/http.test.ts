import { createRunToken } from 'jetmesh/http';
import { condition, continueAsNew, defineSignal, getStream, setHandler } from 'jetmesh/workflow';
import { activityInfo } from 'jetmesh/activity';
import { expect, test } from 'vitest';
import { serveApi } from '../../mesh-node/http/support';
import { useServer } from '../../support/mesh';
import { call } from '../../support/scene';

const mesh = useServer();
const secret = 'a-secret-of-some-length';
const NAME = 'a/b. c';
const LINES = 'one\n\nevent: end\n';

async function main(isLast = false) {
  if (isLast) return void getStream(NAME).write('x'.repeat(20_000));
  let isTold = false;
  setHandler(defineSignal('go'), () => void (isTold = true));
  await call().flaky();
  await condition(() => isTold);
  await continueAsNew(true);
}

async function flaky() {
  await getStream(NAME).write(LINES);
  if (activityInfo().attempt === 1) throw new Error('Again');
}

async function scene() {
  const m = await mesh();
  await m.worker({ workflows: { main }, activities: { flaky } });
  const handle = await m.client.workflow.start(main, m.ids());
  const path = `/workflows/${handle.workflowId}/streams/${encodeURIComponent(NAME)}`;
  return { handle, path, api: await serveApi(m.client, { token: secret, maxStreams: 2 }) };
}

test('chunks, retries and the end come as events, and Last-Event-ID resumes in any run', async () => {
  const { handle, path, api } = await scene();
  const runId = handle.firstExecutionRunId;
  const live = await api.listen(path);
  const events = await live.until(({ data }) => data.index === 2);
  expect(events).toEqual([
    { event: 'chunk', id: `${runId}:0`, data: { type: 'chunk', runId, index: 0, value: LINES, step: 1, attempt: 1 } },
    { event: 'retry', id: `${runId}:1`, data: { type: 'retry', runId, index: 1, step: 1, attempt: 2 } },
    { event: 'chunk', id: `${runId}:2`, data: { type: 'chunk', runId, index: 2, value: LINES, step: 1, attempt: 2 } },
  ]);
  const read = async (query: string, asked = {}) => (await api.listen(path + query, asked)).until();
  const end = { event: 'end', data: {} };
  expect(await read('?wait=false&startIndex=-1')).toEqual([events[2], end]);

  await handle.signal('go');
  const rest = await live.until();
  expect(rest).toMatchObject([{ data: { index: 0, value: 'x'.repeat(20_000) } }, end]);
  // A browser reconnects to the URL that it began with.
  expect(await read('?startIndex=0', { headers: { 'last-event-id': events[1].id } })).toEqual([events[2], ...rest]);
  expect(await read(`?runId=${runId}&followRuns=false`)).toEqual([...events, end]);
  expect((await read('?maxPayloadBytes=100'))[0].data.value).toHaveProperty('$truncated');
});

test('a run token reads its own run alone, and bad requests are refused before the stream begins', async () => {
  const { handle, path, api } = await scene();
  const token = createRunToken({ secret, workflowId: handle.workflowId });
  const own = await api.listen(`${path}?access_token=${token}`, { token: '' });
  expect((await own.until(() => true))[0].data.value).toBe(LINES);

  const status = async (at: string, asked = {}) => (await api.ask('GET', at, asked)).status;
  expect(await status(path, { token: createRunToken({ secret, workflowId: 'another' }) })).toBe(403);
  expect(await status(path, { token: '' })).toBe(401);
  expect(await status('/workflows/nobody/streams/default')).toBe(404);
  expect(await status(path, { headers: { 'last-event-id': 'gone:3' } })).toBe(404);
  expect(await status(path, { headers: { 'last-event-id': 'nonsense' } })).toBe(400);
  expect(await status(`${path}?startIndex=1.5`)).toBe(400);
});

import { setImmediate as nextTurn } from 'node:timers/promises';
import { DefaultLogger } from 'jetmesh/worker';
import { expect, test } from 'vitest';
import { outsider } from '../../storage/helpers';
import { useServer } from '../../support/mesh';
import { serveApi } from './support';

const mesh = useServer();
const query = `WorkflowId = 'x'`;

async function setUp() {
  const opened = await mesh();
  const { client, taskQueue } = opened;
  await client.quorum.prepare(taskQueue);
  await client.workflow.start('waits', { taskQueue, workflowId: 'x' });
  return { ...opened, http: await serveApi(client, { logger: new DefaultLogger('ERROR', () => {}) }) };
}

test('a caller who hangs up does not fail the check that others wait for', async () => {
  const { http } = await setUp();
  const leaving = new AbortController();
  const ask = (signal?: AbortSignal) => http.api.fetch(new Request('http://localhost/api/v1/doctor', { signal }));
  const [first, second] = [ask(leaving.signal), ask()];

  // Both have joined the check by the next turn, and it takes many turns.
  await nextTurn();
  leaving.abort();

  expect((await second).status).toBe(200);
  await first;
});

test.each(['application/json', 'text/event-stream'])("a batch's reason is audited, answered as %s", async (accept) => {
  const { http } = await setUp();
  for (const fields of [{ operation: 'signal', signal: { name: 'go' } }, { operation: 'cancel' }]) {
    const json = { query, ...fields, reason: `Why we ${fields.operation}` };
    await (await http.send('POST', '/batches', { json, headers: { accept } })).text();
  }

  const { entries } = await http.get('/audit?action=batch');
  expect(entries).toMatchObject([{ reason: 'Why we cancel' }, { reason: 'Why we signal' }]);
});

test('a streamed batch that could not be recorded says so in its report', async () => {
  const { http, address, namespace } = await setUp();
  const report = async () => {
    const asked = { json: { query, signal: 'go', maxRuns: 1 }, headers: { accept: 'text/event-stream' } };
    const text = await (await http.send('POST', '/batches/signal', asked)).text();
    return JSON.parse(/event: report\ndata: (.*)/.exec(text)![1]);
  };
  expect(await report()).not.toHaveProperty('unaudited');

  const { api } = await outsider({ servers: address });
  for (const name of [`jetmesh_${namespace}_audit`, `KV_jetmesh_${namespace}_mesh`])
    await api(`STREAM.UPDATE.${name}`, { ...(await api(`STREAM.INFO.${name}`)).config, max_msg_size: 1 });

  expect(await report()).toMatchObject({ succeeded: 1, unaudited: 'true' });
});

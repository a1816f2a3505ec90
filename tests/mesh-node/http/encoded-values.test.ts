import { randomBytes } from 'node:crypto';
import { Client } from 'jetmesh';
import { AesGcmCodec } from 'jetmesh/common';
import * as wf from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { useServer } from '../../support/mesh';
import { serveApi } from './support';

const mesh = useServer();
const codec = new AesGcmCodec({ keys: { k: randomBytes(32) }, currentKeyId: 'k' });
const dataConverter = { payloadCodecs: [codec] };
const { ask } = wf.proxyActivities<{ ask(): Promise<string> }>({ startToCloseTimeout: '1m', taskQueue: 'unserved' });

const workflows = {
  async collect(first: string) {
    const seen: unknown[] = [first, wf.workflowInfo().memo?.note];
    wf.setHandler(wf.defineSignal<[string]>('add'), (value) => void seen.push(value));
    wf.setHandler(wf.defineUpdate<string, [string]>('put'), (value) => (seen.push(value), value));
    const hook = wf.createHook({ token: 'door' });
    seen.push(await ask());
    seen.push(await hook);
    return seen;
  },
};

/** What a codec server makes of a value. */
async function encoded(value: unknown) {
  const plain = { metadata: { encoding: Buffer.from('json/plain') }, data: Buffer.from(JSON.stringify(value)) };
  const [{ metadata, data }] = await codec.encode([plain]);
  const base64 = (bytes: Uint8Array) => Buffer.from(bytes).toString('base64');
  const entries = Object.entries(metadata!).map(([key, bytes]) => [key, base64(bytes)]);
  return { $encoded: { metadata: Object.fromEntries(entries), data: base64(data!) } };
}

async function setUp() {
  const opened = await mesh({ dataConverter });
  const { connection, namespace } = opened;
  return { ...opened, http: await serveApi(new Client({ connection, namespace })) };
}

test('a server without codecs passes encoded values on, and the workflow reads each', async () => {
  const { http, worker, client, taskQueue } = await setUp();
  await worker({ workflows, dataConverter });
  const post = (path: string, body: object) => http.post(`${path}?encoded=true`, body);
  const args = async (value: string) => ({ args: [await encoded(value)] });

  await post('/workflows', {
    workflowType: 'collect',
    workflowId: 'w',
    taskQueue,
    ...(await args('start')),
    memo: { note: await encoded('memo') },
    signal: { name: 'add', ...(await args('with start')) },
  });
  await post('/workflows/w/signals/add', await args('signal'));
  await post('/workflows/w/updates/put', await args('update'));
  const batch = { query: "WorkflowId = 'w'", maxRuns: 1 };
  await post('/batches', { ...batch, operation: 'signal', signal: { name: 'add', ...(await args('batch')) } });
  await post('/batches/update', { ...batch, update: 'put', ...(await args('batch update')) });
  await post('/workflows/w/activities/complete', { activityType: 'ask', result: await encoded('activity') });
  await post('/hooks/door/resume', { payload: await encoded('hook') });

  const sent = ['start', 'memo', 'with start', 'signal', 'update', 'batch', 'batch update', 'activity', 'hook'];
  expect(await client.workflow.getHandle('w').result()).toEqual(sent);
});

test('an encoded value is refused where no codec would decode it', async () => {
  const { http, client, taskQueue } = await setUp();
  const value = await encoded('secret');
  const start = { workflowType: 'collect', taskQueue };
  const schedule = { scheduleId: 's', spec: { intervals: [{ every: '1h' }] }, action: { ...start, args: [value] } };
  const cases: [path: string, body: object, message: string][] = [
    ['/schedules', schedule, 'This route takes no encoded values.'],
    ['/workflows', { ...start, args: [{ card: value }] }, 'args.0.card cannot be an $encoded value.'],
    ['/workflows', { ...start, args: [[[[value]]]] }, 'args.0.0.0.0 cannot be an $encoded value.'],
    ['/workflows', { ...start, memo: value }, 'memo cannot be an $encoded value.'],
    ['/workflows', { ...start, entity: { document: value } }, 'entity.document cannot be an $encoded value.'],
    ['/hooks/door/resume', { payload: [value] }, 'payload.0 cannot be an $encoded value.'],
  ];
  for (const [path, json, message] of cases) {
    const answer = await http.ask('POST', `${path}?encoded=true`, { json });
    expect.soft(answer, message).toMatchObject({ status: 400, body: { error: { message } } });
  }
  expect((await client.schedule.listPage()).schedules).toEqual([]);
});

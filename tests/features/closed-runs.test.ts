import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import * as wf from 'jetmesh/workflow';
import { expect, onTestFinished, test } from 'vitest';
import { serveApi } from '../mesh-node/http/support';
import { rejection, type TestMesh, useServer } from '../support/mesh';
import { envOf, jetmesh } from '../support/processes';
import { eventually } from '../support/scene';

const mesh = useServer();
const workflows = {
  echo: async (value: unknown) => value,
  large: async () => 'x'.repeat(1_100_000),
  fails: () => Promise.reject(wf.ApplicationFailure.nonRetryable('No funds', 'Declined', 'secret')),
  again: async (round = 0): Promise<unknown> => (round ? round : wf.continueAsNew(1)),
  parent: () => wf.executeChild('echo', { workflowId: 'child', args: [1] }),
};

async function watch(m: TestMesh) {
  const nats = await connect({ servers: m.address });
  onTestFinished(() => nats.close());
  const { streams } = await jetstreamManager(nats);
  const name = `jetmesh_${m.namespace}_closed`;
  async function stored() {
    const { first_seq: first, last_seq: last } = (await streams.info(name)).state;
    const sequences = Array.from({ length: last && last - first + 1 }, (_, index) => first + index);
    const found = await Promise.all(sequences.map((seq) => streams.getMessage(name, { seq })));
    return found.flatMap((it) =>
      it ? { subject: it.subject, msgId: it.header.get('Nats-Msg-Id'), ...it.json<any>() } : [],
    );
  }
  const eventOf = (workflowId: string, status = 'COMPLETED') =>
    eventually(async () =>
      (await stored().catch(() => [])).find((it) => it.workflowId === workflowId && it.status === status),
    );
  const start = (type: string, workflowId = type, options = {}) =>
    m.client.workflow.start(type, { taskQueue: m.taskQueue, workflowId, ...options });
  return { streams, name, stored, eventOf, start };
}

test('once it is turned on, each run that closes has an event, until it is erased', async () => {
  const m = await mesh();
  const { streams, name, stored, eventOf, start } = await watch(m);
  await m.worker({ workflows });
  await (await start('echo', 'before')).result();
  expect(await streams.names().next()).not.toContain(name);

  const { stdout } = await jetmesh(['namespace', '--closed-runs-retention', '2h'], { env: envOf(m) });
  expect(stdout).toMatch(/Closed runs +on, for 2h and up to 268435456 bytes/);
  const { firstExecutionRunId: runId } = await start('echo', 'order 1', { args: [{ at: new Date(0) }] });
  for (const type of ['large', 'fails', 'again']) await start(type);

  expect(await eventOf('order 1')).toEqual({
    subject: `jetmesh.${m.namespace}.closed.work.completed`,
    msgId: runId,
    id: runId,
    workflowId: 'order 1',
    runId,
    firstRunId: runId,
    workflowType: 'echo',
    taskQueue: 'work',
    status: 'COMPLETED',
    startTime: expect.stringMatching(/Z$/),
    closeTime: expect.stringMatching(/Z$/),
    result: { at: '1970-01-01T00:00:00.000Z' },
  });
  expect((await eventOf('fails', 'FAILED')).failure).toMatchObject({
    type: 'Declined',
    message: 'No funds',
    details: ['secret'],
  });
  expect((await eventOf('again', 'CONTINUED_AS_NEW')).nextRunId).toBe((await eventOf('again')).runId);
  const { omitted } = await eventOf('large');
  const { get, post } = await serveApi(m.client);
  expect(omitted.reason).toBe('tooLarge');
  expect((await get(omitted.fetch.replace('/api/v1', ''))).result).toHaveLength(1_100_000);

  await m.client.workflow.erase('again');
  expect((await post('/namespace', { closedRuns: false })).closedRuns).toBeUndefined();
  await (await start('echo', 'after')).result();
  await m.client.workflow.erase('fails');
  expect((await stored()).map(({ workflowId }) => workflowId).sort()).toEqual(['large', 'order 1']);
});

test('a run that closes with no node has its event later, and what a codec hides stays hidden', async () => {
  const flip = (data: Uint8Array) => data.map((byte) => byte ^ 0xff);
  const codec = {
    encode: async (payloads) =>
      payloads.map(({ data }) => ({ metadata: { encoding: Buffer.from('flipped') }, data: flip(data) })),
    decode: async (payloads) =>
      payloads.map(({ data }) => ({ metadata: { encoding: Buffer.from('binary/msgpack') }, data: flip(data) })),
  };
  const dataConverter = { payloadCodecs: [codec] };
  const m = await mesh({ dataConverter });
  const { eventOf, start } = await watch(m);
  const taskQueue = 'eu.orders';
  await m.client.namespace.update({ closedRuns: true });
  await (await start('echo', 'stopped', { taskQueue })).terminate('No need');
  await start('echo', 'hidden', { taskQueue, args: ['secret'] });
  await start('fails', 'fails', { taskQueue });

  await m.worker({ workflows, dataConverter, taskQueue });

  expect(await eventOf('stopped', 'TERMINATED')).toMatchObject({
    subject: `jetmesh.${m.namespace}.closed.eu%2Eorders.terminated`,
    failure: { message: 'No need' },
  });
  const encoded = { $encoded: { metadata: { encoding: btoa('flipped') }, data: expect.any(String) } };
  expect((await eventOf('hidden')).result).toEqual(encoded);
  expect((await eventOf('fails', 'FAILED')).failure.details).toEqual([encoded]);
});

test('a missing stream is reported and made again, and a full one is logged and holds up no parent', async () => {
  const m = await mesh();
  const { streams, name, eventOf, start } = await watch(m);
  expect((await rejection(m.client.namespace.update({ closedRuns: { maxBytes: 5 } }))).message).toMatch(
    /maxBytes must/,
  );
  await m.client.namespace.update({ closedRuns: { retention: '1h' } });
  await streams.delete(name);
  expect((await m.client.doctor()).findings).toContainEqual(
    expect.objectContaining({ severity: 'fault', message: expect.stringMatching(/closed runs is missing/) }),
  );

  await m.worker({ workflows });
  await start('echo');
  await eventOf('echo');
  expect((await streams.info(name)).config.max_age).toBe(3_600e9);

  await streams.update(name, { discard: 'new', max_msgs: 1 });
  expect(await (await start('parent')).result()).toBe(1);
  await eventually(() => m.logs.some(({ message }) => /Waiting for NATS.*maximum messages.*\.closed\./.test(message)));
  await streams.update(name, { max_msgs: -1 });

  expect(await eventOf('child')).toMatchObject({ parent: { workflowId: 'parent' } });
  expect(await eventOf('parent')).toMatchObject({ result: 1 });
});

import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '@nats-io/transport-node';
import * as wf from 'jetmesh/workflow';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startNats } from '../support/cluster';
import { latch, openMesh, rejection } from '../support/mesh';

const LIMIT_BYTES = 2 * 1024 * 1024;
const patiently = { timeout: 30_000, interval: 20 };

const nap = (durationMs: number) => wf.sleep(durationMs).then(() => 'woke');
const step = () => wf.proxyActivities({ startToCloseTimeout: '1m' }).work();

/** A small server, with a stream of ballast that can take up all the room and give it back. */
async function smallMesh(limitOn: 'server' | 'account' = 'server') {
  const account = `accounts { a { jetstream { max_file: ${LIMIT_BYTES} }, users: [{ user: u }] } }\nno_auth_user: u`;
  const server = await startNats(
    limitOn === 'server' ? { jetstream: `max_file_store: ${LIMIT_BYTES}` } : { config: account },
  );
  const nats = await connect({ servers: server.address });
  onTestFinished(() => nats.close().then(server.stop));
  const ask = async (subject: string, body?: string | Uint8Array) =>
    (await nats.request(subject, body, { timeout: 10_000 })).json<any>();
  await ask('$JS.API.STREAM.CREATE.ballast', '{"name":"ballast"}');
  const mesh = await openMesh(server.address);
  return {
    ...mesh,
    /** The server refuses a write only once it is over its limit, so the last one overshoots. */
    async fill(spareBytes = -50_000) {
      for (let missing; (missing = LIMIT_BYTES - spareBytes - (await ask('$JS.API.INFO')).storage) > 100;) {
        expect(await ask('ballast', Buffer.alloc(Math.min(missing, 900_000)))).not.toHaveProperty('error');
      }
    },
    makeRoom: () => ask('$JS.API.STREAM.PURGE.ballast'),
    inbox: async (): Promise<string[]> => {
      const stream = `jetmesh_${mesh.namespace}_inbox-uwork`;
      const { state } = await ask(`$JS.API.STREAM.INFO.${stream}`, '{"subjects_filter":">"}');
      return Object.keys(state.subjects ?? {}).filter((subject) => /\.(in|alarm)\./.test(subject));
    },
    untilWarned: () =>
      vi.waitFor(() => expect(mesh.logs.map(({ message }) => message).join()).toMatch(/Free some space/), patiently),
  };
}

test('a full store refuses starts and signals for good, and keeps the result of a running activity', async () => {
  const { client, worker, ids, fill, makeRoom, untilWarned } = await smallMesh();
  const [begun, mayEnd] = [latch(), latch<string>()];
  const work = vi.fn(() => (begun.open(), mayEnd.opened));
  await worker({ workflows: { nap, step }, activities: { work } });
  const running = await client.workflow.start(step, ids());
  await begun.opened;
  await fill();

  const refused = { ...ids(), args: [1] as [number] };
  for (const call of [client.workflow.start(nap, refused), running.signal('more')].map(rejection)) {
    const message = expect.stringMatching(/insufficient resources.*Free some space/);
    expect(await call).toMatchObject({ name: 'ServiceError', message, cause: { code: 8 } });
  }
  mayEnd.open('done');
  await untilWarned();
  expect((await running.describe()).status.name).toBe('RUNNING');

  await makeRoom();
  expect(await running.result()).toBe('done');
  expect(work).toHaveBeenCalledOnce();
  expect((await running.fetchHistory()).events.map(({ type }) => type)).not.toContain('signaled');
  expect((await rejection(client.workflow.getHandle(refused.workflowId).describe())).name).toBe(
    'WorkflowNotFoundError',
  );
  expect(await client.workflow.execute(nap, refused)).toBe('woke');
});

test('a start that reached the inbox is not reported as refused when its commit finds no room', async () => {
  const { client, worker, ids, fill, makeRoom, inbox } = await smallMesh();
  await (await worker({ workflows: { nap } })).stop();
  await fill(5_000);
  const options = { ...ids(), args: [1] as [number], memo: { padding: 'x'.repeat(20_000) } };
  const starting = client.workflow.start(nap, options);
  const fate = starting.then(() => 'started', String);
  await vi.waitFor(async () => expect(await inbox()).toHaveLength(1), patiently);
  // A round of calls later, the client has tried to commit the start itself.
  for (let round = 0; round < 20; round++) await rejection(client.workflow.start(nap, { ...ids(), args: [1] }));
  expect(await Promise.race([fate, 'waiting'])).toBe('waiting');

  await makeRoom();
  await worker({ workflows: { nap } });
  expect(await (await starting).result()).toBe('woke');
});

test('a timer that falls due in a full store fires once there is room, with no other traffic (G5)', async () => {
  const { client, worker, ids, fill, makeRoom, inbox, untilWarned } = await smallMesh();
  // With no cache, only the server's alarm can wake the run.
  await worker({ workflows: { nap }, maxCachedWorkflows: 0 });
  const handle = await client.workflow.start(nap, { ...ids(), args: [3_000] });
  await vi.waitFor(async () => expect(await inbox()).toEqual([expect.stringContaining('.alarm.')]), patiently);
  await fill();
  const [{ fireTime }] = (await handle.describe()).pendingTimers;
  await vi.waitFor(() => expect(Date.now()).toBeGreaterThan(fireTime.getTime() + 500), patiently);
  await untilWarned();
  await makeRoom();
  expect(await handle.result()).toBe('woke');
});

test('a node that gives up on one signal as it stops does not send the next (G7)', async () => {
  // An account's limit refuses a large write and still takes a small one.
  const { client, connection, worker, ids, fill, makeRoom, untilWarned } = await smallMesh('account');
  const target = await client.workflow.start('unserved', { ...ids(), taskQueue: 'elsewhere' });
  async function herald(targetId: string) {
    const handle = wf.getExternalWorkflowHandle(targetId);
    await Promise.all([handle.signal('first', 'x'.repeat(200_000)), handle.signal('second')]);
  }
  const leaving = await worker({ workflows: { herald }, connection, address: undefined });
  await fill(300_000);
  const handle = await client.workflow.start(herald, { ...ids(), args: [target.workflowId] });
  await untilWarned();
  await leaving.stop();
  // Its last wait for room is a second at most.
  await sleep(1_200);

  await makeRoom();
  await worker({ workflows: { herald } });
  await handle.result();
  const { events } = await target.fetchHistory();
  expect(events.flatMap((event) => (event.type === 'signaled' ? event.name : []))).toEqual(['first', 'second']);
});

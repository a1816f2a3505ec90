import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from '@nats-io/transport-node';
import { createHttpApi } from 'jetmesh/http';
import { Runtime, type Worker } from 'jetmesh/worker';
import { condition, defineSignal, proxyActivities, setHandler } from 'jetmesh/workflow';
import { describe, expect, test, type TestContext, vi } from 'vitest';
import { hash } from '../../../src/base/hash';
import { startCluster, startNats } from '../../support/cluster';
import { disableStream } from '../../support/disable-stream';
import { openMesh, type TestMesh, UNHURRIED } from '../../support/mesh';
import { startProxy } from '../../support/proxy';
import { parseScrape, total } from '../../support/scrape';

const runtime = Runtime.install({ telemetryOptions: { metrics: { prometheus: {} } } });
const WITHIN_A_MINUTE = { timeout: 60_000, interval: 200 };

async function waits() {
  let isDone = false;
  setHandler(defineSignal('finish'), () => void (isDone = true));
  await condition(() => isDone);
  return 'done';
}

/** A server and a namespace of the test's own. */
async function site({ onTestFinished }: TestContext, options?: Parameters<typeof startNats>[0]) {
  const server = await startNats(options);
  onTestFinished(() => server.stop());
  const reconfigure = (from: string, to: string) => {
    const path = join(server.dir, 'conf');
    writeFileSync(path, readFileSync(path, 'utf8').replace(from, to));
    process.kill(server.pid, 'SIGHUP');
  };
  return { server, reconfigure, m: await openMesh(server.address, {}, onTestFinished) };
}

async function readiness({ client }: TestMesh, worker?: Worker) {
  const api = createHttpApi({ client, stalls: () => worker?.getStalls() ?? [] });
  const response = await api.fetch(new Request('http://localhost/readyz'));
  return `${response.status} ${((await response.json()) as any).reason ?? ''}`.trim();
}

const metric = async ({ namespace }: TestMesh, name: string, labels: Record<string, string>) =>
  total(parseScrape(await runtime.scrape()), `jetmesh_${name}`, { mesh_namespace: namespace, ...labels });
const logged = ({ logs }: TestMesh, level: string) =>
  logs.filter((entry) => entry.level === level).map(({ message }) => message);
const idWhere = (matches: (hashed: number) => boolean) =>
  Array.from({ length: 500 }, (_, index) => `run-${index}`).find((id) => matches(hash(id)))!;
const faultsOf = async ({ client }: TestMesh) =>
  (await client.doctor()).findings.filter(({ severity }) => severity === 'fault');

// Each test spends its time waiting for a node to notice, so they share that time.
describe.concurrent('G12: no silent stall', { timeout: 120_000 }, () => {
  test('a consumer that the account refuses is named, and the node recovers once it is allowed', async (context) => {
    const config = 'accounts { A { jetstream { max_consumers: 10 }, users: [{ user: a }] } }\nno_auth_user: a';
    const { m, reconfigure } = await site(context, { config });
    const worker = await m.worker({ workflows: { waits }, namespaceOptions: { partitions: 16 } });
    await context.expect.poll(() => readiness(m, worker), WITHIN_A_MINUTE).toMatch(/^503 .*consumer/);
    await context.expect.poll(() => worker.getStalls()[0].message, WITHIN_A_MINUTE).toMatch(/same goes for 5 more/);

    const named = /Consumer partition_(\d+) of \S+inbox\S+ cannot be created.*Raise max_consumers/;
    expect(logged(m, 'ERROR')[0]).toMatch(named);
    expect(await metric(m, 'stalled', { cause: 'consumer' })).toBe(1);
    expect(await metric(m, 'nats_errors_total', { code: 'full' })).toBeGreaterThan(5);
    expect(await faultsOf(m)).toMatchObject([
      { check: 'limits', message: expect.stringMatching(/allows 10 consumers.*needs 16/) },
      { check: 'nodes', message: expect.stringMatching(named) },
    ]);

    const handles = await Promise.all(
      Array.from({ length: 16 }, (_, partition) => {
        const workflowId = idWhere((hashed) => hashed % 16 === partition);
        return m.client.workflow.start(waits, { taskQueue: m.taskQueue, workflowId });
      }),
    );
    const blockers = await Promise.all(handles.map(async (handle) => (await handle.describe()).blockedBy));
    expect(blockers.filter(Boolean)).toHaveLength(6);
    blockers.forEach((blockedBy, partition) => {
      const message = expect.stringContaining(`Consumer partition_${partition} of`);
      if (blockedBy) expect(blockedBy).toEqual([{ cause: 'consumer', taskQueue: m.taskQueue, message }]);
    });

    reconfigure('max_consumers: 10', 'max_consumers: 16');
    await Promise.all(handles.map((handle) => handle.signal('finish').then(() => handle.result())));
    await context.expect.poll(() => readiness(m, worker), WITHIN_A_MINUTE).toBe('200');
    expect(await metric(m, 'stalled', {})).toBe(0);
    expect(logged(m, 'INFO')).toEqual(['The node can do its work again.']);
  });

  test('a bucket that the server has disabled is named, and the node recovers after a restart', async (context) => {
    const { m, server } = await site(context);
    const worker = await m.worker({ workflows: { waits } });
    const [held, free] = await Promise.all(
      [1, 2].map((shard) => {
        const workflowId = idWhere((hashed) => (hashed >>> 16) % 4 === shard);
        return m.client.workflow.start(waits, { taskQueue: m.taskQueue, workflowId });
      }),
    );
    const bucket = `jetmesh_${m.namespace}_state-u1`;
    await disableStream(server, `KV_${bucket}`, `$KV.${bucket}.filler`);
    const named = expect.stringMatching(new RegExp(`disabled the stream KV_${bucket} .*is a directory`));
    expect(await faultsOf(m)).toMatchObject([{ check: 'streams', message: named }]);

    const signalled = held.signal('finish').catch((error) => expect(error.code).toBe(14));
    await context.expect.poll(() => readiness(m, worker), WITHIN_A_MINUTE).toMatch(/^503 NATS has disabled a stream/);
    expect(logged(m, 'ERROR')[0]).toEqual(named);
    expect(await metric(m, 'stalled', { cause: 'disabled' })).toBe(1);
    expect((await held.describe()).blockedBy).toMatchObject([{ cause: 'disabled', message: named }]);
    expect((await free.describe()).blockedBy).toBeUndefined();

    await server.restart();
    await signalled;
    expect(await held.result()).toBe('done');
    await context.expect.poll(() => readiness(m, worker), WITHIN_A_MINUTE).toBe('200');
  });

  test('a task queue with work and no node is named, and has a backlog, though it never had a node', async (context) => {
    const { m } = await site(context);
    const { send } = proxyActivities({ taskQueue: 'mail', startToCloseTimeout: '1m' });
    await m.worker({ workflows: { order: () => send() } });
    const handle = await m.client.workflow.start('order', m.ids());
    const nats = await connect({ servers: m.address });
    await nats.request(`jetmesh.${m.namespace}.start.new%20pool`, '{"workflowType": "order"}', UNHURRIED);
    await nats.close();

    const poll = (name: string, labels: Record<string, string>) =>
      context.expect.poll(() => metric(m, name, labels), { ...WITHIN_A_MINUTE, interval: 1_000 });
    await poll('activity_backlog', { task_queue: 'mail' }).toBe(1);
    await poll('workflow_backlog', { task_queue: 'new pool' }).toBe(1);
    expect((await handle.describe()).blockedBy).toEqual([
      { cause: 'no-node', taskQueue: 'mail', activityType: 'send', message: expect.stringContaining('"send"') },
    ]);
    await poll('unserved', { task_queue: 'mail', role: 'activities' }).toBe(1);
    await poll('unserved', {}).toBe(2);
    expect(logged(m, 'WARN').filter((message) => message.startsWith('Task queue'))).toEqual([
      expect.stringMatching(/"mail" has 1 activity task waiting, and no node/),
      expect.stringMatching(/"new pool" has 1 workflow input waiting, and no node/),
    ]);

    await m.worker({ taskQueue: 'mail', activities: { send: async () => 'sent' } });
    expect(await handle.result()).toBe('sent');
  });

  test('a denied pull and a denied subscription are named', async (context) => {
    const denied = { publish: { deny: ['$JS.API.CONSUMER.MSG.NEXT.>'] }, subscribe: { deny: ['jetmesh.*.roster.>'] } };
    const users = JSON.stringify([{ user: 'a', password: 'a', permissions: denied }], null, 2);
    const { m } = await site(context, { config: `authorization { users: ${users} }\nno_auth_user: a` });
    const worker = await m.worker({ activities: { send: async () => {} } });
    await context.expect
      .poll(() => logged(m, 'WARN'))
      .toContainEqual(expect.stringMatching(/may not publish to \S+CONSUMER.MSG.NEXT/));
    await m.worker({ workflows: { waits }, taskQueue: 'other' });
    expect(logged(m, 'WARN')).toContainEqual(expect.stringMatching(/may not subscribe to \S+roster/));
    await context.expect
      .poll(() => worker.getStalls(), WITHIN_A_MINUTE)
      .toEqual([{ cause: 'unavailable', message: expect.stringMatching(/does not answer pulls.*may publish to/) }]);
  });

  test('a full store is named', async (context) => {
    const config = 'accounts { A { jetstream { max_file: 1000000 }, users: [{ user: a }] } }\nno_auth_user: a';
    const { m, reconfigure } = await site(context, { config });
    const big = async () => Buffer.alloc(600_000).toString('hex');
    const worker = await m.worker({ workflows: { big } });
    const handle = await m.client.workflow.start(big, m.ids());
    await context.expect.poll(() => readiness(m, worker), WITHIN_A_MINUTE).toMatch(/^503 NATS has no room/);
    expect((await handle.describe()).blockedBy).toMatchObject([{ cause: 'full' }]);

    reconfigure('max_file: 1000000', 'max_file: 9000000');
    expect(await handle.result()).toHaveLength(1_200_000);
    await context.expect.poll(() => readiness(m, worker), WITHIN_A_MINUTE).toBe('200');
  });

  test('the doctor finds a scheduler that does not fire, with no node to tell it', async (context) => {
    const { m } = await site(context);
    await m.client.quorum.prepare(m.taskQueue);
    // No call stops a server's scheduler, so the probe is put off instead.
    const inbox = m.client.core.openedMesh!.inboxes.queue(m.taskQueue);
    const schedule = inbox.schedule.bind(inbox);
    vi.spyOn(inbox, 'schedule').mockImplementation((key, _, ...rest) => schedule(key, Date.now() + 1e7, ...rest));
    expect(await faultsOf(m)).toMatchObject([{ check: 'scheduler' }]);
    expect(await inbox.count('doctor.>')).toBe(0);
  });

  test('an election stalls no node', async (context) => {
    const cluster = await startCluster();
    context.onTestFinished(() => cluster.stop());
    const m = await openMesh(cluster.addresses, {}, context.onTestFinished);
    const worker = await m.worker({ workflows: { waits }, namespaceOptions: { partitions: 1, shards: 1 } });
    const handle = await m.client.workflow.start(waits, m.ids());
    await (await cluster.leaderOf(`KV_jetmesh_${m.namespace}_state-u0`)).kill();
    await handle.signal('finish');
    expect(await handle.result()).toBe('done');
    expect([worker.getStalls(), logged(m, 'ERROR')]).toEqual([[], []]);
  });

  test('a reconnect fails no readiness probe, and a lasting outage does', async (context) => {
    const { server } = await site(context);
    const proxy = await startProxy(server.port);
    context.onTestFinished(() => proxy.stop());
    const m = await openMesh(proxy.address, {}, context.onTestFinished);
    const worker = await m.worker({ workflows: { waits } });
    const store = await m.connection.backend.open(m.namespace);

    proxy.cut();
    await context.expect.poll(() => store.isConnected, { interval: 5, timeout: 10_000 }).toBe(false);
    const probing = readiness(m, worker);
    proxy.mend();
    expect(await probing).toBe('200');

    proxy.cut();
    await context.expect.poll(() => readiness(m), WITHIN_A_MINUTE).toBe('503 NATS is unreachable.');
    await context.expect.poll(() => worker.getStalls(), WITHIN_A_MINUTE).toMatchObject([{ cause: 'disconnected' }]);
    proxy.mend();
    await context.expect.poll(() => readiness(m, worker), WITHIN_A_MINUTE).toBe('200');
  });
});

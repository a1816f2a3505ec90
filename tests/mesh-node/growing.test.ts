// Follows docs/growing.md: its commands are read from the page, and run against real servers.
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Connection } from 'jetmesh';
import { bundleWorkflowCode } from 'jetmesh/worker';
import * as wf from 'jetmesh/workflow';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { codeBlocks } from '../../scripts/markdown.mjs';
import { fixture, until } from '../quorum/helpers';
import { startCluster, startNats, type TestServer } from '../support/cluster';
import { openMesh } from '../support/mesh';
import { jetmesh, ROOT, serve, userProject } from '../support/processes';

let single: TestServer;
let other: TestServer;
let cluster: Awaited<ReturnType<typeof startCluster>>;
beforeAll(async () => {
  [single, other, cluster] = await Promise.all([startNats(), startNats(), startCluster()]);
});
afterAll(() => Promise.all([single.stop(), other.stop(), cluster.stop()]));

/** The arguments of each `jetmesh` command in a section of the page. */
function commandsUnder(heading: string, variables: Record<string, string> = {}) {
  const page = readFileSync(join(ROOT, 'docs/growing.md'), 'utf8');
  const section = page.split(/^## /m).find((text) => text.startsWith(`${heading}\n`))!;
  const lines: string[] = codeBlocks(section).flatMap(({ code }) => code.trim().split('\n'));
  return lines.map((line) =>
    line
      .trim()
      .split(' ')
      .slice(1)
      .map((word) => variables[word] ?? word),
  );
}

async function succeeds(args: string[], options: object) {
  const { code, stdout, stderr } = await jetmesh(args, options);
  expect(code, stderr).toBe(0);
  return stdout;
}

/** How many servers hold each stream of a namespace and each of its consumers, as NATS itself says. */
async function copiesIn(namespace: string) {
  const copies: Record<string, number> = {};
  const copiesOf = (info: any) => 1 + (info.cluster.replicas?.length ?? 0);
  for (const stream of await cluster.ask('STREAM.LIST', undefined, (reply) => !reply.missing && reply.streams)) {
    const { name } = stream.config;
    if (!name.includes(`_${namespace}_`)) continue;
    copies[name] = copiesOf(stream);
    const { consumers } = await cluster.ask(`CONSUMER.LIST.${name}`, undefined, (reply) => !reply.missing && reply);
    for (const consumer of consumers) copies[`${name} ${consumer.name}`] = copiesOf(consumer);
  }
  return copies;
}

const distinct = (copies: Record<string, number>) => [...new Set(Object.values(copies))];

const PROJECT = {
  'workflows.ts': `
    import * as wf from 'jetmesh/workflow';
    const { charge, ship } = wf.proxyActivities({
      startToCloseTimeout: '1m',
      retry: { initialInterval: 200, backoffCoefficient: 1 },
    });
    export async function order() {
      const charged = await charge();
      return [charged, await new Promise((resolve) => wf.setHandler(wf.defineSignal('go'), resolve)), await charge()];
    }
    export const parent = () => wf.executeChild(order, { workflowId: 'child' });
    export const retries = () => ship();
    export const sleeps = () => wf.sleep('3s').then(() => 'woke');
    export const asks = () => wf.escalate({ role: 'ops' });`,
  'activities.ts': `
    export const charge = async () => process.env.SITE;
    export async function ship() {
      if (process.env.SITE === 'old') throw new Error('Not yet');
      return process.env.SITE;
    }`,
};

test('runs in flight on one server finish on three, with three replicas', async () => {
  const namespace = 'moved';
  const cwd = userProject(PROJECT);
  const env = { JETMESH_NAMESPACE: namespace, JETMESH_PARTITIONS: '2', JETMESH_CACHE_DIR: join(cwd, 'cache') };
  const commands = commandsUnder('From one server to three', { $OLD: single.address, $NEW: cluster.addresses.join() });
  expect(commands.map(([name]) => name)).toEqual(['backup', 'restore', 'replicas', 'node']);

  const code = ['--workflows', 'workflows.ts', '--activities', 'activities.ts'];
  const oldNode = await serve(['node', '--address', single.address, ...code], { cwd, env: { ...env, SITE: 'old' } });
  const old = (await openMesh(single.address, { namespace })).client;
  const orders = Array.from({ length: 20 }, (_, index) => `order ${index}`);
  const start = (type: string, workflowId = type) => old.workflow.start(type, { taskQueue: 'default', workflowId });
  await Promise.all([...orders.map((id) => start('order', id)), start('parent'), start('retries'), start('asks')]);
  await until(async () => {
    for (const id of [...orders, 'child'])
      expect(JSON.stringify(await old.workflow.getHandle(id).fetchHistory())).toContain('activityClosed');
    expect(await old.escalations.count()).toBe(1);
  });
  await start('sleeps');
  expect((await oldNode.kill('SIGTERM')).code).toBe(0);
  expect((await old.workflow.count("ExecutionStatus = 'Running'")).count).toBe(25);

  for (const args of commands.slice(0, -1)) await succeeds(args, { cwd, env });
  await serve(commands.at(-1)!, { cwd, env: { ...env, SITE: 'new' } });

  const { workflow, escalations } = (await openMesh(cluster.addresses, { namespace })).client;
  await Promise.all([...orders, 'child'].map((id) => workflow.getHandle(id).signal('go', 'signalled')));
  await escalations.resolve((await escalations.list())[0].id, 'approved');
  const results = (...ids: string[]) => Promise.all(ids.map((id) => workflow.getHandle(id).result()));
  expect(await results(...orders, 'parent')).toEqual(Array(21).fill(['old', 'signalled', 'new']));
  expect(await results('retries', 'sleeps', 'asks')).toEqual(['new', 'woke', 'approved']);
  const copies = await copiesIn(namespace);
  expect(distinct(copies)).toEqual([3]);
  expect(Object.keys(copies).join()).toMatch(/inbox-udefault \w+/);
});

const { echo } = wf.proxyActivities({ startToCloseTimeout: '1m' });
const workflows = {
  async collects(first: unknown) {
    const got = [await echo(first)];
    let isDone = false;
    wf.setHandler(wf.defineSignal<[unknown]>('add'), (item) => void got.push(item));
    wf.setHandler(wf.defineSignal('done'), () => void (isDone = true));
    await wf.condition(() => isDone);
    return got;
  },
};
const code = { workflows, activities: { echo: async (value: unknown) => value } };

test('replicas are raised while runs go on, for consumers and later streams too', async () => {
  const namespace = 'raised';
  const connection = await Connection.connect({ address: cluster.addresses, replicas: 1 });
  onTestFinished(() => connection.close());
  const m = await openMesh(cluster.addresses, { namespace });
  const node = { ...code, address: undefined, connection, namespaceOptions: { partitions: 2, shards: 2 } };
  await m.worker(node);
  const handle = await m.client.workflow.start('collects', { ...m.ids(), args: [0] });
  await until(async () => expect(JSON.stringify(await handle.fetchHistory())).toContain('activityClosed'));
  const tasks = `jetmesh_${namespace}_tasks-uwork`;
  const own = { durable_name: 'own', filter_subject: `jetmesh.${namespace}.q.tasks_work.none`, ack_policy: 'explicit' };
  const request = { stream_name: tasks, config: { ...own, num_replicas: 1 } };
  await cluster.ask(`CONSUMER.CREATE.${tasks}.own`, request, (reply) => !reply.error);
  expect(distinct(await copiesIn(namespace))).toEqual([1]);

  const env = { JETMESH_NAMESPACE: namespace, JETMESH_ADDRESS: cluster.addresses.join() };
  const [show, raise] = commandsUnder('More replicas');
  expect(await succeeds(show, { env })).toMatch(/_raised_mesh +1 +0 +current/);
  let [sent, isRaised] = [0, false];
  const raising = succeeds(raise, { env }).finally(() => (isRaised = true));
  while (!isRaised && sent < 2_000) await handle.signal('add', ++sent);
  expect(await raising).toMatch(/_raised_mesh +3 +0 +current/);
  expect(distinct(await copiesIn(namespace))).toEqual([3]);
  await handle.signal('done');
  expect(await handle.result()).toEqual([...Array(sent + 1).keys()]);

  expect((await m.client.audit.listPage({ action: 'replicas' })).entries).toMatchObject([
    { details: { replicas: 3 }, outcome: 'done' },
  ]);

  await m.worker({ ...node, taskQueue: 'later' });
  const copies = await copiesIn(namespace);
  expect(copies).toHaveProperty(`jetmesh_${namespace}_inbox-ulater`);
  expect(distinct(copies)).toEqual([3]);
});

test('a restore changes the number of shards, with large journals, receipts, past runs and pins', async () => {
  const namespace = 'resharded';
  const old = await openMesh(single.address, { namespace });
  const worker = await old.worker({ ...code, activities: { ...code.activities, stamp: (text: string) => text } });
  const { workflow, quorum } = old.client;
  const large = randomBytes(300_000).toString('base64');
  const ids = ['plain-1', 'plain-2', 'plain-3', 'hashed: 1', 'hashed: 2', 'hashed: 3'];
  const pastRuns = await Promise.all(
    ids.map(async (workflowId) => {
      const past = await workflow.start('collects', { ...old.ids(), workflowId, args: [large] });
      await past.signal('done');
      await past.result();
      const handle = await workflow.start('collects', { ...old.ids(), workflowId, args: [large] });
      await until(async () =>
        expect((await handle.fetchHistory()).events.map(({ type }) => type)).toContain('activityClosed'),
      );
      for (let item = 0; item < 50; item++) await handle.signal('add', item);
      return past.firstExecutionRunId;
    }),
  );
  await quorum.deploy({ version: 'v1', workflowBundle: await bundleWorkflowCode({ workflowsPath: fixture('v1') }) });
  await quorum.activate('v1');
  for (const id of ids) await workflow.start('order', { ...old.ids(), workflowId: `pinned-${id}` });
  await worker.stop();

  const options = { cwd: userProject(), env: { JETMESH_NAMESPACE: namespace } };
  for (const args of commandsUnder('More shards', { $OLD: single.address, $NEW: other.address }))
    await succeeds(args, options);

  const m = await openMesh(other.address, { namespace });
  await m.worker({ ...code, namespaceOptions: { shards: 16 } });
  expect(await m.client.quorum.versions()).toMatchObject([{ openRuns: ids.length }]);
  for (const [index, id] of ids.entries()) {
    await m.client.workflow.getHandle(id).signal('done');
    const [first, ...added] = await m.client.workflow.getHandle(id).result();
    expect([first === large, added]).toEqual([true, [...Array(50).keys()]]);
    expect((await m.client.workflow.getHandle(id, pastRuns[index]).result())[0] === large).toBe(true);
  }
});

test('a count of replicas that cannot be had is refused with its remedy', async () => {
  const { client, namespace } = await openMesh(single.address);
  await client.deadLetters.list();
  const fails = async (count: string, name = namespace) =>
    (await jetmesh(['replicas', count, '--address', single.address, '-n', name])).stderr;
  expect(await Promise.all([fails('3'), fails('7'), fails('1', 'absent')])).toEqual([
    expect.stringContaining('NATS is a single server'),
    expect.stringContaining('from 1 to 5'),
    expect.stringContaining('does not have the namespace'),
  ]);
});

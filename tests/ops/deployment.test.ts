import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { Client, Connection } from 'jetmesh';
import { expect, onTestFinished, test } from 'vitest';
import { backUp } from '../../mesh-node/backup/backup';
import { restore } from '../../mesh-node/backup/restore';
import { findServerBinary } from '../../src/storage/server/binary';
import { freePorts } from '../../scripts/free-ports.mjs';
import { startNats } from '../support/cluster';
import { openMesh, rejection } from '../support/mesh';
import { envOf, scratchFolder, serve, userProject } from '../support/processes';
import { parseScrape } from '../support/scrape';
import { shippedConfig } from '../support/shipped-nats.mjs';
import { compose, files, manifest, read } from './shipped';

/** It begins with digits, which the server would read as a number if it were not quoted. */
const secret = (name: string) => `12ab${name.toLowerCase().replaceAll('_', '')}`;
const interpolate = (text: string) => text.replace(/\$\{(\w+)[^}]*\}/g, (_, name) => secret(name));
const login = { user: 'jetmesh', pass: secret('NATS_PASSWORD') };

const project = {
  'workflows.ts': `import { proxyActivities, sleep } from 'jetmesh/workflow';
    const { greet } = proxyActivities({ startToCloseTimeout: '1m', retry: { initialInterval: 1 } });
    export async function hello(name: string) { await sleep(1); return greet(name); }
    export async function buggy() { throw new Error('bug'); }`,
  'activities.ts': `import { Context } from 'jetmesh/activity';
    export async function greet(name: string) {
      if (Context.current().info.attempt === 1) throw new Error('once');
      return 'Hello, ' + name;
    }`,
};
const NODE = ['node', '--workflows', 'workflows.ts', '--activities', 'activities.ts'];

/** The shipped configuration and Compose's variables, with only the addresses and the data folder changed. */
async function startShippedCluster() {
  const [binary, ports] = await Promise.all([findServerBinary(), freePorts(9)]);
  const at = (index: number) => `127.0.0.1:${ports[index]}`;
  for (const index of [0, 1, 2]) {
    const config = shippedConfig({
      clients: at(index),
      routes: at(3 + index),
      monitor: at(6 + index),
      dataDir: scratchFolder(),
    });
    const variables = Object.entries<string>(compose.services[`nats-${index + 1}`].environment).map(([name, text]) => [
      name,
      interpolate(text).replace(/nats-(\d):6222/g, (_, number) => at(2 + Number(number))),
    ]);
    const path = join(scratchFolder({ conf: config }), 'conf');
    const server = spawn(binary, ['--config', path], { env: Object.fromEntries(variables), stdio: 'ignore' });
    const exited = once(server, 'exit');
    onTestFinished(async () => void (server.kill('SIGKILL'), await exited));
  }
  const monitor = (index: number, path: string) => fetch(`http://${at(6 + index)}${path}`);
  const { startupProbe, readinessProbe, livenessProbe } = manifest('StatefulSet', 'nats').spec.template.spec
    .containers[0];
  for (const index of [0, 1, 2]) {
    for (const { httpGet } of [startupProbe, readinessProbe, livenessProbe])
      await expect.poll(async () => (await monitor(index, httpGet.path)).status, { timeout: 60_000 }).toBe(200);
  }
  return { address: [0, 1, 2].map(at), monitor };
}

test('the shipped NATS configuration boots a cluster, which takes a restore and runs workflows on three replicas', async () => {
  const starting = startShippedCluster();
  const lone = await startNats();
  onTestFinished(() => lone.stop());
  const old = await openMesh(lone.address);
  await old.client.workflow.start('hello', { taskQueue: old.taskQueue, workflowId: 'restored', args: ['Ada'] });
  const file = join(scratchFolder(), 'backup');
  await backUp(old.connection, old.namespace, file);

  const { address, monitor } = await starting;
  expect((await rejection(Connection.connect({ address }))).message).toMatch(/authoriz|log ?in/i);
  const connection = await Connection.connect({ address, ...login });
  onTestFinished(() => connection.close());
  await restore(connection, old.namespace, file);
  const env = { ...envOf({ ...old, address }), JETMESH_USER: login.user, JETMESH_PASS: login.pass };
  await serve(NODE, { cwd: userProject(project), env });

  const { workflow } = new Client({ connection, namespace: old.namespace });
  expect(await workflow.getHandle('restored').result()).toBe('Hello, Ada');
  expect(await workflow.execute('hello', { ...old.ids(), args: ['Grace'] })).toBe('Hello, Grace');
  const nats = await connect({ servers: address, ...login });
  onTestFinished(() => nats.close());
  const streams = await (await jetstreamManager(nats)).streams.list().next();
  expect(streams.length).toBeGreaterThanOrEqual(10);
  for (const { config, cluster } of streams) expect([config.num_replicas, cluster!.replicas!.length]).toEqual([3, 2]);
  expect(((await (await monitor(0, '/varz')).json()) as any).jetstream.config.sync_always).toBe(true);
}, 180_000);

test("the server accepts that configuration with the StatefulSet's variables", async () => {
  const env: Record<string, string> = {};
  for (const { name, value } of manifest('StatefulSet', 'nats').spec.template.spec.containers[0].env)
    env[name] = value?.replace(/\$\((\w+)\)/g, (_: string, other: string) => env[other]) ?? secret(name);
  const path = join(scratchFolder({ conf: read('nats/nats.conf') }), 'conf');
  const binary = await findServerBinary();
  const check = (given: typeof env) => spawnSync(binary, ['-t', '--config', path], { env: given }).status;
  expect([check(env), check({ ...env, NATS_ROUTES: '[' })]).toEqual([0, 1]);
});

test('every metric and label that ops/ and the docs name is in the scrape of a real node', async () => {
  const server = await startNats();
  onTestFinished(() => server.stop());
  const m = await openMesh(server.address);
  const { url } = await serve(NODE, {
    cwd: userProject(project),
    env: { ...envOf(m), JETMESH_HTTP_TOKEN: secret('A_LONG_ENOUGH_HTTP_TOKEN') },
  });
  await m.client.workflow.execute('hello', { ...m.ids(), args: ['Ada'] });
  const buggy = await m.client.workflow.start('buggy', m.ids());
  await expect.poll(async () => (await buggy.describe()).paused, { timeout: 30_000 }).toBeDefined();
  await m.client.quorum.throttle({ key: 'held', pause: true });
  await m.client.workflow.start('hello', { ...m.ids(), args: ['Grace'], priority: { fairnessKey: 'held' } });
  const nats = await connect({ servers: server.address });
  onTestFinished(() => nats.close());
  const { streams } = await jetstreamManager(nats);
  await streams.add({ name: 'SHOP', subjects: ['shop.>'] });
  const trigger = { stream: 'SHOP', taskQueue: m.taskQueue, workflowType: 'hello', workflowId: '{subject}' };
  await m.client.triggers.create({ name: 'broken', ...trigger });
  await streams.delete('SHOP');

  const scrape = (sent = {}) => fetch(new URL('/metrics', url), { headers: sent });
  expect((await scrape()).status).toBe(401);
  const headers = { authorization: `Bearer ${secret('A_LONG_ENOUGH_HTTP_TOKEN')}` };
  for (const label of ['fairness_key="held"', 'trigger="broken"'])
    await expect.poll(async () => (await scrape(headers)).text(), { timeout: 30_000 }).toContain(label);
  const response = await scrape(headers);
  expect(response.headers.get('content-type')).toContain('text/plain');
  const samples = parseScrape(await response.text());
  const scraped = new Set(samples.map(({ name }) => name));
  const namesIn = (text: string) => new Set(text.match(/\b(jetmesh|nodejs|process)_[a-z_\d]+/g));

  const text = files.map(read).join('\n');
  expect(namesIn(text).size).toBeGreaterThan(20);
  expect([...namesIn(text)].filter((name) => !scraped.has(name))).toEqual([]);
  const labels = new Set(['instance', ...samples.flatMap((sample) => Object.keys(sample.labels))]);
  const used = [...text.matchAll(/\b(?:by|on) \(([\w, ]+)\)|\$labels\.(\w+)|\{\{(\w+)\}\}|[{ ](\w+)=~?\\?"/g)];
  expect(used.flatMap((match) => match.slice(1).join('').split(', ')).filter((name) => !labels.has(name))).toEqual([]);

  const ours = [...scraped].filter((name) => name.startsWith('jetmesh_'));
  const families = new Set(ours.map((name) => name.replace(/_(bucket|sum|count)$/, '')));
  const documented = read('../docs/observability.md').match(/(?<=^\| `)jetmesh_\w+/gm);
  expect(new Set(documented)).toEqual(families);
});

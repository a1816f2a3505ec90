import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { connect, type NodeConnectionOptions } from '@nats-io/transport-node';
import { buildSync } from 'esbuild';
import { Client, Connection, type ConnectionOptions } from 'jetmesh/client';
import { DefaultLogger, Worker } from 'jetmesh/worker';
import { proxyActivities, sleep } from 'jetmesh/workflow';
import { expect, onTestFinished, vi } from 'vitest';
import { NatsBackend, type NatsOptions } from '../../src/storage/nats/backend';
import type { Delivery, Lane, Queue, Store } from '../../src/storage/store';
import { startNats } from '../support/cluster';

export const error = (code: string, message: string) => ({ code, message: expect.stringContaining(message) });
export const bytes = (text: string) => Buffer.from(text);
export const text = (value: Uint8Array | string | undefined) => value && Buffer.from(value).toString();
export const eventually = <T>(check: () => T | Promise<T>) => vi.waitFor(check, { timeout: 30_000, interval: 10 });
export const LANE: Lane = { name: 'work', pattern: 't.>', leaseMs: 30_000 };

export async function serve(options?: Parameters<typeof startNats>[0]) {
  const server = await startNats(options);
  onTestFinished(() => server.stop());
  return server;
}

/** A nats.js connection, and a way to call the JetStream API on it. */
export async function outsider(options: NodeConnectionOptions) {
  const nats = await connect(options);
  onTestFinished(() => nats.close());
  const api = async (path: string, request?: object) =>
    (await nats.request(`$JS.API.${path}`, request && JSON.stringify(request), { timeout: 30_000 })).json<any>();
  return { nats, api };
}

export function spyOnWarnings() {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  return warn;
}

/** Runs a workflow with an activity and a timer on a node, and resolves to its result. */
export async function runWorkflow(options: ConnectionOptions, workflowId = 'pay') {
  const connection = await Connection.connect(options);
  onTestFinished(() => connection.close());
  const worker = await Worker.create({
    connection,
    taskQueue: 'work',
    logger: new DefaultLogger('ERROR'),
    namespaceOptions: { partitions: 2, shards: 1 },
    workflows: {
      pay: () =>
        sleep(1).then(() => proxyActivities({ startToCloseTimeout: '1m', priority: { priorityKey: 1 } }).charge()),
    },
    activities: { charge: async () => 'charged' },
  });
  return worker.runUntil(() => new Client({ connection }).workflow.execute('pay', { taskQueue: 'work', workflowId }));
}

/** Opens a store as the lease thread does, with options that have been sent to it. */
export function openAsThread(store: Store) {
  const { choices } = structuredClone(store.secondConnection!()) as { choices: NatsOptions[] };
  return () => natsBackend(choices[0]).open(store.namespace);
}

export function natsBackend(options: NatsOptions) {
  const backend = new NatsBackend(options);
  onTestFinished(() => backend.close());
  return backend;
}

/** A consumer that keeps what it is given. */
export function collect(queue: Queue, lane = LANE) {
  const got: Delivery[] = [];
  const consumer = queue.consume(lane, (delivery) => got.push(delivery));
  onTestFinished(() => consumer.close());
  const until = (count: number) => eventually(() => expect(got.length).toBeGreaterThanOrEqual(count));
  return { consumer, got, until, values: () => got.map(({ value }) => text(value)) };
}

export function tempDir() {
  const dir = mkdtempSync(join(tmpdir(), 'jetmesh-test-'));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

/** Runs the body of an async function in a process group of its own, with `NatsBackend` and `startServer` in scope. */
export function runScript(body: string, env: NodeJS.ProcessEnv = {}) {
  const outfile = join(tempDir(), 'script.cjs');
  const contents = `
    import { NatsBackend } from './nats/backend';
    import { startServer } from './server/start-server';
    (async () => { ${body} })();`;
  buildSync({ stdin: { contents, resolveDir: resolve('src/storage') }, bundle: true, platform: 'node', outfile });
  const child = spawn(process.execPath, [outfile], { detached: true, env: { ...process.env, ...env } });
  onTestFinished(() => void child.kill('SIGKILL'));
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (output += chunk));
  return {
    child,
    output: () => output,
    printed: (line: string) => eventually(() => expect(output).toContain(line)),
    exitCode: once(child, 'close').then(([code]) => code),
  };
}

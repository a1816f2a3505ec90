import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { buildSync } from 'esbuild';
import { expect, onTestFinished, vi } from 'vitest';
import { NatsBackend, type NatsOptions } from '../../src/storage/nats/backend';
import type { Delivery, Lane, Queue } from '../../src/storage/store';

export const bytes = (text: string) => Buffer.from(text);
export const text = (value: Uint8Array | string | undefined) => value && Buffer.from(value).toString();
export const eventually = <T>(check: () => T | Promise<T>) => vi.waitFor(check, { timeout: 30_000, interval: 10 });
export const LANE: Lane = { name: 'work', pattern: 't.>', leaseMs: 30_000 };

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

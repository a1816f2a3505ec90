import { type ChildProcess, fork } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { WorkflowHandle } from 'jetmesh/client';
import { onTestFinished, vi } from 'vitest';
import { freeze } from '../support/process-table';
import type { TestMesh } from '../support/mesh';

export const fixture = (name: string) => fileURLToPath(new URL(`./fixtures/${name}`, import.meta.url));

export const eventually = <T>(check: () => Promise<T> | T) => vi.waitUntil(check, { timeout: 280_000, interval: 50 });

export const pauseOf = (handle: WorkflowHandle) => eventually(async () => (await handle.describe()).paused);

/** A node in a process of its own, which is started again whenever it dies, as an orchestrator would. */
export function supervise({ address, namespace, taskQueue }: TestMesh, options = {}, execArgv: string[] = []) {
  const folder = mkdtempSync(join(tmpdir(), 'jetmesh-node-'));
  const log = join(folder, 'log');
  writeFileSync(log, '');
  let child: ChildProcess;
  let isOver = false;
  const node = {
    starts: 0,
    isReady: false,
    options: options as object,
    deaths: () => readFileSync(log, 'utf8').split('\n').filter(Boolean),
    kill: (signal: NodeJS.Signals) => child.kill(signal),
    freeze: () => freeze(child.pid!),
  };
  const start = () => {
    node.starts++;
    node.isReady = false;
    const argument = JSON.stringify({ address, namespace, taskQueue, log, ...node.options });
    child = fork(fixture('node.cjs'), [argument], { execArgv });
    child.once('message', () => (node.isReady = true));
    child.once('exit', () => isOver || start());
  };
  start();
  onTestFinished(() => {
    isOver = true;
    child.kill('SIGKILL');
    rmSync(folder, { recursive: true, force: true });
  });
  return node;
}

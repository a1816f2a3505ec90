import { spawn } from 'node:child_process';
import { rmSync } from 'node:fs';
import type { Socket } from 'node:net';
import { resolve as resolvePath } from 'node:path';
import { createInterface } from 'node:readline';
import { knownOptions } from '../../base/option-checks';
import { NatsBackend } from '../nats/backend';
import { offerSignalQueue, startQueue } from '../public-queues';
import { OLDEST_SERVER } from '../nats/link';
import { findServerBinary } from './binary';
import { SUPERVISOR_SOURCE, type SupervisorPlan, type SupervisorReport } from './supervisor';

/** Long enough to recover a large data directory. */
const START_TIMEOUT_MS = 300_000;

/** The options of `startServer()`. */
export interface ServerOptions {
  /** Where runs are kept across restarts. Without it, they go to a temporary directory that is removed at the end. */
  dataDir?: string;
  /** The port to listen on. Defaults to a free port. */
  port?: number;
  /** Whether every write reaches the disk before it is acknowledged. Defaults to true with `dataDir`, else false. */
  sync?: boolean;
}

const checkOptions = knownOptions('startServer()', ['dataDir', 'port', 'sync']);

/** A nats-server that `startServer()` has started. It has no login. */
export interface EmbeddedServer {
  /** `127.0.0.1:<port>` */
  address: string;
  /** The process id of nats-server. */
  pid: number;
  /** Resolves once the server has exited. Harmless when called twice. */
  stop(): Promise<void>;
}

function startError({ port, dataDir }: SupervisorPlan, report: SupervisorReport | undefined): Error {
  if (report?.kind === 'locked') {
    return new Error(
      `The data directory ${dataDir} is in use by another server. Stop that one, or name another with --data-dir or the dataDir option.`,
    );
  }
  const log = report?.kind === 'ended' ? report.log : '';
  if (/address already in use|Only one usage of each socket/.test(log)) {
    return new Error(`Port ${port} is in use. Stop what is listening there, or choose another port.`);
  }
  const reason = log.trim().split('\n').slice(-3).join('\n') || 'it gave no reason';
  const remedy = `Check that the data directory is writable, and that the binary is nats-server ${OLDEST_SERVER} or later.`;
  return new Error(`The embedded NATS server did not start: ${reason}\n${remedy}`);
}

function supervise(plan: SupervisorPlan): Promise<EmbeddedServer> {
  // Detached, so that a Ctrl-C reaches only this process, which can then drain its workers before the server goes.
  const supervisor = spawn(process.execPath, ['-e', SUPERVISOR_SOURCE, JSON.stringify(plan)], {
    detached: true,
    windowsHide: true,
    stdio: ['pipe', 'pipe', 'ignore'],
    env: { ...process.env, NODE_OPTIONS: '', ELECTRON_RUN_AS_NODE: '1' },
  });
  const handles = [supervisor, supervisor.stdin as Socket, supervisor.stdout as Socket];
  const ended = new Promise<void>((resolve) => supervisor.on('close', () => resolve()));
  supervisor.stdin.on('error', () => {});
  const stop = (): Promise<void> => {
    for (const handle of handles) handle.ref();
    if (supervisor.stdin.writable) supervisor.stdin.end('stop');
    return ended;
  };

  return new Promise((resolve, reject) => {
    const timeout = setTimeout(stop, START_TIMEOUT_MS);
    let spawned: { pid: number; dir: string } | undefined;
    let last: SupervisorReport | undefined;
    createInterface({ input: supervisor.stdout }).on('line', (line) => {
      last = JSON.parse(line) as SupervisorReport;
      if (last.kind === 'spawned') spawned = last;
      if (last.kind !== 'ready' || !spawned) return;
      clearTimeout(timeout);
      for (const handle of handles) handle.unref();
      resolve({ address: `127.0.0.1:${last.port}`, pid: spawned.pid, stop });
    });
    supervisor.on('error', reject).on('close', () => {
      clearTimeout(timeout);
      if (spawned && last?.kind !== 'ended')
        cleanUpAfterSupervisor(spawned.pid, plan.dataDir ? undefined : spawned.dir);
      reject(startError(plan, last));
    });
  });
}

/** Stops the server after its supervisor was killed, since nothing else would ever stop it. */
function cleanUpAfterSupervisor(pid: number, throwawayDir: string | undefined): void {
  try {
    process.kill(pid, 'SIGKILL');
  } catch {
    // It is gone already.
  }
  if (throwawayDir) rmSync(throwawayDir, { recursive: true, force: true, maxRetries: 3 });
}

/**
 * Starts nats-server on loopback, and resolves once it takes start messages for the `default` namespace.
 *
 * The server lives until `stop()` or the end of this process, even by SIGKILL. It does not keep the process alive:
 * a script ends when its workers and calls do, and one that only serves must wait on something of its own.
 */
export async function startServer(options?: ServerOptions): Promise<EmbeddedServer> {
  // A misspelt dataDir would give a server that forgets everything.
  checkOptions(options ?? {});
  const { dataDir, port, sync } = options ?? {};
  if (port != null && !(Number.isInteger(port) && port >= 0 && port <= 65_535)) {
    throw new RangeError(`The port must be a whole number up to 65535, not ${port}. Leave it out to get a free one.`);
  }
  if (dataDir != null && (typeof dataDir !== 'string' || dataDir === '')) {
    throw new TypeError('dataDir must be the path of a directory. Leave it out for a throwaway server.');
  }
  const server = await supervise({
    binary: await findServerBinary(),
    port: port || -1,
    dataDir: dataDir ? resolvePath(dataDir) : undefined,
    sync: sync ?? Boolean(dataDir),
  });
  const backend = new NatsBackend({ address: server.address });
  try {
    const store = await backend.open('default');
    await Promise.all([startQueue(store).ensure(), offerSignalQueue(store)]);
    return server;
  } catch (error) {
    await server.stop();
    throw error;
  } finally {
    await backend.close();
  }
}

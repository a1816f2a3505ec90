import { randomUUID } from 'node:crypto';
import { Client, type ClientOptions, Connection } from 'jetmesh';
import { DefaultLogger, type LogEntry, Worker, type WorkerOptions } from 'jetmesh/worker';
import { afterAll, beforeAll, onTestFinished, vi } from 'vitest';
import { type SharedServer, startSharedServer } from './server';

/** For a request of nats.js, which otherwise gives up after a second. A worker in the same process can take that long. */
export const UNHURRIED = { timeout: 30_000 };

/** Resolves to what `check` gives, once it no longer throws. */
export const until = <T>(check: () => T | Promise<T>) => vi.waitFor(check, { ...UNHURRIED, interval: 20 });

/** Starts one nats-server for the calling file. Each test then takes a namespace of its own with `mesh()`. */
export function useServer() {
  let server: SharedServer;
  beforeAll(async () => {
    server = await startSharedServer();
  });
  afterAll(() => server.stop());
  return (clientOptions?: ClientOptions, onFinished?: typeof onTestFinished) =>
    openMesh(server.address, clientOptions, onFinished);
}

export type TestMesh = Awaited<ReturnType<typeof openMesh>>;

/** A client and a way to add workers, all on a fresh namespace, and all stopped when the test ends. */
export async function openMesh(
  address: string | string[],
  clientOptions: ClientOptions = {},
  onFinished = onTestFinished,
) {
  const namespace = clientOptions.namespace ?? `test-${randomUUID().slice(0, 8)}`;
  const taskQueue = 'work';
  const connection = await Connection.connect({ address });
  const client = new Client({ connection, namespace, ...clientOptions });
  const logs: LogEntry[] = [];
  const stops: (() => Promise<void>)[] = [];
  onFinished(async () => {
    await Promise.all(stops.map((stop) => stop()));
    await connection.close();
  });

  /** Resolves once the worker takes work. It has a connection of its own, as another process would. */
  async function worker(options: Partial<WorkerOptions>) {
    const logger = new DefaultLogger('DEBUG', (entry) => logs.push(entry));
    const created = await Worker.create({ address, namespace, taskQueue, logger, ...options });
    const running = created.run();
    const stop = async () => {
      if (created.getState() === 'RUNNING') created.shutdown();
      await running;
    };
    stops.push(stop);
    await created.ready();
    return Object.assign(created, { stop });
  }

  /** Start options with a fresh workflow id. */
  const ids = () => ({ taskQueue, workflowId: randomUUID() });
  return { address, namespace, taskQueue, connection, client, logs, worker, ids };
}

/** Something that one part of a test waits for and another brings about. */
export function latch<T = void>() {
  let open!: (value: T) => void;
  const opened = new Promise<T>((resolve) => (open = resolve));
  return { open, opened };
}

/** What a promise rejects with. */
export function rejection(promise: Promise<unknown>): Promise<any> {
  return promise.then(
    (value) => Promise.reject(new Error(`Expected a rejection, but got ${JSON.stringify(value)}`)),
    (error) => error,
  );
}

/** The names of an error and its causes. */
export function chainOf(error: any): string[] {
  return error ? [error.name, ...chainOf(error.cause)] : [];
}

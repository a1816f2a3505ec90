import type { ClientOptions } from 'jetmesh';
import { cancelled } from 'jetmesh/activity';
import type { WorkerOptions } from 'jetmesh/worker';
import { type ActivityOptions, proxyActivities } from 'jetmesh/workflow';
import { afterAll, beforeAll, test, vi } from 'vitest';
import { latch, openMesh } from './mesh';
import { type SharedServer, startSharedServer } from './server';

export type Scene = Awaited<ReturnType<typeof openScene>>;
type Body = (scene: Scene) => Promise<unknown>;
type Fn = (...args: any[]) => any;

/** Starts one nats-server for the calling file, and gives ways to declare tests that run on it side by side. */
export function useScenes() {
  let server: SharedServer;
  beforeAll(async () => {
    server = await startSharedServer();
  });
  afterAll(() => server.stop());

  function scenario(name: string, body: Body, workerOptions: Partial<WorkerOptions> = {}) {
    test.concurrent(name, async ({ onTestFinished }) => {
      await body(await openScene(server.address, workerOptions, onTestFinished));
    });
  }

  /** Once with the run held in memory, and once with it replayed from its journal at every turn. */
  function replayed(name: string, body: Body) {
    scenario(name, body);
    scenario(`${name} (replayed)`, body, { maxCachedWorkflows: 0 });
  }
  return { scenario, replayed };
}

async function openScene(address: string, defaults: Partial<WorkerOptions>, onFinished) {
  const { dataConverter } = defaults;
  const mesh = await openMesh(address, { dataConverter } as ClientOptions, onFinished);
  // Fewer streams and consumers than the default, since every test makes its own.
  await mesh.connection.openMesh(mesh.namespace, { partitions: 4, shards: 1 });
  const worker = (options: Partial<WorkerOptions>) => mesh.worker({ ...defaults, ...options });
  const start = (workflow: Fn | string, options: object = {}) =>
    mesh.client.workflow.start(workflow, { ...mesh.ids(), ...options });
  const execute = async (workflow: Fn | string, options: object = {}) => (await start(workflow, options)).result();

  /** Starts a worker that has `main`, and then a run of it. */
  async function launch(main: Fn, options: Partial<WorkerOptions> = {}, startOptions: object = {}) {
    await worker({ ...options, workflows: { main, ...options.workflows } });
    return start('main', startOptions);
  }
  const run = async (...args: Parameters<typeof launch>) => (await launch(...args)).result();
  return { ...mesh, worker, start, execute, launch, run, onFinished };
}

/** Activity proxies whose timeout no test reaches, and whose retries are quick. */
export function call(options: ActivityOptions = {}) {
  return proxyActivities({ startToCloseTimeout: '1m', ...options, retry: { initialInterval: 5, ...options.retry } });
}

export const echo = async (value?: unknown) => value;

/** An activity that runs until it is cancelled, and tells when it began and why it ended. */
export function hanging() {
  const [began, ended] = [latch(), latch<string>()];
  async function hang() {
    began.open();
    await cancelled().catch((error) => {
      ended.open(error.message);
      throw error;
    });
  }
  return { hang, began: began.opened, ended: ended.opened };
}

/** Polls for a state that announces no event. Resolves to the first truthy value. */
export function eventually<T>(read: () => T | Promise<T>, timeout = 40_000) {
  return vi.waitUntil(read, { timeout, interval: 40 });
}

export const statusOf = async (handle) => (await handle.describe()).status.name;
export const pauseOf = (handle) => eventually(async () => (await handle.describe()).paused);
export const eventsOf = async (handle): Promise<string[]> =>
  (await handle.fetchHistory()).events.map(({ type }) => type);
export const recorded = (handle, type: string) => eventually(async () => (await eventsOf(handle)).includes(type));

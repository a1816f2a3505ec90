import { GraphApp, type GraphAppOptions, type GraphWorker, type ManifestOptions } from 'jetmesh/graph';
import { DefaultLogger } from 'jetmesh/worker';
import { afterAll, beforeAll, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { openMesh } from '../../support/mesh';
import { eventually } from '../../support/scene';
import { type SharedServer, startSharedServer } from '../../support/server';

export const PATIENCE_MS = 50_000;

/** The manifest of the app `shop`, from the YAML of its graphs. They are kept for a minute unless they say otherwise. */
export function manifestOf(graphs: string | object[], version = '1') {
  const list = typeof graphs === 'string' ? parse(graphs) : graphs;
  const app = { id: 'shop', version, settings: { currency: 'EUR' }, graphs: list.map((it) => ({ expire: 60, ...it })) };
  return stringify({ app });
}

type Workers = Record<string, GraphWorker['callback'] | Omit<GraphWorker, 'topic'>>;
export type Shop = Awaited<ReturnType<typeof openShop>>;

export async function openShop(address: string, onFinished, workerOptions: GraphAppOptions['workerOptions'] = {}) {
  const apps: GraphApp[] = [];
  // One hook, so that the apps stop before their connection closes.
  const closing: (() => Promise<void>)[] = [];
  onFinished(async () => {
    await Promise.all(apps.map((app) => app.stop()));
    for (const close of closing) await close();
  });
  const mesh = await openMesh(address, {}, ((close) => closing.push(close)) as never);
  await mesh.connection.openMesh(mesh.namespace, { partitions: 2, shards: 1, activityLeaseMs: 2_000 });
  const logger = new DefaultLogger('DEBUG', (entry) => mesh.logs.push(entry));

  async function init(workers: Workers = {}, options: Partial<GraphAppOptions> = {}) {
    const app = await GraphApp.init({
      appId: 'shop',
      client: mesh.client,
      workers: Object.entries(workers).map(([topic, it]) => ({
        topic,
        ...(typeof it === 'function' ? { callback: it } : it),
      })),
      workerOptions: { logger, ...workerOptions },
      ...options,
    });
    apps.push(app);
    return Object.assign(app, {
      run: (topic: string, data?: unknown) => app.pubsub(topic, data, undefined, PATIENCE_MS),
      /** Resolves to the job's state once its data passes the test. */
      reaches: (id: string, check: (data: any) => unknown) =>
        eventually(async () => {
          const state = await app.getState('', id);
          return check(state.data ?? {}) ? state : undefined;
        }),
      ended: (id: string) =>
        eventually(async () => {
          const { closeTime } = await mesh.client.workflow.getHandle(`shop:${id}`).describe();
          return closeTime && app.getState('', id);
        }),
    });
  }

  async function deploy(graphs: string | object[], workers: Workers = {}, options?: ManifestOptions) {
    const app = await init(workers);
    await app.deploy(manifestOf(graphs), options);
    await app.activate('1');
    return app;
  }
  const held = (token: string, jobId?: string, timeoutMs?: number) =>
    eventually(
      () =>
        mesh.client.hooks.get(`shop:${token}`).then(
          ({ workflowId }) => !jobId || workflowId === `shop:${jobId}`,
          () => false,
        ),
      timeoutMs,
    );
  return { ...mesh, init, deploy, held };
}

export function useShops() {
  let server: SharedServer;
  beforeAll(async () => {
    server = await startSharedServer();
  });
  afterAll(() => server.stop());

  function scenario(name: string, body: (shop: Shop) => Promise<unknown>, workerOptions = {}) {
    test.concurrent(name, async ({ onTestFinished }) => {
      await body(await openShop(server.address, onTestFinished, workerOptions));
    });
  }
  /** With the job replayed from its history at every turn. */
  const replayed = (name: string, body: (shop: Shop) => Promise<unknown>) =>
    scenario(name, body, { maxCachedWorkflows: 0 });
  return { scenario, replayed, address: () => server.address };
}

export const echo = async ({ data }) => ({ data });

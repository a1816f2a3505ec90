import { Client, type ClientPlugin } from 'jetmesh/client';
import { Worker, type WorkerPlugin } from 'jetmesh/worker';
import { proxyActivities } from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { useServer } from '../support/mesh';

const mesh = useServer();

const shout = (text: string) => proxyActivities({ startToCloseTimeout: '1m' }).upper(text);
const library: WorkerPlugin = {
  name: 'library',
  configureWorker: (options) => ({
    ...options,
    workflows: { ...options.workflows, shout },
    activities: { ...options.activities, upper: async (text: string) => text.toUpperCase() },
  }),
};

test('a plugin adds workflows and activities to a worker, and to a replay', async () => {
  const { client, worker, ids } = await mesh();
  await worker({ plugins: [library] });
  const handle = await client.workflow.start(shout, { ...ids(), args: ['hi'] });
  expect(await handle.result()).toBe('HI');
  await Worker.runReplayHistory({ plugins: [library] }, await handle.fetchHistory());
});

test('a faulty plugin is named', async () => {
  const { worker } = await mesh();
  await expect(worker({ plugins: [library.configureWorker] as any })).rejects.toThrow('configureWorker method');
  await expect(worker({ plugins: [{ name: 'lazy', configureWorker() {} }] as any })).rejects.toThrow(/lazy.*return/);
});

test("a client's plugin is applied once, also to a client made from its options, and a faulty one is named", async () => {
  const started: string[] = [];
  const start = (input: any, next: any) => (started.push(input.workflowType), next(input));
  const counter: ClientPlugin = {
    name: 'counter',
    configureClient: (options) => ({
      ...options,
      interceptors: { workflow: [...(options.interceptors?.workflow ?? []), { start }] },
    }),
  };
  const { client, ids } = await mesh({ plugins: [counter] });
  await client.workflow.start('first', ids());
  await new Client(client.options).workflow.start('second', ids());
  expect(started).toEqual(['first', 'second']);
  expect(() => new Client({ plugins: [library] as any })).toThrow('configureClient method');
  expect(() => new Client({ plugins: [{ name: 'lazy', configureClient() {} }] as any })).toThrow(/lazy.*return/);
});

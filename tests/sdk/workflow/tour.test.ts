import { ApplicationFailure } from 'jetmesh/common';
import * as wf from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { chainOf, rejection, useServer } from '../../support/mesh';
import { add, total, tour } from './fixtures/tour';

const mesh = useServer();
const workflowsPath = new URL('./fixtures/tour.ts', import.meta.url).pathname;
const activities = { echo: async (value) => value };

test.each([1_000, 0])('a bundled workflow uses every kind of wait, with %i runs cached', async (maxCachedWorkflows) => {
  const { client, worker, ids, logs } = await mesh();
  const handles = await Promise.all([1, 2].map(() => client.workflow.start(tour, { ...ids(), args: [1] })));
  await handles[0].signal(add, 1);
  await worker({ workflowsPath, activities, maxCachedWorkflows });
  expect(await Promise.all(handles.map((handle) => handle.query(total)))).toEqual([1, 0]);
  await Promise.all(handles.map((handle) => handle.signal(add, 3)));
  expect(await Promise.all(handles.map((handle) => handle.result()))).toEqual([
    { sum: 4, slept: true, isDate: true, child: 4 },
    { sum: 3, slept: true, isDate: true, child: 3 },
  ]);
  expect(await handles[0].query(total)).toBe(4);
  expect(logs).toEqual([]);
});

test('retries, local activities, updates and continue-as-new work together on two nodes', async () => {
  const { client, worker, ids } = await mesh();
  const options = { startToCloseTimeout: '10s', retry: { initialInterval: 10, maximumAttempts: 3 } };
  const calls: string[] = [];
  const flaky = async (name: string, failures: number) => {
    if (calls.push(name) && calls.filter((call) => call === name).length <= failures)
      throw ApplicationFailure.retryable(name);
    return name;
  };
  async function mixed(round: number): Promise<unknown> {
    if (round < 2) return wf.continueAsNew(round + 1);
    const remote = await wf.proxyActivities(options).flaky('remote', 2);
    const local = await wf.proxyLocalActivities(options).flaky('local', 2);
    return [remote, local, await wf.proxyActivities(options).flaky('hopeless', 3)];
  }
  async function waiter() {
    let done = false;
    const validator = (value) => {
      if (value < 0) throw new Error('negative');
    };
    wf.setHandler(wf.defineUpdate<number, [number]>('double'), (value) => ((done = true), 2 * value), { validator });
    await wf.condition(() => done);
  }
  for (const _ of [1, 2]) await worker({ workflows: { mixed, waiter }, activities: { flaky } });

  const error = await rejection(client.workflow.execute(mixed, { ...ids(), args: [0] }));
  expect(chainOf(error)).toEqual(['WorkflowFailedError', 'ActivityFailure', 'ApplicationFailure']);
  expect(calls).toEqual(['remote', 'local', 'hopeless'].flatMap((name) => [name, name, name]));
  expect(await client.deadLetters.list()).toMatchObject([{ kind: 'activity', args: ['hopeless', 3], attempts: 3 }]);

  const handle = await client.workflow.start(waiter, ids());
  expect((await rejection(handle.executeUpdate('double', { args: [-1] }))).cause.message).toBe('negative');
  expect(await handle.executeUpdate('double', { args: [21] })).toBe(42);
  await handle.result();
});

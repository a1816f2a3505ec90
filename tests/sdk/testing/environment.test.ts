import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import * as activity from 'jetmesh/activity';
import { Client } from 'jetmesh/client';
import { ApplicationFailure, CancelledFailure } from 'jetmesh/common';
import {
  mockActivities,
  MockActivityEnvironment,
  TestWorkflowEnvironment,
  workflowInterceptorModules,
} from 'jetmesh/testing';
import { Worker } from 'jetmesh/worker';
import * as wf from 'jetmesh/workflow';
import { expect, onTestFinished, test } from 'vitest';
import { rejection } from '../../support/mesh';
import { asserting } from './fixtures/workflows';
import { skipping } from './support';

const fixture = (name: string) => new URL(`./fixtures/${name}`, import.meta.url).pathname;

test('local environments are private, and an existing server is shared and left running', async () => {
  const [first, second] = await Promise.all([
    TestWorkflowEnvironment.createLocal({ server: { extraArgs: ['--any'] } }),
    TestWorkflowEnvironment.createLocal(),
  ]);
  onTestFinished(async () => void (await Promise.all([first.teardown(), second.teardown()])));
  const workflows = { hello: async () => 'hi' };
  const worker = await Worker.create({ connection: first.nativeConnection, taskQueue: 'q', workflows });
  await worker.runUntil(first.client.workflow.execute('hello', { taskQueue: 'q', workflowId: 'a' }));
  await expect(second.client.workflow.result('a')).rejects.toThrow(/not found/i);

  const guest = await TestWorkflowEnvironment.createFromExistingServer({ address: first.address });
  expect(await guest.client.workflow.result('a')).toBe('hi');
  await guest.teardown();
  expect(await new Client({ connection: first.connection }).workflow.result('a')).toBe('hi');

  const start = await first.currentTimeMs();
  await first.sleep(30);
  expect(Date.now() - start).toBeGreaterThanOrEqual(25);
  expect(first.supportsTimeSkipping).toBe(false);
});

test.each([
  ['createTimeSkipping', '30'],
  ['createLocal', '0'],
])('a CommonJS suite on %s exits by itself after teardown', async (create, days) => {
  const { stdout } = await promisify(execFile)(process.execPath, [fixture('suite.cjs'), create, days], {
    timeout: 50_000,
  });
  expect(stdout).toBe(`${days}\ntorn down\n`);
});

test('misuse is refused by name', async () => {
  await expect(TestWorkflowEnvironment.createLocal(7 as any)).rejects.toThrow('needs an object of options');
  const { env } = await skipping();
  expect(() => env.address).toThrow('has no address');
  await expect(env.sleep('soon')).rejects.toThrow('Invalid');
  await env.teardown();
  await expect(env.sleep(1)).rejects.toThrow('torn down');
});

test('workflowInterceptorModules makes a failed assert fail the run', async () => {
  const { client, worker, ids } = await skipping();
  await worker({
    workflowsPath: fixture('workflows.ts'),
    interceptors: { workflowModules: workflowInterceptorModules },
  });
  await client.workflow.execute(asserting, { ...ids(), args: [1] });
  const { cause } = await rejection(client.workflow.execute(asserting, { ...ids(), args: [2] }));
  expect(cause).toMatchObject({ name: 'ApplicationFailure', message: 'not one', nonRetryable: true });
});

test('MockActivityEnvironment gives a context, every heartbeat, cancellation and the error itself', async () => {
  const env = new MockActivityEnvironment({ attempt: 3 });
  const beats: unknown[] = [];
  env.on('heartbeat', (step) => beats.push(step) === 3 && env.cancel());
  async function steps(from: number) {
    for (let step = from; ; step++) await (activity.heartbeat(step), activity.sleep(1));
  }
  expect(await env.run(activity.activityInfo)).toMatchObject({ attempt: 3, taskQueue: 'test', activityId: 'test' });
  await expect(env.run(steps, 5)).rejects.toBeInstanceOf(CancelledFailure);
  expect(beats).toEqual([5, 6, 7]);
  const error = new RangeError('own');
  await expect(env.run(() => Promise.reject(error))).rejects.toBe(error);
  await expect(env.run(activity.getClient)).rejects.toThrow('needs a client');
});

test('mocked activities answer, and tell what was dispatched', async () => {
  const { client, worker, ids } = await skipping();
  const mocks = mockActivities({
    price: 7,
    charge: (cents: number) => (activity.activityInfo().attempt < 3 ? Promise.reject(new Error('busy')) : cents),
    ship: ApplicationFailure.nonRetryable('no stock'),
    mail: undefined,
  });
  async function order() {
    const { price, charge, ship } = wf.proxyActivities({ startToCloseTimeout: '1m' });
    const cents = await charge((await price({ sku: 'a' })) + (await price({ sku: 'b' })));
    return [cents, await ship().catch(wf.rootCause)];
  }
  await worker({ workflows: { order }, activities: mocks.activities });
  mocks.assertNothingDispatched();
  expect(await client.workflow.execute(order, ids())).toEqual([14, 'no stock']);

  mocks.assertDispatched('price', [{ sku: 'b' }]);
  mocks.assertDispatched('charge', (cents) => cents > 10);
  mocks.assertDispatchedTimes('price', 2);
  mocks.assertNotDispatched('mail');
  expect(mocks.dispatched('charge')).toMatchObject([{ args: [14], attempts: 3 }]);
  expect(() => mocks.assertDispatched('charge', [1])).toThrow(/charge to be dispatched with \(1\)[^]*charge\(14\)/);
  expect(() => mocks.assertDispatchedTimes('charge', 3)).toThrow('3 time(s)');
  expect(() => mocks.assertNotDispatched('ship')).toThrow('ship not to be');
  expect(() => mocks.assertNothingDispatched()).toThrow('Expected nothing');
  expect(() => mocks.assertNotDispatched('typo')).toThrow('not mocked');
});

import { TestWorkflowEnvironment } from 'jetmesh/testing';
import { Worker } from 'jetmesh/worker';
import * as wf from 'jetmesh/workflow';
import { expect, onTestFinished, test } from 'vitest';
import { mailboxesOf, secretKey } from '../../../src/features/hooks/mailboxes';
import { scanAll } from '../../../src/storage/scan';
import { rejection } from '../../support/mesh';

const workflows = {
  async publish() {
    const verdict = await wf.createHook({ once: true });
    const from = wf.now();
    await wf.sleep('30 days');
    return [verdict, wf.now() - from < 3_600_000];
  },
  one: (token: string, timeout?: string) => wf.waitFor(token, timeout),
};

async function withWorker(
  kind: 'createLocal' | 'createTimeSkipping',
  work: (env: TestWorkflowEnvironment) => Promise<void>,
) {
  const env = await TestWorkflowEnvironment[kind]();
  onTestFinished(() => env.teardown());
  await (
    await Worker.create({ connection: env.nativeConnection, taskQueue: 'q', workflows })
  ).runUntil(() => work(env));
}

test.each(['createLocal', 'createTimeSkipping'] as const)('a test waits for a hook and wakes a sleep: %s', (kind) =>
  withWorker(kind, async (env) => {
    const handle = await env.client.workflow.start('publish', { taskQueue: 'q', workflowId: 'w' });
    const { token } = await env.waitForHook(handle);
    await expect(env.waitForHook(handle, { token: 'other', timeout: 20 })).rejects.toThrow(/has not come to the hook/);
    await env.client.hooks.resume(token, 'yes');
    await env.wakeUp(await env.waitForSleep(handle));
    expect(await handle.result()).toEqual(['yes', true]);
    await expect(env.waitForSleep(handle)).rejects.toThrow('is COMPLETED');
  }),
);

test('early messages expire, a run that times out frees its token, and only the id of what was read is left', () =>
  withWorker('createTimeSkipping', async (env) => {
    const { hooks, workflow, core } = env.client;
    const start = (workflowId: string, args: unknown[], workflowRunTimeout?: string) =>
      workflow.start('one', { taskQueue: 'q', workflowId, args, workflowRunTimeout });
    await hooks.resume('t', 'stale', { keepFor: '1h' });
    await hooks.resume('t', 'fresh', { keepFor: '3h', id: 'x' });
    await hooks.resume('never held', 'b'.repeat(600_000), { keepFor: '1h' });
    await env.sleep('2h');
    expect(await (await start('a', ['t'])).result()).toBe('fresh');
    expect((await rejection((await start('b', ['t'], '1 day')).result())).cause.name).toBe('TimeoutFailure');
    expect(await (await start('c', ['t', '1 year'])).result()).toBe(false);
    await env.sleep('2 minutes');
    const keys = [];
    for await (const { key } of scanAll(mailboxesOf(core.openedMesh!).bucket, '>')) keys.push(key);
    expect(keys).toEqual([`message.${secretKey('t', 'x')}`]);
  }));

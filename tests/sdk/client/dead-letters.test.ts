import { ApplicationFailure, proxyActivities } from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { rejection, useServer } from '../../support/mesh';

const mesh = useServer();
const workflows = { pay: () => proxyActivities({ startToCloseTimeout: '1m', retry: { maximumAttempts: 1 } }).charge() };
const startLetter = (taskQueue: string) =>
  ({ kind: 'start', taskQueue, reason: 'not JSON', atMs: 1, key: taskQueue, body: Buffer.from('{') }) as const;

test('a dead letter that many retry at once is sent once', async () => {
  const { client, worker, ids, taskQueue } = await mesh();
  const charge = () => Promise.reject(ApplicationFailure.retryable('The bank is down'));
  const node = await worker({ workflows, activities: { charge } });
  await rejection(client.workflow.execute(workflows.pay, ids()));
  await node.stop();
  const records = client.core.openedMesh!;
  await records.deadLetters.file('start', startLetter(taskQueue));

  const letters = await client.deadLetters.list();
  const retries = letters.flatMap(({ id, kind }) => {
    const options = kind === 'start' ? { body: { workflowType: 'pay' } } : {};
    return Array.from({ length: 5 }, () => client.deadLetters.retry(id, options));
  });
  await Promise.allSettled(retries);

  expect(letters.map(({ kind }) => kind)).toEqual(['activity', 'start']);
  expect([await records.tasks.queue(taskQueue).count('*.*.*'), await records.starts.count('>')]).toEqual([1, 1]);
  expect(await client.deadLetters.list()).toEqual([]);
});

test('a start letter whose workflow id is taken only after its retry comes back', async () => {
  const { client, worker, taskQueue } = await mesh();
  const { deadLetters } = client;
  const node = await worker({ workflows });
  await client.workflow.start('pay', { taskQueue, workflowId: 'other' });
  await client.core.openedMesh!.starts.send(taskQueue, Buffer.from('{'));
  await expect.poll(() => deadLetters.list(), { timeout: 30_000 }).toHaveLength(1);
  await node.stop();
  const body = JSON.stringify({ workflowType: 'pay', workflowId: 'used' });
  await deadLetters.retry((await deadLetters.list())[0].id, { body });
  await client.workflow.start('pay', { taskQueue, workflowId: 'used' });

  await worker({ workflows });
  await expect
    .poll(() => deadLetters.list(), { timeout: 30_000 })
    .toMatchObject([{ reason: 'The workflow id "used" is taken.', body }]);
});

test('a start letter whose workflow id is taken starts nothing, and is kept', async () => {
  const { client, taskQueue } = await mesh();
  const { deadLetters } = client;
  await (await client.workflow.start('pay', { taskQueue, workflowId: 'used' })).terminate();
  await client.core.openedMesh!.deadLetters.file('start', startLetter(taskQueue));
  const [{ id }] = await deadLetters.list();
  const body = { workflowType: 'pay', workflowId: 'used' };

  await expect(deadLetters.retry(id, { body })).rejects.toThrow(/Nothing was started.*"used" is taken.*is kept/);
  await deadLetters.retry(id, { body: { ...body, workflowIdReusePolicy: 'ALLOW_DUPLICATE' } });
  expect([await deadLetters.list(), await client.core.openedMesh!.starts.count('>')]).toEqual([[], 1]);
});

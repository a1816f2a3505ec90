import { expect, test } from 'vitest';
import { useServer } from '../../support/mesh';
import { jetmesh, serve } from '../../support/processes';
import { serveApi } from '../http/support';
import { CODE } from './fixtures/code';

const mesh = useServer();

test('one node serves several task queues, which commands and routes list, grow and remove', async () => {
  const { client, address, namespace } = await mesh();
  const env = { JETMESH_ADDRESS: String(address), JETMESH_NAMESPACE: namespace };
  const queue = (...args: string[]) => jetmesh(['queue', ...args], { env });
  const node = await serve(['node', '--task-queues', 'mail, orders', '--identity', 'both', ...CODE], { env });
  const http = await serveApi(client);
  for (const taskQueue of ['mail', 'orders'])
    expect(await client.workflow.execute('echo', { taskQueue, workflowId: taskQueue, args: [1] })).toEqual([1]);

  expect(await queue('grow', 'mail', '--partitions', '8')).toMatchObject({
    code: 0,
    stdout: 'mail has 8 partitions\n',
  });
  expect((await queue('list')).stdout).toMatch(/^mail +8 \(chosen\) +0 +0 +0\norders +2 +0 +0 +0$/m);
  expect(await http.get('/task-queues?pageSize=1')).toMatchObject({
    taskQueues: [{ name: 'mail' }],
    nextPageToken: expect.any(String),
  });
  expect(await http.post('/task-queues/orders/grow', { partitions: 4 })).toEqual({ name: 'orders', partitions: 4 });
  expect((await http.ask('POST', '/task-queues/orders/grow', { json: { partitions: 2 } })).status).toBe(400);
  expect((await http.ask('DELETE', '/task-queues/orders')).status).toBe(409);

  expect(await client.quorum.drain('both')).toMatchObject({ stopped: true });
  expect(await node.exited).toMatchObject({ code: 0 });
  const [command, route] = await Promise.all([queue('remove', 'mail'), http.ask('DELETE', '/task-queues/orders')]);
  expect([command.stdout, route.status]).toEqual(['mail is gone\n', 200]);
  expect(await http.get('/task-queues')).toEqual({ taskQueues: [] });
  expect((await http.ask('DELETE', '/task-queues/orders')).status).toBe(404);
  const { stdout } = await jetmesh(['audit', '--target', 'mail'], { env });
  expect([stdout.includes('queue.grow'), stdout.includes('queue.remove')]).toEqual([true, true]);
});

test('--task-queues needs a name, and does not go with --task-queue', async () => {
  const [empty, both] = await Promise.all([
    jetmesh(['node', '--task-queues', ',', ...CODE]),
    jetmesh(['node', '--task-queues', 'a,b', '--task-queue', 'c', ...CODE]),
  ]);
  expect(empty.stderr).toContain('Give at least one name');
  expect(both.stderr).toContain('cannot be used with');
});

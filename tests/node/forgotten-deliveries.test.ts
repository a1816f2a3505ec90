import { connect } from '@nats-io/transport-node';
import { expect, test, vi } from 'vitest';
import { latch, useServer, UNHURRIED } from '../support/mesh';
import { call, eventually } from '../support/scene';

const mesh = useServer();

test('a task that comes again as a first delivery is left to the worker that is running it', async () => {
  const { address, namespace, connection, client, worker, ids } = await mesh();
  const records = await connection.openMesh(namespace);
  const [begun, mayEnd] = [latch(), latch<string>()];
  const charge = vi.fn(() => (begun.open(), mayEnd.opened));
  const options = { taskQueue: 'cards', activities: { charge } };
  await worker({ workflows: { pay: () => call({ taskQueue: 'cards' }).charge() } });
  const nats = await connect({ servers: address });
  // With one slot each, the task cannot come again to the worker that has it.
  await Promise.all([1, 2].map(() => worker({ ...options, maxConcurrentActivityTaskExecutions: 1 })));
  const handle = await client.workflow.start('pay', ids());
  await begun.opened;

  const consumer = `jetmesh_${namespace}_tasks-ucards.lane_3`;
  const ask = async (verb: string) =>
    (await nats.request(`$JS.API.CONSUMER.${verb}.${consumer}`, '', UNHURRIED)).json<any>();
  expect(await ask('DELETE')).toMatchObject({ success: true });
  await eventually(async () => (await ask('INFO')).delivered?.consumer_seq > 0);
  // The other worker pulls again once it has decided.
  await eventually(async () => charge.mock.calls.length > 1 || (await ask('INFO')).num_waiting > 0);
  mayEnd.open('charged');
  expect(await handle.result()).toBe('charged');
  expect(charge).toHaveBeenCalledOnce();
  await eventually(async () => (await records.tasks.queue('cards').count('*.*.*')) === 0);
  await nats.close();
});

import * as wf from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { latch, useServer } from '../support/mesh';

const mesh = useServer();

test('a local result is shown after the other news of its activation, although it was recorded first', async () => {
  const { client, worker, ids } = await mesh();
  const options = { startToCloseTimeout: '1 minute' };
  // The run stays paused until it is shown both results at once.
  async function both() {
    const order: string[] = [];
    const local = wf.proxyLocalActivities(options).quick();
    const remote = wf.proxyActivities(options).held();
    await Promise.race([local.then(() => order.push('local')), remote.then(() => order.push('remote'))]);
    if (order.length < 2) throw new Error('Only one result');
    return order;
  }
  const released = latch();
  await worker({ workflows: { both }, activities: { quick: async () => {}, held: () => released.opened } });
  const handle = await client.workflow.start(both, ids());
  await expect.poll(async () => (await handle.describe()).paused, { timeout: 30_000 }).toBeDefined();
  released.open();

  expect(await handle.result()).toEqual(['remote', 'local']);
  const { events } = await handle.fetchHistory();
  expect(events.filter(({ type }) => type === 'activityClosed').map(({ seq }) => seq)).toEqual([1, 2]);
});

import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client, startServer, Worker } from 'jetmesh';
import { createHttpApi } from 'jetmesh/http';
import type { order } from './workflows';

/** Stands in for a payment provider, which calls back with less than it should. */
async function requestPayment(callbackUrl: string): Promise<void> {
  const response = await fetch(`${callbackUrl}?paid=98`, {
    method: 'POST',
    headers: { 'idempotency-key': 'payment-1' },
  });
  console.log(`The provider heard: ${response.status} ${await response.text()}`);
}

async function main(): Promise<void> {
  const { address, stop } = await startServer();
  const taskQueue = 'shop';
  const client = new Client({ address });
  // `jetmesh dev` and `jetmesh node` have this server built in.
  const server = createServer(createHttpApi({ client }).listener);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const publicUrl = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const workflowsPath = require.resolve('./workflows');
  const worker = await Worker.create({ address, taskQueue, workflowsPath, activities: { requestPayment }, publicUrl });

  await worker.runUntil(async () => {
    const handle = await client.workflow.start<typeof order>('order', {
      taskQueue,
      workflowId: 'order-1',
      args: [100],
    });
    const waiting = async () => (await client.escalations.listPage({ role: 'billing', status: 'pending' })).escalations;
    while ((await waiting()).length === 0) await sleep(50);

    const [{ id, description }] = await waiting();
    console.log(`Billing sees: ${description}`);
    await client.escalations.claim(id, { assignee: 'clerk-1' });
    await client.escalations.resolve(id, true, { assignee: 'clerk-1' });
    console.log(await handle.result());
  });
  server.close().closeAllConnections();
  await stop();
}

void main();

import { TestWorkflowEnvironment } from 'jetmesh/testing';
import { Worker } from 'jetmesh/worker';
import * as activities from './activities';
import { subscription, unsubscribe } from './workflows';

async function main(): Promise<void> {
  const env = await TestWorkflowEnvironment.createTimeSkipping();
  const taskQueue = 'billing';
  const workflowsPath = require.resolve('./workflows');
  const worker = await Worker.create({ connection: env.nativeConnection, taskQueue, workflowsPath, activities });

  await worker.runUntil(async () => {
    const handle = await env.client.workflow.start(subscription, { taskQueue, workflowId: 'c-7', args: ['c-7', 1] });
    await env.sleep('100 days');
    await handle.signal(unsubscribe);
    console.log(`Unsubscribed in month ${await handle.result()}`);
  });
  await env.teardown();
}

void main();

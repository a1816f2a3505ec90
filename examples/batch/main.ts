import { Client, startServer, Worker } from 'jetmesh';
import * as activities from './activities';
import { report } from './workflows';

async function main(): Promise<void> {
  const { address, stop } = await startServer();
  const taskQueue = 'reports';
  const client = new Client({ address });
  const worker = await Worker.create({ address, taskQueue, workflowsPath: require.resolve('./workflows'), activities });

  const sum = await worker.runUntil(
    client.workflow.execute(report, { taskQueue, workflowId: 'report', args: [1_000] }),
  );
  console.log(`The sum is ${sum}`);
  await stop();
}

void main();

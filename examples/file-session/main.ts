import { Client, startServer, Worker } from 'jetmesh';
import { createActivities } from './activities';
import { processFile } from './workflows';

async function main(): Promise<void> {
  const { address, stop } = await startServer();
  const taskQueue = 'files';
  const client = new Client({ address });
  const workflowsPath = require.resolve('./workflows');
  const workers = await Promise.all(
    ['east', 'west'].map((name) =>
      Worker.create({ address, taskQueue, workflowsPath, activities: createActivities(name) }),
    ),
  );

  const result = client.workflow.execute(processFile, { taskQueue, workflowId: 'fruit', args: ['fruit.txt'] });
  await Promise.all(workers.map((worker) => worker.runUntil(result)));
  console.log(`Uploaded: ${await result}`);
  await stop();
}

void main();

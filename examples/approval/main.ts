import { Client, startServer, Worker, WorkflowUpdateFailedError } from 'jetmesh';
import { decide, expense } from './workflows';

async function main(): Promise<void> {
  const { address, stop } = await startServer();
  const taskQueue = 'expenses';
  const client = new Client({ address });
  const worker = await Worker.create({ address, taskQueue, workflowsPath: require.resolve('./workflows') });

  await worker.runUntil(async () => {
    const handle = await client.workflow.start(expense, { taskQueue, workflowId: 'expense-1', args: [2_500] });
    for (const role of ['lead', 'director'] as const) {
      try {
        console.log(await handle.executeUpdate(decide, { args: [{ role, approved: true }] }));
      } catch (error) {
        if (!(error instanceof WorkflowUpdateFailedError)) throw error;
        console.log(`Refused the ${role}: ${error.cause?.message}`);
      }
    }
    console.log(`The expense is ${await handle.result()}`);
  });
  await stop();
}

void main();

import { Client, startServer, Worker, WorkflowFailedError } from 'jetmesh';
import { flowPlugin } from 'jetmesh/flow';
import { checkout, services } from './flows';

async function main(): Promise<void> {
  const { address, stop } = await startServer();
  const taskQueue = 'shop';
  const client = new Client({ address });
  const worker = await Worker.create({ address, taskQueue, plugins: [flowPlugin([checkout])] });

  await worker.runUntil(async () => {
    const options = checkout.startOptions({ orderId: '17', prices: [20, 30] });
    try {
      await client.workflow.execute(checkout, { taskQueue, ...options });
    } catch (error) {
      if (!(error instanceof WorkflowFailedError)) throw error;
    }

    const [letter] = (await client.deadLetters.listPage({ kind: 'workflow' })).deadLetters;
    console.log(letter.reason);
    services.isCourierUp = true;
    await client.deadLetters.retry(letter.id);

    const { paid, parcel } = await client.workflow.result<typeof checkout>(options.workflowId);
    console.log(`Sent ${parcel}, after ${services.charges} charge of ${paid}`);
  });
  await stop();
}

void main();

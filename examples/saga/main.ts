import { ApplicationFailure, Client, findCause, startServer, Worker } from 'jetmesh';
import * as activities from './activities';
import { bookTrip } from './workflows';

async function main(): Promise<void> {
  const { address, stop } = await startServer();
  const taskQueue = 'trips';
  const client = new Client({ address });
  const worker = await Worker.create({ address, taskQueue, workflowsPath: require.resolve('./workflows'), activities });

  await worker.runUntil(async () => {
    for (const city of ['Lisbon', 'Oslo']) {
      try {
        console.log(await client.workflow.execute(bookTrip, { taskQueue, workflowId: `trip-${city}`, args: [city] }));
      } catch (error) {
        const failure = findCause(error, ApplicationFailure);
        if (failure?.type !== 'SoldOut') throw error;
        console.log(`The trip to ${city} is off: ${failure.message}`);
      }
    }
  });
  await stop();
}

void main();

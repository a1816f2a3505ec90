// Measures the live memory of a run that waits in a node's cache. Its argument and its output are JSON.
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { start, taskQueue } from './engines/jetmesh.mjs';

const BATCH = 100;
/** With the first batch, these still fit the default cache of 1,000. */
const MEASURED_BATCHES = 8;

setFlagsFromString('--expose-gc');
const collect = runInNewContext('gc');
const { client } = await start({ sync: false, ...JSON.parse(process.argv[2]) });
const args = [{ steps: 0, parallel: false, payload: '', wait: true }];
let started = 0;

async function bytesAfter(batches) {
  for (let batch = 0; batch < batches; batch++) {
    const startOne = async () => {
      const handle = await client.workflow.start('echoes', { taskQueue, workflowId: `waiting-${started++}`, args });
      // Only a run whose code has run can answer.
      await handle.query('__temporal_workflow_metadata');
    };
    await Promise.all(Array.from({ length: BATCH }, startOne));
  }
  collect();
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

const before = await bytesAfter(1);
const after = await bytesAfter(MEASURED_BATCHES);
console.log(JSON.stringify({ waitingKb: (after - before) / 1_000 / (BATCH * MEASURED_BATCHES) }));
process.exit(0);

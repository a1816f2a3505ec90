import { Client } from 'jetmesh/client';
import { median, rounded, type Site, taskQueue, times } from './site';

const ROUNDS = 5;
const ONE_BY_ONE = 100;
const IN_FLIGHT = 64;
const TOLERANCE = 1.2;

/** Fresh activities in two namespaces, one of which has retries waiting. Rounds alternate, so drift hits both alike. */
export async function retries(site: Site, waitingRetries: number, perRound: number) {
  const sides = [];
  for (const namespace of ['without', 'with']) {
    await site.addNode({ namespace });
    const { workflow } = new Client({ connection: site.client.connection, namespace });
    sides.push({ workflow, latencies: [] as number[], rates: [] as number[] });
  }
  const laden = sides[1].workflow;
  await times(waitingRetries, IN_FLIGHT, (n) => laden.start('retryInAnHour', { taskQueue, workflowId: `retry-${n}` }));
  await site.untilBegun(waitingRetries);

  let started = 0;
  for (let round = 0; round <= ROUNDS; round++) {
    for (const { workflow, latencies, rates } of sides) {
      const timed = async (count: number, inFlight: number) => {
        const fromMs = performance.now();
        await times(count, inFlight, () => workflow.execute('echo', { taskQueue, workflowId: `echo-${started++}` }));
        return performance.now() - fromMs;
      };
      const rate = (1000 * perRound) / (await timed(perRound, IN_FLIGHT));
      // The first round only warms up.
      if (round === 0) continue;
      rates.push(rate);
      for (let n = 0; n < ONE_BY_ONE; n++) latencies.push(await timed(1, 1));
    }
  }

  const [without, withRetries] = sides.map(({ latencies, rates }) => ({
    medianMs: rounded(median(latencies)),
    perSecond: Math.round(median(rates)),
  }));
  const retriedEarly = (await site.begins()).length - waitingRetries;
  const isAsFast =
    withRetries.medianMs <= without.medianMs * TOLERANCE && withRetries.perSecond >= without.perSecond / TOLERANCE;
  return {
    waitingRetries,
    without,
    with: withRetries,
    retriedEarly,
    target: 'within 20%',
    met: isAsFast && !retriedEarly,
  };
}

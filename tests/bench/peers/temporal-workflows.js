import { proxyActivities, proxyLocalActivities } from '@temporalio/workflow';

const options = { startToCloseTimeout: '5 minutes' };
const [dispatched, local] = [proxyActivities(options), proxyLocalActivities(options)];

export async function echoes({ steps, parallel, payload }, mode) {
  const { echo } = mode === 'local' ? local : dispatched;
  if (parallel) return Promise.all(Array.from({ length: steps }, () => echo(payload)));
  for (let step = 0; step < steps; step++) payload = await echo(payload);
  return payload;
}

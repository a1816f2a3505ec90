import { condition, defineSignal, proxyActivities, proxyLocalActivities, setHandler } from 'jetmesh/workflow';

const options = { startToCloseTimeout: '5 minutes' };
const remote = proxyActivities(options);
const local = proxyLocalActivities(options);

export async function echoes({ steps, parallel, payload }, activity = 'echo', isLocal = false) {
  const echo = (isLocal ? local : remote)[activity];
  if (parallel) return Promise.all(Array.from({ length: steps }, () => echo(payload)));
  for (let step = 0; step < steps; step++) payload = await echo(payload);
  return payload;
}

export async function counter(until) {
  let count = 0;
  setHandler(defineSignal('tick'), () => void count++);
  await condition(() => count >= until);
  return count;
}

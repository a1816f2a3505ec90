import { condition, defineSignal, proxyActivities, proxyLocalActivities, setHandler, sleep } from 'jetmesh/workflow';

const options = { startToCloseTimeout: '5 minutes' };
const modes = {
  default: proxyActivities(options),
  queued: proxyActivities({ ...options, allowEagerDispatch: false }),
  local: proxyLocalActivities(options),
};

export async function echoes({ steps, parallel, payload }, activity = 'echo', mode = 'default') {
  const echo = modes[mode][activity];
  if (parallel) return Promise.all(Array.from({ length: steps }, () => echo(payload)));
  for (let step = 0; step < steps; step++) payload = await echo(payload);
  return payload;
}

export async function sleeper(untilMs) {
  await sleep(Math.max(1, untilMs - Date.now()));
  return Date.now();
}

export async function counter(until) {
  let count = 0;
  setHandler(defineSignal('tick'), () => void count++);
  await condition(() => count >= until);
  return count;
}

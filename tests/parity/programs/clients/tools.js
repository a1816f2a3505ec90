import { setTimeout as sleep } from 'node:timers/promises';

/** Reads until `isReady` accepts the answer. Temporal's lists and schedules lag behind what it has acknowledged. */
export async function eventually(read, isReady) {
  for (;;) {
    const answer = await read();
    if (isReady(answer)) return answer;
    await sleep(50);
  }
}

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

export async function finished(starting) {
  const handle = await starting;
  await handle.result();
  return handle;
}

import { delay } from '../base/clock';
import { show } from '../base/show';
import type { RunNotice } from '../engine/effects';
import type { Mesh } from '../storage/mesh';
import { taskQueueOfStartKey } from '../storage/names';
import { withRetries } from '../storage/retries';
import type { LoadedHead } from '../storage/runs';
import { scanAll } from '../storage/scan';
import { isDenial, StoreError } from '../storage/store';
import type { Call } from './core';
import { explainDamage } from './damage';
import { converterForQueue } from './queue-converter';
import { parseStartMessage, toStartRequest, unlessInvalid } from './start-message';
import type { Watcher } from './watcher';

// A message on the public start subject is stored before a node takes it. Its workflow id must not be reported as
// unknown meanwhile.

const MAX_START_MESSAGES_SEARCHED = 1_024;
const WAITS_MS = [10, 40, 150, 300, 500];
const NOTICE_WAIT_MS = 1_000;
const EXPECTED_FOR_MS = 5_000;

/** When this process last asked for a run just before a node had started it. */
const askedEarlyAt = new WeakMap<Mesh, number>();

export function asksEarly(mesh: Mesh): boolean {
  return mesh.clock.elapsed() - (askedEarlyAt.get(mesh) ?? -Infinity) < EXPECTED_FOR_MS;
}

/**
 * The first look of a process that `asksEarly` and waits for a result. If the id has no run yet, a short one will say
 * itself that it has closed, which spares all further reads.
 */
export async function loadOrHear(
  { mesh, storeRetry }: Call,
  workflowId: string,
  watcher: Watcher,
): Promise<{ loaded?: LoadedHead; notice?: RunNotice }> {
  const loaded = await withRetries(storeRetry, () => mesh.runs.load(workflowId)).catch(explainDamage);
  if (loaded.head.run) return { loaded };
  const notice = await watcher.next(mesh.clock.now() + NOTICE_WAIT_MS);
  if (notice === 'read') return {};
  askedEarlyAt.set(mesh, mesh.clock.elapsed());
  return { notice };
}

/**
 * Loads again an id that had no run. Searching the start messages costs far more than a start, so a process that keeps
 * asking just too early first waits for a node.
 */
export async function loadAfterPublishedStart(
  call: Call,
  workflowId: string,
  load: () => Promise<LoadedHead>,
): Promise<LoadedHead> {
  const { mesh, sender, storeRetry } = call;
  const { clock } = mesh;
  for (const waitMs of asksEarly(mesh) ? WAITS_MS : []) {
    await delay(clock, waitMs);
    const loaded = await load();
    if (!loaded.head.run) continue;
    askedEarlyAt.set(mesh, clock.elapsed());
    return loaded;
  }
  const appliedOn = await withRetries(storeRetry, () => applyPublishedStart(call, workflowId)).catch(
    (error: unknown) => {
      // A login that may only read is shown what is stored.
      if (!isDenial(error)) throw error;
    },
  );
  const loaded = await load();
  if (loaded.head.run && (!appliedOn || sender.hasHeardFrom(appliedOn))) askedEarlyAt.set(mesh, clock.elapsed());
  return loaded;
}

/** Resolves to the task queue of the message, if there is one. */
async function applyPublishedStart(call: Call, workflowId: string): Promise<string | undefined> {
  const { mesh, sender, storeRetry } = call;
  let searched = 0;
  for await (const entry of scanAll(mesh.starts, '>')) {
    if (++searched > MAX_START_MESSAGES_SEARCHED) break;
    const taskQueue = taskQueueOfStartKey(entry.key);
    const message = unlessInvalid(() => parseStartMessage(entry.value));
    if (message?.workflowId !== workflowId || taskQueue === undefined) continue;
    const converter = await converterForQueue(call, taskQueue);
    if (!converter) {
      // The call is tried again, until a node of that queue has taken the message.
      const problem = `The workflow's start message waits for a node of task queue ${show(taskQueue)}`;
      throw new StoreError('unavailable', `${problem}, which has another data converter. Start one, and ask again.`);
    }
    const request = unlessInvalid(() => toStartRequest(call, converter, taskQueue, entry, message));
    if (!request) continue;
    await sender.submit(taskQueue, await converter.encode(request), storeRetry);
    return taskQueue;
  }
  return undefined;
}

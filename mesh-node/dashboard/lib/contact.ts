import { ApiError, get, NoAnswerError } from './api';
import { Cell } from './cell';
import { noteChange, useLoad } from './load';

const EVERY_MS = 2_000;
const DEADLINE_MS = 5_000;
/** With no answer for this long the page is not live, even if no request has failed, as after a laptop's sleep. */
export const FRESH_MS = 2 * (EVERY_MS + DEADLINE_MS);

/** When the mesh last answered. */
export const heardAtMs = new Cell<number | undefined>(undefined);
/** Why the mesh does not answer, while it does not. */
export const outage = new Cell<string | undefined>(undefined);

/** Asks for the namespace's settings, which the node reads from NATS each time and never gives from memory. */
async function findOutage(signal: AbortSignal): Promise<string | undefined> {
  try {
    await get('namespace', signal, DEADLINE_MS);
    return undefined;
  } catch (error) {
    if (error instanceof ApiError && error.code !== 'unavailable') return error.summary;
    // The verdict must not wait for a second deadline.
    if (error instanceof NoAnswerError && !outage.value && !signal.aborted) outage.set('The mesh does not answer.');
    return get('info', signal, DEADLINE_MS).then(
      () => 'The node answers, but NATS does not.',
      () => 'The node that serves this page does not answer.',
    );
  }
}

/** Keeps `heardAtMs` and `outage` up to date. The shell calls it, once for all pages. */
export function useContact(): void {
  useLoad(
    async (signal) => {
      const found = await findOutage(signal);
      if (signal.aborted) return;
      const isBack = outage.value && !found;
      if (!found) heardAtMs.set(Date.now());
      if (found !== outage.value) outage.set(found);
      if (isBack) noteChange();
    },
    [],
    EVERY_MS,
  );
}

import { useMemo, useState } from 'react';
import { toSegment } from '../http/segment';
import type { DeadLetter } from '../http/types';
import type { ApiAccess } from './session';
import { fixedToken, type LiveState, useLive } from './use-live';

const SHORTEST_POLL_MS = 100;
const LONGEST_POLL_MS = 86_400_000;

/** The options of `useDeadLetters()`. */
export interface DeadLettersOptions extends ApiAccess {
  taskQueue?: string;
  /** Only dead letters of this kind, such as `activity` or `start`. */
  kind?: string;
  /** Up to 1,000, and 100 by default. */
  limit?: number;
  /** How often to poll, in ms. 5,000 by default. */
  pollInterval?: number;
}

/** What `useDeadLetters()` gives. */
export interface DeadLettersState extends LiveState {
  /** Oldest first. Undefined until the server has answered. */
  deadLetters: DeadLetter[] | undefined;
  /** Whether there are more than `limit`. */
  hasMore: boolean;
  /** Sends a dead letter again, and removes it. `retry` and `ack` reject with an `HttpApiError`. */
  retry: (id: string) => Promise<void>;
  /** Removes a dead letter that has been dealt with. */
  ack: (id: string) => Promise<void>;
}

type Page = Pick<DeadLettersState, 'deadLetters' | 'hasMore'>;

/** The dead letters, kept up to date by polling. The hook is idle while `options` is undefined. */
export function useDeadLetters(options: DeadLettersOptions | undefined): DeadLettersState {
  const { taskQueue, kind, limit, pollInterval: pollMs = 5_000 }: DeadLettersOptions = options ?? {};
  if (!(pollMs >= SHORTEST_POLL_MS && pollMs <= LONGEST_POLL_MS)) {
    throw new RangeError(`pollInterval must be from ${SHORTEST_POLL_MS} to ${LONGEST_POLL_MS} ms, but is ${pollMs}.`);
  }
  const [changes, setChanges] = useState(0);
  const [page, state, session] = useLive<Page>(options, {
    // The token may name the task queue, in which case another token means other data.
    identity: [taskQueue, kind, taskQueue ?? fixedToken(options)],
    settings: [limit, pollMs, changes],
    empty: { deadLetters: undefined, hasMore: false },
    async watch({ data, get, update }) {
      const query = { taskQueue, kind, pageSize: limit };
      const found = await get<{ deadLetters: DeadLetter[]; nextPageToken?: string }>({ path: '/dead-letters', query });
      const fresh = { deadLetters: found.deadLetters, hasMore: found.nextPageToken !== undefined };
      update(JSON.stringify(fresh) === JSON.stringify(data) ? data : fresh);
      return { againInMs: pollMs };
    },
  });
  const actions = useMemo(() => {
    async function change(method: 'POST' | 'DELETE', id: string, suffix = ''): Promise<void> {
      try {
        await session.json({ method, path: `/dead-letters/${toSegment(id)}${suffix}` });
      } finally {
        // The list is reloaded after a refusal too, since that may mean that the list is stale.
        setChanges((count) => count + 1);
      }
    }
    return { retry: (id: string) => change('POST', id, '/retry'), ack: (id: string) => change('DELETE', id) };
  }, [session]);
  return { ...state, ...page, ...actions };
}

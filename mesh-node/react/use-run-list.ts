import type { RunCount, RunList, RunSummary } from '../http/types';
import type { Attempt, Outcome } from './live';
import type { ApiAccess } from './session';
import { fixedToken, type LiveState, useLive } from './use-live';

/** The options of `useRunCount()`. */
export interface RunCountOptions extends ApiAccess {
  /** In Temporal's list filter language. A list token brings its own. */
  query?: string;
}

/** The options of `useRunList()`. */
export interface RunListOptions extends RunCountOptions {
  /** Up to 1,000, and 100 by default. Raise it to show more. */
  limit?: number;
}

/** What `useRunCount()` gives. */
export interface RunCountState extends LiveState {
  /** Undefined until the server has answered. */
  count: number | undefined;
  /** With `GROUP BY`, the count for each value that some run has, as in `{ Running: 2, Failed: 1 }`. */
  groups: Record<string, number | undefined>;
}

/** What `useRunList()` gives. */
export interface RunListState extends LiveState {
  /** Undefined until the server has answered. */
  runs: RunSummary[] | undefined;
  /** How many match, listed or not. */
  count: number | undefined;
  /** Whether more runs match than are listed. */
  hasMore: boolean;
}

/** Calls `read` whenever the matching runs change. Changes that come while `read` is busy cause only one more call. */
function onEachChange<T>(
  { follow, update }: Attempt<T>,
  query: string | undefined,
  read: (counted: RunCount) => T | Promise<T>,
): Promise<Outcome> {
  return follow({ path: '/events/workflows', query: { query } }, async (events) => {
    const latest = events.findLast(({ event }) => event === 'changed');
    if (latest) update(await read(JSON.parse(latest.data) as RunCount));
  });
}

/**
 * The runs that match a query, kept up to date. The hook is idle while `options` is undefined.
 *
 * @example const { runs } = useRunList({ url: '/jetmesh', token, limit: 20 });
 */
export function useRunList(options: RunListOptions | undefined): RunListState {
  const { query, limit: pageSize }: RunListOptions = options ?? {};
  const [data, state] = useLive<Omit<RunListState, keyof LiveState>>(options, {
    // The token may hold the query, in which case another token means other data.
    identity: [query ?? fixedToken(options)],
    settings: [pageSize],
    empty: { runs: undefined, count: undefined, hasMore: false },
    watch: (attempt) =>
      onEachChange(attempt, query, async ({ count }) => {
        const page = await attempt.get<RunList>({ path: '/workflows', query: { query, pageSize } });
        return { runs: page.workflows, count, hasMore: page.nextPageToken !== undefined };
      }),
  });
  return { ...state, ...data };
}

/**
 * How many runs match a query, kept up to date. The query may end in `GROUP BY`. The hook is idle while `options` is
 * undefined.
 */
export function useRunCount(options: RunCountOptions | undefined): RunCountState {
  const query = options?.query;
  const [data, state] = useLive<Omit<RunCountState, keyof LiveState>>(options, {
    identity: [query ?? fixedToken(options)],
    empty: { count: undefined, groups: {} },
    watch: (attempt) =>
      onEachChange(attempt, query, ({ count, groups }) => ({
        count,
        groups: Object.fromEntries(groups.map((group) => [`${group.groupValues[0]}`, group.count])),
      })),
  });
  return { ...state, ...data };
}

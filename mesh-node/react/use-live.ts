import { useEffect, useInsertionEffect, useMemo, useReducer, useSyncExternalStore } from 'react';
import type { HttpApiError } from './errors';
import { Live, type Watch } from './live';
import type { ApiAccess, Session } from './session';

/** Undefined outside a browser. */
declare const document: (EventTarget & { visibilityState: string }) | undefined;

/** What every hook gives besides its data. */
export interface LiveState {
  /**
   * - `idle`: it has no options, or the tab is hidden.
   * - `connecting`: for the first time or again. The data is the last that was known.
   * - `live`: the data follows the server.
   * - `ended`: the workflow has closed, and the data is final.
   * - `failed`: the server has refused, and `error` says why. A new token or `reconnect()` tries again.
   */
  connection: 'idle' | 'connecting' | 'live' | 'ended' | 'failed';
  /** Why the connection is not live. A workflow's own failure counts as data, and is not reported here. */
  error: HttpApiError | undefined;
  /** Forgets the data, and starts afresh. */
  reconnect: () => void;
}

interface Subject<T> {
  /** Identifies the data. When this changes, the old data is not shown for even one render. */
  identity: unknown[];
  /** When this changes, the data is kept and the connection made again. */
  settings?: unknown[];
  empty: T;
  watch: Watch<T>;
}

function onVisibilityChange(listener: () => void): () => void {
  if (typeof document === 'undefined') return () => {};
  document.addEventListener('visibilitychange', listener);
  return () => document.removeEventListener('visibilitychange', listener);
}

const isHiddenNow = (): boolean => typeof document !== 'undefined' && document.visibilityState === 'hidden';
const increment = (count: number): number => count + 1;

/** The token, if it is a string. A function may be new at each render, so only a change of a string can be detected. */
export function fixedToken(access: ApiAccess | undefined): string | undefined {
  return typeof access?.token === 'string' ? access.token : undefined;
}

export function useLive<T>(access: ApiAccess | undefined, subject: Subject<T>): [T, LiveState, Session] {
  const [generation, reconnect] = useReducer(increment, 0);
  const isWanted = Boolean(access);
  const identity = JSON.stringify([isWanted, generation, access?.url, subject.identity]);
  const live = useMemo(() => new Live(subject.empty, isWanted), [identity]);
  // A hidden tab disconnects, since over HTTP/1.1 a browser has six connections to a host for all its tabs together.
  const isSuspended = useSyncExternalStore(onVisibilityChange, isHiddenNow, () => false) && !access?.whileHidden;

  // An insertion effect runs before the effects of children, which may call an action that needs the access.
  useInsertionEffect(() => {
    if (access) live.session.access = access;
  });
  useEffect(
    () => (isWanted && !isSuspended ? live.start(subject.watch) : live.suspend()),
    [live, isSuspended, fixedToken(access), JSON.stringify(subject.settings)],
  );

  const { data, connection, error } = useSyncExternalStore(live.subscribe, live.getSnapshot, live.getServerSnapshot);
  return [data, { connection, error, reconnect }, live.session];
}

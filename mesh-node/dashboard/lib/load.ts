import { useEffect, useMemo, useState } from 'preact/hooks';
import { isGone } from './api';
import { Cell } from './cell';

/** Incremented after each change that the page makes, so that the data on screen is read again at once. */
export const changes = new Cell(0);

export function noteChange(): void {
  changes.set(changes.value + 1);
}

export interface Loaded<T> {
  /** The result of the last successful read. It stays while later reads fail, unless they find that it is gone. */
  data?: T;
  error?: Error;
}

/** In place of an interval, for data that cannot change. It is read until one read succeeds. */
export const UNCHANGING = Infinity;
const EVERY_MS = 3_000;
const RETRY_MS = 3_000;

/**
 * Calls `read`, and again `everyMs` after each result. One read is in flight at a time, and a hidden tab makes none.
 * `read` is given its own previous result.
 */
export function useLoad<T>(
  read: (signal: AbortSignal, previous: T | undefined) => Promise<T>,
  keys: unknown[],
  everyMs: number | ((data: T) => number) = EVERY_MS,
): Loaded<T> {
  const subject = useMemo(() => ({}), keys);
  const [state, setState] = useState<Loaded<T> & { subject?: object }>({});

  useEffect(() => {
    const stop = new AbortController();
    const { signal } = stop;
    let isStale = false;
    let wake = (): void => {};
    const refresh = (): void => {
      isStale = true;
      wake();
    };

    async function follow(): Promise<void> {
      let data = state.subject === subject ? state.data : undefined;
      while (!signal.aborted) {
        let error: Error | undefined;
        isStale = false;
        try {
          data = await read(signal, data);
        } catch (thrown) {
          error = thrown as Error;
          if (isGone(error)) data = undefined;
        }
        if (signal.aborted) return;
        setState({ subject, data, error });
        if (!error && everyMs === UNCHANGING) return;
        if (isStale) continue;
        const waitMs = error ? RETRY_MS : typeof everyMs === 'number' ? everyMs : everyMs(data!);
        let timer: number | undefined;
        await new Promise<void>((resolve) => {
          wake = resolve;
          if (waitMs < Infinity) timer = window.setTimeout(() => document.hidden || resolve(), waitMs);
        });
        clearTimeout(timer);
      }
    }

    document.addEventListener('visibilitychange', () => document.hidden || refresh(), { signal });
    const unsubscribe = changes.subscribe(refresh);
    void follow();
    return () => {
      stop.abort();
      unsubscribe();
      wake();
    };
    // Data that stops changing is read one last time.
  }, [subject, everyMs === UNCHANGING]);

  return state.subject === subject ? state : {};
}

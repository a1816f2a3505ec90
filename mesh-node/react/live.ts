import type { EventSourceMessage } from 'eventsource-parser';
import type { ErrorBody } from '../http/types';
import { HttpApiError, unreachable } from './errors';
import { type ApiRequest, Session } from './session';

const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 15_000;
/** A connection that lasted this long counts as healthy, and resets the retry delay. */
const STEADY_MS = 5_000;
/** A stream counts as dead after missing three keep-alives. A connection can die silently, as when a laptop sleeps. */
const SILENCE_MS = 45_000;

export interface Snapshot<T> {
  data: T;
  connection: 'idle' | 'connecting' | 'live' | 'ended' | 'failed';
  error: HttpApiError | undefined;
}

/** One attempt to bring the data up to date. */
export interface Attempt<T> {
  /** The data as the earlier attempts left it. */
  data: T;
  update(data: T): void;
  get<R>(asked: ApiRequest): Promise<R>;
  /** Resolves to `'ended'` after the server's `end` event, and to `'cut'` if the stream stops before it. */
  follow(asked: ApiRequest, onEvents: (events: EventSourceMessage[]) => void | Promise<void>): Promise<Outcome>;
}

export type Outcome = 'ended' | 'cut' | { againInMs: number };
export type Watch<T> = (attempt: Attempt<T>) => Promise<Outcome>;

/** Data that is kept up to date through lost connections, in the form that `useSyncExternalStore` takes. */
export class Live<T> {
  readonly session = new Session();
  private readonly listeners = new Set<() => void>();
  private readonly first: Snapshot<T>;
  private snapshot: Snapshot<T>;

  constructor(data: T, isWanted: boolean) {
    this.snapshot = this.first = { data, connection: isWanted ? 'connecting' : 'idle', error: undefined };
  }

  readonly getSnapshot = (): Snapshot<T> => this.snapshot;
  readonly getServerSnapshot = (): Snapshot<T> => this.first;
  readonly subscribe = (listener: () => void): (() => void) => {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  };

  /** Starts watching, from the data that is already known. Returns the function that stops it. */
  start(watch: Watch<T>): () => void {
    const stopping = new AbortController();
    if (this.snapshot.connection === 'ended') return () => {};
    if (this.snapshot.connection !== 'live') this.set({ connection: 'connecting' });
    void this.keepWatching(watch, stopping.signal);
    return () => stopping.abort();
  }

  suspend(): void {
    if (this.snapshot.connection !== 'ended') this.set({ connection: 'idle' });
  }

  private async keepWatching(watch: Watch<T>, stopped: AbortSignal): Promise<void> {
    for (let retryMs = FIRST_RETRY_MS; !stopped.aborted;) {
      const beganAtMs = Date.now();
      const outcome = await this.attempt(watch, stopped).catch((error) => unreachable(this.session.url, error));
      if (stopped.aborted) return;
      if (outcome === 'ended') return this.set({ connection: 'ended', error: undefined });
      if (outcome === 'cut' || outcome instanceof HttpApiError) {
        const error = outcome === 'cut' ? undefined : outcome;
        if (error && !error.isTransient) return this.set({ connection: 'failed', error });
        this.set({ connection: 'connecting', error });
        if (Date.now() - beganAtMs > STEADY_MS) retryMs = FIRST_RETRY_MS;
        // Jitter keeps the pages of a node that has stopped from all reconnecting at once.
        await sleep(retryMs * (0.5 + Math.random()), stopped);
        retryMs = Math.min(2 * retryMs, LONGEST_RETRY_MS);
      } else {
        retryMs = FIRST_RETRY_MS;
        await sleep(outcome.againInMs, stopped);
      }
    }
  }

  private async attempt(watch: Watch<T>, stopped: AbortSignal): Promise<Outcome> {
    const ending = new AbortController();
    const { signal } = ending;
    const end = (): void => ending.abort();
    stopped.addEventListener('abort', end, { signal });
    let silence = setTimeout(end, SILENCE_MS);

    const follow: Attempt<T>['follow'] = async (asked, onEvents) => {
      for await (const events of this.session.events({ ...asked, signal })) {
        signal.throwIfAborted();
        clearTimeout(silence);
        silence = setTimeout(end, SILENCE_MS);
        const last = events.find(({ event }) => event === 'end' || event === 'failed');
        await onEvents(events.filter((event) => event !== last));
        if (last?.event === 'end') return 'ended';
        // An error within a stream counts as transient. If its cause lasts, the next request is refused outright.
        if (last) throw new HttpApiError((JSON.parse(last.data) as ErrorBody).error, true);
      }
      return 'cut';
    };
    try {
      return await watch({
        data: this.snapshot.data,
        update: (data) => void (signal.aborted || this.set({ data, connection: 'live', error: undefined })),
        get: (asked) => this.session.json({ ...asked, signal }),
        follow,
      });
    } finally {
      clearTimeout(silence);
      end();
    }
  }

  private set(change: Partial<Snapshot<T>>): void {
    if (Object.entries(change).every(([name, value]) => this.snapshot[name as keyof Snapshot<T>] === value)) return;
    this.snapshot = { ...this.snapshot, ...change };
    for (const listener of this.listeners) listener();
  }
}

function sleep(ms: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const wake = (): void => {
      clearTimeout(timer);
      signal.removeEventListener('abort', wake);
      resolve();
    };
    const timer = setTimeout(wake, ms);
    signal.addEventListener('abort', wake);
  });
}

import type { Cancel } from '../../../base/clock';
import { type Duration, toMs } from '../../../base/duration';
import type { HookSpec } from '../../../engine/feature-records';
import { currentScope } from '../../../sandbox/execution/context';
import type { LiveRun } from '../../../sandbox/execution/live-run';
import { disposedError, type LiveHook, LiveHooks } from '../live-hooks';
import type { HookMessage } from '../state';

/** A run's hold on a token. Awaiting it gives the next message, and iterating gives each until it is disposed. */
export interface Hook<T> extends PromiseLike<T>, AsyncIterable<T>, Disposable {
  /** What senders give to `client.hooks.resume()`. */
  readonly token: string;
  /** Resolves once the token is this run's. If another has it, this and every wait fail with `HookConflictError`. */
  readonly ready: Promise<void>;
  /**
   * The next message, or `false` after `timeout`. Use this rather than `Promise.race`, whose loser goes on waiting
   * and would take the next message.
   */
  receive(timeout: Duration): Promise<T | false>;
  receive(): Promise<T>;
  /** Frees the token. Messages that were sent with `keepFor` and not read go to its next holder. */
  dispose(): void;
}

const DISPOSED = Symbol('disposed');
const TIMED_OUT = Symbol('timed out');

export class RunHook<T> implements Hook<T> {
  readonly token: string;
  readonly ready: Promise<void>;
  private readonly run: LiveRun;
  private readonly hooks: LiveHooks;
  private readonly live: LiveHook;
  /** Those who await the hook at the same time share one message, so that a race which is run again loses none. */
  private awaited: Promise<T> | undefined;

  constructor(
    spec: HookSpec,
    private readonly decode: (payload: any, message: HookMessage) => T = (payload) => payload,
  ) {
    const scope = currentScope('A hook');
    if (scope.cancellation) throw scope.cancellation;
    this.token = spec.token;
    this.run = scope.liveRun;
    const hooks = (this.hooks = LiveHooks.of(this.run));
    const live = (this.live = hooks.create(spec));
    this.ready = new Promise((resolve, reject) => {
      if (live.ended) return reject(live.ended.failure);
      const stopListening = scope.onCancel((failure) => hooks.dispose(live, failure));
      live.onClaimed = resolve;
      live.onEnded = (failure) => {
        stopListening();
        if (failure) reject(failure);
        else resolve();
      };
    });
    this.ready.catch(() => {});
  }

  receive(timeout: Duration): Promise<T | false>;
  receive(): Promise<T>;
  async receive(timeout?: Duration): Promise<T | false> {
    const next = await this.next(timeout === undefined ? undefined : toMs(timeout, 'timeout of a hook'));
    if (next === DISPOSED) throw disposedError();
    return next === TIMED_OUT ? false : next.value;
  }

  /** Waits for one message, and ends the hook in the very activation in which the wait ends. */
  async receiveLast(timeoutMs: number | undefined): Promise<T | false> {
    const next = await this.next(timeoutMs, () => this.hooks.dispose(this.live, undefined, true));
    return typeof next === 'symbol' ? false : next.value;
  }

  // oxlint-disable-next-line unicorn/no-thenable -- being awaitable is its purpose
  then<A = T, B = never>(
    onFulfilled?: ((value: T) => A | PromiseLike<A>) | null,
    onRejected?: ((reason: any) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    if (!this.awaited) {
      const forget = (): void => void (this.awaited = undefined);
      this.awaited = this.receive();
      this.awaited.then(this.live.spec.once ? undefined : forget, forget);
    }
    return this.awaited.then(onFulfilled, onRejected);
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<T> {
    for (let next = await this.next(); typeof next !== 'symbol'; next = await this.next()) yield next.value;
  }

  dispose(): void {
    this.hooks.dispose(this.live);
  }

  [Symbol.dispose](): void {
    this.dispose();
  }

  private next(timeoutMs?: number, onTimeout?: () => void): Promise<{ value: T } | typeof DISPOSED | typeof TIMED_OUT> {
    const { run, hooks, live } = this;
    const waiting = new Promise<HookMessage | typeof DISPOSED | typeof TIMED_OUT>((resolve, reject) => {
      const scope = currentScope('A hook');
      if (scope.cancellation) throw scope.cancellation;
      let stops: Cancel[] | undefined = [];
      const end = <V>(settle: (value: V) => void, value: V): void => {
        for (const stop of stops ?? []) stop();
        stops = undefined;
        settle(value);
      };
      const stopReading = hooks.read(live, {
        take: (message) => end(resolve, message),
        end: (failure) => (failure ? end(reject, failure) : end(resolve, DISPOSED)),
      });
      stops?.push(
        stopReading,
        scope.onCancel((failure) => end(reject, failure)),
      );
      if (timeoutMs === undefined || !stops) return;
      const timeOut = (): void => {
        if (!stops) return;
        end(resolve, TIMED_OUT);
        onTimeout?.();
      };
      // The timeout also waits for the token's claim, so that kept messages, which are delivered before the claim's
      // answer, are not missed.
      stops.push(run.startTimer(timeoutMs, () => void this.ready.then(timeOut, () => {})));
    });
    return run
      .watch(waiting)
      .then((next) =>
        typeof next === 'symbol' ? next : { value: this.decode(run.converter.fromStored(next.args[0]), next) },
      );
  }
}

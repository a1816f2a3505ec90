// Waiting without promises, for the code that every turn and every activity runs. While an `AsyncLocalStorage` is in
// use, Node 20 calls hooks for each promise and each `await`, and those were a quarter of a busy node's time.
import { AsyncResource } from 'node:async_hooks';

/** Is told, once, how something that it waits for has ended. */
export interface Waiter<T> {
  readonly resolve: (value: T) => void;
  readonly reject: (error: unknown) => void;
}

/** Begins some work, and tells the waiter of its end. Unlike a promise, it resumes the waiter at once, on its own stack. */
export type Wait<T> = (waiter: Waiter<T>) => void;

/** A generator that is written like an async function: `yield` takes the place of `await`, and `yield*` calls another. */
export type Coroutine<T> = Generator<Promise<unknown> | Wait<any>, T, any>;

/** What it throws becomes an unhandled rejection, as with an async function that nobody awaits. */
export function startCoroutine(coroutine: Coroutine<void>): void {
  new Runner(coroutine, DETACHED).resolve(undefined);
}

export function toPromise<T>(coroutine: Coroutine<T>): Promise<T> {
  return new Promise((resolve, reject) => new Runner(coroutine, { resolve, reject }).resolve(undefined));
}

export function whenOver<T>(wait: Wait<T>): Promise<T> {
  return new Promise((resolve, reject) => wait({ resolve, reject }));
}

const DETACHED: Waiter<void> = { resolve() {}, reject: (error) => void Promise.reject(error) };

class Runner<T> {
  constructor(
    private readonly coroutine: Coroutine<T>,
    private readonly waiter: Waiter<T>,
  ) {}

  readonly resolve = (value: unknown): void => this.resume(value, false);
  readonly reject = (error: unknown): void => this.resume(error, true);

  resume(outcome: unknown, isError: boolean): void {
    let next: ReturnType<Coroutine<T>['next']>;
    try {
      next = isError ? this.coroutine.throw(outcome) : this.coroutine.next(outcome);
    } catch (error) {
      return this.waiter.reject(error);
    }
    if (next.done) return this.waiter.resolve(next.value);
    if (typeof next.value !== 'function') return void next.value.then(this.resolve, this.reject);
    const waiter = new Resumption(this);
    try {
      next.value(waiter);
    } catch (error) {
      waiter.reject(error);
    }
  }
}

/**
 * Ends one wait as an `await` would: only once, and in the async context in which it began. Whoever ends it may be
 * working for another run or activity, whose `AsyncLocalStorage` values the coroutine would pass on to all that it starts.
 */
class Resumption<T> extends AsyncResource implements Waiter<unknown> {
  constructor(private runner: Runner<T> | undefined) {
    super('jetmesh.wait');
  }

  readonly resolve = (value: unknown): void => this.end(value, false);
  readonly reject = (error: unknown): void => this.end(error, true);

  private end(outcome: unknown, isError: boolean): void {
    const { runner } = this;
    this.runner = undefined;
    if (runner) this.runInAsyncScope(runner.resume, runner, outcome, isError);
  }
}

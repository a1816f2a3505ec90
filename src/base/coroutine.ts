// Waiting without promises, for the code that every turn and every activity runs. While an `AsyncLocalStorage` is in
// use, Node 20 calls hooks for each promise and each `await`, and those were a quarter of a busy node's time.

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

class Runner<T> implements Waiter<unknown> {
  constructor(
    private readonly coroutine: Coroutine<T>,
    private readonly waiter: Waiter<T>,
  ) {}

  readonly resolve = (value: unknown): void => this.resume(value, false);
  readonly reject = (error: unknown): void => this.resume(error, true);

  private resume(outcome: unknown, isError: boolean): void {
    let next: ReturnType<Coroutine<T>['next']>;
    try {
      next = isError ? this.coroutine.throw(outcome) : this.coroutine.next(outcome);
    } catch (error) {
      return this.waiter.reject(error);
    }
    if (next.done) return this.waiter.resolve(next.value);
    if (typeof next.value !== 'function') return void next.value.then(this.resolve, this.reject);
    try {
      next.value(this);
    } catch (error) {
      this.reject(error);
    }
  }
}

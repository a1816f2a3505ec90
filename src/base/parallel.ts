import { ChurnMap } from './churn-map';

/**
 * Maps `items` with at most `limit` calls in flight. After a failure it starts no more calls, and rejects once those in
 * flight have ended.
 */
export async function inParallel<T, R>(items: readonly T[], limit: number, map: (item: T) => Promise<R>): Promise<R[]> {
  if (items.length === 1) return [await map(items[0])];
  const results: R[] = [];
  const errors: unknown[] = [];
  let next = 0;
  const work = async (): Promise<void> => {
    while (next < items.length && errors.length === 0) {
      const index = next++;
      try {
        results[index] = await map(items[index]);
      } catch (error) {
        errors.push(error);
      }
    }
  };
  await Promise.all(Array.from({ length: Math.min(limit, items.length) }, work));
  if (errors.length > 0) throw errors[0];
  return results;
}

/** A semaphore: runs at most `limit` calls at once, in the order they were made. */
export class Gate {
  private inside = 0;
  private readonly waiting = new Set<() => void>();

  constructor(private readonly limit: number) {}

  /** Takes a place if one is free. The caller must then `leave`. */
  tryEnter(): boolean {
    if (this.inside >= this.limit) return false;
    this.inside++;
    return true;
  }

  leave(): void {
    if (this.waiting.size === 0) return void this.inside--;
    const [next] = this.waiting;
    this.waiting.delete(next);
    next();
  }

  async run<T>(work: () => Promise<T>): Promise<T> {
    if (!this.tryEnter()) await new Promise<void>((resolve) => this.waiting.add(resolve));
    try {
      return await work();
    } finally {
      this.leave();
    }
  }
}

/** Runs calls that share a key one after another, in the order they were made. */
export class Sequencer {
  private readonly lasts = new ChurnMap<string, Promise<unknown>>();

  run<T>(key: string, work: () => Promise<T>): Promise<T> {
    const result = this.lasts.get(key)?.then(work) ?? work();
    const release = (): void => {
      if (this.lasts.get(key) === last) this.lasts.take(key);
    };
    const last = result.then(release, release);
    this.lasts.set(key, last);
    return result;
  }
}

import type { Cancel } from './clock';

/** Ends when a caller no longer waits. It does an `AbortController`'s job, at a fraction of its cost for each call. */
export class WaitLimit {
  private reason: Error | undefined;
  private readonly listeners = new Set<(reason: Error) => void>();

  end(reason: Error): void {
    if (this.reason) return;
    this.reason = reason;
    for (const listener of this.listeners) listener(reason);
  }

  throwIfEnded(): void {
    if (this.reason) throw this.reason;
  }

  /** Calls back at once if it has ended. */
  onEnd(listener: (reason: Error) => void): Cancel {
    if (this.reason) listener(this.reason);
    else this.listeners.add(listener);
    return () => void this.listeners.delete(listener);
  }
}

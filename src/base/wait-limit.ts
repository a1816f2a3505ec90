import type { Cancel } from './clock';

/**
 * Signals that a caller has stopped waiting for a call. It does the job of an `AbortController`, but is much cheaper to
 * create for every call.
 */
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

  /** Calls back with the reason when the wait ends, or at once if it has already ended. */
  onEnd(listener: (reason: Error) => void): Cancel {
    if (this.reason) listener(this.reason);
    else this.listeners.add(listener);
    return () => void this.listeners.delete(listener);
  }
}
